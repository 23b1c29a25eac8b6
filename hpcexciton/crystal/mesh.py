"""The Γ-centred k-mesh, and finite differences on it."""

from functools import cached_property
from itertools import combinations
from math import factorial, prod

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.frozen import Frozen


class Mesh(Frozen):
    """The points k = (i/n₁) b₁ + (j/n₂) b₂ + …, numbered with the last index fastest."""

    lattice: Lattice
    shape: tuple[int, ...]  # one number for each lattice vector

    @property
    def size(self) -> int:
        return prod(self.shape)

    @cached_property
    def supercell(self) -> Lattice:
        """The period of the finite crystal that this mesh describes."""
        return Lattice(self.lattice.vectors_da * np.array(self.shape)[:, None])

    @property
    def steps(self) -> Lattice:
        """The mesh itself, as a lattice in k-space."""
        return self.supercell.reciprocal

    def star_weights(self, index_kd: Array, group_oaa: Array) -> Array:
        """For one point of each star the number of its points, and for the others zero."""
        steps, d = self.supercell.reciprocal, len(self.shape)
        turn_odd = np.rint([steps.fractional(steps.vectors_da @ m[:d, :d].T) for m in group_oaa])
        turn_odd = np.unique(turn_odd, axis=0).astype(int)
        own_k = np.ravel_multi_index(tuple(index_kd.T), self.shape)
        is_first_k, fixing_k = np.ones(len(own_k), bool), np.zeros(len(own_k))
        for turn_dd in turn_odd:
            image_k = np.ravel_multi_index(tuple((index_kd @ turn_dd).T), self.shape, "wrap")
            is_first_k &= _shuffled(own_k) <= _shuffled(image_k)
            fixing_k += image_k == own_k
        return is_first_k * len(turn_odd) / fixing_k

    def gradient(self) -> tuple[Array, Array]:
        """Steps b and weights w b, with Σ w b bᵀ = 1, so that ∇f = Σ w b (b·∇f).

        This is Selling's formula. Each pair A_i, A_j of the supercell's obtuse superbase gives
        the step with b·A_i = 2π = −b·A_j that is normal to the others, and w = −A_i·A_j/4π².
        These at most three steps (six in bulk) keep the point group of the mesh.
        """
        index_sd = self.supercell.superbase_sd
        period_sa = self.supercell.cartesian(index_sd)
        dual_sd = np.rint(np.linalg.inv(index_sd[:-1]).T).astype(int)
        dual_sd = np.r_[dual_sd, 0 * dual_sd[:1]]
        i_s, j_s = np.array(list(combinations(range(len(index_sd)), 2))).T
        steps_sd = dual_sd[i_s] - dual_sd[j_s]
        steps_sa = self.steps.cartesian(steps_sd)
        weight_s = -(period_sa[i_s] * period_sa[j_s]).sum(axis=1) / (2 * np.pi) ** 2
        used_s = weight_s * (steps_sa**2).sum(axis=1) > 1e-9  # a right angle gives no weight
        return steps_sd[used_s], (weight_s[:, None] * steps_sa)[used_s]


def central_differences(order: int) -> dict[int, float]:
    """Weights c_j of f′(0) ≈ Σ_j c_j f(j), exact for polynomials up to `order`."""
    half = order // 2
    return {
        j: (-1.0) ** (j + 1)
        * factorial(half) ** 2
        / (j * factorial(half - j) * factorial(half + j))
        for j in range(-half, half + 1)
        if j
    }


def _shuffled(number_k: Array) -> Array:
    """An order of the points that favours no part of the zone, and no rank (Knuth's hash)."""
    return number_k.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
