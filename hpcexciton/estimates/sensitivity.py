"""How far the spectra move with the physics that the job's equation leaves out.

These are not errors of the solution, so they stand beside those. Each is a trial on the probe,
in the job's own window.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from hpcexciton.bse.factors import Factorisation
from hpcexciton.errors import InputError, RunError, StoppedError
from hpcexciton.estimates.probe import Probe, probe_size, small_mesh
from hpcexciton.estimates.report import add_curves, add_peaks, named, worst_components
from hpcexciton.estimates.trials import Trial, differences, run_trials
from hpcexciton.estimates.yardstick import Yardstick
from hpcexciton.findings import Subject, note, warning
from hpcexciton.frozen import Frozen
from hpcexciton.input.interaction_table import SPREADS, USUAL_RADIUS
from hpcexciton.planning.interaction import choose_potential
from hpcexciton.planning.job import Job
from hpcexciton.planning.plan import factors_for
from hpcexciton.storage.record import Record

MOST_CHANGE = 0.1  # of a component's peak
TOLERANCE = 0.015  # of these trials
SMOOTHING = 0.3  # of a line width: the peaks of these differences are real, and no ripples
MOST_SHARE = 0.15  # of the run's points: a larger probe would cost over half as much as the run
SMALL_PROBE = 100_000  # points times orbitals²: it takes seconds, whatever its share
TOO_COSTLY = (
    "The sensitivities were not estimated: on so few k-points they would cost more than the run. "
    'To see them, run again with interaction.terms = "all", and with interaction.orbital_radius.'
)


class Variant(Frozen):
    """Another equation. `job` gives its terms and its exchange, and `kernel` its attraction."""

    name: str
    title: str
    job: Job
    kernel: Factorisation | None
    advice: str  # empty if the input has made its choice


def variants(job: Job) -> Iterator[Variant]:
    """They are all of site models. What the job has already is not tried."""
    table, kernel = job.settings.interaction, factors_for(job)
    has_both = table.orbital_radius is not None and table.has_exchange
    sized, radius = (job, "") if has_both else _with_radii(job)
    if not has_both:
        advice = "Set interaction.orbital_radius, or interaction.exchange = false to do without."
        title = f"the local fields of orbitals {radius}"
        yield Variant("local_fields", title, sized, kernel, advice * (table.exchange is not False))
    if not table.all_terms and job.request.probe(1).methods == ("B",):
        advice = 'Set interaction.terms = "all", or "paper" to keep these terms.'
        title, whole = "all terms of the mean field", _interacting(job, terms="all")
        yield Variant("terms", title, whole, kernel, advice * (table.terms is None))
    if table.orbital_radius is None:
        advice = "Set interaction.orbital_radius or interaction.onsite."
        title = f"the on-site attraction of orbitals {radius}"
        yield Variant("onsite", title, job, factors_for(sized), advice * (table.onsite is None))


def _interacting(job: Job, **changes: Any) -> Job:
    """The job with other keys of [interaction], on the same bands and with the same symmetry."""
    table = job.settings.interaction.model_copy(update=changes)
    potential = choose_potential(table, job.material.as_built, job.source)[0]
    return replace(
        job,
        settings=job.settings.model_copy(update={"interaction": table}),
        material=replace(job.material, potential=potential),
    )


def _with_radii(job: Job) -> tuple[Job, str]:
    """The job with orbitals of a size and their exchange, and that size in words."""
    sized = partial(_interacting, job, exchange=True, onsite=None)
    if job.settings.interaction.orbital_radius is not None:
        return sized(), "of the given size"
    try:
        return sized(orbital_radius=SPREADS), "of their spreads"
    except InputError:
        return sized(orbital_radius=USUAL_RADIUS), f"of radius {USUAL_RADIUS:g} Å"


def _trials(probe: Probe, variant: Variant) -> list[Trial] | None:
    """None if the ground state is unstable."""
    bands, parts = probe.bands.narrowed(probe.job.window), probe.samples(free=False)
    try:
        return run_trials(variant.job, bands, variant.kernel, parts, probe.advance, TOLERANCE)
    except StoppedError:
        raise
    except RunError:
        return None


def _is_affordable(job: Job) -> bool:
    share = small_mesh(job).size / job.mesh.size
    return share <= MOST_SHARE or probe_size(job) <= SMALL_PROBE


def add_sensitivities(record: Record, probe: Probe, run: Yardstick) -> None:
    """Fill /sensitivities, and warn of the large ones. Collective."""
    job = probe.job
    if not (job.interacts and job.model.orbitals and (tried := list(variants(job)))):
        return
    if not _is_affordable(job):
        record.report(note(TOO_COSTLY, Subject.SPECTRA))
        return
    found = probe.solve([partial(_trials, probe, one) for one in tried], [job.window], free=False)
    for variant, trials in zip(tried, found, strict=True):
        if trials is None:
            text = f"{variant.title} may make the ground state unstable. {variant.advice}"
            record.report(warning(text.strip(), Subject.SPECTRA))
            continue
        change = differences(probe.solved[job.window, False], trials, run, SMOOTHING)
        what = f"estimated |change| with {variant.title}"
        add_curves(record, f"sensitivities/{variant.name}", "response", job, change, what)
        add_peaks(record, "sensitivity", variant.name, run.over_tensor_peaks(change), what)
        sizes = run.over_own_peaks(change)
        if variant.advice and (worst := worst_components(sizes, MOST_CHANGE)):
            listed = ", ".join(f"{named(key)} by {sizes[key]:.0%}" for key in worst)
            text = f"{variant.title} would change {listed} of its peak. {variant.advice}"
            record.report(warning(text, Subject.SPECTRA))
