"""(z − H)⁻¹ on any vector: for free particles, from all excitons, or by iteration.

At third order the source changes with the photon energy, so one Lanczos chain cannot serve a
whole spectrum. But the free resolvent leaves only W to iterate on, which takes tens of steps.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpcexciton.arrays import Apply, Array
from hpcexciton.bse.fold import Fold
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.parallel.team import Team
from hpcexciton.response.lines import BROADENED, Lines
from hpcexciton.solvers.functions import Function, apply_function
from hpcexciton.solvers.lowest import States

REMEMBERED = 6  # solutions at earlier photon energies, from which the next is guessed
FEWEST_VECTORS, SPACE_BYTES = 100, 2**27  # GMRES starts afresh when it has filled the larger


class Spectral(Frozen):
    """G(z), where `apply` can put any function of H on a vector."""

    apply: Callable[[Function, Array], Array]
    lines: Lines = BROADENED

    def __call__(self, z: complex, source_p: Array) -> Array:
        return self.apply(lambda energy_n: 1 / self.lines.denominator(z, energy_n), source_p)

    def damping(self, z: complex, source_p: Array, psi_p: Array) -> Array:
        if self.lines.uniform:
            return float(self.lines.damped(z).imag) * psi_p

        def damped(energy_n: Array) -> Array:
            denominator_n = self.lines.denominator(z, energy_n)
            return denominator_n.imag / denominator_n

        return self.apply(damped, source_p)


def free_resolvent(transition_cvk: Array) -> Spectral:
    return Spectral(lambda f, source_p: f(transition_cvk.ravel()).astype(source_p.dtype) * source_p)


def dense_resolvent(states: States, team: Team) -> Spectral:
    def apply(function: Function, source_p: Array) -> Array:
        share_n = team.overlaps(states.state_np, source_p)
        return (share_n * function(states.energy_n)) @ states.state_np

    return Spectral(apply)


def room(most_pairs: int, dtype: Any, max_steps: int) -> int:
    """The most vectors that GMRES holds. It seldom touches more than half of FEWEST_VECTORS."""
    fitting = SPACE_BYTES // (most_pairs * np.dtype(dtype).itemsize)
    return min(max(FEWEST_VECTORS, fitting), max_steps, 1000)


class Gmres:
    """GMRES on (z − ε − K) G₀(z), until the residual is `accuracy` times the source.

    ε is `energy_p`, K is `kernel`, and no rank has more than `longest` of the p.
    Each photon energy asks for the same states in the same order. So the nth solution since
    `next_energy` is guessed from the nth ones before it.
    """

    def __init__(
        self, team: Team, energy_p: Array, kernel: Apply, longest: int, dtype: Any, max_steps: int
    ) -> None:
        self.team, self._energy_p, self._kernel = team, energy_p, kernel
        self.dtype, self.max_steps = dtype, max_steps
        self._space_jp = np.empty((room(longest, dtype, max_steps) + 1, len(energy_p)), dtype)
        # The mean of K's diagonal belongs in G₀. On a coarse mesh it is many line widths.
        # Antiresonant pairs have it with the other sign.
        trial_p = np.exp(1j * np.arange(len(energy_p)) ** 2.0).astype(dtype)
        sign_p = np.sign(energy_p).astype(trial_p.real.dtype)
        total, count = team.sum([np.vdot(sign_p * trial_p, kernel(trial_p)).real, len(trial_p)])
        self._shift_p = float(total / count) * sign_p
        self.lines = BROADENED
        self.advance: Callable[[], None] = lambda: None
        self.begin(1.0)

    def begin(self, accuracy: float) -> None:
        """Start a spectrum, and forget the last."""
        self.accuracy, self.shortfall, self.most_steps = accuracy, 0.0, 0
        self._earlier: list[deque[tuple[complex, Array, Array]]] = []
        self.next_energy()

    def next_energy(self) -> None:
        self._turn = 0

    def __call__(self, z: complex, source_p: Array) -> Array:
        if self.lines.uniform:
            return self._solve(complex(self.lines.damped(z)), source_p)
        return Spectral(self._function, self.lines)(z, source_p)

    def damping(self, z: complex, source_p: Array, psi_p: Array) -> Array:
        return Spectral(self._function, self.lines).damping(z, source_p, psi_p)

    def _function(self, function: Function, source_p: Array) -> Array:
        """For widths that depend on the energy. It needs ε + K to be Hermitian."""

        def hamiltonian(psi_p: Array) -> Array:
            return self._energy_p * psi_p + self._kernel(psi_p)

        result_p, moved, steps = apply_function(
            self.team, hamiltonian, function, source_p, self.accuracy, self.max_steps, self.advance
        )
        self.shortfall = max(self.shortfall, moved if moved > self.accuracy else 0.0)
        self.most_steps = max(self.most_steps, steps)
        return result_p

    def _solve(self, z: complex, source_p: Array) -> Array:
        if self._turn == len(self._earlier):
            self._earlier.append(deque(maxlen=REMEMBERED))
        earlier, self._turn = self._earlier[self._turn], self._turn + 1
        detuning_p = (z - self._energy_p).astype(self.dtype)
        size, psi_p, steps = self._norm(source_p), self._guess(z, source_p, earlier), 0
        while True:
            rest_p = source_p - detuning_p * psi_p + self._kernel(psi_p)
            left, goal = self._norm(rest_p), self.accuracy * size
            if left > goal:
                free_p = 1 / (detuning_p - self._shift_p)
                step_p, rest_p, left, taken = self._cycle(free_p, rest_p, left, goal, steps)
                psi_p, steps = psi_p + step_p, steps + taken
            if not left > goal or steps >= self.max_steps:
                break
        if left > goal:
            self.shortfall = max(self.shortfall, left / size)
        if steps:
            earlier.append((z, psi_p, source_p - rest_p))
        self.most_steps = max(self.most_steps, steps)
        return psi_p

    def _guess(self, z: complex, source_p: Array, earlier: deque[Any]) -> Array:
        """The combination of earlier solutions that leaves the least residual at this z."""
        if not earlier:
            return np.zeros_like(source_p)
        image_np = np.empty((len(earlier) + 1, len(source_p)), complex)
        for image_p, (old_z, psi_p, old_image_p) in zip(image_np, earlier, strict=False):
            image_p[:] = old_image_p + (z - old_z) * psi_p
        image_np[-1] = source_p
        gram_nm = self.team.sum(image_np[:-1].conj() @ image_np.T)
        # The solutions are nearly parallel. The ridge keeps their round-off from being amplified.
        ridge = max(1e-15, 10 * float(np.finfo(self.dtype).eps) ** 2) * np.trace(gram_nm).real
        weight_n = np.linalg.solve(gram_nm[:, :-1] + ridge * np.eye(len(earlier)), gram_nm[:, -1])
        return weight_n.astype(self.dtype) @ np.array([psi_p for _, psi_p, _ in earlier])

    def _cycle(
        self, free_p: Array, rest_p: Array, left: float, goal: float, steps: int
    ) -> tuple[Array, Array, float, int]:
        """A correction for this residual, the new residual, its length, and the steps taken."""
        space_jp, most = self._space_jp, min(len(self._space_jp) - 1, self.max_steps - steps)
        space_jp[0], start = rest_p / left, left
        # The small least-squares problem is kept as Q and R. Q's last row is the residual.
        columns, turn_jj = [], np.eye(min(most, 32) + 1, dtype=complex)
        for j in range(1, most + 1):
            trial_p = free_p * space_jp[j - 1]
            # (z − ε − K) G₀ = 1 − (K − shift) G₀
            column_j = self._orthonormalise(self._shift_p * trial_p - self._kernel(trial_p), j)
            column_j[j - 1] += 1
            if j == len(turn_jj):
                turn_jj, small_jj = np.eye(2 * j, dtype=complex), turn_jj
                turn_jj[:j, :j] = small_jj
            column_j[:j] = turn_jj[:j, :j] @ column_j[:j]
            a, b = column_j[-2:] / np.linalg.norm(column_j[-2:])
            rotation = np.array([[a.conjugate(), b.conjugate()], [-b, a]])
            turn_jj[j - 1 : j + 1] = rotation @ turn_jj[j - 1 : j + 1]
            column_j[-2:] = rotation @ column_j[-2:]
            columns.append(column_j[:j])
            left = start * float(abs(turn_jj[j, 0]))
            self.advance()
            if not left > goal:
                break
        triangle_jj = np.zeros((j, j), complex)
        for number, column_j in enumerate(columns):
            triangle_jj[: number + 1, number] = column_j
        weight_j = scipy.linalg.solve_triangular(
            triangle_jj, start * turn_jj[:j, 0], check_finite=False
        )
        rest_j = start * turn_jj[j, 0] * turn_jj[j, : j + 1].conj()
        step_p = free_p * (weight_j.astype(self.dtype) @ space_jp[:j])
        return step_p, rest_j.astype(self.dtype) @ space_jp[: j + 1], left, j

    def _orthonormalise(self, vector_p: Array, j: int) -> Array:
        """Make it vector j of the space, and return its coordinates. Once leaves round-off."""
        space_jp, column_j = self._space_jp, np.zeros(j + 1, complex)
        for _ in range(2):
            share_j = self.team.sum((space_jp[:j] @ vector_p.conj()).conj().astype(complex))
            vector_p -= share_j.astype(self.dtype) @ space_jp[:j]
            column_j[:j] += share_j
        column_j[j] = length = self._norm(vector_p)
        np.multiply(vector_p, 1 / (length or 1), out=space_jp[j])
        return column_j

    def _norm(self, vector_p: Array) -> float:
        return float(self.team.sum(float(np.vdot(vector_p, vector_p).real))) ** 0.5


class Iteration(Gmres):
    """(z − H)⁻¹ for a Hamiltonian that holds its vectors whole."""

    def __init__(self, hamiltonian: Hamiltonian, dtype: Any, max_steps: int) -> None:
        assert type(hamiltonian.fold) is Fold, "driven states are not even under time reversal"
        self.hamiltonian, kpoints = hamiltonian, hamiltonian.kpoints
        count_c, count_v, _ = hamiltonian.transition_cvk.shape
        energy_p, longest = hamiltonian.transition_cvk.ravel(), kpoints.longest * count_c * count_v
        kernel = partial(_interaction, hamiltonian)
        super().__init__(kpoints.team, energy_p, kernel, longest, dtype, max_steps)


def _interaction(hamiltonian: Hamiltonian, psi_p: Array) -> Array:
    """(H − ε)ψ, which can stay in single precision."""
    direct, exchange_xp = hamiltonian.direct, hamiltonian.exchange_xq
    assert direct is not None
    result_p = direct(psi_p.reshape(hamiltonian.transition_cvk.shape)).ravel()
    if exchange_xp is not None:
        result_p += hamiltonian.kpoints.team.overlaps(exchange_xp, psi_p) @ exchange_xp
    return result_p
