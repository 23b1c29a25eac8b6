"""What a beam of light measures on a sheet, or on the surface of bulk.

docs/experiments.md has the assumptions. Each method's `**setup` takes the fields of `Setup`.
"""

from dataclasses import replace
from typing import Any
from warnings import warn

import numpy as np

from hpcexciton.arrays import AXES, Array
from hpcexciton.crystal.symmetry import about_z, allowed_components, transformed
from hpcexciton.errors import InputError
from hpcexciton.lazy import ArrayLike
from hpcexciton.response.measurements import jones
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results import surfaces
from hpcexciton.results.datasets import along
from hpcexciton.results.inner import stated_inner, warn_of_inner
from hpcexciton.results.setup import Setup
from hpcexciton.results.tensors import Tensors
from hpcexciton.units import VACUUM_IMPEDANCE

Light = str | ArrayLike
_INSTEAD = {
    1: "A chain has its conductivity and susceptibility.",
    3: "Bulk has reflectance, shg_intensity, permittivity and absorption_coefficient.",
}


class Experiments(Tensors):
    def absorbance(
        self,
        polarisation: Light = "x",
        method: str | None = None,
        *,
        rotation: float = 0.0,
        independent: bool = False,
        **setup: Any,
    ) -> Array:
        """The part of the light's power that the sheet absorbs.

        `polarisation` is "x" or "p", "y" or "s", "+", "-" or a Jones vector. `rotation` turns the
        sample about z. Where only σ_xx or σ_yy was computed, σ_xy is taken as zero.
        """
        return self._powers("absorbance", polarisation, method, rotation, independent, setup)[2]

    def reflectance(
        self,
        polarisation: Light = "x",
        method: str | None = None,
        *,
        rotation: float = 0.0,
        independent: bool = False,
        **setup: Any,
    ) -> Array:
        """The part that goes back into the cover, in either polarisation."""
        if self.dimension == 3:
            light = surfaces.Beam(Setup.of_bulk(setup), jones(polarisation))
            return surfaces.reflectance(self, light, about_z(rotation), method, independent)
        return self._powers("reflectance", polarisation, method, rotation, independent, setup)[0]

    def transmittance(
        self,
        polarisation: Light = "x",
        method: str | None = None,
        *,
        rotation: float = 0.0,
        independent: bool = False,
        **setup: Any,
    ) -> Array:
        """The part that passes the sheet, whether or not what lies below absorbs it."""
        return self._powers("transmittance", polarisation, method, rotation, independent, setup)[1]

    def contrast(
        self,
        polarisation: Light = "x",
        method: str | None = None,
        *,
        rotation: float = 0.0,
        independent: bool = False,
        **setup: Any,
    ) -> Array:
        """R/R₀ − 1, where R₀ is the reflectance without the sheet."""
        sheet_f = self._powers("contrast", polarisation, method, rotation, independent, setup)[0]
        with np.errstate(invalid="ignore"):
            interface = self._setup("contrast", setup).at(self.photon_energy)
            bare_f = interface.powers(np.zeros((3, 3)), jones(polarisation))[0]
        if not (bare_f > 1e-20).any():
            raise InputError(
                "there is no contrast, since nothing is reflected without the sheet. "
                "Give a substrate, an oxide or a film."
            )
        return sheet_f / np.where(bare_f > 1e-20, bare_f, np.nan) - 1

    def shg_intensity(
        self,
        incoming: Light = "p",
        outgoing: Light | None = None,
        method: str | None = None,
        *,
        rotation: ArrayLike = 0.0,
        independent: bool = False,
        **setup: Any,
    ) -> Array:
        """I(2ω)/I(ω)² in reflection, in m²/W, with the axes of `rotation` first.

        `outgoing` is the analyser; without one, both polarisations count.
        """
        light_p, turn_raa = jones(incoming), [about_z(angle) for angle in np.ravel(rotation)]
        analyser_px = np.eye(2) if outgoing is None else jones(outgoing).conj()[:, None]
        if self.dimension == 3:
            light = surfaces.Beam(where := Setup.of_bulk(setup), light_p)
            emitted_rfp = surfaces.second_harmonic(self, light, turn_raa, method, independent)
        else:
            where = self._setup("shg_intensity", setup)
            sigma_abcf = self._in_space("shg", method, independent, where.angle > 0)
            if where.angle and where.inner is None:  # only p light has a field along z
                along_z = [0] * bool(analyser_px[0].any()) + [1, 2] * bool(light_p[0])
                warn_of_inner(self, sigma_abcf, along_z)
            emitted_rfp = self._second_harmonic(sigma_abcf, where, light_p, turn_raa)
        squared_rf = (abs(emitted_rfp @ analyser_px) ** 2).sum(axis=-1)
        # A beam's intensity is n|E|²/2Z₀, and the incoming field is 1.
        ratio_rf = 2 * VACUUM_IMPEDANCE / np.sqrt(where.cover) * squared_rf
        return ratio_rf.reshape(*np.shape(rotation), len(self.photon_energy))

    def _second_harmonic(
        self, sigma_abcf: Array, where: Setup, light_p: Array, turn_raa: list[Array]
    ) -> Array:
        photon_f, emitted_rfp = self.photon_energy, []
        with np.errstate(invalid="ignore"):
            field_fa, doubled = where.at(photon_f).bare_field(light_p), where.at(2 * photon_f)
            for turn_aa in turn_raa:
                own_fa = field_fa @ turn_aa  # along the sample's axes
                current_fa = np.einsum("abcf,fb,fc->fa", sigma_abcf, own_fa, own_fa) / 2
                emitted_rfp.append(doubled.emitted(current_fa @ turn_aa.T))
        return np.array(emitted_rfp)

    def _setup(self, what: str, given: dict[str, Any]) -> Setup:
        self._only_for(2, what, _INSTEAD.get(self.dimension, ""))
        where = Setup.of(self.input["interaction"], given)
        return replace(where, inner=where.inner or stated_inner(self))

    def _powers(
        self,
        what: str,
        polarisation: Light,
        method: str | None,
        rotation: float,
        independent: bool,
        setup: dict[str, Any],
    ) -> tuple[Array, Array, Array]:
        where, light_p = self._setup(what, setup), jones(polarisation)
        along_z = bool(where.angle and light_p[0])
        if self.has_tensor("linear") or rotation or along_z or light_p.all():
            sigma_abf = self._in_space("linear", method, independent, along_z)
            if along_z and where.inner is None:
                warn_of_inner(self, sigma_abf, [0, 1])
        else:
            diagonal = "xx" if light_p[0] else "yy"
            sigma_f = self.conductivity("linear", method, diagonal, independent=independent)
            sigma_abf = np.diag([1, 1, 0])[..., None] * sigma_f
        sigma_fab = np.moveaxis(transformed(sigma_abf, about_z(rotation), 2), -1, 0)
        with np.errstate(invalid="ignore"):
            return where.at(self.photon_energy).powers(sigma_fab, light_p)

    def _in_space(
        self, process: str, method: str | None, independent: bool, along_z: bool
    ) -> Array:
        """The tensor with three axes. Components along z that were not computed count as zero."""
        rank, held = PROCESSES[process].rank, {*self._held(process)}
        parts = [
            self.conductivity(process, method, name, independent=independent)
            if name in held or "z" not in name
            else np.zeros(len(self.photon_energy))
            for name in along(AXES, rank)
        ]
        flat = self.input["model"]["kind"] == "pseudopotential"
        if along_z and not flat and {*allowed_components(self._group, rank)} - held:
            warn(
                f"{self._name} lacks components of {process} along z, which oblique light feels "
                'unless the sheet is flat. They count as zero; components = "full" computes them.',
                stacklevel=3,
            )
        return np.reshape(parts, (3,) * rank + (-1,))
