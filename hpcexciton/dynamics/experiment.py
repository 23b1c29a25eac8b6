"""All that a propagation needs, whatever its mesh and its step."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.dynamics.equation import System
from hpcexciton.dynamics.probe import ProbePulse
from hpcexciton.dynamics.pulses import Light
from hpcexciton.dynamics.signals import integral
from hpcexciton.dynamics.trajectory import Clock
from hpcexciton.findings import Finding
from hpcexciton.frozen import Frozen

FEWEST_STEPS = 12


class Experiment(Frozen, eq=False):
    system: System
    light: Light
    start: float  # fs
    stop: float
    snapshot_s: Array  # the times of the occupations
    probe: ProbePulse | None
    findings: list[Finding]

    @property
    def highest_energy(self) -> float:
        """Of any photon, in eV."""
        if self.probe is None:
            return self.light.highest_energy
        return self.light.plus(self.probe.pulse(0.0, self.probe.vector_pa[0])).highest_energy

    def work(self, clock: Clock, current_ta: Array) -> Array:
        """∫ J·E dt up to each step, in eV for each cell and spin."""
        return integral((current_ta * self.light(clock.time_t)[0]).sum(axis=1), clock.step)

    def clock_within(self, longest: float) -> Clock:
        """From the start to the stop, in steps that are no longer than this."""
        steps = max(int(np.ceil((self.stop - self.start) / longest)), FEWEST_STEPS)
        return Clock(self.start, (self.stop - self.start) / steps, steps)

    def clock_of(self, step: float) -> Clock:
        """With just this step, to the stop or a little beyond."""
        steps = int(np.ceil((self.stop - self.start) / step - 1e-6))
        return Clock(self.start, step, max(steps, FEWEST_STEPS))
