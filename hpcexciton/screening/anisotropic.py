"""A bulk crystal whose permittivity is a tensor."""

from functools import cached_property

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.screening.screen import Screen
from hpcexciton.units import COULOMB


class AnisotropicBulk(Screen, Frozen, eq=False):
    """W(q) = 4πC₀ / q·ε·q, and so W(r) = C₀ / √(det ε  r·ε⁻¹·r)."""

    epsilon_aa: Array

    @cached_property
    def stretch_aa(self) -> Array:
        """The map after which W is C₀/r. The nearest image is then the one that attracts most."""
        along_a, axes_aa = np.linalg.eigh(self.epsilon_aa)
        return axes_aa * np.sqrt(along_a.prod() / along_a)

    @cached_property
    def mean_epsilon(self) -> float:
        """The number ε for which C₀/εr is the mean of W over directions: Carlson's integral."""
        x, y, z = np.linalg.eigvalsh(self.epsilon_aa)
        return 1 / float(scipy.special.elliprf(x * y, y * z, z * x))

    def of_q(self, q_xa: Array) -> Array:
        return 4 * np.pi * COULOMB / (q_xa @ self.epsilon_aa * q_xa).sum(axis=1)[:, None, None]

    def between(self, first_pa: Array, second_pa: Array, apart_pra: Array) -> Array:
        return COULOMB / np.linalg.norm(apart_pra @ self.stretch_aa, axis=-1)

    def near(self, first_pa: Array, second_pa: Array, r_pr: Array) -> Array:
        return COULOMB / (self.mean_epsilon * r_pr)

    def probe(self, site_sa: Array, matrix_aa: Array) -> Array:
        return (matrix_aa.T @ self.epsilon_aa @ matrix_aa).ravel()
