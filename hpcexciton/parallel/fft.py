"""The distributed FFT between the k-mesh and the cells of the supercell."""

from typing import Any

import numpy as np
from ducc0.fft import c2c, c2r, r2c

from hpcexciton.arrays import Array, end_to_end
from hpcexciton.parallel.slab import Slab


class SlabFft:
    """Transforms `count` functions at once, in buffers that it owns.

    `values_sk` holds this rank's rows of k. `cells_isj` holds all rows and this rank's columns
    of the cells R. If the slab is of half the mesh, f(−k) = f*(k) is implied and f(R) is real.
    Neither direction is normalised.
    """

    def __init__(self, slab: Slab, count: int, dtype: Any = complex) -> None:
        self.slab = slab
        self.columns = slab.team.shares(slab.shape[1])[slab.team.rank]
        self._values_sij = np.zeros((count, *slab.shape), dtype)
        self.values_sk = self._values_sij.reshape(count, slab.size)
        self._transpose = _Transpose(slab, self._values_sij)
        self.cells_isj = turned_isj = self._transpose.turned_isj
        if slab.half:
            shape = (slab.mesh.shape[0], *turned_isj.shape[1:])
            self.cells_isj = np.zeros_like(turned_isj, np.finfo(dtype).dtype, shape=shape)

    def cell_ijd(self) -> Array:
        """The indices of the cells that this rank holds."""
        rows, _, width = self.cells_isj.shape
        return self.slab.mesh.indices(slice(0, rows), self.columns).reshape(rows, width, 2)

    def to_cells(self) -> Array:
        """f(R) = Σ_k exp(ik·R) f(k), from `values_sk` (which is lost) to `cells_isj`."""
        self._along_rows(forward=False)
        self._transpose.to_columns()
        self._along_columns(forward=False)
        return self.cells_isj

    def to_mesh(self) -> Array:
        """f(k) = Σ_R exp(−ik·R) f(R), from `cells_isj` (which is lost) to `values_sk`."""
        self._along_columns(forward=True)
        self._transpose.to_rows()
        self._along_rows(forward=True)
        return self.values_sk

    def _along_rows(self, forward: bool) -> None:
        if (values_sij := self._values_sij).size:
            c2c(values_sij, axes=(2,), forward=forward, out=values_sij, nthreads=self.slab.threads)

    def _along_columns(self, forward: bool) -> None:
        turned_isj, cells_isj = self._transpose.turned_isj, self.cells_isj
        options = {"axes": (0,), "forward": forward, "nthreads": self.slab.threads}
        if not cells_isj.size:
            return
        if not self.slab.half:
            c2c(cells_isj, out=cells_isj, **options)
        elif forward:
            r2c(cells_isj, out=turned_isj, **options)
        else:
            c2r(turned_isj, out=cells_isj, lastsize=len(cells_isj), **options)


class _Transpose:
    """Between whole rows, in `values_sij`, and whole columns, in `turned_isj`.

    The latter is in the order in which the all-to-all delivers it, which saves a copy.
    A rank that is alone has both already, and only takes another view.
    """

    def __init__(self, slab: Slab, values_sij: Array) -> None:
        self._team = team = slab.team
        self.turned_isj = values_sij.swapaxes(0, 1)
        if team.size == 1:
            return
        self._blocks_r = [self.turned_isj[:, :, part] for part in team.shares(slab.shape[1])]
        shape = (slab.rows_r[-1].stop, *self._blocks_r[team.rank].shape[1:])
        self.turned_isj = np.zeros(shape, values_sij.dtype)
        self._row_counts_r = np.array([block.size for block in self._blocks_r])
        self._column_counts_r = np.array([self.turned_isj[part].size for part in slab.rows_r])
        self._packed = np.zeros(values_sij.size, values_sij.dtype)
        self._parcels_r = [self._packed[part] for part in end_to_end(self._row_counts_r)]

    def to_columns(self) -> None:
        if self._team.size > 1:
            for block, parcel in zip(self._blocks_r, self._parcels_r, strict=True):
                parcel.reshape(block.shape)[...] = block
            self._team.exchange(
                self._packed, self._row_counts_r, self.turned_isj, self._column_counts_r
            )

    def to_rows(self) -> None:
        if self._team.size > 1:
            self._team.exchange(
                self.turned_isj, self._column_counts_r, self._packed, self._row_counts_r
            )
            for block, parcel in zip(self._blocks_r, self._parcels_r, strict=True):
                block[...] = parcel.reshape(block.shape)
