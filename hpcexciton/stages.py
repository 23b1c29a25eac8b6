"""The stages of a run. Each is timed, and is taken from the checkpoint if it is there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team
from hpcexciton.progress import Progress
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.hdf5 import Field, Fields

T = TypeVar("T")


class Stages(Frozen):
    progress: Progress
    checkpoint: Checkpoint
    outer: Callable[[float], None] = lambda _: None

    @classmethod
    def within(cls, team: Team, advance: Callable[[float], None]) -> "Stages":
        """For work inside another stage. It shows and saves nothing, but can be stopped."""
        return cls(Progress(team, verbose=False), Checkpoint(team), outer=advance)

    @contextmanager
    def timed(self, name: str) -> Iterator[Callable[[float], None]]:
        """Yields a collective function that shows progress and lets the checkpoint act."""
        with self.progress.stage(name) as show:

            def advance(done: float) -> None:
                show(done)
                self.outer(done)
                self.checkpoint.poll()

            yield advance

    def once(
        self,
        name: str,
        make: Callable[[], T],
        pack: Callable[[T], Fields],
        unpack: Callable[[Any], T],
    ) -> T:
        """What `make` gives, or gave before a restart."""
        result = self.checkpoint.load(name, unpack)
        if result is not None:
            return result
        made = make()
        self.checkpoint.stage_done(name, lambda: pack(made))
        return made

    def array_once(self, name: str, make: Callable[[], Array]) -> Array:
        """The same for a small array that every rank holds."""
        return self.once(name, make, lambda x: {"value": Field(x)}, lambda file: file["value"][()])
