"""Small matrix products at every k-point, which are most of the work of H, X and P.

`products.c` does them in vector registers. It is compiled once, when the package is installed.
Where that was not possible, `_in_numpy` gives the same numbers more slowly. Large matrices
go to BLAS, one k-point at a time.
"""

import ctypes
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, as_complex, product
from hpcexciton.lazy import scipy
from hpcexciton.native.library import (
    AVX512,
    PLAIN,
    address,
    aligned_zeros,
    instructions,
    load_library,
    variant,
)

LARGE = 48  # rows and columns from which BLAS wins, though k must be moved to the front for it


class _Task(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_void_p) for name in ("left", "right", "middle", "weight", "index", "out")
    ] + [
        (name, ctypes.c_int64)
        for name in (
            *"antijmlk",
            "terms",
            *("middle_n", "middle_j", "middle_m", "out_a", "out_n", "out_i", "out_l"),
            *("transposed", "conjugate_in", "conjugate_out", "add", "wide"),
        )
    ]


@cache
def compiled() -> ctypes.CDLL | None:
    return load_library(Path(__file__).with_suffix(".c"))


def path_in_use() -> str:
    if compiled() is None:
        return "NumPy"
    return ("compiled", "compiled, AVX2", "compiled, AVX-512")[instructions(compiled())]


def is_large(rows: int, columns: int) -> bool:
    return rows * columns >= LARGE**2 and 3 * min(rows, columns) >= LARGE


def left_first(i: int, j: int, m: int, l: int) -> bool:  # noqa: E741
    """Whether (L M) R costs no more than L (M R), for L of i × j and R of m × l."""
    return i * m * (j + l) <= j * l * (m + i)


