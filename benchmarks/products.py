"""python -m benchmarks.products compares the ways to do a small product at each k-point.

Numba is no dependency, and is left out unless it is installed.
"""

import timeit
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import heading, row
from hpcexciton.arrays import Array, product
from hpcexciton.bse.products import Factors, sandwich

POINTS, LANES = 3584, 128


def _in_loops(left_bijpl: Array, right_bjmpl: Array, out_bimpl: Array) -> None:
    """For Numba, in the layout that suits it: blocks b of k, with the parts p of a number apart."""
    x, y, lanes = left_bijpl, right_bjmpl, out_bimpl.shape[-1]
    re_l, im_l = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    for b, i, m in np.ndindex(out_bimpl.shape[:3]):
        for k in range(lanes):
            re_l[k] = im_l[k] = 0
        for j in range(y.shape[1]):
            for k in range(lanes):
                re_l[k] += x[b, i, j, 0, k] * y[b, j, m, 0, k] - x[b, i, j, 1, k] * y[b, j, m, 1, k]
                im_l[k] += x[b, i, j, 0, k] * y[b, j, m, 1, k] + x[b, i, j, 1, k] * y[b, j, m, 0, k]
        for k in range(lanes):
            out_bimpl[b, i, m, 0, k], out_bimpl[b, i, m, 1, k] = re_l[k], im_l[k]


def ways(i: int, j: int, m: int) -> dict[str, Callable[[], Any]]:
    shapes = (i, j), (j, m), (i, m)
    left, right, out = (np.ones((*shape, POINTS), np.complex64) for shape in shapes)
    k_first = [np.ones((POINTS, *shape), np.complex64) for shape in shapes]
    factors = Factors.of(k_first[0], np.complex64)
    found: dict[str, Callable[[], Any]] = {
        "C": partial(sandwich, factors, right[None], None, out[None, None]),
        "batched BLAS": partial(np.matmul, *k_first),
        "NumPy": partial(product, left, right, out),
    }
    if find_spec("numba"):
        import numba

        blocked = (np.ones((POINTS // LANES, *shape, 2, LANES), np.float32) for shape in shapes)
        found["Numba"] = partial(numba.njit(fastmath=True)(_in_loops), *blocked)
    return found


if __name__ == "__main__":
    heading("GFlop/s", *ways(1, 1, 1))
    with threadpool_limits(1):
        for shape in ((2, 2, 2), (4, 4, 7), (11, 7, 11), (22, 14, 22), (44, 28, 44)):
            seconds = (min(timeit.repeat(way, number=1, repeat=9)) for way in ways(*shape).values())
            flops = 8 * POINTS * np.prod(shape)
            row("×".join(map(str, shape)), *(f"{flops / s / 1e9:.0f}" for s in seconds))
