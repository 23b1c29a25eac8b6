"""FFTs along one axis of arrays that stay where they are. None is normalised.

A mesh's lines are short and many. ducc0 then spends most of its time in copying them, number by
number, into its registers. `transforms.c` loads whole registers, and takes the lengths that have
no prime factor above 7. ducc0 does all others, and any that several threads are to share.
"""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.lazy import ducc0
from hpcexciton.native.library import load_library, register_sizes, variant

ROWS, COLUMNS, TO_REAL, FROM_REAL = range(4)  # as in transforms.c
LONGEST = 1024  # beyond it, a register's worth of lines leaves the cache
MOST_THREADS = 2  # of ducc0, that one of ours roughly keeps up with

Transform = Callable[[], object]


class _Task(ctypes.Structure):
    _fields_ = [(name, ctypes.c_void_p) for name in ("in", "roots", "out")] + [
        (name, ctypes.c_int64)
        for name in ("kind", "n", "planes", "lines", "in_plane", "in_row", "out_plane", "out_row")
    ]


@cache
def compiled() -> ctypes.CDLL | None:
    return load_library(Path(__file__).with_suffix(".c"))


def in_place(values_pjl: Array, forward: bool, threads: int = 1) -> Transform:
    """Along j, with exp(−2πi jj′/n) if `forward`."""
    _, n, lines = values_pjl.shape
    kind, laid = (ROWS, values_pjl.transpose(2, 0, 1)) if lines == 1 else (COLUMNS, values_pjl)
    return _compiled(kind, n, laid, laid, forward, threads) or partial(
        ducc0.fft.c2c, values_pjl, (1,), forward, out=values_pjl, nthreads=threads
    )


def to_real(half_pjl: Array, real_pjl: Array, threads: int = 1) -> Transform:
    """Backwards along j, from the terms 0 to n/2. The others are their conjugates."""
    n = real_pjl.shape[1]
    return _compiled(TO_REAL, n, half_pjl, real_pjl, False, threads) or partial(
        ducc0.fft.c2r, half_pjl, (1,), n, False, out=real_pjl, nthreads=threads
    )


def from_real(real_pjl: Array, half_pjl: Array, threads: int = 1) -> Transform:
    """Forwards along j, to the terms 0 to n/2."""
    return _compiled(FROM_REAL, real_pjl.shape[1], real_pjl, half_pjl, True, threads) or partial(
        ducc0.fft.r2c, real_pjl, (1,), out=half_pjl, nthreads=threads
    )


def _compiled(
    kind: int, n: int, given: Array, found: Array, forward: bool, threads: int
) -> Transform | None:
    """The transform by `transforms.c`, if that can do it. Both arrays are (plane, row, column)."""
    library, dtype = compiled(), np.result_type(given.dtype, found.dtype)
    is_smooth = 210**11 % n == 0  # 210 = 2·3·5·7
    if not is_smooth or n > LONGEST or threads > MOST_THREADS:
        return None
    if any(array.strides[2] != array.itemsize for array in (given, found)):
        return None
    real, (planes, rows, columns) = dtype.itemsize // 2, given.shape
    room = {ROWS: min(rows, 2 * n), COLUMNS: columns}.get(kind, columns // 2)
    if not (registers := [size for size in register_sizes(library) if size <= room * real]):
        return None

    routine = variant(library, "transform", dtype, registers[-1])
    root_j = np.exp((-2j if forward else 2j) * np.pi * np.arange(n) / n).astype(dtype)
    task = _Task(
        *(array.ctypes.data for array in (given, root_j, found)),
        *(kind, n, planes, rows if kind == ROWS else columns),
        *(stride // real for stride in given.strides[:2] + found.strides[:2]),
    )
    task.arrays = given, root_j, found  # they must live as long as their addresses

    def transform() -> None:
        if routine(ctypes.byref(task)):
            raise MemoryError

    return transform
