"""The results object that `run` and `load` return. It needs no MPI."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.errors import InputError
from hpcexciton.results.emission import Emission
from hpcexciton.results.experiments import Experiments
from hpcexciton.results.kerr import Kerr
from hpcexciton.results.summary import summary
from hpcexciton.storage import hdf5
from hpcexciton.storage.layout import FORMAT_VERSION

# These grow with the mesh or the basis, so they are read only when asked for.
_LARGE = ("bands/k", "bands/energy", "excitons/wavefunction", "excitons/density", "basis/")


class Results(Kerr, Experiments, Emission):
    """Everything in a result file. `results["/excitons/energy"]` gives any dataset by its path.

    Methods that take `independent=True` then give the spectrum without the interaction.
    Where `method` is left out it is B, or else the first that was computed.
    """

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
