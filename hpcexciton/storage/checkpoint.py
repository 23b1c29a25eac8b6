"""Checkpoints: a folder of HDF5 pieces, each of which appears whole or not at all.

Stages offer their results, which costs nothing. What is on offer is written, oldest first,
when enough work is at risk or a signal arrives. So a piece is never there without the pieces
that it builds on, and the bands, which fix all phases, come first.
"""

import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from hpcexciton.errors import InputError, RunError, StoppedError
from hpcexciton.parallel.team import Team
from hpcexciton.storage import disk, hdf5

FIRST = "bands"
FORMAT_VERSION = 3
COSTLY = 5.0  # s: a stage is saved if more work than this is at risk when it ends

Pieces = Callable[[], Iterable[tuple[str, hdf5.Fields]]]
T = TypeVar("T")


def folder_for(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoint")


def prepare_output(output: Path, overwrite: bool) -> Path:
    """Find out before the work that the result can be written. Returns the checkpoint's folder."""
    if output.is_dir():
        raise InputError(f"{output} is a folder. Give -o the name of a file.")
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a regular file. Give -o another name.")
    if output.exists() and not overwrite:
        raise InputError(
            f"{output} exists. Add --overwrite to replace it, or give -o another name."
        )
    folder = folder_for(output)
    try:
        folder.mkdir(exist_ok=True)
        (folder / "probe").write_bytes(bytes(4096))
        (folder / "probe").unlink()
    except OSError as error:
        raise InputError(f"cannot write {output}: {disk.cause_and_cure(error)}") from None
    return folder


def remove(folder: Path) -> None:
    (folder / f"{FIRST}.h5").unlink(missing_ok=True)  # without it the rest counts for nothing
    shutil.rmtree(folder, ignore_errors=True)


def adopt(output: Path, fingerprint: str, restart: bool, overwrite: bool) -> bool:
    """Prepare the folder, and say whether it holds a checkpoint to go on from."""
    folder = prepare_output(output, overwrite)
    first = folder / f"{FIRST}.h5"
    if first.exists() and restart:
        _require_match(first, fingerprint)
        return True
    if first.exists() and not overwrite:
        raise InputError(
            f"{folder} holds an unfinished run. Add --restart to go on, "
            "or --overwrite to begin anew."
        )
    remove(folder)
    folder.mkdir()
    return False


def _require_match(piece: Path, fingerprint: str) -> None:
    with _opened(piece) as file:
        version, theirs = file.attrs["format_version"], file.attrs.get("fingerprint")
    # The version comes first, since another version fingerprints the same input differently.
    if version != FORMAT_VERSION:
        raise InputError(
            f"{piece.parent} is from another version of hpcexciton: its format is {version}, and "
            f"this version reads {FORMAT_VERSION}. Finish the run with the version that began it, "
            "or begin anew with --overwrite alone."
        )
    if theirs != fingerprint:
        raise InputError(
            f"{piece.parent} is the checkpoint of another input. Restart with the input and "
            "--set options that wrote it, or begin anew with --overwrite alone."
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with hdf5.reading(path) as file:
            yield file
    except (OSError, KeyError) as error:
        raise RunError(
            f"{path} is damaged or missing ({error}). Begin anew with --overwrite alone."
        ) from None


class Checkpoint:
    """With no folder it saves nothing and finds nothing. All methods are collective.

    The result is drafted in the same folder, so one that HDF5 cannot write to is refused at once.
    """

    def __init__(
        self,
        team: Team,
        folder: Path | None = None,
        fingerprint: str = "",
        interval: float = 0.0,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.team, self.folder, self.interval, self.say = team, folder, interval, say
        self._attributes = {"fingerprint": fingerprint, "format_version": FORMAT_VERSION}
        self._offers: dict[str, Pieces] = {}
        self._saved_at = time.monotonic()
        self._signal = 0
        if folder is not None:
            hdf5.probe(folder.with_suffix(""), team, folder)

    def load(self, name: str, unpack: Callable[[Any], T]) -> T | None:
        if self.folder is None or not self.team.on_root((self.folder / f"{name}.h5").exists):
            return None
        return self.require(name, unpack)

    def require(self, name: str, unpack: Callable[[Any], T]) -> T:
        assert self.folder is not None
        with _opened(self.folder / f"{name}.h5") as file:
            return unpack(file)

    def offer(self, name: str, pieces: Pieces) -> None:
        """Replaces an earlier offer of that name."""
        if self.folder is not None:
            self._offers[name] = pieces

    def stage_done(self, name: str, pack: Callable[[], hdf5.Fields]) -> None:
        self.offer(name, lambda: [(name, pack())])
        self.poll(min(self.interval, COSTLY))

    def poll(self, interval: float | None = None) -> None:
        """Save if it is time to, or save and stop if any rank has had a signal."""
        if self.folder is None:
            return
        due = time.monotonic() - self._saved_at >= (self.interval if interval is None else interval)
        signalled, any_due = self.team.sum([self._signal, int(due)])
        if not (signalled or any_due):
            return
        saved = self.save()
        if signalled:
            name = signal.Signals(max(self.team.collect(self._signal))).name
            state = "The work so far is saved" if saved else "The latest work could not be saved"
            raise StoppedError(f"stopped by {name}. {state}; add --restart to go on.")

    def save(self) -> bool:
        """A failure is reported but is not fatal: the run itself may still succeed."""
        try:
            for name in list(self._offers):
                assert self.folder is not None
                for piece, fields in self._offers[name]():
                    hdf5.write(
                        self.folder / f"{piece}.h5",
                        fields,
                        self._attributes,
                        self.team,
                        self.folder,
                    )
                del self._offers[name]
        except RunError as error:
            self.say(f"Warning: no new checkpoint; the last one stands. {error}")
        self._saved_at = time.monotonic()
        return not self._offers

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        def note(number: int, _: Any) -> None:
            self._signal = int(number)

        allowed = self.folder is not None and threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGTERM, signal.SIGUSR1) if allowed else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
