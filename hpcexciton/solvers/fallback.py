"""The two functions of `slepc.py`, from SciPy. Rank 0 holds whole vectors, so this cannot scale."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg

from hpcexciton.arrays import Apply, Array
from hpcexciton.parallel.team import Team


def lowest_states(
    team: Team,
    hamiltonian: Apply,
    precondition: Apply,
    guess_np: Array,
    count: int,
    residual: float,
) -> tuple[Array, Array]:
    """Rank 0 runs LOBPCG, and the others serve it by applying the operators."""
    from scipy.sparse.linalg import lobpcg

    mine, whole = _own_and_whole(team, guess_np.shape[1])

    def shared_out(block_pn: Array | None) -> Array:
        width = team.broadcast(0 if block_pn is None else block_pn.shape[1])
        rows_pn = np.zeros((0, width)) if block_pn is None else block_pn
        return team.regroup(rows_pn.astype(complex, copy=False), mine)

    def serve(operator: int | None = None, block_pn: Array | None = None) -> Array | None:
        operator = team.broadcast(operator)
        if operator is None:
            return None
        function = (hamiltonian, precondition)[operator]
        image_np = np.array([function(p) for p in shared_out(block_pn).T], complex)
        return team.regroup(image_np.T, whole)

    whole_pn = team.regroup(guess_np.T, whole)
    energy_n, state_pn = np.zeros(0), None
    if team.rank == 0:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the caller checks the residuals
            energy_n, state_pn = lobpcg(
                lambda block: serve(0, block),
                whole_pn,
                M=lambda block: serve(1, block),
                tol=residual,
                maxiter=1000,
                largest=False,
            )
    while serve() is not None:
        pass
    energy_n = team.broadcast(energy_n)
    order_n = np.argsort(energy_n)[:count]
    return energy_n[order_n], np.ascontiguousarray(shared_out(state_pn)[:, order_n].T)


def all_states(team: Team, local: int, fill: Callable[[Array], None]) -> tuple[Array, Array]:
    """Rank 0 holds two whole matrices at most, and the others two shares of one."""
    mine, whole = _own_and_whole(team, local)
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


def _own_and_whole(team: Team, local: int) -> tuple[slice, slice]:
    """This rank's rows as they are shared out, and when rank 0 has them all."""
    span_r = team.spans(local)
    return span_r[team.rank], slice(0, span_r[-1].stop if team.rank == 0 else 0)
