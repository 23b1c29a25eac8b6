"""Finds a cell that two lattices share, if one is turned or strained a little."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.frozen import Frozen

EXACT = 1e-5  # a strain or an angle in radians that is only the round-off of typed numbers
_MOST_PAIRS = 300  # of nearly equal vectors, the shortest, from which cells are made


class Match(Frozen):
    """The two cells, as rows of indices, and the angle by which the second has to be turned."""

    first_dd: Array
    second_dd: Array
    angle: float


def matches(
    first: Lattice, second: Lattice, area: float, angle: float, strain: float
) -> list[Match]:
    """One cell of each size up to `area`, smallest first, within this turn and mutual strain.

    If some strain the lattices alike in all directions, and so keep their symmetry, only those.
    """
    longest = max(2 * np.sqrt(area), *np.linalg.norm(first.reduced.vectors_da, axis=1)) * 1.01
    first_sd, second_sd = _near_vectors(first, second, longest, angle, strain)
    i_p, j_p = np.triu_indices(len(first_sd), 1)
    first_pdd, second_pdd = (np.stack([s[i_p], s[j_p]], axis=1) for s in (first_sd, second_sd))
    cells_p, others_p = (np.abs(np.rint(np.linalg.det(m))) for m in (first_pdd, second_pdd))
    fits_p = (cells_p * others_p > 0) & (cells_p * first.volume <= area * (1 + EXACT))
    first_pdd, second_pdd, cells_p = first_pdd[fits_p], second_pdd[fits_p], cells_p[fits_p]
    map_paa = np.linalg.solve(second.cartesian(second_pdd), first.cartesian(first_pdd))
    angle_p, swell_p, shear_p = decomposed(map_paa)
    strain_p = np.abs(swell_p) + shear_p
    good_p = (np.abs(angle_p) <= angle + EXACT) & (strain_p <= strain + EXACT)
    if (good_p & (shear_p < EXACT)).any():
        good_p &= shear_p < EXACT
    order_s = np.lexsort((np.abs(angle_p).round(9), strain_p.round(6), cells_p))
    order_s = order_s[good_p[order_s]]
    best_s = order_s[np.unique(cells_p[order_s], return_index=True)[1]]
    return [Match(first_pdd[p], second_pdd[p], float(angle_p[p])) for p in best_s]


def decomposed(map_paa: Array) -> tuple[Array, Array, Array]:
    """A map of row vectors as a turn, a change of all lengths, and a shear."""
    (xx, xy), (yx, yy) = np.moveaxis(map_paa, (-2, -1), (0, 1))
    conformal_p = (xx + yy + 1j * (xy - yx)) / 2
    return np.angle(conformal_p), np.abs(conformal_p) - 1, np.hypot(xx - yy, xy + yx) / 2


def _near_vectors(
    first: Lattice, second: Lattice, longest: float, angle: float, strain: float
) -> tuple[Array, Array]:
    """Indices of the vectors of each lattice that nearly coincide, one of each ± pair."""
    first_sd = first.within(longest)
    first_sd = first_sd[(first_sd[:, 0] > 0) | ((first_sd[:, 0] == 0) & (first_sd[:, 1] > 0))]
    vector_sa = first.cartesian(first_sd)
    nearest_sa = vector_sa - second.nearest_image(vector_sa)
    ratio_s = (nearest_sa @ [1, 1j]) / (vector_sa @ [1, 1j])
    near_s = (np.abs(np.abs(ratio_s) - 1) <= 1.1 * strain + EXACT) & (
        np.abs(np.angle(ratio_s)) <= angle + strain + EXACT
    )
    # Multiples of a shorter pair add nothing, and would crowd the others out.
    second_sd = np.rint(second.fractional(nearest_sa)).astype(int)
    near_s &= np.gcd.reduce(np.c_[first_sd, second_sd], axis=1) == 1
    return first_sd[near_s][:_MOST_PAIRS], second_sd[near_s][:_MOST_PAIRS]
