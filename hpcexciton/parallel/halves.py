"""Two groups of ranks, each on one half of the mesh, for functions with f(−k) = f*(k)."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.parallel.rows import Rows
from hpcexciton.parallel.slab import Slab


class Halves:
    """Half of the mesh tells all about such a function, so each group can transform its own
    functions without the other. The first takes rows 0, 1, … N/2 and the second 0, −1, … −N/2,
    which are nearly the rows that they hold anyway. An odd number of ranks forms one group.
    """

    def __init__(self, whole: Slab) -> None:
        self._whole, team, (rows, columns) = whole, whole.team, whole.mesh.shape
        self.groups = 1 if team.size % 2 else 2
        self.group = team.rank * self.groups // team.size
        mine = team.half() if self.groups == 2 else team
        self.slab = Slab(whole.mesh, mine, whole.threads, half=True)

        signs = (1, -1)[: self.groups]
        self._row_gi = [sign * np.arange(rows) % rows for sign in signs]
        wanted_r = [
            row_i[part]
            for sign, row_i in zip(signs, self._row_gi, strict=True)
            for part in self.slab.rows_r[::sign]
        ]
        self._rows = Rows(team, whole.rows_r, wanted_r)
        self._own_mirrors = np.flatnonzero(2 * np.arange(rows)[whole.rows] % rows == 0)

        shares = [np.arange(columns)[part] for part in mine.shares(columns)]
        none = [np.zeros(0, int)] * (team.size - len(shares))
        self._columns_g = [
            Rows(team, team.shares(columns), wanted_r)
            for wanted_r in (shares + none, none + shares[::-1])[: self.groups]
        ]

    def take(self, array_k: Array) -> Array:
        """From the whole mesh to this rank's rows of its half, for an array with k last."""
        others = array_k.shape[:-1]
        grid = self._rows.fetch(array_k.reshape(*others, *self._whole.shape), len(others))
        return grid.reshape(*others, self.slab.size)

    def give_back(self, array_k: Array) -> Array:
        """A function g on the whole mesh, such that g(k) + g*(−k) is the sum over the groups."""
        others = array_k.shape[:-1]
        grid = self._rows.add_up(array_k.reshape(*others, *self.slab.shape), len(others))
        grid[..., self._own_mirrors, :] /= 2
        return grid.reshape(*others, self._whole.size)

    def take_cells(self, cells_isj: Array, group: int) -> Array:
        """From the cells of the whole mesh's `SlabFft` to those of one group's. The ranks of the
        other group get none."""
        return self._columns_g[group].fetch(cells_isj, 2)[self._row_gi[group]]
