"""Light in a bulk crystal of any permittivity tensor, which fills all below a plane.

The fields ψ = (E_x, E_y, h_x, h_y) along that plane are those of `interface.py`. For a wave
exp[i(ω/c)(κx − wz)] and a polarisation ε₀P beside the linear one, Maxwell's equations read

    w ψ = Δ ψ + S P

as in Berreman's method. Of the four free waves, which have P = 0, two run down and two run up.
"""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.response.interface import Interface


class HalfSpace(Frozen):
    """At some photon energies f. The free waves m are sorted so that the first two run down."""

    outside: Interface  # with any medium below, which drops out
    across_fm: Array  # w
    wave_fsm: Array  # ψ
    field_fam: Array  # (E_x, E_y, E_z)
    source_fsa: Array  # S

    @classmethod
    def of(cls, epsilon_fab: Array, outside: Interface) -> "HalfSpace":
        # Each quantity is a row of coefficients of the seven unknowns (ψ, P).
        kappa, (e_x, e_y, h_x, h_y), extra_au = outside.kappa, np.eye(7)[:4], np.eye(7)[4:]
        e_z = kappa * h_x - epsilon_fab[:, 2, :2] @ np.array([e_x, e_y]) - extra_au[2]
        e_z = e_z / epsilon_fab[:, 2, 2:]
        field_fau = np.stack(np.broadcast_arrays(e_x, e_y, e_z), axis=1)
        d_x, d_y, _ = np.moveaxis(epsilon_fab @ field_fau + extra_au, 1, 0)
        rows = np.broadcast_arrays(h_x - kappa * e_z, h_y, d_x, d_y - kappa**2 * e_y)
        delta_fss, source_fsa = np.split(np.stack(rows, axis=1), [4], axis=2)
        across_fm, wave_fsm = np.linalg.eig(delta_fss)
        # A wave decays the way that it runs. Without absorption, its phase tells.
        order_fm = np.argsort(-(across_fm.imag + 1e-9 * across_fm.real), axis=1)
        across_fm = np.take_along_axis(across_fm, order_fm, 1)
        wave_fsm = np.take_along_axis(wave_fsm, order_fm[:, None], 2)
        return cls(outside, across_fm, wave_fsm, field_fau[..., :4] @ wave_fsm, source_fsa)

    def waves(self, incident_p: Array, driven_fs: Array) -> tuple[Array, Array]:
        """The wave in the cover, and the amplitudes of the two that run down in the crystal.

        `driven_fs` is what a polarisation adds to ψ at the surface.
        """
        outside, down_fsm = self.outside, self.wave_fsm[..., :2]
        above_fp, bare_fp = outside.above_fp, outside.entering_fp * incident_p
        # Whatever lies below, Y₁E + h at the surface is fixed by the incident light alone.
        fixed_fp = (above_fp + outside.below_fp) * bare_fp
        fixed_fp = fixed_fp - above_fp * driven_fs[:, :2] - driven_fs[:, 2:]
        each_fpm = above_fp[..., None] * down_fsm[:, :2] + down_fsm[:, 2:]
        amplitude_fm1 = np.linalg.solve(each_fpm, fixed_fp[..., None])
        surface_fp = (down_fsm[:, :2] @ amplitude_fm1)[..., 0] + driven_fs[:, :2]
        up_fp = outside.echo_fp * incident_p + outside.leaving_fp * (surface_fp - bare_fp)
        return up_fp, amplitude_fm1[..., 0]

    def lit(self, light_p: Array) -> tuple[Array, Array]:
        return self.waves(self.outside.incident(light_p), np.zeros(self.across_fm.shape))

    def driven(self, polarisation_fa: Array, across_f: Array) -> Array:
        """ψ at the surface, of the upward waves that a polarisation with this w drives.

        The downward ones, which grow without limit at phase matching, never reach the cover.
        """
        share_fm1 = np.linalg.solve(self.wave_fsm, self.source_fsa @ polarisation_fa[..., None])
        upward_fm = share_fm1[:, 2:, 0] / (across_f[:, None] - self.across_fm[:, 2:])
        return np.einsum("fsm,fm->fs", self.wave_fsm[..., 2:], upward_fm)


def second_harmonic(first: HalfSpace, second: HalfSpace, chi_fabc: Array, light_p: Array) -> Array:
    """The whole field (f, polarisation) in the cover at 2ω, for P = χEE/2 and a unit field at ω."""
    field_fam = first.field_fam[..., :2] * first.lit(light_p)[1][:, None]
    driven_fs = np.zeros(first.across_fm.shape, complex)
    for m, n in np.ndindex(2, 2):
        pair_fa = np.einsum("fabc,fb,fc->fa", chi_fabc, field_fam[..., m], field_fam[..., n]) / 2
        driven_fs += second.driven(pair_fa, (first.across_fm[:, m] + first.across_fm[:, n]) / 2)
    return second.waves(np.zeros(2), driven_fs)[0] / second.outside.incident(np.ones(2))
