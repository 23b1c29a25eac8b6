"""The product of operators that commute with the magnetic translations.

Such an operator is ⟨R₁|A|R₂⟩ = exp(−ib R₂×R₁/2) A(R₁ − R₂), with b = eB/ħ, and products become

    (A ⋆ B)(R) = Σ_S A(S) B(R − S) exp(iφ (s₁r₂ − s₂r₁)/2)

with φ the flux through one cell, in radians. Times exp(iφ r₁r₂/2), which is the Landau gauge,
the phase is exp(iφ s₁ x), where x = r₂ − s₂/2 is the middle of the hop. So an FFT along the
first axis leaves Harper's matrix A(k₁ − φx, s₂), which is banded along the second. That is exact
at any field. From the right it is the same, with −φ.

A symbol A(R) is an array (row, column, j, i) over the cells R = i a₁ + j a₂, in the FFT's order.
"""

from dataclasses import field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.fields.banded import Banded
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import ducc0
from hpcexciton.parallel.fetch import Fetch
from hpcexciton.parallel.team import Team


class Side(IntEnum):
    """Where the short-ranged factor stands. The value is the sign of the flux that it sees."""

    LEFT = 1  # it acts on the electron
    RIGHT = -1  # on the hole


def signed(count: int) -> Array:
    """The cell numbers along one axis, in the FFT's order."""
    return (np.arange(count) + count // 2) % count - count // 2


def dagger(symbol_ghji: Array) -> Array:
    """The adjoint A(−R)†, on a grid of odd size."""
    return np.roll(symbol_ghji[:, :, ::-1, ::-1], 1, (2, 3)).conj().swapaxes(0, 1)


def reach_of(symbol_ghji: Array, cut: float) -> int:
    """The farthest row j that must be kept, so that the rest sum to less than `cut` at any k₁."""
    size_j = abs(np.fft.fft(symbol_ghji)).max(axis=(0, 1, 3), initial=0)
    size_s = np.bincount(abs(signed(len(size_j))), size_j)
    return max(int((np.cumsum(size_s[::-1]) > cut).sum()) - 1, 0)


def at_points(symbol_ghji: Array, shape: tuple[int, ...], points: slice) -> Array:
    """Σ_R A(R) exp(−ik·R) at a stretch of a mesh's points, (k, g, h)."""
    first, last = points.start // shape[1], -(-points.stop // shape[1])
    wave_ix, wave_jy = (
        np.exp(-2j * np.pi * np.outer(signed(cells), along_x / count))
        for cells, along_x, count in (
            (symbol_ghji.shape[3], np.arange(first, last), shape[0]),
            (symbol_ghji.shape[2], np.arange(shape[1]), shape[1]),
        )
    )
    value_ghxy = (symbol_ghji @ wave_ix).swapaxes(2, 3) @ wave_jy
    value_ghk = value_ghxy.reshape(*symbol_ghji.shape[:2], (last - first) * shape[1])
    before = first * shape[1]
    return np.moveaxis(value_ghk, 2, 0)[points.start - before : points.stop - before]


class Cells(Frozen, eq=False):
    """The cells of a supercell about the origin. Each rank holds whole rows j.

    The flux has no period, so a hop between the last row and the first counts with the weight
    `seam`. With none, a product is a block of that on the endless crystal, and so brings no state
    into the gap.
    """

    team: Team
    shape: tuple[int, ...]
    flux: float
    seam: float = 0.0
    dtype: Any = np.complex128
    threads: int = 1
    _near: dict[int, Fetch] = field(default_factory=dict)

    @cached_property
    def rows(self) -> slice:
        return self.team.shares(self.shape[1])[self.team.rank]

    @cached_property
    def index_dji(self) -> Array:
        """The whole-number coordinates of this rank's cells."""
        return np.array(np.meshgrid(signed(self.shape[0]), signed(self.shape[1])[self.rows]))

    @cached_property
    def landau(self) -> dict[int, Array]:
        """The phases that lead to each side's gauge."""
        angle_ji = self.flux / 2 * self.index_dji.prod(axis=0)
        return {side: np.exp(1j * side * angle_ji).astype(self.dtype) for side in Side}

    def transform(self, values_xji: Array, forward: bool) -> Array:
        """The FFT along i, in place. Neither way is normalised."""
        if values_xji.size:
            ducc0.fft.c2c(
                values_xji, axes=(-1,), forward=forward, out=values_xji, nthreads=self.threads
            )
        return values_xji

    def harper(self, symbol_ghji: Array, step: int, side: Side) -> Array:
        """What takes row j − step to row j at each k₁, over the FFT's length, (g, h, j, i)."""
        length, row_j = self.shape[0], signed(self.shape[1])[self.rows]
        inside_j = np.isin(row_j - step, signed(self.shape[1]))
        middle_j, hop_s = (row_j - step / 2) * inside_j, signed(symbol_ghji.shape[3])
        along_i = 2 * np.pi * np.arange(length) / length
        shift_sj = np.exp(1j * side * self.flux * np.outer(hop_s, middle_j))
        shift_sj *= np.where(inside_j, 1, self.seam) / length
        wave_si = np.exp(-1j * np.outer(hop_s, along_i)).astype(self.dtype)
        shifted_ghjs = (symbol_ghji[:, :, step, None] * shift_sj.T).astype(self.dtype)
        table_xi = shifted_ghjs.reshape(-1, len(hop_s)) @ wave_si
        return table_xi.reshape(*shifted_ghjs.shape[:3], length)

    def near(self, reach: int) -> Fetch:
        """What brings this rank's rows, and `reach` more on each side. Collective."""
        if reach not in self._near:
            (length, count), rows = self.shape, self.rows
            needed = np.arange(rows.start - reach, rows.stop + reach) % count
            runs = np.split(needed, np.flatnonzero(np.diff(needed) != 1) + 1)
            wanted = [slice(int(r[0]) * length, int(r[-1] + 1) * length) for r in runs if len(r)]
            owned_r = [slice(r.start * length, r.stop * length) for r in self.team.shares(count)]
            self._near[reach] = Fetch(self.team, owned_r, wanted)
        return self._near[reach]


class Product:
    """ψ → A ⋆ ψ or ψ ⋆ A, with the rows of A up to `reach`. Collective."""

    def __init__(self, cells: Cells, symbol_ghji: Array, side: Side, reach: int) -> None:
        self.cells, self.side, self._fetch = cells, side, cells.near(reach)
        symbol_oqji = self._as_from_left(symbol_ghji)
        shape = (len(symbol_oqji), symbol_oqji.shape[1], cells.index_dji[0].size)
        self._banded = Banded(2 * reach + 1, shape, cells.shape[0], cells.dtype)
        for t, step in enumerate(range(-reach, reach + 1)):
            self._banded.put(t, cells.harper(symbol_oqji, step, side).reshape(shape))

    def _as_from_left(self, matrix_ghx: Array) -> Array:
        return matrix_ghx if self.side is Side.LEFT else matrix_ghx.swapaxes(0, 1)

    def __call__(self, psi_ghji: Array) -> Array:
        cells = self.cells
        result_ghji = self.in_gauge(psi_ghji * cells.landau[self.side])
        result_ghji *= cells.landau[-self.side]
        return result_ghji

    def in_gauge(self, psi_ghji: Array) -> Array:
        """The same, from and to this side's Landau gauge. ψ is lost."""
        banded, (rows, columns, *grid) = self._banded, psi_ghji.shape
        mixed_ghk = self.cells.transform(psi_ghji, True).reshape(rows, columns, banded.points)
        shape = (banded.rows, columns) if self.side is Side.LEFT else (rows, banded.rows)
        result_ghk = np.empty((*shape, banded.points), banded.dtype)
        banded.apply(self._as_from_left(self._fetch(mixed_ghk)), self._as_from_left(result_ghk))
        return self.cells.transform(result_ghk.reshape(*shape, *grid), False)


def star(cells: Cells, left_ghji: Array, right_hmji: Array) -> Array:
    """A ⋆ B for two symbols that one rank holds whole. Nothing is stored, so it suits one use."""
    length, size = cells.shape[0], cells.index_dji[0].size
    mixed_hmji = cells.transform(right_hmji * cells.landau[Side.LEFT], True)
    twice_hmk = np.tile(mixed_hmji.reshape(*mixed_hmji.shape[:2], size), 2)
    banded = Banded(1, (len(left_ghji), len(right_hmji), size), length, complex)
    total_gmk, term_gmk = np.zeros((2, len(left_ghji), right_hmji.shape[1], size), complex)
    for step in signed(left_ghji.shape[2])[left_ghji.any(axis=(0, 1, 3))]:
        banded.put(0, cells.harper(left_ghji, step, Side.LEFT).reshape(*left_ghji.shape[:2], size))
        banded.apply(twice_hmk[..., -step * length % size :][..., :size], term_gmk)
        total_gmk += term_gmk
    total_gmji = total_gmk.reshape(*total_gmk.shape[:2], *mixed_hmji.shape[2:])
    return cells.transform(total_gmji, False) * cells.landau[Side.RIGHT]
