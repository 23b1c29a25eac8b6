"""Light at a thin conducting sheet, between films on a substrate and films under a cover.

Light comes down in the xz plane. A wave is given by its electric field along the sheet, (p, s) =
(E_x, E_y). Its magnetic field is then h = Y E with the admittance Y, in units of 1/Z₀, and it
carries the power Re(E* h)/2Z₀. A current j = Z₀J in the sheet makes both fields jump:

    h_above − h_below = j along the sheet        E_x,above − E_x,below = κ j_z / ε′

Here κ = n sin θ is the same in every medium, and ε′ is the permittivity across the sheet.
A medium may be uniaxial about z, so that p and s mix only in the sheet.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.response.media import HC
from hpcexciton.units import VACUUM_IMPEDANCE


def decaying(squared: Array) -> Array:
    """The root that belongs to a wave that travels or decays away from its source."""
    root = np.sqrt(squared + 0j)
    return np.where(root.imag < 0, -root, root)


class Dielectric(Frozen):
    plane_f: Array  # ε along x and y
    normal_f: Array  # ε along z
    nm: float = np.inf

    def across(self, kappa: Array | float) -> Array:
        """k_z over ω/c, as (f, polarisation)."""
        squares = self.plane_f * (1 - kappa**2 / self.normal_f), self.plane_f - kappa**2
        return decaying(np.stack(squares, axis=-1))

    def admittance(self, kappa: Array | float) -> Array:
        across_fp = self.across(kappa)
        return np.stack([self.plane_f / across_fp[..., 0], across_fp[..., 1]], axis=-1)


def isotropic(epsilon: float) -> Dielectric:
    return Dielectric(np.array(epsilon), np.array(epsilon))


def through(
    films: Sequence[Dielectric], beyond_fp: Array, photon_f: Array, kappa: float
) -> tuple[Array, Array]:
    """Y in front of films that have the admittance `beyond_fp` behind them, with all echoes
    summed, and the field behind them over that in front."""
    passed_fp = np.ones((len(photon_f), 2))
    for film in reversed(films):
        own_fp, turns_f1 = film.admittance(kappa), film.nm * photon_f[:, None] / (1e3 * HC)
        phase_fp = np.exp(2j * np.pi * turns_f1 * film.across(kappa))
        echo_fp = (own_fp - beyond_fp) / (own_fp + beyond_fp)
        passed_fp = passed_fp * phase_fp * (1 + echo_fp) / (1 + echo_fp * phase_fp**2)
        beyond_fp = own_fp * (1 - echo_fp * phase_fp**2) / (1 + echo_fp * phase_fp**2)
    return beyond_fp * np.ones_like(passed_fp), passed_fp


class Interface(Frozen):
    """The sheet's surroundings, at some photon energies f and one angle of incidence."""

    cover_p: Array  # Y of the cover
    above_fp: Array  # Y of all that lies above, as the sheet sees it
    below_fp: Array
    echo_fp: Array  # with no sheet: the reflected wave over the incident one
    entering_fp: Array  # with no sheet: the field in its place, over the incident one
    leaving_fp: Array  # the wave in the cover, over the field that the sheet makes just above it
    kappa: float
    inner: float  # ε′

    @classmethod
    def between(
        cls,
        cover: float,
        above: Sequence[Dielectric],
        below: Sequence[Dielectric],
        photon_f: Array,
        angle: float,
        inner: float,
    ) -> "Interface":
        """Films are listed from the top down. The last medium `below` has no end."""
        kappa = float(np.sqrt(cover) * np.sin(angle))
        cover_p = isotropic(cover).admittance(kappa)
        below_fp, _ = through(below[:-1], below[-1].admittance(kappa), photon_f, kappa)
        above_fp, leaving_fp = through(above[::-1], cover_p, photon_f, kappa)
        top_fp, passed_fp = through(above, below_fp, photon_f, kappa)
        echo_fp = (cover_p - top_fp) / (cover_p + top_fp)
        entering_fp = (1 + echo_fp) * passed_fp
        return cls(cover_p, above_fp, below_fp, echo_fp, entering_fp, leaving_fp, kappa, inner)

    def incident(self, light_p: Array) -> Array:
        """The wave with this Jones vector, which gives its whole field and not only E_x."""
        return light_p * [np.sqrt(self.cover_p[1] / self.cover_p[0]), 1]

    def waves(self, incident_p: Array, current_fa: Array) -> tuple[Array, Array, Array]:
        """The wave in the cover, that under the sheet, and the field (x, y, z) in the sheet."""
        along_fp, jump_fp = current_fa[:, :2], current_fa[:, 2:] * [self.kappa / self.inner, 0]
        own_fp = -(self.above_fp * jump_fp + along_fp) / (self.above_fp + self.below_fp)
        up_fp = self.echo_fp * incident_p + self.leaving_fp * (own_fp + jump_fp)
        down_fp = self.entering_fp * incident_p + own_fp
        # The sheet feels the mean of its two sides, and D_z = κ h_x.
        normal_f = self.kappa * (self.below_fp * down_fp + along_fp / 2)[:, 0] / self.inner
        return up_fp, down_fp, np.c_[down_fp + jump_fp / 2, normal_f]

    def reflected(self, up_fp: Array) -> Array:
        """The power of a wave in the cover, over that of the incident light."""
        return abs(up_fp) ** 2 @ self.cover_p.real / self.cover_p[1].real

    def bare_field(self, light_p: Array) -> Array:
        """The field at a sheet that does not act back on the light, (f, a)."""
        return self.waves(self.incident(light_p), np.zeros((len(self.below_fp), 3)))[2]

    def current(self, sigma_fab: Array, light_p: Array) -> Array:
        """j in a sheet that does act back on the light, (f, a)."""
        sheet_fab, count = VACUUM_IMPEDANCE * sigma_fab, len(self.below_fp)
        # The current obeys j = Z₀σ (bare field + own field × j).
        own_fab = np.stack(
            [self.waves(np.zeros(2), np.tile(unit_a, (count, 1)))[2] for unit_a in np.eye(3)], -1
        )
        driven_fa1 = sheet_fab @ self.bare_field(light_p)[..., None]
        return np.linalg.solve(np.eye(3) - sheet_fab @ own_fab, driven_fa1)[..., 0]

    def powers(self, sigma_fab: Array, light_p: Array) -> tuple[Array, Array, Array]:
        """The parts of the light's power that are reflected, transmitted and absorbed."""
        current_fa = self.current(sigma_fab, light_p)
        up_fp, down_fp, field_fa = self.waves(self.incident(light_p), current_fa)
        arriving = self.cover_p[1].real  # n cos θ
        return (
            self.reflected(up_fp),
            (abs(down_fp) ** 2 * self.below_fp.real).sum(axis=1) / arriving,
            (field_fa.conj() * current_fa).real.sum(axis=1) / arriving,
        )

    def emitted(self, current_fa: Array) -> Array:
        """The whole field (f, polarisation) that a current in A/m sends into the cover, in V/m."""
        return self.waves(np.zeros(2), VACUUM_IMPEDANCE * current_fa)[0] / self.incident(np.ones(2))


def escape_cone(cover: float, substrate: float) -> float:
    """∫ Re⟨1/(Y₁ + Y₂)⟩ d(κ²), with the mean over p and s: how well a dipole in the plane
    radiates, summed over its momenta. In one medium it is 2n/3."""
    node_j, weight_j = np.polynomial.legendre.leggauss(64)
    total, edges = 0.0, np.unique([0.0, cover, substrate])
    for low, high in pairwise(edges):
        # With κ² as a cosine, the square roots at each light line become smooth.
        angle_j = np.pi * (node_j + 1) / 2
        kappa_j = np.sqrt(low + (high - low) * (1 - np.cos(angle_j)) / 2)
        sum_jp = sum(isotropic(epsilon).admittance(kappa_j) for epsilon in (cover, substrate))
        mean_j = np.mean(1 / sum_jp, axis=1).real
        total += np.pi / 4 * (high - low) * weight_j @ (mean_j * np.sin(angle_j))
    return float(total)
