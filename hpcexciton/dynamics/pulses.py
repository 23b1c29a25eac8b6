"""The light: its field E(t) in V/Å, and the shift κ(t) = −(e/ħ) ∫ E dt that it gives every k."""

from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.dynamics.spline import Spline
from hpcexciton.frozen import Frozen
from hpcexciton.units import ANGSTROM, HBAR, VACUUM_IMPEDANCE

HBAR_FS = 1e15 * HBAR  # eV fs
GAUSSIAN_CUT = 1e-7  # of the peak field: where a Gaussian begins and ends
BANDWIDTH_CUT = 1e-4  # of the peak of the field's spectrum: what counts as its highest energy


class Pulse(Protocol):
    @property
    def span(self) -> tuple[float, float]:
        """When it begins and ends, in fs."""

    @property
    def photon_energy(self) -> float: ...

    @property
    def highest_energy(self) -> float:
        """The edge of its spectrum, in eV."""

    def __call__(self, time_t: Array) -> tuple[Array, Array]:
        """E and κ, each (t, 3)."""

    def turned(self, angle: float) -> "Pulse":
        """With the carrier's phase moved on by an angle, if it has a carrier."""


def field_of(intensity: float) -> float:
    """E₀ in V/Å of a peak intensity E₀²/2Z₀ in W/cm²."""
    return float(np.sqrt(2 * VACUUM_IMPEDANCE * intensity * 1e4) * ANGSTROM)


class CarrierPulse(Frozen, eq=False):
    """E = −dA/dt, with A = −f(t) Re[ i E₀ e exp(−iωt) ]/ω and t counted from the delay.

    So E is E₀ f(t) cos ωt for a long pulse with a real e, and has no static part for any pulse.
    """

    photon_energy: float
    amplitude_a: Array  # E₀ e, complex, with the carrier's phase in it
    duration: float  # the full width of f² at half its maximum
    delay: float = 0.0
    envelope: str = "gaussian"

    @property
    def _half_length(self) -> float:
        if self.envelope == "cos2":
            return float(self.duration * np.pi / (4 * np.arccos(2**-0.25)))
        return float(self.duration * np.sqrt(-np.log(GAUSSIAN_CUT) / (2 * np.log(2))))

    @property
    def span(self) -> tuple[float, float]:
        return self.delay - self._half_length, self.delay + self._half_length

    @property
    def highest_energy(self) -> float:
        width = np.sqrt(-8 * np.log(2) * np.log(BANDWIDTH_CUT)) / self.duration  # as a Gaussian
        return float(self.photon_energy + HBAR_FS * width)

    def _envelope(self, time_t: Array) -> tuple[Array, Array]:
        """f and df/dt."""
        if self.envelope == "cos2":
            rate = np.pi / self._half_length
            height_t, slope_t = (1 + np.cos(rate * time_t)) / 2, -rate * np.sin(rate * time_t) / 2
        else:
            rate = 2 * np.log(2) / self.duration**2
            height_t = np.exp(-rate * time_t**2)
            slope_t = -2 * rate * time_t * height_t
        within_t = abs(time_t) < self._half_length
        return height_t * within_t, slope_t * within_t

    def __call__(self, time_t: Array) -> tuple[Array, Array]:
        omega, time_t = self.photon_energy / HBAR_FS, time_t - self.delay
        (height_t, slope_t), wave_t = self._envelope(time_t), np.exp(-1j * omega * time_t)
        field_ta = np.outer((height_t + 1j * slope_t / omega) * wave_t, self.amplitude_a).real
        shift_ta = np.outer(height_t * wave_t, self.amplitude_a).imag / self.photon_energy
        return field_ta, shift_ta

    def turned(self, angle: float) -> "CarrierPulse":
        return replace(self, amplitude_a=self.amplitude_a * np.exp(-1j * angle))


class SampledPulse(Frozen, eq=False):
    """A cubic spline through samples of the field, which is zero before and after them."""

    time_t: Array
    field_ta: Array
    given_energy: float | None = None

    @cached_property
    def _spline(self) -> Spline:
        return Spline(self.time_t, self.field_ta)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.time_t[0]), float(self.time_t[-1])

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """Photon energies, and |E(ω)|² at them."""
        time_t, step = np.linspace(*self.span, len(self.time_t), retstep=True)
        length = max(4 * len(time_t), 2**14)
        power_f = (abs(np.fft.rfft(self(time_t)[0], length, axis=0)) ** 2).sum(axis=1)
        return 2 * np.pi * HBAR_FS * np.fft.rfftfreq(length, step), power_f

    @property
    def photon_energy(self) -> float:
        """Unless it was given, the mean over the strongest line of the spectrum."""
        energy_f, power_f = self._spectrum
        if self.given_energy or not power_f.any():
            return self.given_energy or 0.0
        line_f = np.cumsum(power_f < 1e-3 * power_f.max())  # constant along each line
        strongest_f = line_f == line_f[power_f.argmax()]
        return float(np.average(energy_f[strongest_f], weights=power_f[strongest_f]))

    @property
    def highest_energy(self) -> float:
        energy_f, power_f = self._spectrum
        # Noise and cut ends give a spectrum long wings, so this is where most of the power is in.
        return float(energy_f[np.searchsorted(np.cumsum(power_f), 0.95 * power_f.sum())])

    def __call__(self, time_t: Array) -> tuple[Array, Array]:
        start, stop = self.span
        within_t = np.minimum(np.maximum(time_t, start), stop)
        field_ta, integral_ta = self._spline(within_t)
        is_on_t = abs(within_t - time_t) < 1e-9  # round-off must not move a time past an end
        return field_ta * is_on_t[:, None], -integral_ta / HBAR_FS

    def turned(self, angle: float) -> "SampledPulse":
        return self


class Light(Frozen):
    """The sum of some pulses."""

    pulses: tuple[Pulse, ...]
    strength: float = 1.0  # a factor on all of them

    @property
    def span(self) -> tuple[float, float]:
        return min(one.span[0] for one in self.pulses), max(one.span[1] for one in self.pulses)

    @property
    def highest_energy(self) -> float:
        return max(pulse.highest_energy for pulse in self.pulses)

    def __call__(self, time_t: Array) -> tuple[Array, Array]:
        field_ta, shift_ta = np.zeros((2, len(time_t), 3))
        for pulse in self.pulses:
            more_field_ta, more_shift_ta = pulse(time_t)
            field_ta += more_field_ta
            shift_ta += more_shift_ta
        return self.strength * field_ta, self.strength * shift_ta

    def plus(self, pulse: Pulse) -> "Light":
        return replace(self, pulses=(*self.pulses, pulse))

    def turned(self, angle: float) -> "Light":
        return replace(self, pulses=tuple(pulse.turned(angle) for pulse in self.pulses))
