"""`sweep`: one run for each value of some keys, spread over the ranks, in one result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from hpcexciton.errors import InputError, RunError, StoppedError
from hpcexciton.frozen import Frozen
from hpcexciton.input.settings import Input, check_settings, normal_key
from hpcexciton.input.sweep import Setting, label, settings_of
from hpcexciton.planning.job import Job, load_job
from hpcexciton.results.results import Results
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.fingerprint import fingerprint, joined
from hpcexciton.tasks.run import run_part
from hpcexciton.tasks.session import Session, from_python
from hpcexciton.tasks.sweep_record import Attempt, sweep_record


def sweep(
    input: Input,
    over: Mapping[str, Any],
    comm: Any = None,
    *,
    together: bool = False,
    ranks_per_run: int | None = None,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    restart: bool = False,
    overwrite: bool = False,
    verbose: bool = False,
) -> Results:
    """Run an input for every combination of values, or with `together` for all keys in step.

    `over` maps dotted keys to lists of values, or to {"start": …, "stop": …, "step": …}.
    The ranks form groups that take one run each, of one rank unless there are more ranks than runs.

        results = sweep("stark.toml", {"model.gate_field": np.linspace(0, 0.1, 11)})
        results.sweep["excitons/energy"]  # (run, exciton)
        results.sweep.runs[3].absorbance("x")
    """

    def task(session: Session) -> Results:
        return sweep_over(session, Series.of(input, overrides, over, together), ranks_per_run)

    return from_python(task, comm, output, verbose, restart, overwrite)


class Series(Frozen):
    """The jobs of a sweep. Each is made when it is needed, since models can be large."""

    input: Input
    overrides: Mapping[str, Any]
    settings: list[Setting]
    together: bool

    @classmethod
    def of(
        cls,
        input: Input,
        overrides: Mapping[str, Any] | None,
        over: Mapping[str, Any],
        together: bool,
    ) -> "Series":
        settings = settings_of(over, together)
        changes = {normal_key(key): value for key, value in (overrides or {}).items()}
        for key in changes.keys() & settings[0].keys():
            raise InputError(f"{key} is both set and swept. Leave one out.")
        for key in (
            key for key in settings[0] if key.startswith(("pulse", "propagation", "probe"))
        ):
            raise InputError(
                f"sweep does not propagate, so {key} would change nothing. "
                f"Run `hpcexciton propagate --set {key}=…` for each value."
            )
        return cls(input, changes, settings, together)

    def job(self, number: int) -> Job:
        changes = {**self.overrides, **self.settings[number]}
        try:
            job = load_job(self.input, changes)
        except InputError as error:
            raise InputError(f"in the run with {label(self.settings[number])}: {error}") from None
        if job.settings.solver.store_basis is None:  # it would be most of the file
            lean = check_settings(job.settings.tables(), job.source, {"solver.store_basis": False})
            job = replace(job, settings=lean)
        return job


def sweep_over(session: Session, series: Series, ranks_per_run: int | None = None) -> Results:
    team, numbers = session.team, range(len(series.settings))
    if ranks_per_run is not None and ranks_per_run not in range(1, team.size + 1):
        raise InputError(
            f"a run can have 1 to {team.size} of the {team.size} rank(s), not {ranks_per_run}."
        )

    def check(number: int) -> tuple[str, float]:
        job = series.job(number)
        return fingerprint("run", job), job.settings.solver.checkpoint_interval

    # A bad value is refused now, and not after hours.
    prints, intervals = zip(*team.side_by_side(*(partial(check, n) for n in numbers)), strict=True)

    def work(checkpoint: Checkpoint) -> Results:
        with session.progress.stage("runs"):
            attempts = _run_all(session, series, checkpoint, ranks_per_run or 1)
        if not any(isinstance(attempt, Results) for attempt in attempts):
            raise RunError(f"every run failed. With {label(series.settings[0])}: {attempts[0]}")
        job = team.on_root(partial(series.job, 0))
        return session.store(sweep_record(job, series.settings, series.together, attempts))

    name = f"sweep {list(series.settings[0])} {series.together}"
    return session.produce(joined(name, prints), work, min(intervals))


def _run_all(
    session: Session, series: Series, checkpoint: Checkpoint, ranks_per_run: int
) -> list[Attempt]:
    """The groups work apart, and meet again when all have finished or stopped."""
    team, numbers = session.team, range(len(series.settings))
    # Finished runs come last, so that the groups share the open ones evenly.
    finished_n = [checkpoint.holds(f"run-{number}") for number in numbers]
    order = sorted(numbers, key=finished_n.__getitem__)
    groups = max(min(team.size // ranks_per_run, finished_n.count(False)), 1)
    group_r = tuple(rank * groups // team.size for rank in range(team.size))
    group = session.of_group(group_r)
    ours, found, stop = checkpoint.of_group(group.team, group.progress.say), {}, None
    try:
        for number in order[group_r[team.rank] :: groups]:
            found[number] = _run_one(group, series, ours, number)
            if not finished_n[number]:
                ended = "done" if isinstance(found[number], Results) else "failed"
                group.progress.say(f"{label(series.settings[number])}: {ended}")
    except StoppedError as error:
        stop = error
    if stop := next(filter(None, team.collect(stop)), None):
        session.signals.received = max(team.collect(session.signals.received))
        raise stop
    for theirs in team.collect(found if group.team.rank == 0 else {}):
        found |= theirs
    return [found[number] for number in numbers]


def _run_one(group: Session, series: Series, checkpoint: Checkpoint, number: int) -> Attempt:
    """A run that fails, as where a gap closes, does not cost the others."""
    try:
        job = group.team.on_root(partial(series.job, number))
        return run_part(group, job, checkpoint, f"run-{number}")
    except StoppedError:
        raise
    except (RunError, InputError) as error:
        group.team.abort_unless_shared(error)
        checkpoint.within(f"run-{number}").discard()
        return str(error)
