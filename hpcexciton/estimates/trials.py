"""Trials: the job again by its own route, at a loose tolerance and with one thing changed."""

from collections.abc import Sequence

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.factors import Factorisation
from hpcexciton.estimates.sampling import SMOOTHING, Sampling
from hpcexciton.estimates.yardstick import NOTABLE, Curves, Key, Yardstick
from hpcexciton.frozen import Frozen
from hpcexciton.planning.job import Job
from hpcexciton.response.methods import METHODS
from hpcexciton.response.processes import Spectra
from hpcexciton.routes.currents import current_values
from hpcexciton.routes.protocol import Advance, Route
from hpcexciton.routes.start import start_trial

# Of each peak. An error of 5 % must show in a value that is a tenth of the peak.
TOLERANCE = 0.004
# The third order is solved at each energy by itself, so there a small value errs little.
THIRD_TOLERANCE = 0.03
# Up to so many points times orbitals², a trial is too quick to share out. Each rank takes its own.
MOST_ALONE = 50_000


class Trial(Frozen):
    """The curves at the energies of one sample."""

    sample: Sampling
    curves: Curves
    missed: float = 0.0  # the solver's error over the peaks, if it is above the tolerance


def as_curves(spectra: Spectra) -> Curves:
    """By method B where there is one, and otherwise by the first of A, C, D and C′."""
    by_rank = sorted(spectra, key=lambda key: (key[1] != "B", METHODS.index(key[1])))
    found: Curves = {}
    for process, method, component in by_rank:
        found.setdefault((process, component), spectra[process, method, component])
    return found


def solve_sample(route: Route, sample: Sampling) -> Trial:
    """Collective."""
    response = route.response(sample.request)
    free = route.problem.kernel is None
    currents = current_values(route.problem, response, sample.request, free)
    error = float(np.max([outcome.error for outcome in response.outcomes.values()]))
    missed = 0.0 if error <= route.problem.accuracy.tolerance else error
    return Trial(sample, as_curves(response.spectra) | currents, missed)


def run_trials(
    job: Job,
    bands: Bands,
    kernel: Factorisation | None,
    parts: Sequence[Sampling],
    advance: Advance,
    tolerance: float = TOLERANCE,
) -> list[Trial]:
    """One for each sample. With no kernel the particles are free. Collective."""
    found = []
    for part in parts:
        loosest = (
            max(tolerance, THIRD_TOLERANCE) if part.request.third_order.processes else tolerance
        )
        route = start_trial(job, bands, kernel, part.request, advance, loosest)
        found.append(solve_sample(route, part))
    return found


def differences(
    references: Sequence[Trial],
    others: Sequence[Trial],
    run: Yardstick,
    smoothing: float = SMOOTHING,
) -> Curves:
    """How far the run's curves would move, at each of its energies, from how far the trials do.

    Narrower lines make higher peaks. So it is the mean of the difference itself and of the same
    share of the run's own value. A trial that missed its tolerance adds its own error.
    """
    found: Curves = {}
    for reference, other in zip(references, others, strict=True):
        sample, missed = reference.sample, reference.missed + other.missed
        keys = [key for key in reference.curves if key in other.curves and key in run.curves]
        apart = {key: reference.curves[key] - other.curves[key] for key in keys}
        for key in keys:
            apart_x = sample.envelope(apart[key], smoothing)
            share_x = apart_x / _size(key, reference, other, run)
            scaled_x = sample.everywhere(share_x) * abs(run.curves[key])
            error_x = (sample.everywhere(apart_x) + scaled_x) / 2
            found[key] = error_x + missed * run.peaks[key]
    return found


def _size(key: Key, reference: Trial, other: Trial, run: Yardstick) -> Array:
    """The larger of the two trials. Where both are faint, their ratio would be noise."""
    size_x = np.maximum(*(one.sample.envelope(one.curves[key]) for one in (reference, other)))
    return np.asarray(np.maximum(size_x, NOTABLE**2 * np.min(run.peaks[key])))
