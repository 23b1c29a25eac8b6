"""What a route is given: the equation on one mesh, and how well to solve it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from typing import ClassVar

from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.factors import Factorisation
from hpcexciton.bse.operators import Kind, Observables, Position
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team
from hpcexciton.planning.gaps import CLOSED
from hpcexciton.planning.job import Job
from hpcexciton.planning.krylov_size import Keeps
from hpcexciton.stages import Stages


class Accuracy(Frozen):
    tolerance: float  # on each spectrum, over its peak
    max_steps: int
    dtype: type  # of the kernel and the stored vectors
    keeps: Keeps  # how much of a Krylov basis is stored
    dropped: float  # the part of each driven state that its compression may lose
    probes: int = 8  # photon energies at which the third order is solved twice, for its error
    residual: float = 0.0  # eV, of a listed exciton, if that is looser than the input's


@dataclass
class Problem:
    """The mesh and the window are those of `bands`, which in a trial are not the job's."""

    keeps_k: ClassVar[bool] = True  # whether a free pair does, so that sums over k describe it
    job: Job
    bands: Bands
    kernel: Factorisation | None  # the attraction in factors, if the route asked for that
    accuracy: Accuracy
    stages: Stages
    _observables: Observables | None = field(default=None, init=False)

    @property
    def team(self) -> Team:
        return self.bands.kpoints.team

    def cuts_degeneracy(self) -> bool:
        """Whether a band in the window touches one outside, on this mesh. Collective."""
        return bool(self.bands.margins().min() < CLOSED)

    def observables(self, kinds: Sequence[Kind], axes: str) -> Observables:
        """The last are kept for the next stage, since their overlaps take time to work out."""
        last = self._observables
        if last is None or (last.kinds, last.axes) != (tuple(kinds), axes):
            self._observables = last = None  # frees them first
            order, dtype = self.job.settings.response.derivative_order, self.accuracy.dtype
            self._observables = last = Observables(self.bands, kinds, axes, order, dtype)
        return last

    def position(self, axes: str) -> Position:
        return self.observables([Kind.POSITION], axes).position

    @contextmanager
    def turned(self, frame_aa: Array | None) -> Iterator[None]:
        """Meanwhile, x, y and z stand for the rows of this frame. H does not depend on it."""
        bands = self.bands
        if frame_aa is not None:
            self.bands, self._observables = replace(bands, frame_aa=frame_aa), None
        yield
        if frame_aa is not None:
            self.bands, self._observables = bands, None

    def without_kernel(self) -> "Problem":
        """It keeps the observables."""
        free = copy(self)
        free.kernel = None
        return free

    def forget_observables(self) -> None:
        self._observables = None