class Factors:
    """Matrices F_t(k), for `terms` values of t, laid out as the products read them."""

    def __init__(self, terms: int, shape: tuple[int, ...], dtype: Any) -> None:
        self.terms, (self.points, self.rows, self.columns) = terms, shape
        self.dtype, real = np.dtype(dtype), np.finfo(dtype).dtype
        # The last register is padded, which costs too much if the points fill only a few.
        wide = instructions(compiled()) == AVX512 and self.points >= 64
        register = 64 if wide else 32
        self.lanes = register // real.itemsize
        self.is_large = is_large(self.rows, self.columns)
        if self.is_large:
            self.data = np.zeros((terms, *shape), dtype)
        elif compiled() is None:
            self.data = np.zeros((terms, self.rows, self.columns, self.points), dtype)
        else:
            blocks = -(-self.points // self.lanes)
            self.routine = variant(compiled(), "sandwich", dtype, register)
            self.data = aligned_zeros((blocks, terms, self.rows, self.columns, 2, self.lanes), real)
            self.address, self.is_wide = address(self.data), instructions(compiled()) != PLAIN

    @classmethod
    def of(cls, matrix_kij: Array, dtype: Any) -> "Factors":
        factors = cls(1, matrix_kij.shape, dtype)
        factors.put(0, np.moveaxis(matrix_kij, 0, -1))
        return factors

    def at(self, point_w: Array) -> "Factors":
        """Those at some of the points."""
        some = Factors(self.terms, (len(point_w), self.rows, self.columns), self.dtype)
        for term in range(self.terms):
            some.put(term, np.moveaxis(self._taken(term, point_w), 0, 2))
        return some

    @cached_property
    def matrix_tkij(self) -> Array:
        """As BLAS reads them. Small factors get here only in a product with large ones."""
        if self.is_large:
            return self.data
        return np.array([self._taken(term, np.arange(self.points)) for term in range(self.terms)])

    def _taken(self, term: int, point_w: Array) -> Array:
        """The matrices at these points, (w, i, j)."""
        if self.is_large:
            return self.data[term, point_w]
        if compiled() is None:
            return np.moveaxis(self.data[term][..., point_w], 2, 0)
        block_w, lane_w = np.divmod(point_w, self.lanes)
        return as_complex(self.data[block_w, term, :, :, :, lane_w])[..., 0]

    def put(self, term: int, matrix_ijk: Array) -> None:
        if self.is_large:
            self.data[term] = np.moveaxis(matrix_ijk, 2, 0)
            return
        if compiled() is None:
            self.data[term] = matrix_ijk
            return
        whole, rest = divmod(self.points, self.lanes)
        for part, values_ijk in enumerate((matrix_ijk.real, matrix_ijk.imag)):
            lanes_ijbl = np.moveaxis(self.data[:, term, :, :, part], 0, 2)
            filled_ijbl = lanes_ijbl[:, :, :whole]
            filled_ijbl[...] = values_ijk[..., : whole * self.lanes].reshape(filled_ijbl.shape)
            lanes_ijbl[:, :, whole:, :rest] = values_ijk[:, :, None, whole * self.lanes :]


def sandwich(
    left: Factors | None,
    middle_njmk: Array,
    right: Factors | None,
    out_anilk: Array,
    *,
    index_tk: Array | None = None,
    weight_ta: Array | None = None,
    adjoint: bool = False,
    conjugate: bool = False,
    add: bool = False,
) -> None:
    """out_an(k) = Σ_t weight_ta L_t(k) M_n(index_t(k)) R_t(k), as products of matrices.

    One of L and R may be None, for the unit matrix. With no weights there is one t and one a,
    and with no index M is taken at k itself. Terms beyond the weights are left out. `adjoint`
    puts L† and R† in place of L and R, `conjugate` puts M* in place of M, and `add` adds to `out`.
    """
    some = left or right
    assert some is not None and middle_njmk.dtype == out_anilk.dtype == some.dtype
    if not out_anilk.size:
        return
    by_blas = any(factors and factors.is_large for factors in (left, right))
    if by_blas or compiled() is None:
        middle_njmk = middle_njmk.conj() if conjugate else middle_njmk
        multiply = _in_blas if by_blas else _in_numpy
        multiply(left, middle_njmk, right, out_anilk, index_tk, weight_ta, adjoint, add)
        return

    (a, n, i, l, k), (_, j, m, _) = out_anilk.shape, middle_njmk.shape  # noqa: E741
    # The library trusts these, so a mistake would be a wrong number, not an exception.
    for factors, shape in ((left, (i, j)), (right, (m, l))):
        given = (factors.rows, factors.columns) if factors else (shape[0], shape[0])
        assert given == (shape[::-1] if adjoint else shape)
        assert factors is None or (factors.points, factors.terms) == (k, some.terms)
        assert factors is None or factors.lanes == some.lanes
    size = some.dtype.itemsize
    assert middle_njmk.shape[-1] == 1 or middle_njmk.strides[-1] == size
    assert k == 1 or out_anilk.strides[-1] == size
    assert len(middle_njmk) == n and (index_tk is not None or middle_njmk.shape[3] == k)
    t, weighted = (some.terms, 1) if weight_ta is None else weight_ta.shape
    assert weighted == a and t <= (1 if weight_ta is None else some.terms)
    if weight_ta is not None:
        weight_ta = np.ascontiguousarray(weight_ta, some.data.dtype)
    if index_tk is not None:
        index_tk = np.ascontiguousarray(index_tk, np.int32).reshape(t, k)

    arrays = middle_njmk, weight_ta, index_tk, out_anilk
    task = _Task(
        *[factors and factors.address for factors in (left, right)],
        *[None if array is None else array.ctypes.data for array in arrays],
        *(a, n, t, i, j, m, l, k, some.terms),
        *[stride // size for stride in middle_njmk.strides[:3] + out_anilk.strides[:4]],
        # L† M R† is the conjugate of Lᵀ M* Rᵀ.
        *(adjoint, adjoint != conjugate, adjoint, add, some.is_wide),
    )
    if some.routine(ctypes.byref(task)):
        raise MemoryError


def _in_numpy(
    left: Factors | None,
    middle_njmk: Array,
    right: Factors | None,
    out_anilk: Array,
    index_tk: Array | None,
    weight_ta: Array | None,
    adjoint: bool,
    add: bool,
) -> None:
    def matrix(factors: Factors, t: int) -> Array:
        return factors.data[t].conj().swapaxes(0, 1) if adjoint else factors.data[t]

    if not add:
        out_anilk[...] = 0
    for t, weight_a in enumerate([[1.0]] if weight_ta is None else weight_ta.tolist()):
        for n, term in enumerate(middle_njmk):
            term = term if index_tk is None else term.take(index_tk[t], axis=-1)
            term = product(matrix(left, t), term) if left else term
            term = product(term, matrix(right, t)) if right else term
            for out_ilk, weight in zip(out_anilk[:, n], weight_a, strict=True):
                out_ilk += term if weight == 1 else weight * term


def _in_blas(
    left: Factors | None,
    middle_njmk: Array,
    right: Factors | None,
    out_anilk: Array,
    index_tk: Array | None,
    weight_ta: Array | None,
    adjoint: bool,
    add: bool,
) -> None:
    def both_sides(middle_jm: Array, t: int, k: int) -> Array:
        left_ij, right_ml = (x.matrix_tkij[t, k] if x else None for x in (left, right))
        return _triple_product(left_ij, middle_jm, right_ml, adjoint)

    for n, middle_jmk in enumerate(middle_njmk):
        middle_kjm = np.ascontiguousarray(np.moveaxis(middle_jmk, 2, 0))
        found_akil: Any
        if weight_ta is None:
            there_k = range(len(middle_kjm)) if index_tk is None else index_tk.ravel()
            found_akil = [[both_sides(middle_kjm[there], 0, k) for k, there in enumerate(there_k)]]
        else:
            assert index_tk is not None
            found_akil = np.zeros_like(np.moveaxis(out_anilk[:, n], 3, 1), order="C")
            for (t, k), there in np.ndenumerate(index_tk):
                term_il = both_sides(middle_kjm[there], t, k)
                for found_kil, weight in zip(found_akil, weight_ta[t].tolist(), strict=True):
                    found_kil[k] += weight * term_il
        for out_ilk, found_kil in zip(out_anilk[:, n], found_akil, strict=True):
            if add:
                out_ilk += np.stack(found_kil, axis=2)
            else:
                np.stack(found_kil, axis=2, out=out_ilk)


def _triple_product(
    left_ij: Array | None, middle_jm: Array, right_ml: Array | None, adjoint: bool
) -> Array:
    """L M R, or L† M R†, in the cheaper order. BLAS reads each array as its transpose."""
    gemm, turn = scipy.linalg.blas.get_blas_funcs("gemm", (middle_jm,)), 2 * adjoint

    def from_left(middle_jm: Array) -> Array:
        return middle_jm if left_ij is None else gemm(1, middle_jm.T, left_ij.T, trans_b=turn).T

    def from_right(middle_jm: Array) -> Array:
        return middle_jm if right_ml is None else gemm(1, right_ml.T, middle_jm.T, trans_a=turn).T

    j, m = middle_jm.shape
    i, l = (size if x is None else x.size // size for x, size in ((left_ij, j), (right_ml, m)))  # noqa: E741
    if left_first(i, j, m, l):
        return from_right(from_left(middle_jm))
    return from_left(from_right(middle_jm))
