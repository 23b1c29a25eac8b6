"""All states of a matrix, from SciPy. Rank 0 holds the whole of it, so this cannot scale."""

from collections.abc import Callable

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.lazy import scipy
from hpcexciton.parallel.team import Team


def all_states(team: Team, local: int, fill: Callable[[Array], None]) -> tuple[Array, Array]:
    """Rank 0 holds two whole matrices at most, and the others two shares of one."""
    span_r = team.spans(local)
    mine, whole = span_r[team.rank], slice(0, span_r[-1].stop if team.rank == 0 else 0)
    matrix_pp = np.zeros((local, int(team.sum(local))), complex)
    fill(matrix_pp)
    matrix_pp = team.regroup(matrix_pp, whole)
    energy_n = np.zeros(0)
    if team.rank == 0:
        # LAPACK works in place on columns, and the columns of H are the rows of H*.
        np.conjugate(matrix_pp, out=matrix_pp)
        energy_n, matrix_pp = scipy.linalg.eigh(matrix_pp.T, overwrite_a=True)
        matrix_pp = np.ascontiguousarray(matrix_pp)
    matrix_pp = team.regroup(matrix_pp, mine)
    return team.broadcast(energy_n), np.ascontiguousarray(matrix_pp.T)
