"""The electrostatics of thin polarisable sheets between a substrate and a cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads scipy.fft only when it is used

from hpcexciton.arrays import Array
from hpcexciton.units import COULOMB

# The Hankel transform takes q = exp(_SPACING j)/Å for _POINTS values of j around zero.
_POINTS, _SPACING = 768, 0.1
_FINER = 32  # its result is tabulated this much more finely, for linear interpolation
_ANGLES = 64  # directions of q in half a turn, for anisotropic sheets
_NEAREST = 1e-3  # Å: between two sheets W is flat inside this distance


@dataclass(frozen=True, eq=False)
class Stack:
    """Sheets l with screening lengths r_l, in which W(q) = [v(q)⁻¹ + diag(q·r_l·q/2πC₀)]⁻¹.

    v is the potential between their planes in the surroundings alone. The substrate begins at
    the lowest sheet and the cover at the highest, and `between` is the permittivity in between.
    """

    height_l: Array
    r0_laa: Array
    substrate: float = 1.0
    cover: float = 1.0
    between: float = 1.0

    @property
    def isotropic(self) -> bool:
        return bool((self.r0_laa == self.r0_laa[:, :1, :1] * np.eye(2)).all())

    def _unscreened(self, q_x: Array) -> Array:
        """q v(q)/2πC₀, (x, l, l): a charge, and its endless images in the two surfaces."""
        z_l, q_x11 = self.height_l - self.height_l.min(), q_x[:, None, None]
        below, above = (
            (self.between - outside) / (self.between + outside)
            for outside in (self.substrate, self.cover)
        )
        apart_ll, sum_ll, round_trip = abs(z_l[:, None] - z_l), z_l[:, None] + z_l, 2 * z_l.max()
        first_xll = (
            np.exp(-q_x11 * apart_ll)
            + below * np.exp(-q_x11 * sum_ll)
            + above * np.exp(-q_x11 * (round_trip - sum_ll))
            + below * above * np.exp(-q_x11 * (round_trip - apart_ll))
        )
        return first_xll / (1 - below * above * np.exp(-q_x11 * round_trip)) / self.between

    def of_q(self, q_xa: Array) -> Array:
        """W(q) in eV Å², (x, l, l), for q ≠ 0."""
        q_x = np.linalg.norm(q_xa, axis=1)
        bare_xll = self._unscreened(q_x)
        response_xl = np.einsum("xa,lab,xb->xl", q_xa, self.r0_laa, q_xa) / q_x[:, None]
        dielectric_xll = np.eye(len(self.height_l)) + bare_xll * response_xl[:, None]
        return 2 * np.pi * COULOMB / q_x[:, None, None] * np.linalg.solve(dielectric_xll, bare_xll)

    @cached_property
    def _harmonics_mllj(self) -> Array:
        """r W_m(r) on a logarithmic grid, where W(r, θ) = Re Σ_m W_m(r) exp(2imθ).

        Each angular harmonic of W(q) gives that of W(r) by a Hankel transform of order 2m.
        """
        q_j = np.exp(_SPACING * (np.arange(_POINTS) - (_POINTS - 1) / 2))
        # The fast transform is periodic in log q, so both far ends are faded out.
        fade_j = np.exp(-1e-13 / q_j - (q_j / 1e5) ** 2)
        used_j = fade_j > 1e-18
        count = 1 if self.isotropic else _ANGLES
        angle_s = np.pi * np.arange(count) / count
        values_sllj = np.zeros((count, len(self.height_l), len(self.height_l), _POINTS))
        for values_llj, angle in zip(values_sllj, angle_s, strict=True):
            along_jll = self.of_q(np.outer(q_j[used_j], [np.cos(angle), np.sin(angle)]))
            values_llj[..., used_j] = along_jll.T * (q_j * fade_j)[used_j] / (2 * np.pi)
        terms_mllj = np.fft.fft(values_sllj, axis=0)[: (count + 1) // 2] / count
        tables = []
        for m, term_llj in enumerate(terms_mllj):
            if abs(term_llj).max() < 1e-7 * abs(terms_mllj[0]).max():
                break
            parts = scipy.fft.fht(np.array([term_llj.real, term_llj.imag]), _SPACING, 2 * m)
            real, imaginary = _FINER * np.fft.irfft(np.fft.rfft(parts), _FINER * _POINTS)
            tables.append((-1) ** m * 2 * (real + 1j * imaginary) if m else real)
        return np.array(tables)

    def of_r(self, first: Array, second: Array, r: Array, plane_a: Array) -> Array:
        """W in eV between the sheets `first` and `second`, at the distance r.

        `plane_a` is the part of that distance which lies in the plane. It gives the direction,
        and where it is zero the result is the mean over directions.
        """
        r = np.maximum(r, _NEAREST)
        place = _FINER * (np.log(r) / _SPACING + (_POINTS - 1) / 2)
        lower = place.astype(int)
        share = place - lower
        lower = lower + (first * len(self.height_l) + second) * _FINER * _POINTS
        turn = 0 if self.isotropic else ((plane_a[..., 0] + 1j * plane_a[..., 1]) / r) ** 2
        total = np.zeros(1)
        for table_llj in self._harmonics_mllj[::-1]:
            left, right = table_llj.take(lower), table_llj.take(lower + 1)
            total = total * turn + left + share * (right - left)
        return total.real / r
