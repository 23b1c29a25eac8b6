"""The electrostatics of a polarisable sheet that is rolled into a cylinder along x."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.screening import hankel
from hpcexciton.screening.keldysh import keldysh
from hpcexciton.screening.screen import Screen
from hpcexciton.units import COULOMB

_SHARPEST = 12.0  # 1/Å: waves beyond this are faded out, which blurs W only within a site
_SMOOTH = 1.2  # Å: inside this distance W is the flat sheet's, plus a constant
_EXACT_ORDERS = 12  # beyond these, I_m K_m is taken from its expansion for large m


class Tube(Screen, Frozen, eq=False):
    """The wave exp(iqx + imφ) on the cylinder of radius R has

        W_m(q) = 2C₀ I_m K_m / [ε + 2r₀R (q² + m²/R²) I_m K_m]

    with the Bessel functions at |q|R. A wide tube has the sheet's Keldysh potential.
    """

    centre_a: Array  # y and z of the axis
    radius: float
    r0: float
    epsilon: float

    def kinds(self, site_sa: Array) -> Array:
        return np.unique(site_sa[:, 1:].round(9), axis=0, return_inverse=True)[1].ravel()

    def waves(self, m_m: Array, q_j: Array) -> Array:
        """W_m(q) in eV, (m, j)."""
        square_mj = m_m[:, None] ** 2 + (q_j * self.radius) ** 2
        part_mj = m_m[:, None] ** 2 / square_mj
        bessel_mj = 1 + (1 - 6 * part_mj + 5 * part_mj**2) / (8 * square_mj)
        bessel_mj /= 2 * np.sqrt(square_mj)
        low_m1, z_j = m_m[m_m < _EXACT_ORDERS, None], q_j * self.radius
        bessel_mj[m_m < _EXACT_ORDERS] = scipy.special.ive(low_m1, z_j) * scipy.special.kve(
            low_m1, z_j
        )
        response_mj = 2 * self.r0 / self.radius * square_mj
        return 2 * COULOMB * bessel_mj / (self.epsilon + response_mj * bessel_mj)

    @property
    def _orders(self) -> int:
        return int(4.5 * _SHARPEST * self.radius)

    @cached_property
    def _spline(self) -> Any:
        """W over the flat sheet's at the same distance, against φ and log x."""
        m_m, grid_j = np.arange(self._orders + 1), hankel.GRID_J
        q_j = grid_j[grid_j < 5 * _SHARPEST]
        fade_mj = ((m_m[:, None] / self.radius) ** 2 + q_j**2) / _SHARPEST**2
        terms_mj = np.zeros((len(m_m), len(grid_j)))
        terms_mj[:, : len(q_j)] = self.waves(m_m, q_j) * (1 + fade_mj) * np.exp(-fade_mj)
        # A cosine transform is a Hankel transform of order −½.
        along_mj = scipy.fft.fht(terms_mj * np.sqrt(grid_j), hankel.SPACING, -0.5)
        used_j = (grid_j > hankel.NEAREST / 2) & (grid_j < 1e6)
        x_j, angle_s = grid_j[used_j], np.linspace(0, np.pi, len(m_m))
        values_sj = scipy.fft.dct(along_mj[:, used_j], 1, axis=0) / np.sqrt(2 * np.pi * x_j)
        ratio_sj = values_sj / self._flat(angle_s[:, None], x_j)
        return scipy.interpolate.RectBivariateSpline(angle_s, np.log(x_j), ratio_sj)

    def _flat(self, angle: Array, x: Array) -> Array:
        return keldysh(np.hypot(x, 2 * self.radius * np.sin(angle / 2)), self.epsilon, self.r0)

    def of_r(self, angle: Array, x: Array) -> Array:
        """W in eV between points on the cylinder, x apart along it and up to π around it."""
        x = np.maximum(x, hankel.NEAREST)
        return self._flat(angle, x) * self._spline.ev(angle, np.log(x))

    def between(self, first_pa: Array, second_pa: Array, apart_pra: Array) -> Array:
        """As in a sheet, a difference in height above the surface adds to the distance."""
        first_p, second_p = (
            (site_pa[:, 1:] - self.centre_a) @ [1, 1j] for site_pa in (first_pa, second_pa)
        )
        x_pr = np.hypot(apart_pra[..., 0], (abs(first_p) - abs(second_p))[:, None])
        return self.of_r(abs(np.angle(first_p * second_p.conj()))[:, None], x_pr)

    def near(self, first_pa: Array, second_pa: Array, r_pr: Array) -> Array:
        turn_s, far_pr1 = np.pi / 8 * np.array([1, 3]), np.maximum(r_pr, _SMOOTH)[..., None]
        angle_prs = np.minimum(far_pr1 * np.sin(turn_s) / self.radius, np.pi)
        x_prs = far_pr1 * np.cos(turn_s)
        curvature_prs = self.of_r(angle_prs, x_prs) - self._flat(angle_prs, x_prs)
        return keldysh(r_pr, self.epsilon, self.r0) + curvature_prs.mean(axis=-1)

    def in_vacuum(self, site_sa: Array) -> "Tube":
        return replace(self, epsilon=1.0)

    def table_bytes(self) -> int:
        return 48 * self._orders * len(hankel.GRID_J)


def cylinder_through(site_sa: Array) -> tuple[Array, float] | None:
    """The axis (y, z) and the radius of the tube that these sites form, if they form one."""
    centre_a = site_sa[:, 1:].mean(axis=0)
    place_s = (site_sa[:, 1:] - centre_a) @ [1, 1j]
    radius, angle_s = float(abs(place_s).mean()), np.sort(np.angle(place_s))
    is_closed = np.diff(angle_s, append=angle_s[0] + 2 * np.pi).max() < 0.4 * np.pi
    is_hollow = radius > 1 and abs(abs(place_s) - radius).max() < min(radius / 2, 2.5)
    return (centre_a, radius) if is_closed and is_hollow else None
