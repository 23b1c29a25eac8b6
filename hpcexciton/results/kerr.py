"""What intense light does to its own propagation. docs/third-order.md has the conventions."""

from typing import Any

import numpy as np

from hpcexciton.arrays import AXES, Array
from hpcexciton.errors import InputError
from hpcexciton.lazy import ArrayLike
from hpcexciton.response import measurements
from hpcexciton.response.media import HC
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.datasets import along
from hpcexciton.results.setup import Setup
from hpcexciton.results.tensors import Tensors
from hpcexciton.units import VACUUM_IMPEDANCE


class Kerr(Tensors):
    def nonlinear_index(
        self,
        polarisation: str | ArrayLike = "x",
        *,
        thickness: float | None = None,
        index: ArrayLike | None = None,
        independent: bool = False,
        **setup: Any,
    ) -> Array:
        """n₂ in n = n₀ + n₂I, in cm²/W. A sheet with no `thickness` in Å gives nm cm²/W.

        `index` is n₀, which for bulk is by default the crystal's own. Without it a sheet lies in
        the surroundings of `setup`: I falls on the cover, and n₂ is of the transmitted beam.
        """
        return (
            1e4 * self._index_per_intensity(polarisation, thickness, index, independent, setup).real
        )

    def two_photon_absorption(
        self,
        polarisation: str | ArrayLike = "x",
        *,
        thickness: float | None = None,
        index: ArrayLike | None = None,
        independent: bool = False,
        **setup: Any,
    ) -> Array:
        """β in dI/dx = −αI − βI², in cm/GW. A sheet with no `thickness` in Å gives nm cm/GW.

        It is negative where one photon is resonant, since that absorption saturates.
        """
        change_f = self._index_per_intensity(polarisation, thickness, index, independent, setup)
        return 1e11 * 4 * np.pi * change_f.imag * self.photon_energy / (1e-6 * HC)

    def _index_per_intensity(
        self,
        polarisation: str | ArrayLike,
        thickness: float | None,
        index: ArrayLike | None,
        independent: bool,
        setup: dict[str, Any],
    ) -> Array:
        """The change of n + ik in m²/W, from δε = ¾χ|E|² and I = n|E|²/2Z₀."""
        if self.dimension == 1:
            raise InputError("a chain has no n₂ or β. Use its susceptibility of kerr.")
        light_a = measurements.jones(polarisation, 3)
        chi_f = self._along("kerr", light_a, thickness, independent)
        if self.dimension == 2 and thickness is None:
            chi_f = 1e9 * chi_f
        if index is None and self.dimension == 2:
            return 0.75 * VACUUM_IMPEDANCE * chi_f * self._local_fields(setup)
        if given := [key for key, value in setup.items() if value is not None]:
            raise InputError(
                f"{given[0]} does not enter n₂ and β of bulk, or of a sheet with a given index. "
                "Leave it out."
            )
        if index is None:
            if not self._held("linear"):
                raise InputError(
                    f'{self._name} holds no refractive index. Give index=, or add "linear" to '
                    "response.processes."
                )
            index = np.sqrt(1 + self._along("linear", light_a, None, independent))
        index_f = np.asarray(index, complex)
        fits = index_f.shape in ((), chi_f.shape) and np.isfinite(index_f).all()
        if not (fits and (index_f.real > 0).all()):
            raise InputError(
                "the index must be n + ik with n above zero: one, or one for each photon energy."
            )
        return 0.75 * VACUUM_IMPEDANCE * chi_f / (index_f * index_f.real)

    def _local_fields(self, setup: dict[str, Any]) -> Array:
        """2|L|²/n₁(Y₁ + Y₂), where L is the field at the sheet over that of the incident light.

        In one medium it is 1/n².
        """
        where = Setup.of(self.input["interaction"], setup)
        if where.angle or where.inner:
            raise InputError("n₂ and β are for normal incidence. Leave out angle and inner.")
        with np.errstate(invalid="ignore"):
            at = where.at(self.photon_energy)
            factor_fp = 2 * abs(at.entering_fp) ** 2 / (at.above_fp + at.below_fp)
        return factor_fp[:, 0] / np.sqrt(where.cover)

    def _along(
        self, process: str, light_a: Array, thickness: float | None, independent: bool
    ) -> Array:
        """χ between this light and itself. Only components along its axes are needed."""
        rank, used_a = PROCESSES[process].rank, np.flatnonzero(light_a)
        parts = [
            self.susceptibility(process, None, name, thickness=thickness, independent=independent)
            for name in along("".join(AXES[a] for a in used_a), rank)
        ]
        tensor = np.reshape(parts, (len(used_a),) * rank + (-1,))
        return measurements.polarised(
            tensor, PROCESSES[process].conjugated, light_a[used_a], light_a[used_a]
        )
