"""A matrix times a sum of poles, at many frequencies at once."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from hpcexciton.arrays import Array, times

# Poles beyond FAR half-widths from the middle of an interval are a polynomial on it, to round-off:
# the error of interpolation falls as (2 FAR)^−NODES.
FAR, NODES = 4, 18
_NODE_T = chebpts1(NODES)
_TO_SERIES_TT = np.linalg.inv(chebvander(_NODE_T, NODES - 1))


def pole_sum(matrix_rm: Array, weight_m: Array, pole_m: Array, z_f: Array) -> Array:
    """Σ_m M_rm w_m/(z_f − p_m), as (f, r). Only the poles near the z are summed at each of them."""

    def summed(at_t: Array, some: slice, some_weight_m: Array) -> Array:
        return times(matrix_rm[:, some], some_weight_m[:, None] / (at_t - pole_m[some, None]))

    if len(z_f) < 2 * NODES or np.ptp(z_f.imag):
        return np.ascontiguousarray(summed(z_f, slice(None), weight_m).T)
    half = max(np.ptp(z_f.real) / 2, 1e-3)
    middle = z_f[z_f.real.argmin()] + half
    near_m = np.flatnonzero(np.abs(pole_m - middle.real) < FAR * half)
    near = slice(near_m[0], near_m[-1] + 1) if len(near_m) else slice(0, 0)
    far_weight_m = weight_m.copy()
    far_weight_m[near] = 0

    from_nodes_ft = chebvander((z_f - middle).real / half, NODES - 1) @ _TO_SERIES_TT
    far_fr = times(from_nodes_ft, summed(middle + half * _NODE_T, slice(None), far_weight_m).T)
    return far_fr + summed(z_f, near, weight_m[near]).T
