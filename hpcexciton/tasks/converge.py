"""`converge`: refine the mesh or the bands until the results stop changing."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.errors import RunError, StoppedError
from hpcexciton.estimates.extrapolation import remaining_shift
from hpcexciton.estimates.yardstick import MOST_ERROR
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import ducc0
from hpcexciton.planning.job import Job
from hpcexciton.response.comparison import change
from hpcexciton.results.results import Results
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.fingerprint import fingerprint
from hpcexciton.tasks.propagate import solve_pulses
from hpcexciton.tasks.pulses.study import bare_pulses, change_in_time
from hpcexciton.tasks.run import run_part, solve_job, with_window
from hpcexciton.tasks.session import Session

# What a field does to an exciton. Each counts as no smaller than this, since it may be near zero.
LEAST_SHIFT = {"g_factor": 1.0, "diamagnetic_shift": 1e-5, "stark_shift": 1e-5}


class Step(Frozen):
    """One run, and how far it lies from the one before."""

    setting: dict[str, Any]
    results: Results
    energy_change: float = np.nan  # eV
    spectrum_change: float = np.nan  # relative to the peak
    # The largest error of an exciton in the run before, over its binding, and which one that is.
    binding_error: float = 0.0
    worst_exciton: int = 0
    shift_change: float = 0.0  # the largest, as a share of that shift
    limit_n: Array | None = None  # the excitons' energies, extrapolated to an infinite crystal

    @property
    def label(self) -> str:
        if "mesh.size" in self.setting:
            return "×".join(map(str, self.setting["mesh.size"]))
        return "{}+{} bands".format(*self.setting.values())


class Study(Frozen):
    steps: list[Step]
    recommended: Step | None
    reason: str


class Goal(Frozen):
    tolerance: float  # on each spectrum, over its peak
    energy_tolerance: float  # eV
    most_runs: int

    def is_met(self, step: Step) -> bool:
        return (
            step.spectrum_change <= self.tolerance
            and step.energy_change <= self.energy_tolerance
            and max(step.binding_error, step.shift_change) <= MOST_ERROR
        )

    def why_met(self, job: Job, last: Step) -> str:
        if job.settings.pulse:
            what = "the current, the pairs and any transient absorption"
            return f"refining it changes {what} by under {self.tolerance:g} of their peak"
        parts = [f"spectra by under {self.tolerance:g} of their peak"] * bool(job.request.processes)
        if job.settings.solver.excitons:
            share = f" and {MOST_ERROR:.0%} of their binding" * job.interacts
            parts.append(f"excitons by under {1e3 * self.energy_tolerance:g} meV{share}")
        shifts = f", and their shifts by under {MOST_ERROR:.0%}" * bool(last.shift_change)
        return f"refining it changes {' and '.join(parts)}{shifts}"

    def why_missed(self, last: Step) -> str:
        reason = f"the tolerances were not met in {self.most_runs} runs. Raise --max-runs"
        if last.shift_change > MOST_ERROR:
            moved = f"a shift in the field still changes by {last.shift_change:.0%}"
            return f"{moved}, and {reason}, or lower solver.excitons"
        if last.binding_error <= MOST_ERROR:
            return reason
        return (
            f"exciton {last.worst_exciton + 1} still errs by about {last.binding_error:.0%} of its "
            f"binding, and {reason}" + ", or lower solver.excitons" * (last.worst_exciton > 0)
        )


def converge(
    session: Session, job: Job, over: str, tolerance: float, energy_tolerance: float, most_runs: int
) -> Study:
    """Recommends the first setting that the refinements after it confirm."""
    name = fingerprint("converge", job, over, tolerance)
    with session.checkpointed(name, job.settings.solver.checkpoint_interval) as checkpoint:
        goal = Goal(tolerance, energy_tolerance, most_runs)
        if job.settings.pulse:
            return _refine(session, bare_pulses(job, over, tolerance), over, goal, checkpoint)
        job = with_window(session, job, checkpoint) if over == "mesh" else job
        return _refine(session, _bare(job, tolerance), over, goal, checkpoint)


def _bare(job: Job, tolerance: float) -> Job:
    """The job with nothing but what is compared."""
    methods = job.request.methods
    return job.changed(
        {
            "response.methods": ["B"] if "B" in methods else list(methods),
            "response.independent_particles": False,
            "solver.tolerance": max(min(job.settings.solver.tolerance, tolerance / 5), 1e-6),
            "solver.store_basis": False,
            "solver.error_estimates": False,
        }
    )


def _refine(session: Session, job: Job, over: str, goal: Goal, checkpoint: Checkpoint) -> Study:
    # One more band may happen to be dark, so bands must be confirmed twice.
    settings, confirmations = (_meshes(job), 1) if over == "mesh" else (_windows(job), 2)
    solve = solve_pulses if job.settings.pulse else solve_job
    steps: list[Step] = []
    for number, setting in enumerate(settings):
        if number == goal.most_runs:
            return Study(steps, None, goal.why_missed(steps[-1]))
        start = time.perf_counter()
        try:
            results = run_part(session, job.changed(setting), checkpoint, f"run-{number}", solve)
        except RunError as error:
            if not steps or isinstance(error, StoppedError):
                raise
            return Study(steps, None, str(error).rstrip("."))
        step = Step(setting, results)
        steps.append(_compared(step, steps[-1], goal.tolerance, job.interacts) if steps else step)
        session.progress.say(f"{step.label}: done in {time.perf_counter() - start:.1f} s")
        if not results.converged:
            return Study(steps, None, results.attributes["failures"].splitlines()[0].rstrip("."))
        if all(map(goal.is_met, steps[-confirmations:])):
            return Study(steps, steps[-1 - confirmations], goal.why_met(job, steps[-1]))
    return Study(steps, steps[-1], "it holds every band of the model")


def _compared(step: Step, before: Step, tolerance: float, interacts: bool) -> Step:
    new, old = step.results, before.results
    if "time/t" in new:
        return replace(step, energy_change=0.0, spectrum_change=change_in_time(new, old))
    count = min(len(new.exciton_energy), len(old.exciton_energy))
    new_spectra, old_spectra = [
        {key: results.conductivity(*key) for key in results.spectra()} for results in (new, old)
    ]
    step = replace(
        step,
        energy_change=peak(new.exciton_energy[:count] - old.exciton_energy[:count]),
        spectrum_change=change(new_spectra, old_spectra, tolerance, len(new["crystal/lattice"])),
        shift_change=_shift_change(new, old, count),
    )
    return _against_binding(step, before, count) if count and interacts else step


def _shift_change(new: Results, old: Results, count: int) -> float:
    """Shifts lie far below the tolerance on energies, and feel the supercell much longer."""
    changes = [0.0]
    for name, least in LEAST_SHIFT.items():
        if (path := f"field/{name}") in new:
            both_2n = np.array([new[path][:count], old[path][:count]])
            # Sorted, since the states of one level come in any order.
            new_n, old_n = np.sort(both_2n[:, np.isfinite(both_2n).all(axis=0)])
            changes.append(peak((new_n - old_n) / np.maximum(abs(new_n), least)))
    return max(changes)


def _against_binding(step: Step, before: Step, count: int) -> Step:
    """A weakly bound exciton moves by little, in eV, however wrong its binding still is."""
    new_n, old_n = (one.results.exciton_energy[:count] for one in (step, before))
    gap = float(step.results["bands/gap"])
    if "mesh.size" in step.setting:
        ratio = np.mean(np.divide(step.setting["mesh.size"], before.setting["mesh.size"]))
        limit_n = new_n + remaining_shift(new_n, old_n, gap, float(ratio))
        # What the supercell leaves unbound is in doubt by all of its binding.
        share_n = np.where(new_n < gap, abs(limit_n - old_n) / abs(gap - old_n), 1.0)
        step = replace(step, limit_n=limit_n)
    else:
        share_n = np.where(new_n < gap, abs(new_n - old_n) / abs(gap - new_n), 0.0)
    return replace(step, binding_error=float(share_n.max()), worst_exciton=int(share_n.argmax()))


def _meshes(job: Job) -> Iterator[dict[str, Any]]:
    """About twice the k-points each time, in sizes that hold K and M and suit the FFT."""
    shape = list(job.mesh.shape)
    growth = 1.77 ** (1 / len(shape))  # rounding up does the rest
    while True:
        yield {"mesh.size": shape}
        shape = [6 * ducc0.fft.good_size(int(np.ceil(growth * size / 6)), True) for size in shape]


def _windows(job: Job) -> Iterator[dict[str, Any]]:
    model, step = job.model, 2 // job.model.spin_factor
    counts = job.window.valence, job.window.conduction
    most = model.occupied, model.band_count - model.occupied
    while True:
        yield {"bands.valence": counts[0], "bands.conduction": counts[1]}
        if counts == most:
            return
        counts = min(counts[0] + step, most[0]), min(counts[1] + step, most[1])
