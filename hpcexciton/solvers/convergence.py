"""Decides when Lanczos has gone far enough, from the spectra themselves."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.comparison import change, spread
from hpcexciton.response.processes import Crystal, Request, Spectra, spectra
from hpcexciton.solvers.chain import Chain
from hpcexciton.solvers.lanczos import Lanczos
from hpcexciton.solvers.projection import Projection

SHARE_OF_TOLERANCE = 0.7  # the change is an estimate, and the error can exceed it a little
# A second-order spectrum errs by about the square root of the linear one's error, times a factor
# that was 0.1 or more in every job tried. Too low a guess costs a projection, never accuracy.
LEAST_FACTOR = 0.2
WEAK = 0.03  # of the strongest component: one below this may be noise, and predicts nothing


@dataclass(frozen=True)
class Outcome:
    spectra: Spectra
    error: float  # estimated, relative to each spectrum's peak
    steps: int


@dataclass
class Response:
    """The spectra of one Hamiltonian, with the bases that gave them, by name."""

    bases: dict[str, Projection | ExcitonBasis] = field(default_factory=dict)
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    @property
    def spectra(self) -> Spectra:
        return {
            key: values for part in self.outcomes.values() for key, values in part.spectra.items()
        }

    def basis(self, family: str, team: Team) -> ExcitonBasis:
        """The states that serve one family of methods. The dense route's serve all."""
        found = self.bases.get(family) or self.bases["all"]
        return found.basis(team) if isinstance(found, Projection) else found


def _spread_settled(now: Spectra, before: Spectra, tolerance: float, dimension: int) -> bool:
    """Mixed components differ between methods for real where bands are left out, but also by a
    small part of the Lanczos error. The spread that is reported should show only the first."""
    moved = spread(now, dimension, less=before)
    return all(
        size < tolerance / 2000 or moved[name] < size / 2
        for name, size in spread(now, dimension).items()
    )


def _stalled(errors: list[float]) -> bool:
    """Whether round-off has taken over, so that more steps cannot help."""
    earlier = min(errors[:-6], default=np.inf)
    return earlier < 1e-8 and min(errors[-6:]) > earlier / 2


