"""The FFT between the k-mesh and the cells of the supercell, on one rank or spread over several."""

import math
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, end_to_end
from hpcexciton.native.library import aligned_zeros
from hpcexciton.parallel.team import Team
from hpcexciton.parallel.transforms import Transform, from_real, in_place, to_real

EVERY = slice(None)


def half_rows(rows: int) -> int:
    """How many of a mesh's first rows hold k or −k, for every k."""
    return rows // 2 + 1


def own_mirrors(row_x: Array, rows: int) -> Array:
    """Whether each of these rows holds both k and −k."""
    return 2 * row_x % rows == 0


class FftLayout:
    """Who holds what during an FFT. A row is all points with one first index, and a column all
    with the same other indices. On the mesh a rank holds whole rows, and on the cells columns.

    With `half`, f(−k) = f*(k) is implied. Only rows 0 to n₁/2 are held, and f(R) is real.
    """

    def __init__(self, team: Team, shape: tuple[int, ...], half: bool = False) -> None:
        self.team, self.shape, self.half = team, shape, half
        self.width = math.prod(shape[1:])
        self.rows_r = team.shares(half_rows(shape[0]) if half else shape[0])
        self.columns_r = team.shares(self.width)
        self.rows, self.columns = self.rows_r[team.rank], self.columns_r[team.rank]

    @property
    def points(self) -> slice:
        """The numbers of this rank's k-points."""
        return slice(self.rows.start * self.width, self.rows.stop * self.width)

    @property
    def cells(self) -> list[slice]:
        """The numbers of this rank's cells, which are counted as the k-points are."""
        if self.team.size == 1:
            return [slice(0, self.shape[0] * self.width)]
        starts = range(0, self.shape[0] * self.width, self.width)
        return [slice(start + self.columns.start, start + self.columns.stop) for start in starts]


class Fft:
    """Transforms `count` functions at once, in buffers that it owns.

    `values_sk` holds this rank's rows of k, and `cells_isj` all rows and its columns of the cells
    R. Neither direction is normalised.
    """

    def __init__(
        self, layout: FftLayout, count: int, dtype: Any = complex, threads: int = 1
    ) -> None:
        self.layout, self.threads, rows = layout, threads, layout.rows.stop - layout.rows.start
        self._grid = aligned_zeros((count, rows, *layout.shape[1:]), dtype)
        self.values_sk = self._grid.reshape(count, rows * layout.width)
        self._transpose = _Transpose(layout, self._grid.reshape(count, rows, layout.width))
        self.cells_isj = turned_isj = self._transpose.turned_isj
        if layout.half:
            shape, real = (layout.shape[0], *turned_isj.shape[1:]), np.finfo(dtype).dtype
            self.cells_isj = self.like_cells(shape, real)
        self._plans: dict[tuple[range, bool], list[Transform]] = {}

    def like_cells(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Zeros (i, s, j), in the order in memory that `cells_isj` has."""
        if self.layout.team.size > 1:
            return aligned_zeros(shape, dtype)
        return aligned_zeros((shape[1], shape[0], shape[2]), dtype).swapaxes(0, 1)

    def to_cells(self, some: slice = EVERY) -> Array:
        """f(R) = Σ_k exp(ik·R) f(k), from `values_sk` (which is lost) to `cells_isj`. Only `some`
        of the functions are transformed, and the others mean nothing afterwards."""
        for step in self._plan(some, forward=False):
            step()
        return self.cells_isj

    def to_mesh(self, some: slice = EVERY) -> Array:
        """f(k) = Σ_R exp(−ik·R) f(R), from `cells_isj` (which is lost) to `values_sk`."""
        for step in self._plan(some, forward=True):
            step()
        return self.values_sk

    def _plan(self, some: slice, forward: bool) -> list[Transform]:
        """The steps of one transform. They are made once, and keep their arrays' addresses."""
        key = range(len(self._grid))[some], forward
        if key not in self._plans:
            rows, columns = self._within_rows(some, forward), self._along_columns(some, forward)
            self._plans[key] = (
                [*columns, self._transpose.to_rows, *rows]
                if forward
                else [*rows, self._transpose.to_columns, *columns]
            )
        return self._plans[key]

    def _within_rows(self, some: slice, forward: bool) -> list[Transform]:
        grid, shape = self._grid[some], self.layout.shape
        assert grid.flags.c_contiguous  # or its reshapes would be copies
        return [
            in_place(grid.reshape(-1, shape[d], math.prod(shape[d + 1 :])), forward, self.threads)
            for d in range(1, len(shape))
            if grid.size
        ]

    def _along_columns(self, some: slice, forward: bool) -> list[Transform]:
        if not self.cells_isj[:, some].size:
            return []
        cells_pil, turned_pil = (
            self._in_planes(x[:, some]) for x in (self.cells_isj, self._transpose.turned_isj)
        )
        if not self.layout.half:
            return [in_place(cells_pil, forward, self.threads)]
        if forward:
            return [from_real(cells_pil, turned_pil, self.threads)]
        return [to_real(turned_pil, cells_pil, self.threads)]

    def _in_planes(self, array_isj: Array) -> Array:
        """A view (plane, i, line), with all the lines that lie side by side in memory."""
        if self.layout.team.size > 1:
            return array_isj.reshape(1, len(array_isj), -1)
        return array_isj.swapaxes(0, 1)


class _Transpose:
    """Between whole rows, in `values_sij`, and whole columns, in `turned_isj`.

    The latter is in the order in which the all-to-all delivers it, which saves a copy.
    A rank that is alone has both already, and only takes another view.
    """

    def __init__(self, layout: FftLayout, values_sij: Array) -> None:
        self._team = team = layout.team
        self.turned_isj = values_sij.swapaxes(0, 1)
        if team.size == 1:
            return
        self._blocks_r = [self.turned_isj[:, :, part] for part in layout.columns_r]
        shape = (layout.rows_r[-1].stop, *self._blocks_r[team.rank].shape[1:])
        self.turned_isj = aligned_zeros(shape, values_sij.dtype)
        self._row_counts_r = np.array([block.size for block in self._blocks_r])
        self._column_counts_r = np.array([self.turned_isj[part].size for part in layout.rows_r])
        self._packed = np.zeros(values_sij.size, values_sij.dtype)
        self._parcels_r = [self._packed[part] for part in end_to_end(self._row_counts_r)]

    def to_columns(self) -> None:
        if self._team.size > 1:
            for block, parcel in zip(self._blocks_r, self._parcels_r, strict=True):
                parcel.reshape(block.shape)[...] = block
            self._team.all_to_all(
                self._packed, self._row_counts_r, self.turned_isj, self._column_counts_r
            )

    def to_rows(self) -> None:
        if self._team.size > 1:
            self._team.all_to_all(
                self.turned_isj, self._column_counts_r, self._packed, self._row_counts_r
            )
            for block, parcel in zip(self._blocks_r, self._parcels_r, strict=True):
                block[...] = parcel.reshape(block.shape)
