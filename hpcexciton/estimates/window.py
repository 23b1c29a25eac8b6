"""How much of the spectra a band window loses, and the choice of one that loses little.

Second-order response passes through bands at any energy, so a window that gives good excitons can
be far off. The probe measures that, in the window and with all bands.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain, repeat

import numpy as np

from hpcexciton.arrays import peak
from hpcexciton.crystal.kpath import special_points
from hpcexciton.estimates.probe import Probe, probe_size, widest_window
from hpcexciton.estimates.sampling import Sampling
from hpcexciton.estimates.trials import Trial, differences
from hpcexciton.estimates.yardstick import Curves, Yardstick
from hpcexciton.findings import note, warning
from hpcexciton.frozen import Frozen
from hpcexciton.models.protocol import Window
from hpcexciton.parallel.team import Team
from hpcexciton.planning.gaps import CLOSED
from hpcexciton.planning.job import Job

# What the automatic window may lose of each allowed component: of its peak, and of its value.
GOOD_OF_PEAK, GOOD_OF_VALUE = 0.02, 0.04
QUICK_PROBE = (
    15_000  # points times orbitals²: with the paper's terms, its trials take about a second
)


def window_errors(probe: Probe, free: bool, run: Yardstick) -> Curves:
    """Collective."""
    if (window := probe.job.window) == probe.widest:
        return {key: np.zeros(values_x.shape) for key, values_x in run.curves.items()}
    whole, part = probe.trials([probe.widest, window], free)
    return differences(whole, part, run)


def wider_window(job: Job) -> str:
    """The cure."""
    widest, model = widest_window(job), job.model
    there = {"valence": model.occupied, "conduction": model.band_count - model.occupied}
    keys = [
        f"bands.{side} = " + ('"all"' if wider == there[side] else str(wider))
        for side in there
        if (wider := getattr(widest, side)) > getattr(job.window, side)
    ]
    return f"Set {' and '.join(keys)}."


class _Loss(Frozen):
    window: Window
    of_peak: float = 0.0
    of_value: float = 0.0

    @property
    def is_small(self) -> bool:
        return self.of_peak < GOOD_OF_PEAK and self.of_value < GOOD_OF_VALUE

    def __str__(self) -> str:
        return f"{self.window.valence} + {self.window.conduction} bands"


def _loss(probe: Probe, window: Window) -> _Loss:
    """There is no run yet, so the trials with all bands stand in for it."""
    if window == probe.widest:
        return _Loss(window)
    job, of_peak, of_value = probe.job, [0.0], [0.0]
    group = job.point_group.matrix_oaa
    for whole, part in zip(*probe.trials([probe.widest, window], not job.interacts), strict=True):
        request = whole.sample.request
        stand_in = Yardstick(whole.curves, request, group, job.mesh.lattice.dimension)
        reference = Trial(Sampling(request, request), whole.curves, whole.missed)
        errors = differences([reference], [part], stand_in)
        of_peak += stand_in.over_own_peaks(errors).values()
        of_value += map(peak, stand_in.shares(errors).values())
    return _Loss(window, max(of_peak), max(of_value))


def _whole_levels(job: Job, widest: Window) -> dict[str, list[int]]:
    """On each side, the counts of bands that part none which touch at a special point."""
    model, filled = job.model, job.model.occupied
    k_ka = np.array([*special_points(model.lattice).values()])
    energy_kn = model.energies(model.lattice.reciprocal.fractional(k_ka), widest.bands.stop)
    is_apart_n = np.diff(energy_kn).min(axis=0) >= CLOSED  # from band n to the next
    return {
        side: [n for n in range(1, most) if is_apart_n[filled - 1 + sign * n]] + [most]
        for side, sign, most in (
            ("valence", -1, widest.valence),
            ("conduction", 1, widest.conduction),
        )
    }


def _ladder(job: Job, widest: Window) -> list[Window]:
    """The job's window, then twice the bands each time, on the sides that were left open."""
    counts, ladder = _whole_levels(job, widest), [job.window]
    for factor in chain([1], repeat(2)):
        least = {side: factor * getattr(ladder[-1], side) for side in job.open_sides}
        wider = {
            side: min((n for n in counts[side] if n >= least[side]), default=counts[side][-1])
            for side in least
        }
        if factor > 1 and replace(job.window, **wider) == ladder[-1]:
            break
        ladder.append(replace(job.window, **wider))
    return ladder[1:]


def _search(job: Job, team: Team, fits: Callable[[Job], bool]) -> tuple[Probe, list[_Loss]]:
    """The windows up to the first good one, and the probe that judged it. Collective.

    In a large cell, the bands that count as all reach only a little beyond the window. So the
    one that is found is judged again, against those beyond itself.
    """
    start, tried = job, list[_Loss]()
    while True:
        probe = Probe(start, team)
        for window in team.on_root(partial(_ladder, start, probe.widest)):
            tried.append(team.broadcast(_loss(probe, window)))
            if tried[-1].is_small:
                break
        start = replace(job, window=tried[-1].window)
        if widest_window(start) == probe.widest or not fits(_within(job, start.window)):
            return probe, tried
        tried.pop()


def choose_window(job: Job, team: Team, fits: Callable[[Job], bool]) -> Job:
    """The job with the narrowest good window, if its input names none. Collective."""
    if not job.open_sides:
        return job
    probe, tried = _search(job, team, fits)
    wanted = tried[-1]
    while not fits(chosen := _within(job, tried[-1].window)) and len(tried) > 1:
        tried.pop()
    first, last = tried[0], tried[-1]
    text = f"The band window was chosen as {last}, with an estimated error of {last.of_peak:.1%}"
    text += f"; that of {first} is {first.of_peak:.0%}." if last is not first else "."
    finding = note(text)
    if last is not wanted:
        finding = warning(
            f"{text} The spectra need {wanted}, which do not fit in memory. "
            "Use more nodes or a smaller mesh.size."
        )
    # The estimates go on from these trials, unless more bands now count as all.
    solved = probe.solved if widest_window(chosen) == probe.widest else {}
    return replace(chosen, notes=[*job.notes, finding], trials=solved)


def foresee_window(job: Job, fits: Callable[[Job], bool]) -> Job:
    """For `check`: the choice where that is quick, and else the widest that a run may take."""
    is_quick = probe_size(job) <= QUICK_PROBE and not job.has_all_terms
    if is_quick or not job.open_sides:
        return choose_window(job, Team(), fits)
    filled = job.model.occupied
    ladder = _ladder(job, Window(filled, filled, job.model.band_count - filled))
    while not fits(chosen := _within(job, ladder[-1])) and len(ladder) > 1:
        ladder.pop()
    text = (
        f"The run will choose the band window by trials. These costs are for {_Loss(ladder[-1])}, "
        "the widest that it may take here."
    )
    return replace(chosen, notes=[*job.notes, note(text)])


def _within(job: Job, window: Window) -> Job:
    return job.changed({"bands.valence": window.valence, "bands.conduction": window.conduction})
