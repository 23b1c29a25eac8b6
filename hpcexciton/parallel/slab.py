"""Each rank's rows of the k-mesh, and how it sees the rows next to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.parallel.rows import Rows
from hpcexciton.parallel.team import Team


@dataclass(frozen=True)
class Slab:
    """Whole rows of the mesh. With more ranks than rows, some slabs are empty."""

    mesh: Mesh
    team: Team
    threads: int = 1
    half: bool = False  # only rows 0 to N/2 are shared out: see `Halves`

    @cached_property
    def rows_r(self) -> list[slice]:
        rows = self.mesh.shape[0]
        return self.team.shares(rows // 2 + 1 if self.half else rows)

    @property
    def rows(self) -> slice:
        return self.rows_r[self.team.rank]

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.mesh.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def points(self) -> slice:
        """This slab's part of the flattened mesh."""
        return slice(self.rows.start * self.shape[1], self.rows.stop * self.shape[1])

    def index_kd(self) -> Array:
        return self.mesh.indices(self.rows, slice(0, self.shape[1]))

    def k_kd(self) -> Array:
        """Fractional coordinates, in [0, 1)."""
        return self.index_kd() / self.mesh.shape


def _fetcher(slab: Slab, wanted: Callable[[slice], Array]) -> Callable[[Array, int], Array]:
    """`wanted` says which rows of the periodic mesh the holder of a slab needs."""
    wanted_r = [wanted(rows) % slab.mesh.shape[0] for rows in slab.rows_r]
    return Rows(slab.team, slab.rows_r, wanted_r).fetch


class Halo:
    """Gives the values at k + step, for the given steps, on the periodic mesh."""

    def __init__(self, slab: Slab, steps_sd: Array) -> None:
        self._shape, self._reach = slab.shape, np.abs(steps_sd).max(axis=0)

        def beyond(rows: slice) -> Array:
            reach = self._reach[0] if rows.stop > rows.start else 0
            return np.r_[rows.start - reach : rows.start, rows.stop : rows.stop + reach]

        self._fetch = _fetcher(slab, beyond)

    def around(self, array: Array, axis: int) -> Callable[[Array], Array]:
        """Fetch the neighbouring rows of `array`, whose k axis is `axis`. Collective.

        The function returned maps a step to a view, with k split into rows and columns.
        """
        (rows, columns), (up, left) = self._shape, self._reach
        grid = array.reshape(*array.shape[:axis], rows, columns, *array.shape[axis + 1 :])
        before, after = np.split(self._fetch(grid, axis), 2, axis=axis)
        tall = np.concatenate([before, grid, after], axis=axis)
        padded = tall.take(np.arange(-left, columns + left) % columns, axis + 1)

        def shifted(step_d: Array) -> Array:
            i, j = up + step_d[0], left + step_d[1]
            return padded[(slice(None),) * axis + (slice(i, i + rows), slice(j, j + columns))]

        return shifted


class Mirror:
    """Gives the values at −k, for arrays with k last. Collective."""

    def __init__(self, slab: Slab) -> None:
        self._shape = slab.shape
        self._fetch = _fetcher(slab, lambda rows: -np.arange(rows.start, rows.stop))

    def __call__(self, array_k: Array) -> Array:
        grid = self._fetch(array_k.reshape(*array_k.shape[:-1], *self._shape), array_k.ndim - 1)
        return np.concatenate([grid[..., :1], grid[..., :0:-1]], axis=-1).reshape(array_k.shape)
