"""`propagate`: the density matrix under pulses of light, step by step in time."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.dynamics import signals
from hpcexciton.dynamics.equation import Equation
from hpcexciton.dynamics.experiment import Experiment
from hpcexciton.dynamics.observables import Observation
from hpcexciton.dynamics.probe import ProbePulse
from hpcexciton.dynamics.snapshots import Watched
from hpcexciton.dynamics.step import LEAST_CURRENT, StepTrial
from hpcexciton.dynamics.trajectory import Clock, Trajectory
from hpcexciton.findings import warning
from hpcexciton.input.settings import Input
from hpcexciton.parallel.resources import memory_per_rank
from hpcexciton.planning.job import Job, load_job, survey_of
from hpcexciton.planning.stability import may_be_unstable
from hpcexciton.results.results import Results
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.fingerprint import fingerprint
from hpcexciton.storage.record import Record
from hpcexciton.tasks.pulses import costs, datasets, errors
from hpcexciton.tasks.pulses.follow import History
from hpcexciton.tasks.pulses.pump_probe import PumpProbe
from hpcexciton.tasks.pulses.setup import lists_excitons, plan_experiment, propagation_table
from hpcexciton.tasks.session import Session, from_python


def propagate(
    input: Input,
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    restart: bool = False,
    overwrite: bool = False,
    verbose: bool = False,
) -> Results:
    """Follow the density matrix under the input's [[pulse]] tables. Every rank must call it.

    The arguments are those of `run`, and the result is in `results.time`. The equation of motion
    has all terms of the mean field and all bands of the model, and holds at any field.

        pulse = {"photon_energy": 1.0, "field": 0.25, "duration": 10}  # eV, V/Å and fs
        results = propagate({"model": {"preset": "hbn-tight-binding"}, "pulse": [pulse]})
        photon_energy, power = results.time.spectrum()
    """

    def task(session: Session) -> Results:
        return propagate_job(session, session.team.on_root(lambda: load_job(input, overrides)))

    return from_python(task, comm, output, verbose, restart, overwrite)


def propagate_job(session: Session, given: Job) -> Results:
    job, experiment = session.team.on_root(lambda: plan_experiment(given))
    return session.produce(
        fingerprint("propagate", job, experiment.light),
        lambda checkpoint: Propagation(session, job, experiment, checkpoint).solve(),
        job.settings.solver.checkpoint_interval,
    )


def solve_pulses(session: Session, given: Job, checkpoint: Checkpoint) -> Results:
    """For one propagation of many, within a checkpoint that is already open."""
    job, experiment = session.team.on_root(lambda: plan_experiment(given))
    return Propagation(session, job, experiment, checkpoint).solve()


@dataclass
class Propagation:
    """The stages of one propagation. All methods are collective."""

    session: Session
    job: Job
    experiment: Experiment
    checkpoint: Checkpoint

    def __post_init__(self) -> None:
        job, self.team, self.stage = self.job, self.session.team, self.session.progress.stage
        self.record = Record(job.settings, job.model.lattice, job.notes)
        self.memory = min(self.team.collect(memory_per_rank(len(self.team.collect_on_node(None)))))

    def solve(self) -> Results:
        job, experiment, record = self.job, self.experiment, self.record
        with self.stage("plan"):
            clock = self.team.on_root(lambda: costs.planned_clock(job, experiment))
            costs.require_memory(job, experiment, clock.steps, self.team.size, *self.memory)
            self._describe_model()
        excitons = self._excitons()
        clock = self._choose_step(clock)
        sample = self._follow(clock, excitons)
        datasets.add_traces(record, experiment, clock, sample)
        errors.check_balance(record, job, experiment, clock, sample)
        if job.settings.solver.error_estimates:
            self._check_mesh(clock, sample)
        if experiment.probe is not None:
            self._probe(clock, experiment.probe)
        return self.session.store(record)

    def _equation(self, mesh: Mesh) -> Equation:
        return Equation(self.experiment.system, mesh, self.team, self.session.threads)

    def _trial(self) -> StepTrial:
        return StepTrial(self.experiment, self.job.mesh, self.team, self.checkpoint.poll)

    def _describe_model(self) -> None:
        job = self.job
        found = self.team.on_root(lambda: survey_of(job))
        self.record.add("bands/gap", found.gap, "eV", "smallest direct gap")
        for finding in [*self.experiment.findings, *map(warning, found.doubts)]:
            self.record.report(finding)

    def _excitons(self) -> Watched:
        job, record = self.job, self.record
        if not (lists_excitons(job) or may_be_unstable(job, record.value("bands/gap"))):
            return Watched()
        from hpcexciton.tasks.pulses.excitons import find_excitons  # which loads all solvers

        return find_excitons(self.session, job, self.checkpoint, record)

    def _choose_step(self, planned: Clock) -> Clock:
        solver, given = self.job.settings.solver, propagation_table(self.job).step is not None

        def choose() -> tuple[dict[str, Any], float | None]:
            if not given:
                clock, error = self._trial().choose(solver.tolerance)
                return vars(clock), error
            return vars(planned), self._trial().error(planned) if solver.error_estimates else None

        with self.stage("step"):
            values, error = self.checkpoint.once("step", choose)
        errors.check_step(self.record, self.job, Clock(**values), error)
        return Clock(**values)

    def _follow(self, clock: Clock, excitons: Watched) -> Observation:
        snapshot_s = np.rint((self.experiment.snapshot_s - clock.start) / clock.step).astype(int)
        with self.stage("propagation") as advance:
            trajectory = Trajectory(self._equation(self.job.mesh), self.experiment.light, clock)
            history = History(trajectory, snapshot_s.tolist(), excitons)
            sample = history.follow("pulses", self.checkpoint, advance)
        if len(snapshot_s):
            datasets.add_snapshots(self.record, history, excitons.energy_l)
        return sample

    def _check_mesh(self, clock: Clock, sample: Observation) -> None:
        mesh, light = errors.coarser(self.job.mesh), self.experiment.light
        if mesh.size == self.job.mesh.size:
            self.record.report(warning("a mesh of one point has no estimate of its error."))
            return
        with self.stage("error_estimates") as advance:
            history = History(Trajectory(self._equation(mesh), light, errors.second_clock(clock)))
            second = history.follow("coarser", self.checkpoint, advance)
            linear_ta = self._trial().linear_current(clock)
        change = errors.trace_change(sample, second)
        errors.check_mesh(self.record, self.job, "mesh", "the current or the pairs", change)
        errors.judge_pairs_left(self.record, sample, second)
        errors.judge_harmonics(self.record, clock, sample, second, linear_ta)

    def _probe(self, clock: Clock, probe: ProbePulse) -> None:
        unpumped_pf, pumped_pdf = self._map("probe", self.job.mesh, clock, probe)
        datasets.add_probe(
            self.record, self.experiment.system.model, probe, unpumped_pf, pumped_pdf
        )
        if not self.job.settings.solver.error_estimates:
            return
        change_pdf = pumped_pdf - unpumped_pf[:, None]
        d = int(abs(change_pdf).max(axis=(0, 2)).argmax())  # the delay with the strongest signal
        one = replace(probe, delay_d=probe.delay_d[[d]])
        coarse_pf, coarse_pdf = self._map("probe_errors", errors.coarser(self.job.mesh), clock, one)
        least = max(1e-6 * abs(unpumped_pf).max(), LEAST_CURRENT)
        change = signals.relative_change(coarse_pdf[:, 0] - coarse_pf, change_pdf[:, d], least)
        errors.check_mesh(self.record, self.job, "probe", "the transient absorption", change)

    def _map(self, name: str, mesh: Mesh, clock: Clock, probe: ProbePulse) -> tuple[Array, Array]:
        """σ without the pump and with it. As many delays run at once as the memory allows."""
        job, ranks, steps = self.job, self.team.size, probe.clock(clock).steps
        groups = min(ranks, len(probe.delay_d))
        while groups > 1 and (
            costs.memory_per_rank(job, self.experiment, steps, ranks // groups) > self.memory[0] / 2
        ):
            groups -= 1
        with self.stage(name) as advance:
            checkpoint, light = self.checkpoint.within(name), self.experiment.light
            work = PumpProbe(self._equation(mesh), light, clock, probe, groups, checkpoint, advance)
            return work.unpumped(), work.pumped()
