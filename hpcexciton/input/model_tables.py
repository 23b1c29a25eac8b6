"""The [model] table, for each kind of model."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from hpcexciton.crystal.lattice import Lattice
from hpcexciton.input.values import (
    Complex,
    Index,
    Pair,
    Real,
    Table,
    one_of,
)


def _spans_a_plane(vectors: list[list[float]]) -> list[list[float]]:
    lengths, area = np.linalg.norm(vectors, axis=1), abs(np.linalg.det(vectors))
    if (
        lengths.min() < 0.1
        or area < 1e-3 * lengths.prod()
        or Lattice(np.array(vectors)).constant < 0.1
    ):
        raise ValueError("must be two vectors in Å that are not parallel, each over 0.1 Å long.")
    return vectors


Vectors = Annotated[list[Pair], Field(min_length=2, max_length=2), AfterValidator(_spans_a_plane)]


class ModelTable(Table):
    preset: str | None = None
    kind: str
    occupied: int | None = None  # `build_model` asks for it, with a guess


class FormFactor(Table):
    g: Index
    value: Complex


class PseudopotentialTable(ModelTable):
    lattice: Vectors
    plane_waves: int = Field(default=85, ge=2, le=2000)
    form_factors: list[FormFactor]


class Orbital(Table):
    position: Pair
    height: Real = 0.0
    energy: Real = 0.0
    spin: Annotated[str, one_of("up", "down")] | None = None


class Hopping(Table):
    source: int = Field(alias="from", ge=0)
    to: int = Field(ge=0)
    cell: Index = [0, 0]
    value: Complex


class TightBindingTable(ModelTable):
    lattice: Vectors
    spinful: bool = False
    scissor: Real = 0.0
    orbitals: list[Orbital] = Field(min_length=2, max_length=1000)
    hoppings: list[Hopping]


class Wannier90Table(ModelTable):
    path: str
    spinful: bool | None = None
    spin_order: Annotated[str, one_of("interleaved", "blocks")] | None = None
    scissor: Real = 0.0
    snap_to_atoms: bool = False


KINDS: dict[str, type[ModelTable]] = {
    "pseudopotential": PseudopotentialTable,
    "tight-binding": TightBindingTable,
    "wannier90": Wannier90Table,
}
