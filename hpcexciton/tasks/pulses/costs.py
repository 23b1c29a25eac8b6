"""The memory and time of a propagation, and what `check` says of one. It needs no MPI."""

import math

from hpcexciton.dynamics.equation import Equation
from hpcexciton.dynamics.experiment import Experiment
from hpcexciton.dynamics.runge_kutta import KEEP_S
from hpcexciton.dynamics.step import first_guess, stable_step, trial_mesh
from hpcexciton.dynamics.trajectory import Clock
from hpcexciton.errors import RunError
from hpcexciton.parallel.resources import START_UP_BYTES, START_UP_SECONDS, show_bytes
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import Job, survey_of
from hpcexciton.tasks.pulses.setup import lists_excitons, plan_experiment, propagation_table

MOST_STEPS = 10**7
TRIANGLES = 11  # the most that are held at once, the lists of hoppings among them
STEP_BYTES = 1200  # the record of one step, and its spectrum
USUAL_REFINEMENT = 1.5  # of the first guess at the step, by the trial
ESTIMATES = 1.6  # the time of a run with its error estimates, over that without


def planned_clock(job: Job, experiment: Experiment) -> Clock:
    """The input's clock, or the first guess at one. A step that cannot work is refused."""
    equation = Equation(experiment.system, trial_mesh(job.mesh, job.model.band_count), Team())
    if (step := propagation_table(job).step) is None:
        clock = first_guess(experiment, equation)
    elif step > stable_step(equation):
        raise job.source.error(
            "propagation.step",
            f"cannot follow bands that span {equation.band_width:.1f} eV: the density matrix would "
            f"diverge. Stay below {stable_step(equation):.3g} fs, or leave the step out.",
        )
    else:
        clock = experiment.clock_of(step)
    probed = 0 if experiment.probe is None else experiment.probe.clock(clock).steps
    if max(clock.steps, probed) > MOST_STEPS:
        raise job.source.error(
            "pulse" if clock.steps > probed else "probe",
            f"needs {max(clock.steps, probed):.1e} steps of {clock.step:.2g} fs, and the limit is "
            f"{MOST_STEPS:.0e}. All times are in fs: shorten them, or raise response.broadening.",
        )
    return clock


def _points(job: Job, ranks: int) -> int:
    """On the busiest rank, which holds whole rows of the mesh."""
    rows = job.mesh.shape[0]
    return math.ceil(rows / ranks) * job.mesh.size // rows


def memory_per_rank(job: Job, experiment: Experiment, steps: int, ranks: int) -> float:
    count, points = job.model.band_count, _points(job, ranks)
    triangle = 8 * count * (count + 1)
    shared = 2 * (ranks > 1)  # the buffers of the FFT's all-to-all
    held = points * ((TRIANGLES + shared) * triangle + 8 * count * len(experiment.snapshot_s))
    trial = trial_mesh(job.mesh, job.model.band_count).size * TRIANGLES * triangle
    return START_UP_BYTES + max(held, trial) + STEP_BYTES * steps


def require_memory(
    job: Job, experiment: Experiment, steps: int, ranks: int, limit: float, reason: str
) -> None:
    needed = memory_per_rank(job, experiment, steps, ranks)
    if needed > limit and not job.settings.solver.ignore_memory_estimate:
        raise RunError(
            f"{job.source.name}: not enough memory: the propagation needs about "
            f"{show_bytes(needed)} on each of {ranks} rank(s), and {reason} allows "
            f"{show_bytes(limit)}. Use a smaller mesh.size, or up to {job.mesh.shape[0]} "
            "ranks on more nodes. To try it anyway, add --ignore-memory-estimate."
        )


def seconds(job: Job, experiment: Experiment, clock: Clock, ranks: int) -> float:
    """A rough wall time, from unit costs on the machine of docs/pulses.md."""
    count, probe = job.model.band_count, experiment.probe
    passes = len(KEEP_S) * (1 + experiment.system.relaxes) + 2

    def step_on(points: float) -> float:
        return passes * (4e-5 + points * (8e-9 * count * (count + 1) + 3e-10 * count**3))

    total = clock.steps * (
        step_on(_points(job, ranks)) + 2 * step_on(trial_mesh(job.mesh, job.model.band_count).size)
    )
    total *= ESTIMATES if job.settings.solver.error_estimates else 1
    if probe is not None:
        groups = min(ranks, len(probe.delay_d))
        branches = math.ceil(len(probe.delay_d) / groups) * len(probe.vector_pa)
        steps = 2 * probe.clock(clock).steps + branches * probe.steps(clock.step)
        total += len(probe.angles) * steps * step_on(_points(job, ranks // groups))
    return START_UP_SECONDS + total


def forecast(given: Job, ranks: int, limit: float, reason: str) -> list[str]:
    """What `check` says of an input with pulses."""
    job, experiment = plan_experiment(given)
    found, clock = survey_of(job), planned_clock(job, experiment)
    if propagation_table(job).step is None:
        clock = clock.refined(USUAL_REFINEMENT)
    memory = memory_per_rank(job, experiment, clock.steps, ranks)
    if lists_excitons(job):
        from hpcexciton.routes import costs  # which loads the solvers

        plan = costs.plan_job(job, Team(), ranks)
        memory += costs.memory_per_rank(job, plan, ranks) - START_UP_BYTES
    time = seconds(job, experiment, clock, ranks)
    lines = [
        f"For `propagate`: {job.mesh.size:,} k-points, {job.model.band_count} bands, direct gap "
        f"{found.gap:.3f} eV, about {clock.steps:,} steps from {clock.start:.1f} to "
        f"{experiment.stop:.1f} fs",
        f"Memory per rank: about {show_bytes(memory)} on {ranks} rank(s)",
        "Time: roughly " + (f"{time:.0f} s" if time < 300 else f"{time / 60:,.0f} min"),
        *map(str, [*job.notes, *experiment.findings]),
        *(f"Warning: {doubt}" for doubt in found.doubts),
    ]
    if ranks > job.mesh.shape[0] and experiment.probe is None:
        lines.append(f"Warning: only {job.mesh.shape[0]} ranks get a row of the mesh.")
    try:
        require_memory(job, experiment, clock.steps, ranks, limit, reason)
    except RunError as error:
        lines.append(f"Warning: it would be refused on this machine alone. {error}")
    return lines
