"""`run`: from an input to its results, with restarts and the checks that come before the work."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from hpcexciton.findings import Finding, Severity, Subject, note
from hpcexciton.input.settings import Input
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.parallel.resources import memory_per_rank
from hpcexciton.planning.job import Job, load_job
from hpcexciton.planning.plan import Plan
from hpcexciton.results.results import Results, read_fields
from hpcexciton.routes.costs import fits, plan_job, require_memory
from hpcexciton.stages import Stages
from hpcexciton.storage.checkpoint import Checkpoint, pack_json, unpack_json
from hpcexciton.storage.fingerprint import fingerprint
from hpcexciton.storage.hdf5 import Fields
from hpcexciton.storage.released import is_released_result
from hpcexciton.tasks.session import Session, from_python
from hpcexciton.workflow import compute


def run(
    input: Input,
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    restart: bool = False,
    overwrite: bool = False,
    verbose: bool = False,
) -> Results:
    """Compute what a TOML file, or a dict of the same tables, asks for. Every rank must call it.

    With `output` the result is written there, and checkpoints are kept beside it. Without,
    nothing is written and every rank gets the whole result, wavefunctions included.
    Each doubt about the result is a RunWarning, and a missed tolerance a NotConvergedWarning.

        results = run({"model": {"preset": "hbn-tight-binding"}}, overrides={"mesh.size": 60})
        sigma = results.conductivity("shg", "B", "xxx")

    Args:
        input: The path of a TOML file, or its tables as a dict.
        comm: An mpi4py communicator. The default is all ranks.
        output: The HDF5 file to write.
        overrides: Values by dotted key, which replace the input's.
        restart: Go on from the checkpoint of `output`, or return it if it is finished.
        overwrite: Replace an `output` that exists.
        verbose: Show the progress.
    """

    def task(session: Session) -> Results:
        return run_job(session, session.team.on_root(lambda: load_job(input, overrides)))

    return from_python(task, comm, output, verbose, restart, overwrite)


def run_job(session: Session, job: Job) -> Results:
    if (done := session.finished(lambda old: is_released_result(old, job))) is not None:
        return done
    return session.produce(
        fingerprint("run", job),
        lambda checkpoint: solve_job(session, job, checkpoint),
        job.settings.solver.checkpoint_interval,
    )


def solve_job(session: Session, job: Job, checkpoint: Checkpoint) -> Results:
    job, progress = with_window(session, _without_pulses(job), checkpoint), session.progress
    with progress.stage("plan"):
        plan = checked_plan(session, job)
    kpoints = KPoints(job.mesh, session.team, session.threads)
    return session.store(compute(job, plan, kpoints, Stages(progress, checkpoint)))


def _without_pulses(job: Job) -> Job:
    """The job as the frequency domain sees it, with a note if that passes over a table."""
    titles = {"pulse": "[[pulse]]", "propagation": "[propagation]", "probe": "[probe]"}
    given = [title for name, title in titles.items() if getattr(job.settings, name) is not None]
    text = f"This run ignores {' and '.join(given)}. For pulses, use `hpcexciton propagate`."
    return replace(job, notes=[*job.notes, note(text)]) if given else job


def run_part(
    session: Session,
    job: Job,
    checkpoint: Checkpoint,
    name: str,
    solve: Callable[[Session, Job, Checkpoint], Results] = solve_job,
) -> Results:
    """One run of many, without what grows with the mesh. It restarts from within, too."""
    if checkpoint.holds(name):
        return checkpoint.require(name, _unpack_results)
    part = checkpoint.within(name)
    results = solve(session.inner(), job, part)
    checkpoint.offer(name, lambda: [(name, _pack_results(results))])
    if checkpoint.save():
        part.discard()
    checkpoint.poll()
    return results


def _pack_results(results: Results) -> Fields:
    fields = {f"results/{path}": field for path, field in results._fields.items()}
    return fields | {"attributes": pack_json(results.attributes)}


def _unpack_results(file: Any) -> Results:
    return Results(read_fields(file["results"], lazily=False), unpack_json(file["attributes"]))


def _memory_limit(session: Session) -> tuple[float, str]:
    return min(session.team.collect(memory_per_rank(session.ranks_on_node)))


def with_window(session: Session, job: Job, checkpoint: Checkpoint | None = None) -> Job:
    """The job with its bands chosen, if the input left that open.

    The choice depends on the memory at hand, so a restart takes it from the checkpoint.
    """
    if not job.open_sides:
        return job
    from hpcexciton.estimates.window import choose_window

    team = session.team

    trials: dict[Any, Any] = {}  # the error estimates go on from them, unless this is a restart

    def choose() -> dict[str, Any]:
        limit = _memory_limit(session)[0]
        chosen = choose_window(job, team, lambda wider: fits(wider, team, team.size, limit))
        trials.update(chosen.trials)
        new = [one for one in chosen.notes if one not in job.notes]
        return {
            "bands.valence": chosen.window.valence,
            "bands.conduction": chosen.window.conduction,
            "notes": [(one.severity.value, one.subject.value, one.text) for one in new],
        }

    with session.progress.stage("window"):
        choice = dict((checkpoint or Checkpoint(team)).once("window", choose))
    notes = [Finding(Severity(a), Subject(b), text) for a, b, text in choice.pop("notes")]
    return replace(job.changed(choice), notes=[*job.notes, *notes], trials=trials)


def checked_plan(session: Session, job: Job) -> Plan:
    team = session.team
    plan = plan_job(job, team)
    require_memory(job, plan, team.size, *_memory_limit(session), team)
    return plan
