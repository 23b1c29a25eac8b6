"""The intermediate objects as HDF5 fields and back, for any number of ranks on either side."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels
from hpcexciton.models.protocol import Solution
from hpcexciton.parallel.slab import Slab
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.solvers.lanczos import CHUNK, Lanczos, Projection
from hpcexciton.solvers.lowest import States
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.hdf5 import Field, Fields, Split

_OPERATORS = {
    "X": ("Å", "position"),
    "P": ("eV Å", "ħ times velocity"),
    "D": ("eV Å", "P − i[ε, X]"),
}


def by_k(slab: Slab, axis: int = 0) -> Split:
    return Split(axis, slab.points, slab.mesh.size)


def _by_column(slab: Slab) -> Split:
    return Split(3, slab.team.shares(slab.shape[1])[slab.team.rank], slab.shape[1])


def _vectors(vectors_np: Array, bands: Bands) -> Field:
    return Field(vectors_np.reshape(len(vectors_np), *bands.shape), split=by_k(bands.slab, 3))


def _read_vectors(dataset: Any, bands: Bands) -> Array:
    return _read(dataset, by_k(bands.slab, 3)).reshape(len(dataset), bands.transition_cvk.size)


def _read(dataset: Any, split: Split) -> Array:
    return (
        dataset[split.index]
        if dataset.size
        else np.empty(dataset.shape, dataset.dtype)[split.index]
    )


def pack_bands(bands: Bands) -> Fields:
    return {
        name: Field(array_k, split=by_k(bands.slab))
        for name, array_k in vars(bands.solution).items()
    }


def unpack_bands(file: Any, slab: Slab) -> Solution:
    return Solution(*(_read(file[field.name], by_k(slab)) for field in fields(Solution)))


def pack_channels(channels: Channels, slab: Slab) -> Fields:
    return {
        "electron": Field(channels.electron_kce, split=by_k(slab)),
        "hole": Field(channels.hole_kvh, split=by_k(slab)),
        "potential": Field(channels.potential_eihj, split=_by_column(slab)),
    }


def unpack_channels(file: Any, slab: Slab) -> Channels:
    electron_kce, hole_kvh = (_read(file[name], by_k(slab)) for name in ("electron", "hole"))
    return Channels(electron_kce, hole_kvh, _read(file["potential"], _by_column(slab)))


def pack_states(states: States, bands: Bands) -> Fields:
    return {
        "energy": Field(states.energy_n),
        "state": _vectors(states.state_np, bands),
        "residual": Field(states.residual),
    }


def unpack_states(file: Any, bands: Bands) -> States:
    return States(
        file["energy"][()], _read_vectors(file["state"], bands), float(file["residual"][()])
    )


def pack_basis(basis: Projection | ExcitonBasis) -> Fields:
    """As it stands in a result file, under /basis."""
    if isinstance(basis, Projection):
        axis, split = "vector", None
        what = "⟨j|H|j⟩, and the coupling to the next vector of the chain"
        packed = {
            "chain": Field(
                basis.chain_j, "1", "chain of each vector, in the order of ground/", axis
            ),
            "tridiagonal": Field(basis.tridiagonal_js, "eV", what, "vector diagonal"),
        }
    else:
        axis, split = "exciton", Split(0, basis.rows, len(basis.energy_n))
        packed = {"energy": Field(basis.energy_n, "eV", "all exciton energies", axis)}
    for name, ground_n in basis.ground.items():
        units, what = _OPERATORS[name[0]]
        packed[f"ground/{name}"] = Field(
            ground_n, units, f"⟨n|O|0⟩ of {what} along {name[1]}", axis
        )
    for name, matrix in basis.matrices.items():
        units, what = _OPERATORS[name[0]]
        packed[f"matrix/{name}"] = Field(
            matrix, units, f"⟨n|O|m⟩ of {what} along {name[1]}", f"{axis} {axis}", split
        )
    return packed


def unpack_basis(group: Any, team: Team) -> Projection | ExcitonBasis:
    ground = {name: dataset[()] for name, dataset in sorted(group["ground"].items())}
    stored = dict(group.get("matrix", {}).items())
    if "energy" in group:
        energy_n = group["energy"][()]
        rows = team.shares(len(energy_n))[team.rank]
        return ExcitonBasis(
            energy_n, ground, {name: stored[name][rows] for name in stored}, rows, team.sum
        )
    matrices = {name: dataset[()] for name, dataset in stored.items()}
    return Projection(group["chain"][()], group["tridiagonal"][()], ground, matrices)


class LanczosPieces:
    """A run in progress. Each full chunk of vectors is written once; the rest is rewritten."""

    def __init__(self, name: str, lanczos: Lanczos, bands: Bands) -> None:
        self.name, self.lanczos, self.bands = f"{name}-lanczos", lanczos, bands
        self._saved_chunks = 0

    def __call__(self) -> Iterator[tuple[str, Fields]]:
        lanczos, bands = self.lanczos, self.bands
        full, rest = divmod(lanczos.size if lanczos.chunks else 0, CHUNK)
        while self._saved_chunks < full:
            chunk_jp = lanczos.chunks[self._saved_chunks]
            yield f"{self.name}-{self._saved_chunks}", {"vectors": _vectors(chunk_jp, bands)}
            self._saved_chunks += 1
        state = {
            "current": _vectors(np.array(lanczos.current_ap), bands),
            "previous": _vectors(np.array(lanczos.previous_ap), bands),
            "beta": Field(lanczos.beta_a),
            "log": Field(lanczos.log_js),
            "matrices": Field(lanczos.matrix_ojj),
        }
        if rest:
            state["vectors"] = _vectors(lanczos.chunks[full][:rest], bands)
        yield self.name, state

    def restore(self, checkpoint: Checkpoint) -> None:
        lanczos, bands = self.lanczos, self.bands

        def add_chunk(file: Any) -> None:
            vectors_jp = _read_vectors(file["vectors"], bands)
            lanczos.chunks.append(np.empty((CHUNK, vectors_jp.shape[1]), vectors_jp.dtype))
            lanczos.chunks[-1][: len(vectors_jp)] = vectors_jp

        def unpack(file: Any) -> None:
            lanczos.current_ap = list(_read_vectors(file["current"], bands))
            lanczos.previous_ap = list(_read_vectors(file["previous"], bands))
            lanczos.beta_a, lanczos.log_js = file["beta"][()], file["log"][()]
            lanczos.matrix_ojj = file["matrices"][()]
            self._saved_chunks = lanczos.size // CHUNK if lanczos.observables else 0
            for number in range(self._saved_chunks):
                checkpoint.require(f"{self.name}-{number}", add_chunk)
            if "vectors" in file:
                add_chunk(file)

        checkpoint.load(self.name, unpack)
