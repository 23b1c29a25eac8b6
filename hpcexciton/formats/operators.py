"""Operators between the orbitals of a crystal, listed cell by cell."""

from collections.abc import Sequence

import numpy as np

from hpcexciton.arrays import Array, adjoint, grid_indices
from hpcexciton.frozen import Frozen


def distinct(cell_td: Array) -> tuple[Array, Array]:
    """The different cells in sorted order, and which of them each row is."""
    low_d = cell_td.min(axis=0)
    key_t = np.ravel_multi_index(tuple((cell_td - low_d).T), cell_td.max(axis=0) - low_d + 1)
    _, first_r, r_t = np.unique(key_t, return_index=True, return_inverse=True)
    return cell_td[first_r].astype(int), r_t


def mesh_points(shape: Sequence[int] | Array) -> Array:
    """The fractional points of a mesh that holds Γ, (k, d)."""
    return grid_indices(shape) / shape


class CellOperator(Frozen, eq=False):
    """`value_r[r][g, h]` is ⟨g,0|O|h,R⟩ for R = `cell_rd[r]`. A vector has an axis a after r."""

    cell_rd: Array
    value_r: Array

    @classmethod
    def summed(cls, cell_rd: Array, value_r: Array) -> "CellOperator":
        """Add up the blocks of any cell that is listed more than once."""
        kept_rd, where_r = distinct(cell_rd)
        total_r = np.zeros((len(kept_rd), *value_r.shape[1:]), complex)
        for where, block in zip(where_r, value_r, strict=True):
            total_r[where] += block
        return cls(kept_rd, total_r)

    @classmethod
    def from_terms(
        cls, count: int, cell_td: Array, g_t: Array, h_t: Array, value_t: Array
    ) -> "CellOperator":
        """Add up single elements ⟨g,0|O|h,R⟩."""
        cell_rd, r_t = distinct(cell_td)
        value_rgg = np.zeros((len(cell_rd), count, count, *value_t.shape[1:]), complex)
        np.add.at(value_rgg, (r_t, g_t, h_t), value_t)
        return cls(cell_rd, np.moveaxis(value_rgg, (1, 2), (-2, -1)))

    @property
    def count(self) -> int:
        """The number of orbitals."""
        return self.value_r.shape[-1]

    @property
    def home(self) -> Array:
        """The block at R = 0."""
        return self.value_r[~self.cell_rd.any(axis=1)].sum(axis=0)

    def at(self, k_kd: Array) -> Array:
        """O(k) = Σ_R O(R) exp(ik·R), at fractional k."""
        return np.tensordot(np.exp(2j * np.pi * k_kd @ self.cell_rd.T), self.value_r, axes=1)

    def on(self, cell_rd: Array) -> Array:
        """The blocks for another list of cells, which holds all of ours."""
        place = {cell: r for r, cell in enumerate(map(tuple, cell_rd.tolist()))}
        value_r = np.zeros((len(cell_rd), *self.value_r.shape[1:]), complex)
        value_r[[place[cell] for cell in map(tuple, self.cell_rd.tolist())]] = self.value_r
        return value_r

    @property
    def is_hermitian(self) -> bool:
        """To the last bit. Finding that takes no copy of the operator."""
        blocks = dict(zip(map(tuple, self.cell_rd.tolist()), self.value_r, strict=True))
        return all(
            np.array_equal(adjoint(block), blocks.get(tuple(-n for n in cell), np.nan))
            for cell, block in blocks.items()
        )

    def hermitian(self) -> tuple["CellOperator", "CellOperator"]:
        """The mean of the operator and its adjoint, and their difference."""
        cell_rd, _ = distinct(np.r_[self.cell_rd, -self.cell_rd])
        value_r = self.on(cell_rd)
        skew_r = value_r - adjoint(value_r[::-1])  # the cells are sorted, so reversed they are −R
        value_r -= skew_r / 2
        return CellOperator(cell_rd, value_r), CellOperator(cell_rd, skew_r)

    def beside(self, other: "CellOperator") -> "CellOperator":
        """The operator on both sets of orbitals, with nothing between the sets."""
        cell_rd, _ = distinct(np.r_[self.cell_rd, other.cell_rd])
        n, total = self.count, self.count + other.count
        value_r = np.zeros((len(cell_rd), *self.value_r.shape[1:-2], total, total), complex)
        value_r[..., :n, :n], value_r[..., n:, n:] = self.on(cell_rd), other.on(cell_rd)
        return CellOperator(cell_rd, value_r)