def stride(steps: int) -> int:
    """The steps to the next look at the spectra."""
    return max(16, -(-steps // 11))


def _earlier(steps: int) -> tuple[int, int]:
    """The two lengths of chain that the spectra are compared with."""
    back = max(16, steps // 12)  # no further than the last stride
    return max(1, steps - back), max(1, steps - int(0.7 * back))


class _Autocorrelation:
    """⟨first|(z − T)⁻¹|first⟩ of a growing chain, which needs no long vectors.

    With z − T = L D Lᵀ, each step adds one term w²/d, where w is the last entry of L⁻¹|first⟩.
    """

    def __init__(self, z_f: Array) -> None:
        self._z_f, self._steps = z_f, 0
        self._sum_f, self._weight_f, self._shift_f = 0 * z_f, np.ones_like(z_f), 0 * z_f

    def after(self, chain: Chain, steps: int) -> Array:
        """Its value after so many steps, which must be no fewer than at the last call."""
        for diagonal, coupling in chain.tridiagonal_js[self._steps : steps].tolist():
            inverse_f = 1 / (self._z_f - diagonal - self._shift_f)
            term_f = self._weight_f * inverse_f
            self._sum_f = self._sum_f + term_f
            self._shift_f = coupling**2 * inverse_f
            self._weight_f = term_f * self._shift_f
        self._steps = max(self._steps, min(steps, chain.steps))
        return self._sum_f


def _linear_change(lanczos: Lanczos, running_a: list[_Autocorrelation]) -> float:
    """The last stride's change of each chain's own linear response, at most."""
    sizes_a2 = []
    for chain, running in zip(lanczos.chains, running_a, strict=True):
        before_f, now_f = (
            running.after(chain, n) for n in (_earlier(lanczos.steps)[0], lanczos.steps)
        )
        sizes_a2.append([peak(now_f - before_f), peak(now_f)])
    return max(
        float(moved / (size or 1)) for moved, size in np.max(lanczos.team.collect(sizes_a2), axis=0)
    )


def assess(
    projection: Projection,
    request: Request,
    crystal: Crystal,
    team: Team,
    tolerance: float,
    basis: ExcitonBasis | None = None,
) -> Outcome:
    """The spectra, and how far they lie from those of most of a stride earlier.

    `basis` is that of the whole projection, if the caller has it already.
    """
    steps, error = projection.steps, projection.misfit(request, team)
    now = spectra(basis or projection.basis(team), request, crystal)
    if not projection.exhausted:
        earlier = spectra(projection.basis(team, _earlier(steps)[1]), request, crystal)
        error = float(np.maximum(error, change(now, earlier, tolerance, crystal.dimension)))
    return Outcome(now, error, steps)


def converge(
    lanczos: Lanczos,
    request: Request,
    crystal: Crystal,
    tolerance: float,
    max_steps: int,
    advance: Callable[[float], None],
) -> tuple[Projection, Outcome]:
    """Step until the spectra stop changing, or until `max_steps`.

    Projections are costly, so they wait until the linear response at every resonant energy has
    nearly settled. A sample of the spectra is then compared with that of a stride before. Once it
    passes, all are compared at another distance, so that a chance agreement cannot end the run.
    """
    team, sample, target = lanczos.team, request.sample(), SHARE_OF_TOLERANCE * tolerance
    z_f = request.energies()
    z_f = z_f[:: 1 if len(z_f) < 1000 else 4]  # about one in each line width will do for a guide
    running_a = [_Autocorrelation(z_f[team.rank :: team.size]) for _ in lanczos.chains]
    history: list[float] = []
    now: Spectra = {}
    done, patience, scouting = 0.0, np.inf, lanczos.focus is not None
    gate = max((target / LEAST_FACTOR) ** 2, 1e-13) if lanczos.focus else 3 * target
    while True:
        goal = lanczos.steps + stride(lanczos.steps)
        if goal <= max_steps:  # or else there would be too few steps to compare with
            lanczos.compress()
        while lanczos.steps < min(goal, max_steps) and not lanczos.exhausted:
            lanczos.step()
            advance(done)
        steps, guide = lanczos.steps, _linear_change(lanczos, running_a)
        done = max(
            done, float(np.clip(np.log(max(guide, 1e-99)) / np.log(min(gate, 0.5)), 0, 0.99))
        )
        last = lanczos.exhausted or steps >= max_steps or _stalled(history)
        patience -= 1
        if guide > gate and patience > 0 and not last:
            now = {}  # too old to compare with
            continue

        # A first look seldom passes, so it need only show how far off the goal is.
        if scouting and not last:
            scouting, scout = False, lanczos.project(_earlier(steps), rough=True)
            ends = (
                spectra(scout.basis(team, n), sample, crystal) for n in (None, _earlier(steps)[0])
            )
            if (steady := change(next(ends), next(ends), WEAK, crystal.dimension)) > target:
                gate, patience = max(guide, 1e-15) * (target / steady) ** 2, 8
                continue

        projection = lanczos.project(_earlier(steps))
        basis, error, steady = projection.basis(team), np.inf, 0.0
        if not last:
            before = now or spectra(projection.basis(team, _earlier(steps)[0]), sample, crystal)
            now = spectra(basis, sample, crystal)
            error = change(now, before, tolerance, crystal.dimension)
            steady = change(now, before, WEAK, crystal.dimension)
            history.append(error)
            if error > 1e-9 and not _spread_settled(now, before, tolerance, crystal.dimension):
                error = np.inf
        if last or error <= target:
            outcome = assess(projection, request, crystal, team, tolerance, basis)
            if last or outcome.error <= target:
                return projection, outcome
        # Matrices that only grow are cheap to extend. With a focus each is made anew.
        hope, patience = (1, 8) if lanczos.focus else (3, 3)
        gate = max(guide, 1e-15) * (hope * target / max(steady, target / 2)) ** 2
        del basis, projection  # frees their matrices for the next stride
