"""The two ways to give the lines a width.

Broadening adds iη to each photon, so a state that n photons reach is nη wide. Dephasing keeps the
photon energies real, and gives an exciton of energy E the width Γ(E) at every order.

Either way a field's energy is passed around as z = ħω + iη, and these objects say what it means.
"""

from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen

Profile = tuple[tuple[float, float], ...]  # rows (E, Γ over the least Γ), with E ascending


class Lines:
    """Broadening. `Dephased` overrides this."""

    uniform = True  # whether all states have one width, so that G(z) is a resolvent of H

    def damped(self, z: Any) -> Any:
        """The complex energy in a denominator, for the narrowest line."""
        return z

    def excess(self, energy_n: Array) -> Array:
        """By how much each state is wider than that."""
        return np.zeros(())

    def frequency(self, z: Any) -> Any:
        """ħΩ in J = −iΩP."""
        return z

    def near(self, z_f: Array) -> Array:
        """The damped energies, each with the width of the states that it is in resonance with."""
        return self.damped(z_f) + 1j * self.excess(z_f.real)

    def denominator(self, z: Any, energy_n: Array) -> Array:
        """z − E, with the state's own width. E is negative for an antiresonance."""
        if self.uniform:
            return self.damped(z) - energy_n
        return self.damped(z) - energy_n + 1j * _side(z) * self.excess(energy_n)


BROADENED = Lines()


class Dephased(Lines, Frozen):
    """Γ is linear between the rows of `profile`, and constant beyond them."""

    least: float
    profile: Profile

    @property
    def uniform(self) -> bool:  # type: ignore[override]
        return all(ratio == 1 for _, ratio in self.profile)

    def damped(self, z: Any) -> Any:
        return np.real(z) + 1j * _side(z) * self.least

    def excess(self, energy_n: Array) -> Array:
        energy_t, ratio_t = np.transpose(self.profile)
        return self.least * (np.interp(np.abs(energy_n), energy_t, ratio_t) - 1)

    def frequency(self, z: Any) -> Any:
        return np.real(z)


def _side(z: Any) -> Any:
    """+1 for a response, and −1 for the adjoint of one, which is taken at z*."""
    return np.where(np.imag(z) < 0, -1.0, 1.0)[()]


def least_and_profile(dephasing: float | list[list[float]]) -> tuple[float, Profile]:
    """From the input's `response.dephasing`: Γ, or rows of (E, Γ)."""
    rows = dephasing if isinstance(dephasing, list) else [[0.0, dephasing]]
    least = min(width for _, width in rows)
    return least, tuple((energy, width / least) for energy, width in rows)
