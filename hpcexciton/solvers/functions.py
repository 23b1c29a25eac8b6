"""G(z) = 1/(ħω − H + iΓ(H)) for a line width that depends on the energy.

That is no resolvent, so GMRES cannot apply it. A Lanczos chain from each source does, as f(T)e₁.
The chain is run a second time to add up the result, so that no vectors need be stored.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from hpcexciton.arrays import Apply, Array, times
from hpcexciton.lazy import scipy
from hpcexciton.parallel.team import Team

Function = Callable[[Array], Array]  # of the energies

FEWEST_STEPS, GROWTH = 16, 1.25
NEGLIGIBLE = 1e-11  # eV: a new direction this weak is round-off, and the chain has ended


def _recurrence(
    team: Team, hamiltonian: Apply, unit_p: Array
) -> Iterator[tuple[Array, float, float]]:
    """Each vector, its ⟨H⟩, and its coupling to the next."""
    current_p, previous_p, beta = unit_p, 0 * unit_p, 1.0
    while beta > NEGLIGIBLE:
        rest_p = hamiltonian(current_p) - beta * previous_p
        alpha = float(team.sum(np.vdot(current_p, rest_p).real))
        rest_p -= alpha * current_p
        beta = float(team.sum(np.vdot(rest_p, rest_p).real)) ** 0.5
        yield current_p, alpha, beta
        previous_p, current_p = current_p, rest_p / max(beta, NEGLIGIBLE)


def _coordinates(function: Function, found: list[tuple[float, float]]) -> Array:
    alpha_j, beta_j = np.transpose(found)
    if len(found) == 1:
        return function(alpha_j)
    energy_n, ritz_jn = scipy.linalg.eigh_tridiagonal(alpha_j, beta_j[:-1])
    return times(ritz_jn, (function(energy_n) * ritz_jn[0])[:, None])[:, 0]


def apply_function(
    team: Team,
    hamiltonian: Apply,
    function: Function,
    source_p: Array,
    accuracy: float,
    max_steps: int,
    advance: Callable[[], Any],
) -> tuple[Array, float, int]:
    """f(H) on the source, its last relative change, and the steps taken. Collective.

    The kinks of Γ(E) leave a faint tail far along the chain, which converges slowly and which no
    driven state overlaps. So the change is weighted by the result itself.
    """
    length = float(team.sum(float(np.vdot(source_p, source_p).real))) ** 0.5
    if not length:
        return np.zeros_like(source_p), 0.0, 0
    unit_p = source_p.astype(complex) / length
    chain, found = _recurrence(team, hamiltonian, unit_p), list[tuple[float, float]]()
    y_j, moved, goal = np.zeros(0, complex), np.inf, 0
    while moved > accuracy and goal < max_steps:
        goal = min(max(int(GROWTH * goal), goal + FEWEST_STEPS), max_steps)
        found += [(alpha, beta) for _, alpha, beta in islice(chain, goal - len(found))]
        before_j = np.pad(y_j, (0, len(found) - len(y_j)))
        y_j = team.on_root(partial(_coordinates, function, found))
        moved = float(abs(y_j - before_j) @ abs(y_j) / np.vdot(y_j, y_j).real)
        moved = 0.0 if len(found) < goal else team.broadcast(moved)
        advance()
    result_p = np.zeros_like(unit_p)
    for y, (vector_p, _, _) in zip(y_j, _recurrence(team, hamiltonian, unit_p), strict=False):
        result_p += length * y * vector_p
    return result_p.astype(source_p.dtype), moved, len(found)
