"""The life cycle of every task: claim the output, adopt a checkpoint, work, store, clean up.

def disperse(session: Session, job: Job) -> Results:
    def work(checkpoint: Checkpoint) -> Results:
        record = ...  # polls the checkpoint, which saves the work and stops it for a signal
        return session.store(record)

    return session.produce(fingerprint("dispersion", job), work, interval)
"""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hpcexciton.errors import InputError, NotConvergedWarning, RunError, RunWarning, StoppedError
from hpcexciton.parallel import mpi
from hpcexciton.parallel.resources import limited_threads, reuse_freed_memory, threads_per_rank
from hpcexciton.parallel.signals import Signals
from hpcexciton.parallel.team import Team
from hpcexciton.progress import Progress
from hpcexciton.results.results import Results, as_written, outline
from hpcexciton.storage import hdf5
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.fingerprint import agree
from hpcexciton.storage.folder import Folder
from hpcexciton.storage.record import Record
from hpcexciton.tasks.provenance import provenance


@dataclass
class Session:
    team: Team
    threads: int
    ranks_on_node: int  # they share its memory
    progress: Progress
    folder: Folder | None = None  # with no output there is none, and nothing is written
    restart: bool = False
    overwrite: bool = False
    signals: Signals = field(default_factory=Signals)
    keeps_mesh_data: bool = True  # in results that are not written
    _checkpoint: Checkpoint | None = None

    @property
    def output(self) -> Path | None:
        return None if self.folder is None else self.folder.output

    def produce(
        self, fingerprint: str, work: Callable[[Checkpoint], Results], interval: float
    ) -> Results:
        """The life of a task that ends in a result file. `work` ends by calling `store`."""
        done = self.finished(lambda old: agree(old.attributes.get("fingerprint", ""), fingerprint))
        if done is not None:
            return done
        self._require_free_output()
        with self.checkpointed(fingerprint, interval) as checkpoint:
            return work(checkpoint)

    def finished(self, is_ours: Callable[[Results], bool]) -> Results | None:
        """The output, if a restart finds it done.

        A job that is killed just after its last write must not fail when it is requeued.
        """
        folder, team = self.folder, self.team
        if folder is None or self.overwrite or not self.restart:
            return None
        done = team.on_root(lambda: outline(folder.output) if folder.output.exists() else None)
        if done is None or not team.on_root(lambda: is_ours(done)):
            return None
        Checkpoint(team, folder).discard()
        self.progress.say(f"{folder.output} is already finished.")
        return done

    def _require_free_output(self) -> None:
        if self.output is not None and not self.overwrite and self.team.on_root(self.output.exists):
            raise InputError(
                f"{self.output} exists. Add --overwrite to replace it, or give -o another name."
            )

    @contextmanager
    def checkpointed(self, fingerprint: str, interval: float) -> Iterator[Checkpoint]:
        """Goes on from an earlier checkpoint or refuses it, and removes it after a success."""
        team, folder = self.team, self.folder
        checkpoint = Checkpoint(team, folder, interval, self.progress.say, self.signals)
        if folder is not None:
            folder.fingerprint = fingerprint
            self._adopt(folder, checkpoint)
            hdf5.probe(folder.output, team, folder.path)
        self._checkpoint = checkpoint
        yield checkpoint
        checkpoint.discard()

    def _adopt(self, folder: Folder, checkpoint: Checkpoint) -> None:
        say = self.progress.say
        if self.restart and folder.adopt(self.team, say):
            say("Going on from the checkpoint.")
        elif self.restart:
            say("There is no checkpoint, so the run starts from the beginning.")
        elif self.overwrite:
            checkpoint.discard()
        elif self.team.on_root(folder.names):
            raise InputError(
                f"{folder.path} holds an unfinished run. Add --restart to go on, "
                "or --overwrite to begin anew."
            )

    def inner(self) -> "Session":
        """For one run of many: it is silent, and its result stays in memory and is small."""
        quiet = Progress(self.team, verbose=False)
        return replace(self, progress=quiet, folder=None, keeps_mesh_data=False)

    def of_group(self, group_r: tuple[int, ...]) -> "Session":
        """For the ranks that have this rank's number in `group_r`."""
        team, verbose = self.team.split(group_r), self.team.broadcast(self.progress.verbose)
        return replace(self, team=team, progress=Progress(team, verbose))

    def store(self, record: Record, **more: Any) -> Results:
        """Write the result, or with no output path hand all of it to every rank."""
        team, folder = self.team, self.folder
        record.add_costs(self.progress)
        attributes = provenance(record, team, self.threads, None if folder is None else folder.path)
        attributes = team.broadcast(attributes | {"stages": " ".join(self.progress.seconds)} | more)
        if folder is None:
            fields = record.fields.items()
            kept = {name: f for name, f in fields if self.keeps_mesh_data or not f.split}
            return Results(hdf5.gathered(kept, team), attributes)
        attributes["fingerprint"] = folder.fingerprint
        try:
            folder.write_output(record.fields, attributes, team)
        except RunError as error:
            if self._checkpoint is not None:
                self._checkpoint.save()
            raise RunError(
                f"{error} Then add --restart to go on from the last checkpoint."
            ) from None
        results = as_written(record.fields, attributes, folder.output)
        results.input = record.settings.tables()  # parsing a long table of hoppings takes time
        return results


