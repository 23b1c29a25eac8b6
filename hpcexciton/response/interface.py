"""Light at a thin conducting sheet, between a cover and whatever lies below.

Light comes down in the xz plane. A wave is given by its electric field along the sheet, (p, s) =
(E_x, E_y). Its magnetic field is then h = Y E with the admittance Y, in units of 1/Z₀, and it
carries the power Re(E* h)/2Z₀. A current j = Z₀J in the sheet makes both fields jump:

    h_above − h_below = j along the sheet        E_x,above − E_x,below = κ j_z / ε′

Here κ = n sin θ is the same in every medium, and ε′ is the permittivity across the sheet.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.response.media import HC
from hpcexciton.units import VACUUM_IMPEDANCE


def admittance(epsilon_f: Array, kappa: Array | float) -> Array:
    """Y of a wave that travels or decays away from the sheet, as (f, polarisation)."""
    across_f = np.sqrt(epsilon_f - kappa**2 + 0j)
    return np.stack([epsilon_f / across_f, across_f], axis=-1)


def coated(film_f: Array, nm: float, base_f: Array, photon_f: Array, kappa: float) -> Array:
    """Y on top of a film that is `nm` thick, with all its echoes from the base summed."""
    film_fp, base_fp = admittance(film_f, kappa), admittance(base_f, kappa)
    phase_f = 2 * np.pi * photon_f / (1e3 * HC) * nm * film_fp[:, 1]
    echo_fp = (film_fp - base_fp) / (film_fp + base_fp) * np.exp(2j * phase_f)[:, None]
    return film_fp * (1 - echo_fp) / (1 + echo_fp)


@dataclass(frozen=True)
class Interface:
    """The sheet's surroundings, at some photon energies f and one angle of incidence."""

    above_p: Array
    below_fp: Array
    kappa: float
    inner: float  # ε′

    def incident(self, light_p: Array) -> Array:
        """The wave with this Jones vector, which gives its whole field and not only E_x."""
        return light_p * [np.sqrt(self.above_p[1] / self.above_p[0]), 1]

    def waves(self, incident_p: Array, current_fa: Array) -> tuple[Array, Array, Array]:
        """The waves that leave up and down, and the field (x, y, z) that acts on the sheet."""
        along_fp, jump_fp = current_fa[:, :2], current_fa[:, 2:] * [self.kappa / self.inner, 0]
        down_fp = self.above_p * (2 * incident_p - jump_fp) - along_fp
        down_fp = down_fp / (self.above_p + self.below_fp)
        # The sheet feels the mean of its two sides, and D_z = κ h_x.
        normal_f = self.kappa * (self.below_fp * down_fp + along_fp / 2)[:, 0] / self.inner
        return down_fp + jump_fp - incident_p, down_fp, np.c_[down_fp + jump_fp / 2, normal_f]

    def bare_field(self, light_p: Array) -> Array:
        """The field at a sheet that does not act back on the light, (f, a)."""
        return self.waves(self.incident(light_p), np.zeros((len(self.below_fp), 3)))[2]

    def powers(self, sigma_fab: Array, light_p: Array) -> tuple[Array, Array, Array]:
        """The parts of the light's power that are reflected, transmitted and absorbed."""
        sheet_fab, count = VACUUM_IMPEDANCE * sigma_fab, len(self.below_fp)
        # The current obeys j = Z₀σ (bare field + own field × j).
        own_fab = np.stack(
            [self.waves(np.zeros(2), np.tile(unit_a, (count, 1)))[2] for unit_a in np.eye(3)], -1
        )
        driven_fa1 = sheet_fab @ self.bare_field(light_p)[..., None]
        current_fa = np.linalg.solve(np.eye(3) - sheet_fab @ own_fab, driven_fa1)[..., 0]
        up_fp, down_fp, field_fa = self.waves(self.incident(light_p), current_fa)
        arriving = self.above_p[1].real  # n cos θ
        return (
            abs(up_fp) ** 2 @ self.above_p.real / arriving,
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
        sum_jp = sum(admittance(np.array(epsilon), kappa_j) for epsilon in (cover, substrate))
        mean_j = np.mean(1 / sum_jp, axis=1).real
        total += np.pi / 4 * (high - low) * weight_j @ (mean_j * np.sin(angle_j))
    return float(total)
