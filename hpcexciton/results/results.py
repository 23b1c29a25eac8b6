"""The results object that `run` and `load` return. It needs no MPI."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.input.values import METHOD_ALIASES, pick
from hpcexciton.response import measurements
from hpcexciton.response.methods import METHODS
from hpcexciton.response.processes import PROCESSES, Key, incoming
from hpcexciton.results.summary import summary
from hpcexciton.storage import hdf5
from hpcexciton.storage.layout import FORMAT_VERSION, spectrum_path

# These grow with the mesh or the basis, so they are read only when asked for.
_LARGE = ("bands/k", "bands/energy", "excitons/wavefunction", "excitons/density", "basis/")
_GROUPS = {False: "response", True: "independent_particles"}


class Results:
    """Everything in a result file. `results["/excitons/energy"]` gives any dataset by its path.

    Methods that take `independent=True` then give the spectrum without the interaction.
    Where `method` is left out it is B, or else the first that was computed.
    """

    def __init__(
        self, fields: hdf5.Fields, attributes: Mapping[str, Any], path: Path | None = None
    ) -> None:
        self.attributes, self.path, self._fields = dict(attributes), path, fields

    def __repr__(self) -> str:
        return f"<Results {self.path or 'in memory'}: {len(self._fields)} datasets>"

    def __contains__(self, path: str) -> bool:
        return path.strip("/") in self._fields

    def __getitem__(self, path: str) -> Array:
        field = self._fields[path.strip("/")]
        if field.data is not None:
            return np.asarray(field.data)[()]
        assert self.path is not None
        with hdf5.reading(self.path) as file:
            if file.attrs["run_id"] != self.attributes["run_id"]:
                raise InputError(f"{self.path} was replaced after it was loaded. Load it again.")
            return file[path][()]

    def paths(self, group: str = "") -> list[str]:
        """The paths of the datasets in a group, or of all."""
        start = f"{group.strip('/')}/".lstrip("/")
        return [f"/{name}" for name in self._fields if name.startswith(start)]

    def units(self, path: str) -> str:
        return self._fields[path.strip("/")].units

    @cached_property
    def input(self) -> dict[str, Any]:
        """The input with every default filled in. It can be passed to `run` again."""
        return tomllib.loads(self.attributes["input"])

    @property
    def converged(self) -> bool:
        return not self.attributes["failures"]

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the numbers, with any failure to converge first."""
        return [
            line for key in ("failures", "warnings") for line in self.attributes[key].splitlines()
        ]

    @property
    def gap(self) -> float:
        return float(self["bands/gap"])

    @property
    def exciton_energy(self) -> Array:
        return self["excitons/energy"] if "excitons/energy" in self else np.zeros(0)

    @property
    def photon_energy(self) -> Array:
        return self["response/photon_energy"]

    def spectra(self, independent: bool = False) -> list[Key]:
        """(process, method, component) of every spectrum that there is."""
        return [
            (name, method, "".join(axes))
            for name, process in PROCESSES.items()
            for method in METHODS
            for axes in product("xy", repeat=process.rank)
            if spectrum_path(_GROUPS[independent], name, method, "".join(axes)) in self
        ]

    def has_tensor(self, process: str) -> bool:
        """Whether every component of the process is there."""
        return (
            len({key[2] for key in self.spectra() if key[0] == process})
            == 2 ** PROCESSES[process].rank
        )

    def conductivity(
        self,
        process: str,
        method: str | None = None,
        component: str | None = None,
        *,
        independent: bool = False,
    ) -> Array:
        """σ in S or S m/V. With no component, the whole tensor, with its Cartesian axes first."""
        process, method = self._resolve(process, method, independent)
        rank = PROCESSES[process].rank
        if component is None:
            parts = [
                self.conductivity(process, method, "".join(axes), independent=independent)
                for axes in product("xy", repeat=rank)
            ]
            return np.reshape(parts, (2,) * rank + parts[0].shape)
        path = spectrum_path(_GROUPS[independent], process, method, component.lower())
        if path not in self:
            raise InputError(
                f"{self.path or 'the result'} holds no /{path}. Ask for it under [response]; "
                'whole tensors need components = "all".'
            )
        return self[path]

    def _resolve(self, process: str, method: str | None, independent: bool) -> tuple[str, str]:
        try:
            process = pick(process, PROCESSES)
            held = [key[1] for key in self.spectra(independent) if key[0] == process]
            default = held[0] if held and "B" not in held else "B"
            return process, pick(method or default, METHODS, METHOD_ALIASES)
        except ValueError as error:
            raise InputError(str(error)) from None

    def susceptibility(
        self,
        process: str,
        method: str | None = None,
        component: str | None = None,
        *,
        thickness: float | None = None,
        independent: bool = False,
    ) -> Array:
        """χ of the sheet in nm or nm²/V. With a `thickness` in Å, that of bulk: 1 or pm/V."""
        sigma = self.conductivity(process, method, component, independent=independent)
        pump = (
            self["response/pump_energy"]
            if "sum-frequency" in self.input["response"]["processes"]
            else 0.0
        )
        z = incoming(
            pick(process, PROCESSES), self.photon_energy, np.asarray(pump), self._broadening
        )
        return measurements.susceptibility(sigma, z, thickness)

    @property
    def _broadening(self) -> float:
        return float(self.input["response"]["broadening"])

    def absorbance(
        self,
        polarisation: str | ArrayLike = "x",
        method: str | None = None,
        *,
        substrate: float | None = None,
        cover: float | None = None,
        independent: bool = False,
    ) -> Array:
        """The absorbed fraction of light that arrives normally through the cover.

        `polarisation` is "x", "y", "+", "-" or a Jones vector. The permittivities are those of
        the input unless given. Where only σ_xx or σ_yy was computed, σ_xy is taken as zero.
        """
        interaction = self.input["interaction"]
        media = [
            given or interaction.get(key) or interaction.get("epsilon", 1.0)
            for key, given in (("cover", cover), ("substrate", substrate))
        ]
        if (
            not self.has_tensor("linear")
            and isinstance(polarisation, str)
            and polarisation in ("x", "y")
        ):
            diagonal_f = self.conductivity(
                "linear", method, 2 * polarisation, independent=independent
            )
            sigma_abf = np.eye(2)[:, :, None] * diagonal_f
        else:
            sigma_abf = self.conductivity("linear", method, independent=independent)
        return measurements.absorbance(sigma_abf, measurements.jones(polarisation), *media)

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

        Each is "x", "y", "+", "-", an angle from x in radians, or a Jones vector.
        """
        tensor = self.conductivity(process, method, independent=independent)
        return measurements.polarised(
            tensor,
            pick(process, PROCESSES),
            measurements.jones(incoming),
            measurements.jones(outgoing),
        )

    def shift_current(
        self, component: str, method: str | None = None, *, independent: bool = False
    ) -> Array:
        """The response of the direct current to linear light, in nm µA/V²."""
        return measurements.shift_current(
            self.conductivity("rectification", method, component, independent=independent)
        )

    def injection_current(
        self, component: str, method: str | None = None, *, independent: bool = False
    ) -> Array:
        """The rate at which circular light injects current, in nm A/(V² s), for "xxy" or "yxy"."""
        sigma_f = self.conductivity("rectification", method, component, independent=independent)
        return measurements.injection_current(sigma_f, self._broadening)

    def summary(self) -> str:
        return summary(self)


def as_written(fields: hdf5.Fields, attributes: Mapping[str, Any], path: Path) -> Results:
    """What `load` would give for these fields, with nothing read and nothing sent between ranks."""
    kept = {
        name: replace(field, data=None, split=None)
        if field.split or name.startswith(_LARGE)
        else field
        for name, field in sorted(fields.items(), key=lambda item: item[0].split("/"))
    }
    return Results(kept, attributes, path.absolute())


def read_fields(file: Any, lazily: bool, most_bytes: float = np.inf) -> hdf5.Fields:
    fields = {}
    for name, dataset in hdf5.datasets(file).items():
        labels = (dataset.attrs.get(key, "") for key in ("units", "description", "axes"))
        fields[name] = hdf5.Field(None, *labels)
        if not (lazily and (name.startswith(_LARGE) or dataset.nbytes > most_bytes)):
            fields[name] = replace(fields[name], data=dataset[()])
    return fields


def load(path: str | os.PathLike[str]) -> Results:
    """Open a result file."""
    return _load(Path(path), np.inf)


def outline(path: Path) -> Results:
    """Like `load`, but small enough to send to all ranks: maps too stay in the file until used."""
    return _load(path, 2**16)


def _load(path: Path, most_bytes: float) -> Results:
    if not path.is_file():
        raise InputError(
            f"{path} is not a file. Give the path of a result that `hpcexciton run` wrote."
        )
    try:
        with hdf5.reading(path) as file:
            attributes = dict(file.attrs)
            if "format_version" not in attributes or "input" not in attributes:
                raise InputError(
                    f"{path} is not a result of hpcexciton. "
                    "Give a file that `hpcexciton run` wrote."
                )
            if attributes["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {attributes['format_version']}. "
                    "Upgrade hpcexciton to read it."
                )
            fields = read_fields(file, lazily=True, most_bytes=most_bytes)
            return Results(fields, attributes, path.absolute())
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a readable HDF5 result ({error}). "
            "Give a file that `hpcexciton run` wrote."
        ) from None