@contextmanager
def open_session(
    comm: Any,
    output: str | os.PathLike[str] | None,
    verbose: bool,
    restart: bool = False,
    overwrite: bool = False,
    signals: Signals | None = None,
) -> Iterator[Session]:
    """Joins the ranks and limits their threads. With an output, it owns it and notes signals."""
    if advice := mpi.launcher_mismatch():
        raise RunError(advice)
    if restart and output is None:
        raise InputError("restart needs the output path, beside which the checkpoint lies.")
    reuse_freed_memory()
    with mpi.join(comm) as team, ExitStack() as stack:
        threads, signals = threads_per_rank(team), signals or Signals()
        stack.enter_context(limited_threads(threads))
        folder = None
        if output is not None:
            stack.enter_context(signals.caught())
            folder = Folder(Path(output), team, patient=restart or overwrite)
            stack.callback(folder.release)
        ranks_on_node, progress = len(team.collect_on_node(None)), Progress(team, verbose)
        yield Session(team, threads, ranks_on_node, progress, folder, restart, overwrite, signals)


def from_python(
    task: Callable[[Session], Results],
    comm: Any,
    output: str | os.PathLike[str] | None,
    verbose: bool,
    restart: bool = False,
    overwrite: bool = False,
) -> Results:
    """What a public function does with its task. The result's doubts become Python warnings."""
    signals = Signals()
    try:
        with open_session(comm, output, verbose, restart, overwrite, signals) as session:
            results = task(session)
            signals.received = max(session.team.collect(signals.received))
    except StoppedError as error:
        if signals.received == signal.SIGTERM and session.team.rank == 0:
            print(f"hpcexciton: {error}", file=sys.stderr, flush=True)
        raise
    finally:
        # SIGTERM asks the whole program to end, so `except RunError` must not catch it.
        if signals.received == signal.SIGTERM:
            _terminate()
    _warn_of(results)
    return results


def _terminate() -> None:
    if callable(handler := signal.getsignal(signal.SIGTERM)):  # the program's own
        handler(signal.SIGTERM, None)
    elif handler != signal.SIG_IGN:
        raise SystemExit(StoppedError.exit_status)


def _warn_of(results: Results) -> None:
    for text in results.attributes["warnings"].splitlines():
        warnings.warn(text, RunWarning, stacklevel=4)
    if not results.converged:
        warnings.warn(results.attributes["failures"], NotConvergedWarning, stacklevel=4)
