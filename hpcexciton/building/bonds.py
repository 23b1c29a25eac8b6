"""Operators between orbitals as lists of single elements, which stay small in a large cell."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.formats.operators import CellOperator
from hpcexciton.frozen import Frozen


class Bonds(Frozen, eq=False):
    """Term t adds `value_t[t]` to ⟨g,0|O|h,R⟩. The value may have Cartesian axes after t.

    An element may have several terms. Its Hermitian conjugate is listed too.
    """

    g_t: Array
    h_t: Array
    cell_td: Array
    value_t: Array

    @classmethod
    def of_blocks(cls, cell_rd: Array, value_rgg: Array) -> "Bonds":
        """The elements that are not zero. Any Cartesian axes come last."""
        is_there_rgg = value_rgg.any(axis=tuple(range(3, value_rgg.ndim)))
        r_t, g_t, h_t = np.nonzero(is_there_rgg)
        return cls(g_t, h_t, np.asarray(cell_rd, int)[r_t], value_rgg[r_t, g_t, h_t])

    @classmethod
    def at_home(cls, value_gg: Array, dimension: int) -> "Bonds":
        return cls.of_blocks(np.zeros((1, dimension)), value_gg[None])

    @classmethod
    def diagonal(cls, value_g: Array, dimension: int) -> "Bonds":
        g_t = np.arange(len(value_g))
        return cls(g_t, g_t, np.zeros((len(g_t), dimension), int), value_g)

    @classmethod
    def joined(cls, parts: Iterable["Bonds"]) -> "Bonds":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __add__(self, other: "Bonds") -> "Bonds":
        return Bonds.joined([self, other])

    def __getitem__(self, terms: Array) -> "Bonds":
        return Bonds(*(column[terms] for column in vars(self).values()))

    def valued(self, value_t: Array) -> "Bonds":
        return replace(self, value_t=value_t)

    def scaled(self, factor_t: Array) -> "Bonds":
        return self.valued((self.value_t.T * factor_t).T)

    def renumbered(self, new_g: Array) -> "Bonds":
        return replace(self, g_t=new_g[self.g_t], h_t=new_g[self.h_t])

    def with_adjoint(self) -> "Bonds":
        return self + Bonds(self.h_t, self.g_t, -self.cell_td, self.value_t.conj())

    def operator(self, count: int) -> CellOperator:
        """The dense blocks between `count` orbitals, with one at R = 0 in any case."""
        nothing = np.zeros((1, *self.value_t.shape[1:]))
        every = self + Bonds.diagonal(nothing, self.cell_td.shape[1])
        return CellOperator.from_terms(count, every.cell_td, every.g_t, every.h_t, every.value_t)
