"""Follows a trajectory to the end of its clock, with progress, snapshots and checkpoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.dynamics.equation import Equation
from hpcexciton.dynamics.observables import Observation
from hpcexciton.dynamics.snapshots import Watched, band_occupations
from hpcexciton.dynamics.trajectory import Trajectory
from hpcexciton.errors import RunError
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.hdf5 import Field, Fields, Split
from hpcexciton.storage.splits import read


def by_rows(equation: Equation, axis: int) -> Split:
    return Split(axis, equation.supercell.layout.points, equation.supercell.mesh.size)


@dataclass
class History:
    """What was seen so far. The snapshots are at the steps `snapshot_s`."""

    trajectory: Trajectory
    snapshot_s: Sequence[int] = ()
    excitons: Watched = field(default_factory=Watched)
    values_tx: Array = field(init=False)
    band_skn: Array = field(init=False)
    exciton_sl: Array = field(init=False)

    def __post_init__(self) -> None:
        trajectory, snapshots = self.trajectory, len(self.snapshot_s)
        bands = trajectory.equation.system.model.band_count
        self.values_tx = np.zeros((trajectory.clock.steps + 1, 5))
        self.band_skn = np.zeros((snapshots, trajectory.rho_tk.shape[1], bands))
        self.exciton_sl = np.zeros((snapshots, len(self.excitons.energy_l)))

    @property
    def sample(self) -> Observation:
        return Observation.of(self.values_tx)

    def follow(
        self, name: str, checkpoint: Checkpoint, advance: Callable[[float], None]
    ) -> Observation:
        """To the end, from the checkpoint's piece of this name if there is one. Collective."""
        trajectory, steps = self.trajectory, self.trajectory.clock.steps
        if not checkpoint.load(name, self._unpack):
            self._look()
        while trajectory.n < steps:
            trajectory.advance()
            self._look()
            advance(trajectory.n / steps)
            checkpoint.offer(name, lambda: [(name, self._pack())])
            checkpoint.poll()
        trajectory.release()
        pieces = self._pack()  # so that the offer does not keep the trajectory's equation alive
        checkpoint.stage_done(name, lambda: pieces)
        return self.sample

    def _look(self) -> None:
        trajectory = self.trajectory
        self.values_tx[trajectory.n] = values_x = trajectory.observe()
        if trajectory.has_diverged(values_x):
            raise RunError(
                f"the density matrix diverged at {trajectory.clock.time(trajectory.n):.1f} fs. "
                f"Set propagation.step well below {trajectory.clock.step:.3g} fs."
            )
        for s in np.flatnonzero(np.equal(self.snapshot_s, trajectory.n)):
            self.band_skn[s] = band_occupations(trajectory)
            self.exciton_sl[s] = self.excitons.occupations(trajectory)

    def _pack(self) -> Fields:
        rows = by_rows(self.trajectory.equation, 1)
        return {
            "step": Field(self.trajectory.n),
            "rho": Field(self.trajectory.rho_tk, split=rows),
            "values": Field(self.values_tx),
            "bands": Field(self.band_skn, split=rows),
            "excitons": Field(self.exciton_sl),
        }

    def _unpack(self, file: Any) -> bool:
        rows = by_rows(self.trajectory.equation, 1)
        self.trajectory.n = int(file["step"][()])
        self.trajectory.rho_tk = np.ascontiguousarray(read(file["rho"], rows))
        self.values_tx, self.exciton_sl = file["values"][()], file["excitons"][()]
        self.band_skn = read(file["bands"], rows)
        return True
