"""Decides when Lanczos has gone far enough, from the spectra themselves."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpcexciton.arrays import peak
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.methods import GAUGE_INVARIANT
from hpcexciton.response.processes import Request, Sheet, Spectra, spectra
from hpcexciton.solvers.lanczos import Lanczos, Projection

SHARE_OF_TOLERANCE = 0.7  # the change is an estimate, and the error can exceed it a little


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


def least_peak(rank: int) -> float:
    """A hundredth of a typical conductivity off resonance, in S or S m/V.

    It stands in for the peak of a tensor that symmetry forbids as a whole.
    """
    return {2: 1e-7, 3: 1e-17}[rank]


def change(new: Spectra, old: Spectra, tolerance: float) -> float:
    """The largest change of any spectrum, relative to its peak.

    A forbidden component has no peak of its own. So one that is zero, to within `tolerance` of
    the strongest in its tensor, is measured against that one.
    """
    peaks, worst = {key: peak(values) for key, values in new.items()}, 0.0
    for key, values in new.items():
        relatives = [height for other, height in peaks.items() if other[:2] == key[:2]]
        strongest = max(*relatives, least_peak(len(key[2])))
        scale = peaks[key] if peaks[key] > tolerance * strongest else strongest
        worst = float(np.maximum(worst, peak(values - old[key]) / scale))
    return worst


def spread(found: Spectra, less: Spectra | None = None) -> dict[str, float]:
    """For each process, the largest difference of A, C and D from B, over the tensor's peak.

    With `less`, it is the spread of the difference between two sets of spectra.
    """
    spreads = {}
    for process in dict.fromkeys(key[0] for key in found):
        keys = [key for key in found if key[0] == process and key[1] in GAUGE_INVARIANT]
        methods = {key[1] for key in keys}
        if len(methods) > 1:
            main = "B" if "B" in methods else min(methods)
            values = {key[1:]: found[key] - (less[key] if less else 0) for key in keys}
            worst = max(peak(value - values[main, part]) for (_, part), value in values.items())
            scale = max(peak(found[key]) for key in keys if key[1] == main)
            spreads[process] = worst / max(scale, least_peak(len(keys[0][2])))
    return spreads


def _spread_settled(now: Spectra, before: Spectra, tolerance: float) -> bool:
    """Mixed components differ between methods for real where bands are left out, but also by a
    small part of the Lanczos error. The spread that is reported should show only the first."""
    moved = spread(now, less=before)
    return all(
        size < tolerance / 2000 or moved[name] < size / 2 for name, size in spread(now).items()
    )


def _stride(steps: int) -> int:
    return max(16, steps // 12)


def _stalled(errors: list[float]) -> bool:
    """Whether round-off has taken over, so that more steps cannot help."""
    earlier = min(errors[:-6], default=np.inf)
    return earlier < 1e-8 and min(errors[-6:]) > earlier / 2


def assess(
    projection: Projection,
    request: Request,
    sheet: Sheet,
    team: Team,
    tolerance: float,
    basis: ExcitonBasis | None = None,
) -> Outcome:
    """The spectra, and how far they lie from those of most of a stride earlier.

    `basis` is that of the whole projection, if the caller has it already.
    """
    steps = projection.steps
    now = spectra(basis or projection.basis(team), request, sheet)
    if projection.exhausted:
        return Outcome(now, 0.0, steps)
    earlier = spectra(
        projection.basis(team, max(1, steps - int(0.7 * _stride(steps)))), request, sheet
    )
    return Outcome(now, change(now, earlier, tolerance), steps)


def converge(
    lanczos: Lanczos,
    request: Request,
    sheet: Sheet,
    tolerance: float,
    max_steps: int,
    advance: Callable[[float], None],
) -> tuple[Projection, Outcome]:
    """Step until the spectra stop changing, or until `max_steps`.

    A sample of the spectra is compared from one stride to the next. Once it passes, all of
    them are compared at another distance, so that a chance agreement cannot end the run.
    """
    team, sample, target = lanczos.team, request.sample(), SHARE_OF_TOLERANCE * tolerance
    before: Spectra | None = None
    history: list[float] = []
    done, error = 0.0, np.inf
    while True:
        # Far from the goal, a check is skipped.
        goal = lanczos.steps + _stride(lanczos.steps) * (2 if error > 30 * target else 1)
        while lanczos.steps < min(goal, max_steps) and not lanczos.exhausted:
            lanczos.step()
            advance(done)
        projection = lanczos.project()
        basis = projection.basis(team)
        last = lanczos.exhausted or projection.steps >= max_steps or _stalled(history)
        if not last:
            now = spectra(basis, sample, sheet)
            error = np.inf if before is None else change(now, before, tolerance)
            settled = error < 1e-9 or (
                before is not None and _spread_settled(now, before, tolerance)
            )
            before = now
            history.append(error)
            done = max(done, float(np.clip(np.log(max(error, target)) / np.log(target), 0, 0.99)))
        if last or (error <= target and settled):
            outcome = assess(projection, request, sheet, team, tolerance, basis)
            if last or outcome.error <= target:
                return projection, outcome
        del basis  # frees its matrices for the next stride
