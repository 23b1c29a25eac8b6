"""The lowest excitons, with every degenerate level whole."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.solvers import fallback, slepc

DEGENERATE = 2e-5  # eV: states this close form one level
MOST_PARTNERS = 24  # beyond the states asked for; flat bands have levels without end


@dataclass(frozen=True)
class States:
    energy_n: Array
    state_np: Array
    residual: float  # the largest ‖Hψ − Eψ‖ in eV; infinite if states may be missing

    def lowest(self, count: int) -> "States":
        """A copy of the first `count`, and of their degenerate partners."""
        kept = min(whole_levels(self.energy_n, count), count + MOST_PARTNERS)
        return States(self.energy_n[:kept], self.state_np[:kept].copy(), self.residual)


def whole_levels(energy_n: Array, count: int) -> int:
    """How many of the ascending energies it takes to have `count`, and no level cut."""
    while 0 < count < len(energy_n) and energy_n[count] - energy_n[count - 1] < DEGENERATE:
        count += 1
    return min(count, len(energy_n))


def is_tiny(size: int, count: int) -> bool:
    """Whether the problem is hardly larger than the search space, so that iterations stall."""
    return size <= 8 * (count + MOST_PARTNERS)


def lowest_excitons(
    hamiltonian: Hamiltonian,
    dipole_ap: Array,
    count: int,
    residual: float,
    advance: Callable[[float], None] = lambda _: None,
) -> States:
    """The lowest `count` states and their degenerate partners.

    No iterative solver promises to find every partner. So the search is repeated from new
    random vectors, with the known states moved away, until it finds only a higher level.
    """
    team, local = hamiltonian.slab.team, hamiltonian.transition_cvk.size
    if is_tiny(int(team.sum(local)), count):
        return _from_matrix(hamiltonian, count)
    solver = fallback if slepc.obstacle(team) else slepc
    inverse_p = _preconditioner(hamiltonian, dipole_ap)
    away = 1 / team.min(inverse_p.min(initial=np.inf))
    random = np.random.default_rng(team.rank)
    energy_n: Array = np.zeros(0)
    state_np: Array = np.zeros((0, local), complex)

    def deflated(psi_p: Array) -> Array:
        advance(0.7 * min(len(energy_n) / count, 1))
        return hamiltonian(psi_p) + away * team.sum(state_np @ psi_p.conj()).conj() @ state_np

    def even(psi_p: Array) -> Array:
        """With time reversal every state can be taken even, and H then costs half."""
        if hamiltonian.reversal is None:
            return psi_p
        phase, even_p, _ = hamiltonian.even_parts(psi_p)
        return phase * even_p

    def search(guess_np: Array, wanted: int, accuracy: float) -> tuple[Array, Array]:
        guess_np = np.array([even(guess_p) for guess_p in guess_np])
        return solver.lowest_states(
            team, deflated, lambda psi_p: even(inverse_p * psi_p), guess_np, wanted, accuracy
        )

    while True:
        wanted = max(count - len(energy_n), 1)
        guess_np = random.normal(size=(wanted + 2, 2 * local)).view(complex) * inverse_p**3
        limit = np.inf
        if len(energy_n) >= count:
            room = len(energy_n) < count + MOST_PARTNERS
            limit = energy_n[whole_levels(energy_n, count) - 1] + (1 if room else -1) * DEGENERATE
            # A rough answer is enough, if it lies well above the known states.
            rough = 2e-3 / team.max(inverse_p.max(initial=0))
            new_n, new_np = search(guess_np, 1, rough)
            if len(new_n) and new_n[0] - 10 * rough > limit:
                break
            guess_np[: len(new_np[:1])] = new_np[:1]
        new_n, new_np = search(guess_np, wanted, residual / 2)
        if not len(new_n):
            return States(energy_n, state_np, np.inf)
        if new_n[0] > limit:
            break
        energy_n, state_np = np.r_[energy_n, new_n], np.concatenate([state_np, new_np])
        order_n = np.argsort(energy_n)[: count + MOST_PARTNERS]
        energy_n, state_np = energy_n[order_n], state_np[order_n]
    return _polish(hamiltonian, state_np[: whole_levels(energy_n, count)])


def _preconditioner(hamiltonian: Hamiltonian, dipole_ap: Array) -> Array:
    """1/(ε − E), with E roughly as far below the gap as the lowest exciton lies."""
    team, energy_p = hamiltonian.slab.team, hamiltonian.transition_cvk.ravel()
    above_p = energy_p - team.min(energy_p.min(initial=np.inf))
    binding = 1.0
    for _ in range(3):
        trial_p = dipole_ap.sum(axis=0) / (above_p + binding) ** 2
        attraction, norm = team.sum(
            [np.vdot(trial_p, energy_p * trial_p - hamiltonian(trial_p)), np.vdot(trial_p, trial_p)]
        ).real
        binding = max(attraction / norm / 2, 0.01) if norm > 0 else binding
    return 1 / (above_p + binding)


def _polish(hamiltonian: Hamiltonian, state_np: Array) -> States:
    """One Rayleigh-Ritz step, which makes the states orthonormal and measures the residuals."""
    team = hamiltonian.slab.team
    image_np = np.array([hamiltonian(state_p) for state_p in state_np])
    overlap_nn, matrix_nn = (team.sum(state_np.conj() @ other.T) for other in (state_np, image_np))

    def diagonalise() -> tuple[Array, Array]:
        factor_nn = np.linalg.inv(np.linalg.cholesky(overlap_nn)).conj().T
        energy_n, mixing_nn = np.linalg.eigh(factor_nn.conj().T @ matrix_nn @ factor_nn)
        return energy_n, (factor_nn @ mixing_nn).T

    energy_n, mixing_nn = team.on_root(diagonalise)
    state_np, image_np = mixing_nn @ state_np, mixing_nn @ image_np
    image_np -= energy_n[:, None] * state_np
    squared_n = team.sum(np.linalg.norm(image_np, axis=1) ** 2)
    return States(energy_n, state_np, float(np.sqrt(squared_n.max())))


def _from_matrix(hamiltonian: Hamiltonian, count: int) -> States:
    team, local = hamiltonian.slab.team, hamiltonian.transition_cvk.size

    def fill(rows_pp: Array) -> None:
        start = team.spans(local)[team.rank].start
        for column, unit_p in enumerate(np.eye(rows_pp.shape[1], local, -start, dtype=complex)):
            rows_pp[:, column] = hamiltonian(unit_p)

    every = States(*fallback.all_states(team, local, fill), 0.0)
    return _polish(hamiltonian, every.lowest(count).state_np)
