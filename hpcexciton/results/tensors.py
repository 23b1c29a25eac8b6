"""What follows from a conductivity alone: susceptibilities, optical constants and currents."""

from warnings import warn

import numpy as np

from hpcexciton.arrays import AXES, Array, peak
from hpcexciton.errors import InputError
from hpcexciton.lazy import ArrayLike
from hpcexciton.response import measurements
from hpcexciton.response.media import HC
from hpcexciton.response.processes import PROCESSES, incoming
from hpcexciton.results.datasets import GROUPS, Datasets, named
from hpcexciton.units import HBAR

MOST_SKEW = 0.01  # ε_ab over the peak of χ_aa, for an axis that counts as a principal one
_FOR_CURRENTS = "Run the job again with this version, by one of the methods A-D."
_FOR_SHEETS = "Use susceptibility, or a sheet's absorbance."


class Tensors(Datasets):
    def susceptibility(
        self,
        process: str,
        method: str | None = None,
        component: str | None = None,
        *,
        thickness: float | None = None,
        independent: bool = False,
    ) -> Array:
        """χ of bulk in 1, pm/V or m²/V², and of a sheet in nm, nm²/V or m³/V².

        With a `thickness` in Å, a sheet gives the χ of that much bulk.
        """
        sigma = self.conductivity(process, method, component, independent=independent)
        return self._as_susceptibility(sigma, named(process, PROCESSES), thickness)

    def susceptibility_error(
        self,
        process: str,
        component: str,
        *,
        thickness: float | None = None,
        independent: bool = False,
    ) -> Array:
        """The estimated |δχ| at each photon energy, in the units of `susceptibility`."""
        error = self.conductivity_error(process, component, independent=independent)
        return abs(self._as_susceptibility(error, named(process, PROCESSES), thickness))

    def _as_susceptibility(self, sigma: Array, process: str, thickness: float | None) -> Array:
        if thickness is not None:
            self._only_for(2, "a thickness", "Leave it out.")
        pump = self["response/pump_energy"] if PROCESSES[process].takes_pump else 0.0
        eta = 0.0 if self._dephasing else self._broadening  # dephasing leaves the photons real
        z = incoming(process, self.photon_energy, np.asarray(pump), eta)
        return measurements.susceptibility(sigma, z, self.dimension, thickness)

    def d_coefficient(
        self,
        component: str | None = None,
        method: str | None = None,
        *,
        thickness: float | None = None,
        independent: bool = False,
    ) -> Array:
        """d = χ⁽²⁾/2 of SHG, in pm/V. A sheet needs its `thickness` in Å."""
        if thickness is None:
            self._only_for(3, "d_coefficient with no thickness", "Give thickness= in Å.")
        chi = self.susceptibility(
            "shg", method, component, thickness=thickness, independent=independent
        )
        return chi / 2

    def permittivity(
        self,
        component: str | None = None,
        method: str | None = None,
        *,
        background: float = 1.0,
        independent: bool = False,
    ) -> Array:
        """ε = 1 + χ of bulk. A `background` in place of the 1 stands for the missing bands."""
        self._only_for(3, "permittivity", _FOR_SHEETS)
        chi = self.susceptibility("linear", method, component, independent=independent)
        unit = np.eye(3)[..., None] if component is None else len(set(component.lower())) == 1
        return chi + background * unit

    def refractive_index(
        self,
        axis: str = "x",
        method: str | None = None,
        *,
        background: float = 1.0,
        independent: bool = False,
    ) -> Array:
        """n + ik = √ε of bulk, for light whose field lies along a principal axis."""
        self._only_for(3, "refractive_index", _FOR_SHEETS)
        axis = named(axis, AXES)
        epsilon_f = self.permittivity(
            2 * axis, method, background=background, independent=independent
        )
        for key in self.spectra(independent):
            if key[:2] == self._resolve("linear", method, independent) and key[2].count(axis) == 1:
                skew_f = self.susceptibility(*key, independent=independent)
                if peak(skew_f) > MOST_SKEW * peak(epsilon_f - background):
                    warn(
                        f"{axis} is not a principal axis of ε, so √ε_{2 * axis} is not the index "
                        "of any wave. Diagonalise the permittivity, or turn the crystal.",
                        stacklevel=2,
                    )
                    break
        return np.sqrt(epsilon_f)

    def absorption_coefficient(
        self,
        axis: str = "x",
        method: str | None = None,
        *,
        background: float = 1.0,
        independent: bool = False,
    ) -> Array:
        """α = 4πk/λ of bulk, in 1/cm: the intensity falls as exp(−αx)."""
        self._only_for(3, "absorption_coefficient", _FOR_SHEETS)
        index_f = self.refractive_index(
            axis, method, background=background, independent=independent
        )
        return 4 * np.pi * index_f.imag * self.photon_energy / (1e-4 * HC)

    def polarised(
        self,
        process: str,
        incoming: str | ArrayLike,
        outgoing: str | ArrayLike,
        method: str | None = None,
        *,
        independent: bool = False,
    ) -> Array:
        """The conductivity for light of one polarisation, seen through an analyser.

        Each is "x", "y", "z", "+", "-", an angle from x in radians, or a vector.
        """
        tensor = self.conductivity(process, method, independent=independent)
        process = named(process, PROCESSES)
        light_a, analyser_a = (measurements.jones(one, len(tensor)) for one in (incoming, outgoing))
        return measurements.polarised(tensor, PROCESSES[process].conjugated, light_a, analyser_a)

    def shift_current(
        self, component: str, method: str | None = None, *, independent: bool = False
    ) -> Array:
        """The direct current that linear light shifts, in nm µA/V², or µA/V² for bulk."""
        current_f = self._current("shift", component, method, independent)
        return measurements.SHIFT_UNITS[self.dimension][0] * current_f

    def injection_current(
        self,
        component: str,
        method: str | None = None,
        *,
        light: str = "circular",
        independent: bool = False,
    ) -> Array:
        """The rate at which light injects current, in nm A/(V² s), or A/(V² s) for bulk.

        Circular light needs a component such as "xxy". Linear light injects only in a magnet.
        """
        kinds = {"circular": "injection", "linear": "linear_injection"}
        current_f = self._current(kinds[named(light, kinds)], component, method, independent)
        return measurements.INJECTION_UNITS[self.dimension][0] * current_f

    def _has_currents(self, independent: bool = False) -> bool:
        """Whether the rectification, if it is there, comes with shift and injection currents."""
        stored = bool(self.paths(f"currents/{GROUPS[independent]}"))
        return stored or independent or self.input["interaction"].get("terms") != "all"

    def _current(self, kind: str, component: str, method: str | None, independent: bool) -> Array:
        """In SI units. Older files hold only the rectification, from which it is estimated."""
        self._resolve("rectification", method, independent)  # a mistyped method is an error
        group, component = f"currents/{GROUPS[independent]}", component.lower()
        if f"{group}/{kind}/{component}" in self:
            return self[f"{group}/{kind}/{component}"]
        if not self._has_currents(independent):
            raise InputError(
                f'{self._name} holds no currents, since interaction.terms = "all" gives none. '
                'Use its rectification, or run with terms = "paper".'
            )
        sigma_f = self.conductivity("rectification", method, component, independent=independent)
        if kind == "injection" and component[1] == component[2]:  # it is antisymmetric
            return np.zeros(sigma_f.shape)
        if kind == "linear_injection":
            raise InputError(
                f"{self._name} does not part the injection by linear light from the shift "
                f"current. {_FOR_CURRENTS}"
            )
        warn(
            f"{self._name} holds no /currents, so they come from the rectification. That ties the "
            "relaxation rate to the line width, and can be half the peak away from the currents of "
            f"the literature. {_FOR_CURRENTS}",
            stacklevel=3,
        )
        return sigma_f.real if kind == "shift" else sigma_f.imag * 2 * self._broadening / HBAR
