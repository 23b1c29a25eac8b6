"""The lowest excitons, with every degenerate level whole, and who found them."""

from collections.abc import Callable
from dataclasses import field, replace

import numpy as np

from hpcexciton.arrays import Array, adjoint
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team
from hpcexciton.solvers import davidson, fallback, slepc, slepc_davidson
from hpcexciton.solvers.davidson import SearchError
from hpcexciton.solvers.search import AROUND, DEGENERATE, MOST_PARTNERS, Search, whole_levels

__all__ = ["DEGENERATE", "MOST_PARTNERS", "States", "is_tiny", "lowest_excitons", "whole_levels"]


class States(Frozen):
    energy_n: Array
    state_np: Array
    residual: float  # the largest ‖Hψ − Eψ‖ in eV; infinite if states may be missing
    solver: str = field(default="", kw_only=True)  # who found them, as the summary says it
    applications: dict[str, int] = field(default_factory=dict, kw_only=True)  # of H, by whom

    def dipoles(self, dipole_ap: Array, team: Team) -> Array:
        """⟨0|X|n⟩, (n, a), from the X|0⟩ along the lattice's axes. Collective."""
        return team.sum(self.state_np @ adjoint(dipole_ap))

    def lowest(self, count: int) -> "States":
        """A copy of the first `count`, and of their degenerate partners."""
        kept = listed(self.energy_n, count)
        return replace(self, energy_n=self.energy_n[:kept], state_np=self.state_np[:kept].copy())


def listed(energy_n: Array, count: int) -> int:
    """How many of the ascending energies are listed: `count`, and their degenerate partners."""
    return min(whole_levels(energy_n, count), count + MOST_PARTNERS)


def is_tiny(size: int, count: int) -> bool:
    """Whether the problem is hardly larger than the search space, so that iterations stall."""
    return size <= 8 * (count + MOST_PARTNERS)


def lowest_excitons(
    hamiltonian: Hamiltonian,
    dipole_ap: Array,
    count: int,
    residual: float,
    advance: Callable[[float], None] = lambda _: None,
    eigensolver: str | None = None,
) -> States:
    """The lowest `count` states and their degenerate partners. Collective.

    SLEPc finds them, unless `eigensolver` is "own", or it is missing, or it fails.
    """
    team = hamiltonian.kpoints.team
    obstacle = 'solver.eigensolver is "own"' if eigensolver == "own" else slepc.obstacle(team)
    if is_tiny(int(team.sum(hamiltonian.transition_cvk.size)), count):
        return _from_matrix(hamiltonian, count, obstacle)
    search = Search(hamiltonian, dipole_ap, advance)
    if not obstacle:
        try:
            search.complete("slepc", slepc_davidson.lowest_states, count, residual / 2)
            return _finish(search, "SLEPc (Davidson)").lowest(count)
        except SearchError as error:
            obstacle = f"the search by SLEPc failed: {error}"
    solver = f"own Davidson search, since {obstacle}"
    try:
        search.complete("own", davidson.lowest_states, count, residual / 2)
    except SearchError:
        return replace(_finish(search, solver), residual=np.inf)
    return _finish(search, solver).lowest(count)


def _finish(search: Search, solver: str) -> States:
    state_np = search.hamiltonian.fold.unfold(search.state_nq)
    search.applications[AROUND] += len(state_np)
    states = States(np.zeros(0), state_np, np.inf)
    if len(state_np):
        states = _polish(search.hamiltonian, state_np)
    return replace(states, solver=solver, applications=dict(search.applications))


def _polish(hamiltonian: Hamiltonian, state_np: Array) -> States:
    """One Rayleigh-Ritz step, which makes the states orthonormal and measures the residuals."""
    team = hamiltonian.kpoints.team
    image_np = np.array([hamiltonian(state_p) for state_p in state_np])
    overlap_nn, matrix_nn = (team.sum(state_np.conj() @ other.T) for other in (state_np, image_np))

    def diagonalise() -> tuple[Array, Array]:
        factor_nn = np.linalg.inv(np.linalg.cholesky(overlap_nn)).conj().T
        energy_n, mixing_nn = np.linalg.eigh(factor_nn.conj().T @ matrix_nn @ factor_nn)
        return energy_n, (factor_nn @ mixing_nn).T

    energy_n, mixing_nn = team.on_root(diagonalise)
    state_np, image_np = mixing_nn @ state_np, mixing_nn @ image_np
    image_np -= energy_n[:, None] * state_np
    return States(energy_n, state_np, float(team.lengths(image_np).max()))


def _from_matrix(hamiltonian: Hamiltonian, count: int, obstacle: str | None) -> States:
    team, local = hamiltonian.kpoints.team, hamiltonian.transition_cvk.size

    def fill(rows_pp: Array) -> None:
        start = team.spans(local)[team.rank].start
        for column, unit_p in enumerate(np.eye(rows_pp.shape[1], local, -start, dtype=complex)):
            rows_pp[:, column] = hamiltonian(unit_p)

    obstacle = obstacle or (None if slepc.has_scalapack() else "SLEPc has no ScaLAPACK")
    energy_n, state_np = (fallback if obstacle else slepc).all_states(team, local, fill)
    every = States(energy_n, state_np, 0.0)
    states = _polish(hamiltonian, every.lowest(count).state_np)
    return replace(
        states,
        solver=f"SciPy on one rank, since {obstacle}" if obstacle else "SLEPc (ScaLAPACK)",
        applications={
            "scipy" if obstacle else "slepc": len(every.energy_n),
            AROUND: len(states.energy_n),
        },
    )
