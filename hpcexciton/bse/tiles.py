"""How the kernel's channels are shared out.

The channels form a table, electron sites by hole sites. It is cut into tiles, and each tile goes
to a group of ranks. A group of one rank does whole FFTs and sends nothing during them. Only where
ranks outnumber the useful tiles does a group have several, which share the mesh's rows.
"""

from itertools import pairwise

from hpcexciton.frozen import Frozen

# Nanoseconds on one core, from the benchmarks of docs/performance.md. Only their ratios matter.
_FFT_PAIR = 8.0  # for one channel at one k-point, there and back
_PRODUCT = 0.35  # a complex multiplication and addition, there and back
_SENT = 2.0  # one number sent, and one sent back
_MESSAGE = 2000.0
_MOST_SHARE = 1.4  # of the mean work, on the busiest rank, if any tiling is that even


class Tiling(Frozen):
    sites: tuple[int, int]  # numbers of electron sites and of hole sites
    cuts: tuple[int, int]  # into how many parts each is cut
    ranks: int

    @property
    def groups(self) -> int:
        return self.cuts[0] * self.cuts[1]

    @property
    def group_r(self) -> tuple[int, ...]:
        """Each rank's group. The first groups have the larger tiles, and any ranks left over."""
        size, spare = divmod(self.ranks, self.groups)
        return tuple(g for g in range(self.groups) for _ in range(size + (g < spare)))

    def tile(self, group: int) -> tuple[slice, slice]:
        """The electron sites and the hole sites of one group."""
        row, column = divmod(group, self.cuts[1])
        return parts(self.sites[0], self.cuts[0])[row], parts(self.sites[1], self.cuts[1])[column]


def parts(count: int, number: int) -> list[slice]:
    """range(count) in `number` nearly equal parts, the larger first."""
    size, spare = divmod(count, number)
    edges = [n * size + min(n, spare) for n in range(number + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def choose_tiling(
    sites: tuple[int, int], bands: tuple[int, int], rows: int, width: int, ranks: int
) -> Tiling:
    """The tiling whose busiest rank is done soonest, for a mesh of `rows` × `width` points."""
    c, v = bands

    def cost(cuts: tuple[int, int]) -> tuple[bool, float]:
        e, h = (-(-count // cut) for count, cut in zip(sites, cuts, strict=True))
        sharing = ranks // (cuts[0] * cuts[1])
        products = min(e * v * (c + h), h * c * (v + e))
        sent = c * v * (cuts != (1, 1)) + 2 * e * h * (sharing > 1)
        messages = cuts[0] * cuts[1] + sharing
        at_one_point = _FFT_PAIR * e * h + _PRODUCT * products + _SENT * sent
        most_rows = -(-rows // sharing)
        uneven = e * h * most_rows * ranks > _MOST_SHARE * sites[0] * sites[1] * rows
        return uneven, most_rows * width * at_one_point + 2 * _MESSAGE * messages

    options = [
        (down, across)
        for down in range(1, min(sites[0], ranks) + 1)
        for across in range(1, min(sites[1], ranks // down) + 1)
    ]
    return Tiling(sites, min(options, key=cost), ranks)
