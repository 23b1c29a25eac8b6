"""Transient absorption: the conductivity that a weak, short pulse finds in the pumped crystal."""

from collections.abc import Callable

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.dynamics.pulses import HBAR_FS, CarrierPulse
from hpcexciton.dynamics.trajectory import Clock, Trajectory
from hpcexciton.frozen import Frozen

FIELD = 1e-6  # V/Å: too weak to act twice, and far above the round-off of the pump's current


def covering_duration(photon_f: Array) -> float:
    """Of a probe whose spectrum covers these energies, and is free of negative ones."""
    width = max(np.ptp(photon_f) / 4, (photon_f.min() + photon_f.max()) / 6)  # σ of the amplitude
    return float(2 * np.sqrt(np.log(2)) * HBAR_FS / width)


class ProbePulse(Frozen, eq=False):
    delay_d: Array  # ascending
    vector_pa: Array  # the polarisations
    photon_f: Array
    broadening: float  # η in eV, as in `run`: the signal is damped by exp(−ηt/ħ)
    duration: float
    tolerance: float
    # The pump's carrier phases. Their mean drops the light that crossed beams send elsewhere.
    angles: tuple[float, ...]

    def pulse(self, delay: float, vector_a: Array) -> CarrierPulse:
        centre = float(self.photon_f.min() + self.photon_f.max()) / 2
        return CarrierPulse(centre, FIELD * vector_a, self.duration, delay)

    @property
    def lead(self) -> float:
        """From where the probe begins to its middle, in fs."""
        return self.pulse(0.0, self.vector_pa[0]).span[1]

    def steps(self, step: float) -> int:
        """From a branch's start until the damping has reached the tolerance."""
        ringing = -np.log(self.tolerance) * HBAR_FS / self.broadening
        return int(np.ceil((self.lead + max(ringing, self.lead)) / step)) + 1

    def clock(self, pump: Clock) -> Clock:
        """The pump's, lengthened to hold every branch."""
        first = min(self.branch_step(pump, self.delay_d[0]), 0)
        last = self.branch_step(pump, self.delay_d[-1]) + self.steps(pump.step) + 1
        return Clock(pump.time(first), pump.step, last - first)

    def branch_step(self, clock: Clock, delay: float) -> int:
        """The last step before the probe begins."""
        return int(np.floor((delay - self.lead - clock.start) / clock.step + 1e-6))

    def conductivity(
        self,
        pumped: Trajectory,
        delay: float,
        background_ta: Array | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> Array:
        """E*·ΔJ/|E|² at ħω + iη, (p, f), in e Å²/(V fs) for each cell and spin. Collective.

        `pumped` stands at the branch's first step, and is left there. ΔJ is what the probe adds to
        `background_ta`, the current at each step of the clock under the pump alone.
        """
        clock, steps = pumped.clock, self.steps(pumped.clock.step)
        time_t = clock.time(pumped.n) + clock.step * np.arange(steps + 1)
        sigma_pf = np.empty((len(self.vector_pa), len(self.photon_f)), complex)
        for sigma_f, vector_a in zip(sigma_pf, self.vector_pa, strict=True):
            pulse = self.pulse(delay, vector_a)
            current_ta = pumped.branch(pumped.light.plus(pulse)).record(steps, tick).current_a
            if background_ta is not None:
                current_ta = current_ta - background_ta[pumped.n : pumped.n + steps + 1]
            both_fa = self._transform(time_t - delay, np.c_[current_ta, pulse(time_t)[0]])
            current_fa, field_fa = both_fa[:, :3], both_fa[:, 3:]
            sigma_f[:] = (field_fa.conj() * current_fa).sum(1) / (abs(field_fa) ** 2).sum(1)
        return sigma_pf

    def _transform(self, time_t: Array, values_ta: Array) -> Array:
        rate_f = (1j * self.photon_f - self.broadening) / HBAR_FS
        parts = batches(len(rate_f), 2**16 // len(time_t))
        return np.concatenate(
            [np.exp(np.outer(rate_f[part], time_t)) @ values_ta for part in parts]
        )
