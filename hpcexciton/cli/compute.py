"""The commands that run under MPI."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcexciton.errors import InputError
from hpcexciton.input.settings import parse_override
from hpcexciton.planning.job import Job, load_job
from hpcexciton.results.results import Results
from hpcexciton.solvers import slepc
from hpcexciton.tasks.session import Session, open_session


def _overrides(options: Namespace) -> dict[str, Any]:
    flagged = {"solver.ignore_memory_estimate": True} if options.ignore_memory_estimate else {}
    return dict(map(parse_override, options.set)) | flagged


def _job(session: Session, options: Namespace) -> Job:
    return session.team.on_root(lambda: load_job(options.input, _overrides(options)))


def _report(
    options: Namespace, ending: str, task: Callable[[Session], Results], view: str = ""
) -> int:
    """The table and the picture of a `view` are written beside the result."""
    output = options.output or Path(options.input.stem + ending)
    if view and output.suffix.lower() in (".csv", ".png"):
        raise InputError(
            "-o names the result, and the table and picture go beside it. "
            f"Give {output.with_suffix('.h5')}."
        )
    slepc.pass_options(options.petsc)
    with open_session(None, output, True, options.restart, options.overwrite) as session:
        if options.petsc:
            slepc.obstacle(session.team)  # starts PETSc, so that -log_view covers the whole run
        results = task(session)
    if session.team.rank == 0:
        print(f"\n{results.summary()}\n\nWrote {output}", flush=True)
        if view:
            _show(output, view)
    return 0 if results.converged else 1


def run(options: Namespace) -> int:
    from hpcexciton.tasks.run import run_job

    return _report(options, ".h5", lambda session: run_job(session, _job(session, options)))


def respond(options: Namespace) -> int:
    from hpcexciton.tasks.respond import respond_from

    def task(session: Session) -> Results:
        return respond_from(session, options.input, _overrides(options))

    return _report(options, "-respond.h5", task)


def dispersion(options: Namespace) -> int:
    from hpcexciton.tasks.dispersion import disperse

    return _report(
        options,
        "-dispersion.h5",
        lambda session: disperse(session, _job(session, options)),
    )


def sweep(options: Namespace) -> int:
    from hpcexciton.input.sweep import parse_over
    from hpcexciton.tasks.sweep import Series, sweep_over

    def task(session: Session) -> Results:
        over = parse_over(options.over)
        series = Series.of(options.input, _overrides(options), over, options.together)
        return sweep_over(session, series, options.ranks_per_run)

    return _report(options, "-sweep.h5", task, "sweep")


def explain(options: Namespace) -> int:
    from hpcexciton.tasks.explain import explain_from

    def task(session: Session) -> Results:
        which = options.energy, options.process, options.component
        return explain_from(session, options.input, _overrides(options), *which)

    return _report(options, "-explain.h5", task, "parts")


def _show(result: Path, name: str) -> None:
    from hpcexciton.cli import view

    for command, ending in ((view.export, ".csv"), (view.plot, ".png")):
        names = {"result": result, "results": [result], "output": result.with_suffix(ending)}
        try:
            command(Namespace(only=name, **names))
        except InputError as error:  # the result is safe, and can be shown under another name
            print(f"Warning: {error}", file=sys.stderr)


def propagate(options: Namespace) -> int:
    from hpcexciton.tasks.propagate import propagate_job

    return _report(
        options, "-propagate.h5", lambda session: propagate_job(session, _job(session, options))
    )


def converge(options: Namespace) -> int:
    from hpcexciton.plots import style
    from hpcexciton.plots.convergence import draw_study
    from hpcexciton.tasks import converge as task
    from hpcexciton.tasks.converge_table import table

    output = options.output or Path(f"{options.input.stem}-converge.png")
    tolerances = options.tolerance, options.energy_tolerance
    slepc.pass_options(options.petsc)
    style.check_picture_path(output)
    with open_session(None, output, True, options.restart, options.overwrite) as session:
        study = task.converge(
            session, _job(session, options), options.over, *tolerances, options.max_runs
        )
    if session.team.rank == 0:
        print(f"\n{table(study)}", flush=True)
        with style.styled():
            style.save(draw_study(study, *tolerances), output)
        print(f"Wrote {output}")
    return 0 if study.recommended else 1
