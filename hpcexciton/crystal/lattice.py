"""Lattices in one to three dimensions. No result depends on which primitive vectors span one."""

import itertools
from functools import cached_property

import numpy as np

from hpcexciton.arrays import Array, batches, grid_indices
from hpcexciton.frozen import Frozen

CHUNK = 2**13  # points at a time, so that the temporaries stay in the cache
UNIT_BALL = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}  # its length, area or volume


def small_indices(dimension: int) -> Array:
    """Every index whose entries are 0, 1 or −1, with zero first."""
    return np.array(list(itertools.product((0, 1, -1), repeat=dimension)))


class Lattice(Frozen, eq=False):
    """The lattice spanned by the rows of `vectors_da`: one for a chain, which lies along x, two
    for a sheet in the xy plane, and three for bulk."""

    vectors_da: Array

    @property
    def dimension(self) -> int:
        return len(self.vectors_da)

    @cached_property
    def volume(self) -> float:
        """The size of one cell: for a chain its length, and for a sheet its area."""
        return float(abs(np.linalg.det(self.vectors_da)))

    @cached_property
    def reciprocal(self) -> "Lattice":
        return Lattice(2 * np.pi * np.linalg.inv(self.vectors_da).T)

    def cartesian(self, fractional_d: Array) -> Array:
        return fractional_d @ self.vectors_da

    def fractional(self, cartesian_a: Array) -> Array:
        return cartesian_a @ np.linalg.inv(self.vectors_da)

    @cached_property
    def _reduced_dd(self) -> Array:
        """Indices of the shortest basis (Minkowski's), in order of length.

        Each vector is shortened by those before it, and moves up if it then is the shorter.
        """
        index_dd, i = np.eye(self.dimension, dtype=int), 1
        while i < self.dimension:
            before_da, vector_a = self.cartesian(index_dd[:i]), self.cartesian(index_dd[i])
            shadow_d = np.linalg.solve(before_da @ before_da.T, before_da @ vector_a)
            trial_sd = (
                index_dd[i] - (shadow_d.round().astype(int) + small_indices(i)) @ index_dd[:i]
            )
            square_s = (self.cartesian(trial_sd) ** 2).sum(axis=1)
            index_dd[i] = trial_sd[np.argmax(square_s <= square_s.min() * (1 + 1e-12))]
            if square_s.min() < before_da[-1] @ before_da[-1] * (1 - 1e-11):
                index_dd[[i - 1, i]] = index_dd[[i, i - 1]]
                i = max(i - 1, 1)
            else:
                i += 1
        for i in range(1, self.dimension):
            if self.cartesian(index_dd[0]) @ self.cartesian(index_dd[i]) > 0:
                index_dd[i] *= -1
        return index_dd

    @cached_property
    def reduced(self) -> "Lattice":
        """The same lattice, spanned by its shortest vectors. None is acute to the first."""
        return Lattice(self.cartesian(self._reduced_dd))

    @cached_property
    def superbase_sd(self) -> Array:
        """Indices of d + 1 vectors that sum to zero, with no acute angle (Selling's reduction)."""
        index_sd = np.r_[self._reduced_dd, -self._reduced_dd.sum(axis=0, keepdims=True)]
        while True:
            vector_sa = self.cartesian(index_sd)
            unit_sa = vector_sa / np.linalg.norm(vector_sa, axis=1, keepdims=True)
            cosine_ss = np.triu(unit_sa @ unit_sa.T, 1)
            if cosine_ss.max() < 1e-12:
                return index_sd
            # Turn one of an acute pair round. The vectors outside the pair restore the sum.
            i, j = divmod(int(cosine_ss.argmax()), len(index_sd))
            others = [s for s in range(len(index_sd)) if s not in (i, j)]
            index_sd[others] += 2 // len(others) * index_sd[i]
            index_sd[i] *= -1

    @cached_property
    def shortest_sd(self) -> Array:
        """Indices of the neighbours that can bound the Wigner-Seitz cell, one of each ± pair.

        A chain has one. A sheet has three, which sum to zero. Bulk has seven.
        """
        index_sd = self.superbase_sd
        return np.r_[index_sd, index_sd[0] + index_sd[1:]][: 2**self.dimension - 1]

    @property
    def constant(self) -> float:
        """The length of the shortest vector."""
        return float(np.linalg.norm(self.reduced.vectors_da[0]))

    @cached_property
    def _rivals_sa(self) -> Array:
        """The origin, and the lattice points that are nearer to part of the cell around it."""
        basis_da = self.reduced.vectors_da
        point_sa = small_indices(self.dimension) @ basis_da
        reach_s = np.abs(point_sa @ basis_da.T).sum(axis=1)
        return np.r_[point_sa[:1], point_sa[reach_s > (point_sa**2).sum(axis=1) * (1 + 1e-13)]]

    def nearest_image(self, points_ka: Array) -> Array:
        """The image of each point in the Wigner-Seitz cell."""
        basis_da, rival_sa = self.reduced.vectors_da, self._rivals_sa
        inverse_ad, half_s = np.linalg.inv(basis_da), (rival_sa**2).sum(axis=1) / 2
        image_ka = np.empty(points_ka.shape)
        for part in batches(len(points_ka), CHUNK):
            inside_ka = points_ka[part] - np.rint(points_ka[part] @ inverse_ad) @ basis_da
            nearest_k = (inside_ka @ rival_sa.T - half_s).argmax(axis=1)
            image_ka[part] = inside_ka - rival_sa.take(nearest_k, axis=0)
        return image_ka

    def squared_distance(self, points_ak: Array) -> Array:
        """|nearest_image(r)|², several times faster. The points run along the last axis."""
        basis_da, rival_sa = self.reduced.vectors_da, self._rivals_sa
        inside_dk = np.linalg.inv(basis_da).T @ points_ak
        inside_dk -= np.rint(inside_dk)
        inside_ak = basis_da.T @ inside_dk
        gain_sk = 2 * rival_sa @ inside_ak
        gain_sk -= (rival_sa**2).sum(axis=1, keepdims=True)
        return np.einsum("ak,ak->k", inside_ak, inside_ak) - gain_sk.max(axis=0)

    def within(self, radius: float) -> Array:
        """Indices of the lattice vectors no longer than `radius`, shortest first."""
        dual_d = np.linalg.norm(self.reduced.reciprocal.vectors_da, axis=1)
        most_d = (radius * dual_d / (2 * np.pi)).astype(int) + 1
        box_gd = grid_indices(2 * most_d + 1) - most_d
        index_gd = box_gd @ self._reduced_dd
        length_g = np.linalg.norm(self.cartesian(index_gd), axis=1)
        order_g = np.argsort(length_g.round(9), kind="stable")
        return index_gd[order_g[length_g[order_g] <= radius]]

    def spanned_by(self, index_sd: Array) -> "Lattice | None":
        """The lattice of all whole sums of these vectors, or None if they lack a direction."""
        rows_sd, basis = np.array(index_sd, int).reshape(-1, self.dimension), []
        for d in range(self.dimension):
            # Euclid's algorithm, until one row alone has an entry in this column.
            while len(live_s := np.flatnonzero(rows_sd[:, d])) > 1:
                least, *others = live_s[np.argsort(abs(rows_sd[live_s, d]))]
                rows_sd[others] -= np.outer(rows_sd[others, d] // rows_sd[least, d], rows_sd[least])
            if not len(live_s):
                return None
            basis.append(rows_sd[live_s[0]])
            rows_sd = np.delete(rows_sd, live_s[0], axis=0)
        return Lattice(self.cartesian(np.array(basis))).reduced

    def point_group(self, tolerance: float = 1e-3) -> list[Array]:
        """The Cartesian rotations and mirrors that map the lattice on itself, (d, d) each."""
        basis_da = self.reduced.vectors_da
        near_sa = np.array(list(itertools.product((1, 0, -1), repeat=self.dimension))) @ basis_da
        length_s = np.linalg.norm(near_sa, axis=1)
        # Each vector of the shortest basis must go to a neighbour of its own length.
        choices = [
            near_sa[abs(length_s / length - 1) < 3 * tolerance + 1e-12]
            for length in np.linalg.norm(basis_da, axis=1)
        ]
        image_oda = np.array(list(itertools.product(*choices)))
        matrix_oaa = (np.linalg.inv(basis_da) @ image_oda).swapaxes(1, 2)
        strain_oaa = matrix_oaa @ matrix_oaa.swapaxes(1, 2) - np.eye(self.dimension)
        strain_o = abs(strain_oaa).max(axis=(1, 2))
        matrix_oaa, strain_o = matrix_oaa[strain_o <= tolerance], strain_o[strain_o <= tolerance]
        # In a very long cell, a shear by one short vector is as slight as an error.
        alike_oo = abs(matrix_oaa[:, None] - matrix_oaa).max(axis=(2, 3)) < 0.1
        best_o = np.unique(np.where(alike_oo, strain_o, np.inf).argmin(axis=1))
        left, _, right = np.linalg.svd(matrix_oaa[best_o])
        return list(left @ right)
