"""Chooses the time step, by halving it on a small mesh until the result stands still.

The step's error comes from the frequencies in the motion, and a small mesh has those too. Equal
steps, unlike adaptive ones, add no noise to the spectrum, whose harmonics span many decades.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.dynamics.equation import Equation
from hpcexciton.dynamics.experiment import Experiment
from hpcexciton.dynamics.pulses import HBAR_FS, Light
from hpcexciton.dynamics.runge_kutta import ORDER, STABLE
from hpcexciton.dynamics.signals import imbalance, relative_change
from hpcexciton.dynamics.trajectory import Clock, Trajectory
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team

MARGIN = 0.85  # of the longest stable step, since the small mesh may miss the widest spread
FASTEST_LIGHT = 1.5  # the largest ωΔt of any photon
BALANCE = 0.1  # of the tolerance: how nearly work and energy must agree
SAFETY = 0.5  # of what is allowed, for the small mesh not being the true one
MOST_HALVINGS = 8
LEAST_CURRENT = 1e-9  # e Å/fs for each cell: weaker currents are not judged
WEAK = 1e-4  # a factor on the light that leaves only the linear response
FEWER_POINTS_BEYOND = 30  # orbitals: a cell with more needs a third of the points along each axis
WORTH_SHARING = 10**5  # matrix elements: fewer are done faster by each rank on its own
_TRIAL_SIZES = {1: (24, 240), 2: (9, 18), 3: (4, 6)}  # the least and most points along an axis


def trial_mesh(mesh: Mesh, orbitals: int) -> Mesh:
    least, most = _TRIAL_SIZES[len(mesh.shape)]
    least = -(-least // 3) if orbitals > FEWER_POINTS_BEYOND else least
    shape = [min(size, int(np.clip(3 * (size // 18), least, most))) for size in mesh.shape]
    return Mesh(mesh.lattice, tuple(shape))


def stable_step(equation: Equation) -> float:
    """In fs: beyond it, the fastest oscillation would grow."""
    return STABLE / (equation.band_width / HBAR_FS + equation.system.dephasing_rate)


def first_guess(experiment: Experiment, equation: Equation) -> Clock:
    for_light = FASTEST_LIGHT * HBAR_FS / max(experiment.highest_energy, 1e-9)
    return experiment.clock_within(min(MARGIN * stable_step(equation), for_light))


class _Outcome(Frozen):
    current_ta: Array
    sigma_pf: Array  # that the probe finds without the pump
    imbalance: float


class StepTrial:
    """The experiment on a small mesh. All methods are collective, and call `tick` at each step."""

    def __init__(
        self,
        experiment: Experiment,
        mesh: Mesh,
        team: Team,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.experiment, self.team, self.tick = experiment, team, tick
        orbitals = experiment.system.model.band_count
        small = trial_mesh(mesh, orbitals)
        shared = small.size * orbitals**2 > WORTH_SHARING
        self.equation = Equation(experiment.system, small, team if shared else Team())
        self._outcomes: dict[int, _Outcome] = {}

    def choose(self, tolerance: float) -> tuple[Clock, float]:
        """The clock, and its error. That exceeds the tolerance if shorter steps do not help."""
        clock, before = self.team.broadcast(first_guess(self.experiment, self.equation)), np.inf
        for _ in range(MOST_HALVINGS):
            error = self.error(clock)
            missed = self.team.broadcast(self._outcome(clock).imbalance)
            excess = max(error, missed / BALANCE) / (SAFETY * tolerance)
            if excess <= 2**ORDER:  # the clock sought lies between two that were tried
                factor = max(excess, 1.0) ** (1 / ORDER)
                return clock.refined(factor), error / factor**ORDER
            if error < 1e-3 and excess > before / 3:  # round-off, or a jump in the field
                break
            clock, before = clock.refined(2), excess
        return clock, error

    def error(self, clock: Clock) -> float:
        """Of the current or of the probe's spectrum, over its peak."""
        coarse, fine = self._outcome(clock), self._outcome(clock.refined(2))
        change = max(
            relative_change(coarse.current_ta, fine.current_ta[::2], LEAST_CURRENT),
            relative_change(coarse.sigma_pf, fine.sigma_pf, LEAST_CURRENT),
        )
        return self.team.broadcast(change / (1 - 2**-ORDER))

    def linear_current(self, clock: Clock) -> Array:
        """The part of the current that is in proportion to the field, (t, a)."""
        weak = Trajectory(self.equation, replace(self.experiment.light, strength=WEAK), clock)
        return weak.record(clock.steps, self.tick).current_a / WEAK

    def _outcome(self, clock: Clock) -> _Outcome:
        if clock.steps not in self._outcomes:
            light = self.experiment.light
            sample = Trajectory(self.equation, light, clock).record(clock.steps, self.tick)
            work_t = self.experiment.work(clock, sample.current_a)
            missed = 0.0 if self.experiment.system.relaxes else imbalance(work_t, sample.energy)
            self._outcomes[clock.steps] = _Outcome(sample.current_a, self._probed(clock), missed)
        return self._outcomes[clock.steps]

    def _probed(self, clock: Clock) -> Array:
        if (probe := self.experiment.probe) is None:
            return np.zeros(0)
        unpumped = Trajectory(self.equation, Light(()), replace(clock, start=-probe.lead))
        return probe.conductivity(unpumped, 0.0, tick=self.tick)
