"""The light that the listed excitons give off. docs/experiments.md has the assumptions."""

from typing import Any
from warnings import warn

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.lazy import ArrayLike
from hpcexciton.response.interface import escape_cone
from hpcexciton.response.measurements import is_dark
from hpcexciton.response.media import HC
from hpcexciton.results.datasets import Datasets
from hpcexciton.results.setup import Setup
from hpcexciton.units import BOLTZMANN, E2_OVER_HBAR, HBAR, HBAR2_OVER_M, VACUUM_IMPEDANCE

_NO_DECAY = "In bulk an exciton and light form a polariton, which does not decay."


class Emission(Datasets):
    def radiative_width(self, **setup: Any) -> Array:
        """The full width in eV with which each exciton at rest decays into light; 0 if it is dark.

        `setup` takes the media and films around the sheet.
        """
        where = self._surroundings("radiative_width", setup)
        if self.dimension == 1:
            return self._width_of_chain(where)
        with np.errstate(invalid="ignore"):
            interface = where.at(self.exciton_energy)
            return self._coupling() * (1 / (interface.above_fp + interface.below_fp)[:, 0]).real

    def radiative_lifetime(self, **setup: Any) -> Array:
        """ħ over that width, in s. It is infinite for a dark exciton."""
        self._surroundings("radiative_lifetime", setup)
        with np.errstate(divide="ignore"):
            return HBAR / self.radiative_width(**setup)

    def thermal_lifetime(
        self, temperature: float, mass: float | None = None, **setup: Any
    ) -> float:
        """The radiative lifetime in s of a gas of the listed excitons, at a temperature in K.

        Only the few within the light cone can decay. `mass` is in electron masses; a result of
        `dispersion` knows its own. `setup` takes a cover and a substrate that does not absorb.
        """
        where, energy_n = self._surroundings("thermal_lifetime", setup), self.exciton_energy
        substrate = _clear_substrate(where, "thermal_lifetime")
        if mass is None:
            if "dispersion/mass" not in self:
                raise InputError(
                    f"{self._name} holds no exciton mass. `dispersion` finds it, if the lowest "
                    "branch is a parabola at Q = 0; or give mass= in electron masses."
                )
            mass = float(np.linalg.det(self["dispersion/mass"]) ** (1 / self.dimension))
        if not 0 < mass < np.inf:
            raise InputError(f"the mass must be above zero, in electron masses, but is {mass}.")
        population_n = self._population(temperature)
        if "dispersion/energy" in self and self["dispersion/energy"].min() < energy_n[0] - 1e-4:
            warn(
                "the lowest exciton is not at Q = 0. The thermal lifetime leaves out those dark "
                "states, so it is too short.",
                stacklevel=2,
            )
        # The kinetic energy at the light line of vacuum, against k_B T.
        light_n = 2 * np.pi * energy_n / (1e4 * HC)
        cone_n = HBAR2_OVER_M * light_n**2 / (2 * mass * BOLTZMANN * temperature)
        if self.dimension == 2:
            width_n = self._coupling() * cone_n * escape_cone(where.cover, substrate)
        elif substrate == where.cover:
            width_n = self._width_of_chain(where) * 4 / 3 * np.sqrt(substrate * cone_n / np.pi)
        else:
            raise InputError("a chain's thermal lifetime needs one medium as cover and substrate.")
        width = population_n @ width_n
        return float(HBAR / width) if width > 0 else np.inf

    def luminescence(self, temperature: float, energy: ArrayLike | None = None) -> Array:
        """Photons per eV from the listed excitons at a temperature in K, with an area of one.

        `energy` is by default `photon_energy`. Each line has the run's broadening or dephasing.
        """
        energy_n, strength_n = self.exciton_energy, self._strength()
        if not strength_n.any():
            raise InputError(f"every exciton in {self._name} is dark. Raise solver.excitons.")
        bright_n = strength_n > 0
        rate_n = self._population(temperature, bright_n) * (strength_n * energy_n**2)[bright_n]
        if energy is None and "response/photon_energy" not in self:
            raise InputError(f"{self._name} holds no photon energies. Give energy= in eV.")
        apart_fn = np.subtract.outer(
            self.photon_energy if energy is None else np.asarray(energy, float), energy_n[bright_n]
        )
        excess_n = self._dephasing.excess(energy_n[bright_n]) if self._dephasing else 0.0
        width_n = self._broadening + excess_n
        line_fn = width_n / np.pi / (apart_fn**2 + width_n**2)
        return line_fn @ rate_n / rate_n.sum()

    def _surroundings(self, what: str, given: dict[str, Any]) -> Setup:
        if self.dimension == 3:
            self._only_for(2, what, _NO_DECAY)
        if given.get("angle"):
            raise InputError(f"{what} does not depend on a beam's angle. Leave it out.")
        if given.get("inner"):
            warn(f"inner has no effect on {what}: only dipoles in the plane count.", stacklevel=3)
        return Setup.of(self.input["interaction"], given)

    def _width_of_chain(self, where: Setup) -> Array:
        """Z₀Sω/2c for a dipole along the chain, whatever the index of the media around it."""
        _clear_substrate(where, "a chain's decay")
        return self._coupling() * 2 * np.pi * self.exciton_energy / (1e4 * HC) / 4

    def _strength(self) -> Array:
        if "excitons/strength" not in self:
            raise InputError(f"{self._name} lists no excitons. Run with solver.excitons above 0.")
        strength_n = self["excitons/strength"]
        return np.where(is_dark(strength_n), 0.0, strength_n)

    def _coupling(self) -> Array:
        """2Z₀S in eV, for the pole σ = iS/(z − E) of each exciton along its own dipole."""
        cell = abs(np.linalg.det(self["crystal/lattice"]))
        strength_n = self.dimension * self._strength()  # which is a mean over the axes
        return VACUUM_IMPEDANCE * E2_OVER_HBAR * HBAR2_OVER_M * strength_n / cell

    def _population(self, temperature: float, some_n: Array | slice = slice(None)) -> Array:
        """Boltzmann's weights among some of the excitons."""
        if not 0 < temperature < np.inf:
            raise InputError(f"the temperature must be above zero, in K, but is {temperature}.")
        bright_n, energy_n = self._strength() > 0, self.exciton_energy
        thermal = BOLTZMANN * temperature
        if bright_n.any() and energy_n[-1] - energy_n[bright_n][0] < 3 * thermal:
            warn(
                "the listed excitons end within 3 k_B T of the first bright one, so states that "
                "count at that temperature may be missing. Raise solver.excitons.",
                stacklevel=3,
            )
        weight_n = np.exp((energy_n[some_n][0] - energy_n[some_n]) / thermal)
        return weight_n / weight_n.sum()


def _clear_substrate(where: Setup, what: str) -> float:
    if where.has_films or not isinstance(where.substrate, int | float) or where.substrate <= 0:
        raise InputError(
            f"{what} needs a substrate that is a real number above zero, and no oxide or film."
        )
    return where.substrate
