"""The lowest excitons with all terms, and whether the ground state is stable.

They solve Mv = EJv for columns v = (X, Y). M is positive, so the lowest have the largest
v†Jv/v†Mv = 1/E. A block Davidson search finds them, starting from the Tamm-Dancoff states.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import LinAlgError, eigh

from hpcexciton.arrays import Array, adjoint
from hpcexciton.bse.bands import Bands
from hpcexciton.meanfield.self_energy import SelfEnergy, UnstableError, metric
from hpcexciton.parallel.team import Team
from hpcexciton.solvers import davidson
from hpcexciton.solvers.lowest import DEGENERATE, MOST_PARTNERS, States, listed

SPARE = 4  # Tamm-Dancoff states beyond those wanted, since the coupling can change their order
LOOSER = 30  # the residual of a spare state, over that of a listed one
MOST_ROUNDS, MOST_MISSED = 300, 12
SIGN_ONLY = 1e-3  # eV: the residual of a state that is wanted only for its sign
DEPENDENT = 1e-12  # a direction with less of its squared length left is round-off


class Modes(States):
    """`state_np` is the resonant amplitude X, scaled to unit length."""

    dipole_na: Array  # ⟨0|r|n⟩ = x†X + xᵀY, for X†X − Y†Y = 1

    @classmethod
    def of(cls, bands: Bands, energy_n: Array, column_np: Array, residual: float) -> "Modes":
        team, (forward_np, backward_np) = bands.kpoints.team, np.hsplit(column_np, 2)
        axes = range(bands.kpoints.mesh.lattice.dimension)
        dipole_pa = np.transpose([bands.dipole_cvk(a).ravel() for a in axes])
        dipole_na = team.sum(forward_np @ dipole_pa.conj() + backward_np @ dipole_pa)
        length_n = team.lengths(forward_np)
        return cls(energy_n, forward_np / length_n[:, None], residual, dipole_na)

    def dipoles(self, dipole_ap: Array, team: Team) -> Array:
        return self.dipole_na[: len(self.energy_n)]


class _Space:
    """Orthonormal columns, their images under M, and M and J between them."""

    def __init__(self, sigma: SelfEnergy, room: int) -> None:
        self.sigma, self.team, self.sign_p = sigma, sigma.team, metric(sigma.bands)
        self.energy_p = np.tile(sigma.bands.transition_cvk.ravel(), 2)
        self.both_2sp = np.empty((2, room, len(self.sign_p)), complex)
        self.matrix_2ss = np.zeros((2, 0, 0), complex)

    @property
    def size(self) -> int:
        return self.matrix_2ss.shape[1]

    def add(self, new_np: Array) -> int:
        """Take in what is new in these columns, and return how many directions that was."""
        team, old, (vector_sp, image_sp) = self.team, self.size, self.both_2sp
        length_n = team.lengths(new_np)
        new_np = new_np[length_n > 0] / length_n[length_n > 0, None]
        for _ in range(2):
            new_np -= adjoint(team.sum(vector_sp[:old] @ adjoint(new_np))) @ vector_sp[:old]
            gram_nn = team.sum(new_np.conj() @ new_np.T)
            left_t, mixing_nt = team.on_root(partial(np.linalg.eigh, gram_nn))
            new_t = left_t > DEPENDENT
            new_np = (mixing_nt[:, new_t] / np.sqrt(left_t[new_t])).T @ new_np
        new = slice(old, old + len(new_np))
        vector_sp[new] = new_np
        for column_p, image_p in zip(new_np, image_sp[new], strict=True):
            image_p[:] = self.energy_p * column_p + self.sigma.coupling(column_p)
        matrix_2ss = np.pad(self.matrix_2ss, [(0, 0), (0, len(new_np)), (0, len(new_np))])
        for matrix_ss, ket_np in zip(
            matrix_2ss, (image_sp[new], self.sign_p * new_np), strict=True
        ):
            matrix_ss[new] = team.sum(vector_sp[: new.stop] @ adjoint(ket_np)).T
        self.matrix_2ss = np.tril(matrix_2ss) + adjoint(np.tril(matrix_2ss, -1))
        return len(new_np)

    def keep(self, mixing_st: Array) -> None:
        """Only the span of these combinations."""
        kept_st = self.team.on_root(partial(np.linalg.qr, mixing_st))[0]
        for array_sp in self.both_2sp:
            array_sp[: kept_st.shape[1]] = kept_st.T @ array_sp[: len(kept_st)]
        self.matrix_2ss = adjoint(kept_st) @ self.matrix_2ss @ kept_st

    def ritz_pairs(self, count: int) -> tuple[Array, Array]:
        """The lowest positive energies, and their combinations (s, n), with v†Jv = 1."""

        def solve() -> tuple[Array, Array]:
            try:
                inverse_n, ritz_sn = eigh(self.matrix_2ss[1], self.matrix_2ss[0])
            except LinAlgError:
                raise UnstableError from None
            inverse_n, ritz_sn = inverse_n[::-1][:count], ritz_sn[:, ::-1][:, :count]
            return 1 / inverse_n, ritz_sn / np.sqrt(inverse_n)

        return self.team.on_root(solve)

    def columns(self, ritz_sn: Array) -> Array:
        return ritz_sn.T @ self.both_2sp[0, : self.size]

    def residuals(self, energy_n: Array, ritz_sn: Array) -> Array:
        column_np, image_np = ritz_sn.T @ self.both_2sp[:, : self.size]
        column_np *= self.sign_p
        column_np *= energy_n[:, None]
        image_np -= column_np
        return image_np


def search_vectors(seeds: int) -> int:
    """How many columns a search holds, and as many images."""
    return 3 * seeds + 6


class ModeSearch:
    """Turns Tamm-Dancoff states into as many modes, of which the lowest `count` are listed."""

    def __init__(
        self, sigma: SelfEnergy, seeds: States, count: int, advance: Callable[[float], None]
    ) -> None:
        self.sigma, self.count, self.advance = sigma, count, advance
        self._total, self._gap = len(seeds.energy_n), sigma.bands.gaps()[0]
        self._binding = max(self._gap - seeds.energy_n[0], 0.02)
        self._space = _Space(sigma, search_vectors(self._total))
        self.applications = self._space.add(np.c_[seeds.state_np, 0 * seeds.state_np])

    def run(self, residual: float) -> Modes:
        """The coupling can bring a state down from far above the seeds. So the search goes on
        until one from random vectors finds nothing more below the last listed level."""
        for _ in range(MOST_MISSED):
            energy_n, ritz_sn, worst = self._converge(residual)
            self._space.keep(ritz_sn)
            column_np = self._space.columns(self._space.ritz_pairs(self._total)[1])
            wanted = listed(energy_n, self.count)
            has_room = wanted < min(self._total, self.count + MOST_PARTNERS)
            limit = energy_n[wanted - 1] + (1 if has_room else -1) * DEGENERATE
            if not self._space.add(self._missed(column_np, energy_n, limit)):
                break
        else:
            worst = np.inf
        return Modes.of(self.sigma.bands, energy_n[:wanted], column_np[:wanted], worst)

    def _preconditioned(self, rest_np: Array, energy_n: Array) -> Array:
        """Roughly (M − EJ)⁻¹, with E held below the gap so that there is no pole."""
        below_n = self._gap - np.maximum(abs(self._gap - energy_n), self._binding / 2)
        return rest_np / (
            self._space.energy_p - np.maximum(below_n, 0)[:, None] * self._space.sign_p
        )

    def _converge(self, residual: float) -> tuple[Array, Array, float]:
        """The Ritz pairs, and the largest residual of those that are listed."""
        space, total, last_sn = self._space, self._total, np.zeros((0, 0))
        for left in reversed(range(MOST_ROUNDS)):
            energy_n, ritz_sn = space.ritz_pairs(total)
            rest_np, wanted = space.residuals(energy_n, ritz_sn), listed(energy_n, self.count)
            length_n = space.team.lengths(rest_np)
            open_n = length_n > np.where(np.arange(total) < wanted, 1, LOOSER) * residual
            self.advance(0.5 + 0.4 * float(np.mean(~open_n)))
            if not (left and open_n.any()):
                break
            if space.size + open_n.sum() > search_vectors(total):
                # The states of the round before give the direction that they were moving in.
                space.keep(
                    np.c_[ritz_sn, np.pad(last_sn, ((0, space.size - len(last_sn)), (0, 0)))]
                )
                energy_n, ritz_sn = space.ritz_pairs(total)
            last_sn = ritz_sn[:, open_n]
            if not (added := space.add(self._preconditioned(rest_np[open_n], energy_n[open_n]))):
                break
            self.applications += added
        return energy_n, ritz_sn, float(length_n[:wanted].max())

    def _missed(self, column_np: Array, energy_n: Array, limit: float) -> Array:
        """One column or none. With the known modes deflated, M − limit·J is positive unless
        another mode lies below the limit."""
        space, team = self._space, self._space.team
        turned_np, deflation = column_np * space.sign_p, energy_n[-1] - energy_n[0] + self._gap

        def form(column_p: Array) -> Array:
            self.applications += 1
            self.advance(0.9)
            image_p = (space.energy_p - limit * space.sign_p) * column_p
            image_p += self.sigma.coupling(column_p)
            return image_p + deflation * team.overlaps(turned_np, column_p) @ turned_np

        def precondition(rest_np: Array, value_n: Array) -> Array:
            return self._preconditioned(rest_np, limit + value_n)

        guess_np = precondition(_random(team, 2 * len(space.sign_p)).view(complex), np.zeros(1))
        value_n, found_np = davidson.lowest_states(team, form, precondition, guess_np, 1, SIGN_ONLY)
        return found_np[value_n < 0]


def _random(team: Team, length: int) -> Array:
    """The guesses of a search for one state."""
    return np.random.default_rng(team.rank).normal(size=(1 + davidson.SPARE, length))


def require_positive(sigma: SelfEnergy, advance: Callable[[float], None]) -> None:
    """Seek the softest Hermitian change of the ground state, which light may never reach."""
    bands, team = sigma.bands, sigma.team
    gap, energy_q = bands.gaps()[0], bands.transition_cvk.ravel().repeat(2)

    def stiffness(psi_q: Array) -> Array:
        advance(0.0)
        return sigma.stiffness([np.ascontiguousarray(psi_q).view(complex)])[0].view(float)

    def precondition(rest_nq: Array, near_n: Array) -> Array:
        return rest_nq / (energy_q - np.minimum(near_n, 0.9 * gap)[:, None])

    guess_nq = precondition(_random(team, len(energy_q)), np.array([gap]))
    lowest_n, _ = davidson.lowest_states(team, stiffness, precondition, guess_nq, 1, SIGN_ONLY)
    if len(lowest_n) and lowest_n[0] <= 0:
        raise UnstableError
