"""What `respond` goes on from, as HDF5 fields and back: an exciton basis, and the model."""

from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.models.sites import SiteModel
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.solvers.chain import Chain
from hpcexciton.solvers.projection import Projection
from hpcexciton.storage.hdf5 import Field, Fields, Split

_OPERATORS = {
    "X": ("Å", "position"),
    "P": ("eV Å", "ħ times velocity"),
    "D": ("eV Å", "P − i[ε, X]"),
}


def pack_model(model: SiteModel) -> Fields:
    """All that it takes to solve again when the model's files are gone."""
    units = {"sites_sa": "Å", "hopping_rgg": "eV", "dipole_ragg": "Å", "scissor": "eV"}
    units |= {"spread_g": "Å²"}
    return {
        name: Field(value, units.get(name, "1"), f"the model's {name}", "index " * np.ndim(value))
        for name, value in vars(model).items()
        if name not in ("lattice", "notes") and value is not None
    }


def unpack_model(group: Any, lattice: Lattice) -> SiteModel:
    values = {name: data[()] if data.shape else data[()].item() for name, data in group.items()}
    return SiteModel(lattice, **values)


def pack_chains(chains: dict[str, Chain]) -> Fields:
    every = chains.values()
    what = "⟨j|H|j⟩, and the coupling to the next vector of the chain"
    packed = {
        "chain": Field(
            np.repeat(np.arange(len(chains)), [chain.steps for chain in every]),
            "1",
            "chain of each vector, in the order of ground/",
            "vector",
        ),
        "tridiagonal": Field(
            np.concatenate([np.c_[c.diagonal_j, c.coupling_j] for c in every]),
            "eV",
            what,
            "vector diagonal",
        ),
    }
    overlap_ja = np.concatenate([chain.overlap_ja for chain in every])
    packed |= _pack_ground(dict(zip(chains, overlap_ja.T, strict=True)), "vector")
    for name, chain in chains.items():
        if len(chain.kept_js):
            what = "combinations that are stored in place of the chain's first vectors"
            packed[f"kept/{name}"] = Field(chain.kept_js, "1", what, "vector stored")
        if chain.driven_st is not None:
            what = "combinations of the stored vectors that the observables have acted on"
            packed[f"driven/{name}"] = Field(chain.driven_st, "1", what, "stored driven")
    return packed


def unpack_chains(group: Any) -> dict[str, Chain]:
    ground = _arrays(group, "ground")
    kept, driven = _arrays(group, "kept"), _arrays(group, "driven")
    overlap_ja = np.transpose(list(ground.values()))
    chain_j, (diagonal_j, coupling_j) = group["chain"][()], group["tridiagonal"][()].T
    return {
        name: Chain(
            diagonal_j[chain_j == a],
            coupling_j[chain_j == a],
            overlap_ja[chain_j == a],
            kept.get(name, np.zeros((0, 0))),
            driven.get(name),
        )
        for a, name in enumerate(ground)
    }


def _arrays(group: Any, folder: str) -> dict[str, Array]:
    return {name: dataset[()] for name, dataset in sorted(group.get(folder, {}).items())}


def _pack_ground(ground: dict[str, Array], axis: str) -> Fields:
    packed = {}
    for name, ground_n in ground.items():
        units, what = _OPERATORS[name[0]]
        packed[f"ground/{name}"] = Field(
            ground_n, units, f"⟨n|O|0⟩ of {what} along {name[1]}", axis
        )
    return packed


def pack_basis(basis: Projection | ExcitonBasis) -> Fields:
    """As it stands in a result file, under /basis."""
    if isinstance(basis, Projection):
        axis, split, packed = "vector", None, pack_chains(basis.chains)
    else:
        axis, split = "exciton", Split(0, basis.rows, len(basis.energy_n))
        packed = {"energy": Field(basis.energy_n, "eV", "all exciton energies", axis)}
        packed |= _pack_ground(basis.ground, axis)
    for name, matrix in basis.matrices.items():
        units, what = _OPERATORS[name[0]]
        packed[f"matrix/{name}"] = Field(
            matrix, units, f"⟨n|O|m⟩ of {what} along {name[1]}", f"{axis} {axis}", split
        )
    return packed


def unpack_basis(group: Any, team: Team) -> Projection | ExcitonBasis:
    if "energy" in group:
        energy_n = group["energy"][()]
        rows = team.shares(len(energy_n))[team.rank]
        matrices = {name: dataset[rows] for name, dataset in group.get("matrix", {}).items()}
        return ExcitonBasis(energy_n, _arrays(group, "ground"), matrices, rows, team.sum)
    matrices, chain_j = _arrays(group, "matrix"), group["chain"][()]
    if (np.diff(chain_j) < 0).any():  # in format 1 the chains take turns
        order_j = np.argsort(chain_j, kind="stable")
        matrices = {name: matrix[np.ix_(order_j, order_j)] for name, matrix in matrices.items()}
    return Projection(unpack_chains(group), matrices)
