"""How the lowest states are sought, whichever eigensolver does the work: where it starts, how it
is preconditioned, and how it is made sure that no degenerate partner is missed."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpcexciton.arrays import Apply, Array, adjoint
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.frozen import Frozen
from hpcexciton.solvers.davidson import SPARE, SearchError

DEGENERATE = 2e-5  # eV: states this close form one level
MOST_PARTNERS = 24  # beyond the states asked for; flat bands have levels without end
BATCH = 8  # states sought at one time: the work on a solver's vectors grows as its square
UNSEEN = 1e-4  # about the chance that the check overlooks a missed state
MOST_STEPS = 5000  # of that check
AROUND = "start and check"  # the applications of H that no eigensolver makes

Eigensolver = Callable[..., tuple[Array, Array]]  # with the arguments of `davidson.lowest_states`


def whole_levels(energy_n: Array, count: int) -> int:
    """How many of the ascending energies it takes to have `count`, and no level cut."""
    while 0 < count < len(energy_n) and energy_n[count] - energy_n[count - 1] < DEGENERATE:
        count += 1
    return min(count, len(energy_n))


class Edge(Frozen):
    """The direct gap, and roughly how far below it the lowest exciton lies."""

    gap: float
    binding: float

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, apply: Apply, dipole_ap: Array) -> "Edge":
        team, energy_q = hamiltonian.kpoints.team, hamiltonian.energy_q
        edge = cls(team.min(energy_q.min(initial=np.inf)), 1.0)
        dipole_q = hamiltonian.fold.fold(dipole_ap.sum(axis=0))
        for _ in range(3):
            trial_q = dipole_q * edge.inverse(energy_q) ** 2
            pulled_q = energy_q * trial_q - apply(trial_q)
            attraction, norm = team.sum([np.vdot(trial_q, x).real for x in (pulled_q, trial_q)])
            if norm > 0:
                edge = cls(edge.gap, max(attraction / norm / 2, 0.01))
        return edge

    def inverse(self, transition_x: Array, energy: float | None = None) -> Array:
        """1/(ε − E), with E held well below the gap: one above it is mirrored, so that there is
        no pole. By default it is the lowest exciton's."""
        below = self.binding if energy is None else max(abs(self.gap - energy), self.binding / 2)
        return 1 / (transition_x - (self.gap - below))


