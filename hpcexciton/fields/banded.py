"""A banded matrix of small blocks, which is most of the work in a magnetic field.

`banded.c` applies it. Where that could not be compiled, NumPy gives the same numbers.
"""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, product
from hpcexciton.native.library import load_library

REGISTER = 64  # bytes


class _Task(ctypes.Structure):
    _fields_ = [(name, ctypes.c_void_p) for name in ("table", "in", "planes", "out")] + [
        (name, ctypes.c_int64)
        for name in (
            *("terms", "rows", "inner", "columns", "points", "row", "length"),
            *("in_q", "in_c", "out_o", "out_c"),
        )
    ]


@cache
def compiled() -> ctypes.CDLL | None:
    return load_library(Path(__file__).with_suffix(".c"))


class Banded:
    """out(k) = Σ_t T_t(k) in(k + (terms − 1 − t) `row`), with matrices T of `shape` (o, q, k)."""

    def __init__(self, terms: int, shape: tuple[int, int, int], row: int, dtype: Any) -> None:
        self.terms, (self.rows, self.inner, self.points), self.row = terms, shape, row
        self.dtype, self._real = np.dtype(dtype), np.finfo(dtype).dtype
        self._lanes, self._library = REGISTER // self._real.itemsize, compiled()
        if self._library is None:
            self._table = np.empty((terms, *shape), dtype)
            return
        layout = (-(-self.points // self._lanes), terms, self.rows, self.inner, 2, self._lanes)
        raw = np.empty(int(np.prod(layout)) + self._lanes, self._real)
        first = -raw.ctypes.data % REGISTER // raw.itemsize
        self._table = raw[first : first + len(raw) - self._lanes].reshape(layout)

    def put(self, term: int, matrix_oqk: Array) -> None:
        if self._library is None:
            self._table[term] = matrix_oqk
            return
        blocks = len(self._table)
        padded_oqk = np.pad(matrix_oqk, ((0, 0), (0, 0), (0, blocks * self._lanes - self.points)))
        block_boql = np.moveaxis(
            padded_oqk.reshape(self.rows, self.inner, blocks, self._lanes), 2, 0
        )
        self._table[:, term, :, :, 0] = block_boql.real
        self._table[:, term, :, :, 1] = block_boql.imag

    def apply(self, in_qck: Array, out_ock: Array) -> None:
        """Both may have any strides, but for k."""
        if not self.points:
            return
        (inner, columns, length), size = in_qck.shape, self.dtype.itemsize
        # The library trusts these, so a mistake would be a wrong number, not an exception.
        assert (inner, length) == (self.inner, self.points + (self.terms - 1) * self.row)
        assert out_ock.shape == (self.rows, columns, self.points)
        assert all(x.dtype == self.dtype for x in (in_qck, out_ock))
        assert all(x.strides[2] == size or x.shape[2] == 1 for x in (in_qck, out_ock))
        if self._library is None:
            out_ock[...] = 0
            for shift, matrix_oqk in enumerate(self._table[::-1]):
                out_ock += product(matrix_oqk, in_qck[:, :, shift * self.row :][..., : self.points])
            return
        planes = np.empty((inner, columns, 2, length + self._lanes), self._real)
        task = _Task(
            *[array.ctypes.data for array in (self._table, in_qck, planes, out_ock)],
            *(self.terms, self.rows, inner, columns, self.points, self.row, length),
            *[stride // size for stride in in_qck.strides[:2] + out_ock.strides[:2]],
        )
        precision = "single" if self.dtype == np.complex64 else "double"
        getattr(self._library, f"banded_{precision}")(ctypes.byref(task))
