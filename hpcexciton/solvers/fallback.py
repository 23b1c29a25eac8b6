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

    mine = team.spans(guess_np.shape[1])[team.rank]
    whole_pn = np.concatenate(team.collect(guess_np.T))

    def serve(order: tuple[int, Array] | None = None) -> Array | None:
        order = team.broadcast(order)
        if order is None:
            return None
        function = (hamiltonian, precondition)[order[0]]
        return np.concatenate(team.collect(np.array([function(p) for p in order[1][mine].T]).T))

    found = (np.zeros(0), whole_pn)
    if team.rank == 0:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the caller checks the residuals
            found = lobpcg(
                lambda block: serve((0, block)),
                whole_pn,
                M=lambda block: serve((1, block)),
                tol=residual,
                maxiter=1000,
                largest=False,
            )
    while serve() is not None:
        pass
    energy_n, state_pn = team.broadcast(found)
    order_n = np.argsort(energy_n)[:count]
    return energy_n[order_n], np.ascontiguousarray(state_pn[mine, order_n].T)


def all_states(team: Team, local: int, fill: Callable[[Array], None]) -> tuple[Array, Array]:
    rows_pp = np.zeros((local, int(team.sum(local))), complex)
    fill(rows_pp)
    matrix_pp = np.concatenate(team.collect(rows_pp))
    energy_n, state_pn = team.on_root(lambda: scipy.linalg.eigh(matrix_pp))
    return energy_n, np.ascontiguousarray(state_pn[team.spans(local)[team.rank]].T)