class Search:
    """Finds folded states in batches, each with those before it deflated. Collective."""

    def __init__(
        self, hamiltonian: Hamiltonian, dipole_ap: Array, advance: Callable[[float], None]
    ) -> None:
        self.hamiltonian, self.team, self.advance = hamiltonian, hamiltonian.kpoints.team, advance
        self.applications: Counter[str] = Counter()
        self.energy_n: Array = np.zeros(0)
        self.state_nq: Array = np.zeros((0, len(hamiltonian.energy_q)), hamiltonian.fold.dtype)
        self._done, self._random = 0.0, np.random.default_rng(self.team.rank)
        self.edge = Edge.of(hamiltonian, partial(self._deflated, AROUND), dipole_ap)
        self._top = self.team.max(hamiltonian.energy_q.max(initial=-np.inf)) + self.edge.binding

    def complete(self, name: str, eigensolver: Eigensolver, count: int, residual: float) -> None:
        """Go on until the lowest `count` states are known, and all their partners."""
        apply = partial(self._deflated, name)
        while True:
            missing = max(count - len(self.energy_n), 1)
            wanted, limit = math.ceil(missing / math.ceil(missing / BATCH)), self._limit(count)
            self._done = min(len(self.energy_n) / (count + 1), 1)
            missed_q = None
            if limit < np.inf and (missed_q := self._vector_below(limit)) is None:
                break
            guess_nq = self._starting_vectors(wanted + SPARE)
            if missed_q is not None:
                guess_nq[:1] = self._apart(missed_q[None])
            new_n, new_nq = eigensolver(
                self.team, apply, self._precondition, guess_nq, wanted, residual
            )
            if new_n.min() > limit:  # by round-off
                break
            energy_n = np.r_[self.energy_n, new_n]
            order_n = np.argsort(energy_n)[: count + MOST_PARTNERS]
            self.energy_n = energy_n[order_n]
            self.state_nq = np.concatenate([self.state_nq, new_nq])[order_n]
        self.state_nq = self.state_nq[: whole_levels(self.energy_n, count)]

    def _limit(self, count: int) -> float:
        """The energy above which no more states are wanted."""
        if len(self.energy_n) < count:
            return np.inf
        room = len(self.energy_n) < count + MOST_PARTNERS
        last = self.energy_n[whole_levels(self.energy_n, count) - 1]
        return last + (1 if room else -1) * DEGENERATE

    def _deflated(self, name: str, psi_q: Array, shift_n: Any = None) -> Array:
        """Hψ, with the known states shifted up: by default, above all others."""
        self.advance(self._done)
        self.applications[name] += 1
        image_q = self.hamiltonian.on_folded(psi_q)
        if len(self.state_nq):
            if shift_n is None:
                shift_n = self._top - min(self.energy_n[0], self.edge.gap)
            overlap_n = self.team.overlaps(self.state_nq, psi_q)
            image_q += (shift_n * overlap_n) @ self.state_nq
        return image_q

    def _precondition(self, rest_nq: Array, near_n: Array) -> Array:
        for rest_q, near in zip(rest_nq, near_n, strict=True):
            rest_q *= self.edge.inverse(self.hamiltonian.energy_q, near)
        return self._apart(rest_nq)

    def _apart(self, psi_nq: Array) -> Array:
        """Makes vectors valid and orthogonal to the known states, in place."""
        self.hamiltonian.fold.clean(psi_nq)
        if len(self.state_nq):
            psi_nq -= self.team.sum(self.state_nq @ adjoint(psi_nq)).conj().T @ self.state_nq
        return psi_nq

    def _random_vectors(self, count: int) -> Array:
        fold = self.hamiltonian.fold
        reals = len(self.hamiltonian.energy_q) * (1 if fold.dtype is float else 2)
        return self._random.normal(size=(count, reals)).view(fold.dtype)

    def _starting_vectors(self, count: int) -> Array:
        """Random vectors with the envelope of a bound state, orthogonal to the known states.

        They spread over enough pairs to differ from those states and from each other.
        """
        team, edge, energy_q = self.team, self.edge, self.hamiltonian.energy_q
        spread = 2 * (count + len(self.state_nq))
        lowest_x = np.sort(np.concatenate(team.collect(np.sort(energy_q)[:spread])))
        reach = max(edge.binding, lowest_x[spread - 1] - edge.gap)
        envelope_q = edge.inverse(energy_q, edge.gap - reach) ** 3
        return self._apart(self._random_vectors(count) * envelope_q)

    def _vector_below(self, limit: float) -> Array | None:
        """A vector with an energy below `limit`, unless the known states are all that lie there.

        No iterative eigensolver promises every partner of a level. But with the known states
        deflated, H − limit is positive if none is missed. Conjugate gradients on (H − limit)x = b
        then converge. Otherwise the missed state's part of b cannot shrink until they come upon a
        direction that is not positive. b is random, so that part is of order one.
        """
        inverse_q = self.edge.inverse(self.hamiltonian.energy_q, limit)
        shift_n = limit - self.energy_n + 2 * self.edge.binding  # a larger one slows them
        rest_q = self._random_vectors(1)[0] / np.sqrt(inverse_q)
        direction_q, before = np.zeros_like(rest_q), np.inf
        for _ in range(MOST_STEPS):
            self.hamiltonian.fold.clean(rest_q)
            step_q = inverse_q * rest_q
            squared = self._dot(rest_q, step_q)
            if squared < UNSEEN**2:
                return None
            direction_q, before = step_q + squared / before * direction_q, squared
            image_q = self._deflated(AROUND, direction_q, shift_n) - limit * direction_q
            if (curvature := self._dot(direction_q, image_q)) <= 0:
                return direction_q
            rest_q -= squared / curvature * image_q
        raise SearchError("the check for missed states did not end")

    def _dot(self, one_q: Array, other_q: Array) -> float:
        return float(self.team.sum(np.vdot(one_q, other_q).real))
