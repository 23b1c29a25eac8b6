"""Each rank's k-points, and how it sees those of the others."""

import math
from functools import cached_property

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.fetch import Fetch
from hpcexciton.parallel.fft import half_rows
from hpcexciton.parallel.team import Team


class KPoints(Frozen):
    """An even share of the mesh's points, in the order of their numbers. Whatever the dimension,
    k is one flat axis. With more ranks than points, some ranks have none."""

    mesh: Mesh
    team: Team
    threads: int = 1

    @cached_property
    def points_r(self) -> list[slice]:
        return self.team.shares(self.mesh.size)

    @property
    def points(self) -> slice:
        return self.points_r[self.team.rank]

    @property
    def size(self) -> int:
        return self.points.stop - self.points.start

    @property
    def longest(self) -> int:
        """The most points that any rank has."""
        return self.points_r[0].stop

    def index_kd(self, part: slice = slice(None)) -> Array:
        """The whole-number coordinates of the points, or of `part` of them."""
        numbers = range(self.points.start, self.points.stop)[part]
        return np.transpose(
            np.unravel_index(np.arange(numbers.start, numbers.stop), self.mesh.shape)
        )

    def k_kd(self) -> Array:
        """Fractional coordinates, in [0, 1)."""
        return self.index_kd() / self.mesh.shape

    def fetch(self, wanted: list[slice]) -> Fetch:
        return Fetch(self.team, self.points_r, wanted)


class Neighbours:
    """Finds the points sign·k + step of the periodic mesh, for each of some steps.

    `fetch(array)` brings the mesh lines that hold them, for an array with k last. The value at
    the neighbour t of point k is then at `index_tk[t, k]`.
    """

    def __init__(self, kpoints: KPoints, steps_td: Array, sign: int = 1) -> None:
        shape = kpoints.mesh.shape
        if len(shape) == 1:  # each point of a chain is a line, so that few need be fetched
            shape, steps_td = (*shape, 1), np.pad(steps_td, ((0, 0), (0, 1)))
        self.index_tk = np.empty((len(steps_td), kpoints.size), np.int32)
        length = shape[-1]
        lines = np.arange(kpoints.points.start // length, -(-kpoints.points.stop // length))
        line_ld = np.transpose(np.unravel_index(lines, shape[:-1]))
        line_tl = np.array(
            [
                np.ravel_multi_index((sign * line_ld + s[:-1]).T, shape[:-1], "wrap")
                for s in steps_td
            ]
        ).reshape(len(steps_td), len(lines))
        needed = (
            np.unique(line_tl) if kpoints.team.size > 1 else np.arange(kpoints.mesh.size // length)
        )
        runs = np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1) if len(needed) else []
        self.fetch = kpoints.fetch(
            [slice(int(r[0]) * length, int(r[-1] + 1) * length) for r in runs]
        )
        mine = slice(kpoints.points.start % length, kpoints.points.start % length + kpoints.size)
        for index_k, line_l, step_d in zip(self.index_tk, line_tl, steps_td, strict=True):
            along_j = (sign * np.arange(length) + step_d[-1]) % length
            index_k[:] = (length * np.searchsorted(needed, line_l)[:, None] + along_j).ravel()[mine]

    def __call__(self, array_k: Array) -> list[Array]:
        """For each step, the array at the neighbours. Collective."""
        fetched = self.fetch(array_k)
        return [fetched.take(index_k, axis=-1) for index_k in self.index_tk]


class FromHalf:
    """Fetches whole rows of f from ranks that share only the rows 0 to n₁/2, with f(−k) = f*(k)
    for the rest. It serves as a `Fetch`."""

    def __init__(self, team: Team, shape: tuple[int, ...], rows: slice) -> None:
        count, width, half = shape[0], math.prod(shape[1:]), half_rows(shape[0])
        cut = min(max(half, rows.start), rows.stop)
        sources = (rows.start, cut), (count + 1 - rows.stop, count + 1 - cut)
        wanted = [slice(first * width, last * width) for first, last in sources]
        self._fetch = Fetch(team, team.shares(half * width), wanted)
        self._turned = slice((cut - rows.start) * width, None)
        number_ij = np.flip(np.arange((rows.stop - cut) * width).reshape(-1, *shape[1:]))
        self._opposite_k = np.roll(number_ij, 1, range(1, len(shape))).ravel()

    def __call__(self, owned: Array) -> Array:
        return self._turn(self._fetch(owned))

    def add_up(self, wanted: Array) -> Array:
        """The way back, which overwrites `wanted`."""
        return self._fetch.add_up(self._turn(wanted))

    def _turn(self, array_k: Array) -> Array:
        turned_k = array_k[..., self._turned]
        np.conjugate(turned_k.take(self._opposite_k, axis=-1), out=turned_k)
        return array_k


def mirror(kpoints: KPoints) -> Neighbours:
    """Finds −k."""
    return Neighbours(kpoints, np.zeros((1, len(kpoints.mesh.shape)), int), sign=-1)
