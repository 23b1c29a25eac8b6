"""A density matrix on its way through time, in equal steps."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.dynamics.commutator import purify
from hpcexciton.dynamics.equation import AT_REST, Equation
from hpcexciton.dynamics.observables import Observation, observe
from hpcexciton.dynamics.pulses import Light
from hpcexciton.dynamics.runge_kutta import KEEP_S, MOVE_S, TIME_S
from hpcexciton.frozen import Frozen
from hpcexciton.native.elementwise import add_multiple
from hpcexciton.native.library import aligned_zeros

STEPS_OF_LIGHT = 64


class Clock(Frozen):
    """The times start + n·step, in fs, for n from 0 to `steps`."""

    start: float
    step: float
    steps: int

    def time(self, n: int) -> float:
        return self.start + n * self.step

    @property
    def time_t(self) -> Array:
        return self.start + self.step * np.arange(self.steps + 1)

    def refined(self, factor: float) -> "Clock":
        """The same stretch of time in more steps."""
        steps = int(np.ceil(self.steps * factor - 1e-9))
        return replace(self, step=self.step * self.steps / steps, steps=steps)


class Trajectory:
    """ρ at step `n` of the clock. It begins as the ground state. All methods are collective."""

    def __init__(self, equation: Equation, light: Light, clock: Clock, n: int = 0) -> None:
        self.equation, self.light, self.clock, self.n = equation, light, clock, n
        self._lit: tuple[Light, Clock, int] | None = None
        self.rho_tk = equation.ground_state()
        self._slope_tk = aligned_zeros(self.rho_tk.shape, complex)
        self._ground_x = observe(equation, self.rho_tk, AT_REST, AT_REST, self._slope_tk)

    def light_now(self) -> tuple[Array, Array]:
        field_sa, shift_sa = self._light_at_stages()
        return field_sa[0], shift_sa[0]

    def _light_at_stages(self) -> tuple[Array, Array]:
        """During this step. It is worked out for many steps at once."""
        block, n = divmod(self.n, STEPS_OF_LIGHT)
        if self._lit != (self.light, self.clock, block):
            step_n1 = STEPS_OF_LIGHT * block + np.arange(STEPS_OF_LIGHT)[:, None]
            time_ns = self.clock.start + self.clock.step * (step_n1 + TIME_S)
            self._light_2nsa = np.reshape(self.light(time_ns.ravel()), (2, *time_ns.shape, 3))
            self._lit = self.light, self.clock, block
        return self._light_2nsa[0, n], self._light_2nsa[1, n]

    def observe(self) -> Array:
        """The numbers of an `Observation`, counted from those of the ground state."""
        values_x = observe(self.equation, self.rho_tk, *self.light_now(), self._slope_tk)
        return values_x - self._ground_x

    def advance(self) -> None:
        step = self.clock.step
        field_sa, shift_sa = self._light_at_stages()
        for field_a, shift_a, keep, move in zip(field_sa, shift_sa, KEEP_S, MOVE_S, strict=True):
            self.equation.add_slope(self.rho_tk, field_a, shift_a, self._slope_tk, keep)
            add_multiple(self.rho_tk, move * step, self._slope_tk)
        if not self.equation.system.relaxes:
            # ρ² = ρ holds then. A slow drift from it would pass for pairs that the light has left.
            purify(self.rho_tk)
        self.n += 1

    def branch(self, light: Light) -> "Trajectory":
        """A copy that goes on under other light. The two share their scratch space."""
        other = copy(self)
        other.light, other.rho_tk = light, self.rho_tk.copy()
        return other

    def release(self) -> None:
        """Give up ρ's memory, when no more steps will be taken."""
        self.rho_tk = self._slope_tk = self.rho_tk[:0].copy()

    def record(self, steps: int, tick: Callable[[], None] = lambda: None) -> Observation:
        """Take some steps, and observe before and after each. After a divergence all is NaN."""
        values_tx = np.full((steps + 1, len(self._ground_x)), np.nan)
        values_tx[0] = self.observe()
        for n in range(1, steps + 1):
            if not self.has_diverged(values_tx[n - 1]):
                self.advance()
                values_tx[n] = self.observe()
            tick()  # even then, since other ranks may wait for it
        return Observation.of(values_tx)

    def has_diverged(self, values_x: Array) -> bool:
        """No density matrix has more pairs than there are bands."""
        return not abs(Observation.of(values_x).pairs) <= self.equation.system.model.band_count
