"""The intermediate objects as HDF5 fields and back, for any number of ranks on either side."""

import math
from dataclasses import fields
from typing import Any

from hpcexciton.arrays import Array, as_complex
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels
from hpcexciton.bse.fold import Fold, HalfMesh
from hpcexciton.models.protocol import Solution
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.solvers.lowest import States
from hpcexciton.solvers.outcome import Outcome
from hpcexciton.solvers.third_order import Sweep
from hpcexciton.storage.checkpoint import pack_json, unpack_json
from hpcexciton.storage.hdf5 import Field, Fields, Split
from hpcexciton.storage.splits import by_k, read


def pack_vectors(vectors_np: Array, bands: Bands) -> Field:
    return Field(vectors_np.reshape(len(vectors_np), *bands.shape), split=by_k(bands.kpoints, 3))


def unpack_vectors(dataset: Any, bands: Bands) -> Array:
    return read(dataset, by_k(bands.kpoints, 3)).reshape(len(dataset), bands.transition_cvk.size)


def _by_folded_k(bands: Bands, fold: Fold) -> tuple[Split, tuple[int, ...]]:
    """How folded vectors are spread over the ranks, and the shape of this rank's part of one."""
    split = by_k(bands.kpoints, 3)
    if isinstance(fold, HalfMesh):
        split = Split(3, fold.points, fold.size)
    return split, (*fold.at_each_point(bands.shape[:2]), split.part.stop - split.part.start)


def pack_folded(folded_xq: Array, bands: Bands, fold: Fold) -> Field:
    split, shape = _by_folded_k(bands, fold)
    return Field(as_complex(folded_xq).reshape(len(folded_xq), *shape), split=split)


def unpack_folded(dataset: Any, bands: Bands, fold: Fold) -> Array:
    split, shape = _by_folded_k(bands, fold)
    if dataset.shape[3] != split.total:
        raise OSError("its vectors were folded by another symmetry")
    found_xq = read(dataset, split).reshape(len(dataset), math.prod(shape))
    return found_xq.view(found_xq.real.dtype) if fold.dtype is float else found_xq


def pack_bands(bands: Bands) -> Fields:
    return {
        name: Field(array_k, split=by_k(bands.kpoints))
        for name, array_k in vars(bands.solution).items()
    }


def unpack_bands(file: Any, kpoints: KPoints) -> Solution:
    return Solution(*(read(file[field.name], by_k(kpoints)) for field in fields(Solution)))


def pack_channels(channels: Channels, kpoints: KPoints) -> Fields:
    return {
        "electron": Field(channels.electron_kce, split=by_k(kpoints)),
        "hole": Field(channels.hole_kvh, split=by_k(kpoints)),
        "potential": Field(channels.potential_ehr, split=by_k(kpoints, 2)),
    }


def unpack_channels(file: Any, kpoints: KPoints) -> Channels:
    electron_kce, hole_kvh = (read(file[name], by_k(kpoints)) for name in ("electron", "hole"))
    return Channels(electron_kce, hole_kvh, read(file["potential"], by_k(kpoints, 2)))


def pack_states(states: States, bands: Bands) -> Fields:
    """With the arrays that a subclass adds, which every rank must hold whole."""
    return {
        "energy": Field(states.energy_n),
        "state": pack_vectors(states.state_np, bands),
        "residual": Field(states.residual),
        "work": pack_json({"solver": states.solver, "applications": states.applications}),
    } | {name: Field(getattr(states, name)) for name in _added_by(type(states))}


def unpack_states(file: Any, bands: Bands, kind: type[States] = States) -> States:
    return kind(
        file["energy"][()],
        unpack_vectors(file["state"], bands),
        float(file["residual"][()]),
        *(file[name][()] for name in _added_by(kind)),
        **unpack_json(file["work"]),
    )


def _added_by(kind: type[States]) -> list[str]:
    return [field.name for field in fields(kind)[len(fields(States)) :]]


def pack_outcome(outcome: Outcome) -> Fields:
    fields = {f"spectra/{n}": Field(values) for n, values in enumerate(outcome.spectra.values())}
    return fields | {"about": pack_json([list(outcome.spectra), outcome.error, outcome.steps])}


def unpack_outcome(file: Any) -> Outcome:
    keys, error, steps = unpack_json(file["about"])
    spectra = {tuple(key): file[f"spectra/{n}"][()] for n, key in enumerate(keys)}
    return Outcome(spectra, error, steps)


def pack_sweep(sweep: Sweep) -> Fields:
    return {name: Field(value) for name, value in vars(sweep).items()}


def unpack_sweep(file: Any) -> Sweep:
    return Sweep(*(file[field.name][()] for field in fields(Sweep)))
