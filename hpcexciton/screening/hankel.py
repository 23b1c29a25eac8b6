"""From W(q) in a plane to W(r), by a fast Hankel transform of each angular harmonic."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.lazy import scipy

NEAREST, _FARTHEST = 1e-3, 1e9  # Å: the ends of a table
# The transform takes q = exp(SPACING j)/Å, and gives r = exp(SPACING j) Å, for j around zero.
SPACING, _POINTS = 0.1, 768
GRID_J = np.exp(SPACING * (np.arange(_POINTS) - (_POINTS - 1) / 2))
# It is periodic in log q, so both far ends are faded out.
FADE_J = np.exp(-1e-13 / GRID_J - (GRID_J / 1e5) ** 2)
_FINER = 2  # the table's points are this much closer, for cubic interpolation
_FIRST, _LAST = (_FINER * int(np.searchsorted(GRID_J, r)) for r in (NEAREST / 2, 2 * _FARTHEST))
TABLE_LENGTH = _LAST - _FIRST


def harmonics(values_spj: Array) -> Array:
    """Tables of r W_m(r), (m, p, j), where W(r, θ) = Re Σ_m W_m(r) exp(2imθ).

    They come from W(q) on GRID_J, in directions s that are spread evenly over half a turn.
    Harmonics too weak to count are left out, and the tables are real where they can be.
    """
    count = len(values_spj)
    terms_mpj = np.fft.rfft(values_spj * GRID_J * FADE_J / (2 * np.pi * count), axis=0)
    least, tables = 1e-7 * abs(terms_mpj[0]).max(), []
    for m, term_pj in enumerate(terms_mpj[: (count + 1) // 2]):
        if abs(term_pj).max() < least:
            break
        table_pj = _transform(term_pj.real, 2 * m)
        if abs(term_pj.imag).max() > 1e-3 * least:
            table_pj = table_pj + 1j * _transform(term_pj.imag, 2 * m)
        tables.append((-1) ** m * 2 * table_pj if m else table_pj)
    return np.array(tables)


def _transform(term_pj: Array, order: int) -> Array:
    coarse_pj = scipy.fft.fht(term_pj, SPACING, order)
    return _FINER * np.fft.irfft(np.fft.rfft(coarse_pj), _FINER * _POINTS)[:, _FIRST:_LAST]


def look_up(table_mpj: Array, pair: Array, r: Array, turn: Array | float = 0.0) -> Array:
    """Re Σ_m W_m(r) turn^m from the row `pair` of the tables. Inside NEAREST it is flat."""
    r = np.maximum(r, NEAREST)
    place = _FINER * (np.log(np.minimum(r, _FARTHEST)) / SPACING + (_POINTS - 1) / 2) - _FIRST
    lower = place.astype(int)
    x, index = place - lower, lower + pair * TABLE_LENGTH
    outer, inner = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    weights = {-1: outer * (2 - x), 0: inner * (x - 1), 1: -inner * x, 2: outer * (x + 1)}
    total = np.zeros(1)
    for table_pj in table_mpj[::-1]:
        total = total * turn + sum(w * table_pj.take(index + step) for step, w in weights.items())
    return total.real / r
