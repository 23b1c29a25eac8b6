"""Hermitian matrices at every k-point, held as their upper triangles, and their commutator.

The axis t counts the elements g ≤ h, row by row. `commutator.c` does the loops in vector
registers. Where it could not be compiled, NumPy gives the same numbers more slowly.
"""

import ctypes
import math
from functools import cache
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches, matrix_product
from hpcexciton.native.library import address, load_library

BATCH = 2**14  # matrix elements that are unpacked at a time
ONCE, TWICE, PURIFY = range(3)  # as in commutator.c


@cache
def compiled() -> ctypes.CDLL | None:
    library = load_library(Path(__file__).with_suffix(".c"))
    if library is not None:
        pointer, whole, real = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
        library.combine.argtypes = [pointer] * 3 + [whole] * 3 + [real] * 2
        library.scatter.argtypes = [pointer] * 5 + [whole] * 3
        library.contract.argtypes = [pointer] * 5 + [whole] * 3 + [pointer] * 2
    return library


def orbital_count(triangle_tk: Array) -> int:
    return math.isqrt(2 * len(triangle_tk))


def packed(matrix_kgg: Array) -> Array:
    g_t, h_t = np.triu_indices(matrix_kgg.shape[-1])
    return np.ascontiguousarray(matrix_kgg[:, g_t, h_t].T, complex)


def unpacked(triangle_tk: Array) -> Array:
    count = orbital_count(triangle_tk)
    g_t, h_t = np.triu_indices(count)
    matrix_kgg = np.empty((triangle_tk.shape[1], count, count), complex)
    matrix_kgg[:, h_t, g_t] = triangle_tk.T.conj()
    matrix_kgg[:, g_t, h_t] = triangle_tk.T
    return matrix_kgg


def commute(
    a_tk: Array, b_tk: Array, out_tk: Array, keep: float, scale: float, twice: bool = False
) -> None:
    """out = keep·out + scale·(−i)[A, B], or with `twice` keep·out − scale·[A, [A, B]]."""
    _combine(TWICE if twice else ONCE, a_tk, b_tk, out_tk, keep, scale)


def purify(rho_tk: Array) -> None:
    """ρ becomes 3ρ² − 2ρ³ (McWeeny), which takes eigenvalues near 0 and 1 much nearer to them."""
    _combine(PURIFY, rho_tk, rho_tk, rho_tk, 0.0, 1.0)


def _combine(what: int, a_tk: Array, b_tk: Array, out_tk: Array, keep: float, scale: float) -> None:
    count, points = orbital_count(a_tk), a_tk.shape[1]
    if (library := compiled()) is None:
        for part in batches(points, BATCH // count**2):
            result_kgg = _in_numpy(what, unpacked(a_tk[:, part]), unpacked(b_tk[:, part]))
            out_tk[:, part] = keep * out_tk[:, part] + scale * packed(result_kgg)
        return
    assert a_tk.shape == b_tk.shape == out_tk.shape
    if library.combine(*map(_address, (a_tk, b_tk, out_tk)), count, points, what, keep, scale):
        raise MemoryError


def _in_numpy(what: int, a_kgg: Array, b_kgg: Array) -> Array:
    product_kgg = matrix_product(a_kgg, b_kgg)
    if what == PURIFY:
        return 3 * product_kgg - 2 * matrix_product(a_kgg, product_kgg)
    commutator_kgg = -1j * (product_kgg - adjoint(product_kgg))
    return _in_numpy(ONCE, a_kgg, commutator_kgg) if what == TWICE else commutator_kgg


def scatter(
    out_x: Array, stride: int, place_u: Array, left_t: Array, value_tu: Array, right_u: Array
) -> None:
    """out[t·stride + place_u] += left_t value_tu right_u. A place may occur several times."""
    if (library := compiled()) is None:
        index_tu = stride * np.arange(len(left_t))[:, None] + place_u
        np.add.at(out_x, index_tu, left_t[:, None] * value_tu * right_u)
        return
    assert value_tu.shape == (len(left_t), len(right_u))
    addresses = map(_address, (out_x, left_t, value_tu, right_u))
    library.scatter(*addresses, _address(place_u, np.int64), *value_tu.shape, stride)


def contract(
    in_x: Array, stride: int, place_u: Array, left_t: Array, value_tu: Array, right_u: Array
) -> tuple[Array, Array]:
    """The sums over u, and over t, of left_t value_tu right_u in*[t·stride + place_u]."""
    if (library := compiled()) is None:
        term_tu = in_x[stride * np.arange(len(left_t))[:, None] + place_u].conj() * value_tu
        return left_t * (term_tu @ right_u), right_u * (left_t @ term_tu)
    assert value_tu.shape == (len(left_t), len(right_u))
    sum_t, sum_u = np.zeros_like(left_t), np.zeros_like(right_u)
    addresses = *map(_address, (in_x, left_t, value_tu, right_u)), _address(place_u, np.int64)
    library.contract(*addresses, *value_tu.shape, stride, _address(sum_t), _address(sum_u))
    return sum_t, sum_u


def _address(array: Array, dtype: type = complex) -> int:
    """The library trusts the layout, so a mistake would be a wrong number, not an exception."""
    assert array.dtype == dtype
    return address(array)
