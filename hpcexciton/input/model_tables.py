"""The [model] table, for each kind of model."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcexciton.crystal.lattice import Lattice
from hpcexciton.input.values import Complex, EntryError, Index, Real, Table, one_of


def _spans_a_cell(vectors: list[list[float]]) -> list[list[float]]:
    if len(vectors) not in (2, 3) or any(len(vector) != len(vectors) for vector in vectors):
        raise ValueError("must be two vectors [x, y] for a sheet, or three [x, y, z] for bulk.")
    lengths, volume = np.linalg.norm(vectors, axis=1), abs(np.linalg.det(vectors))
    if (
        lengths.min() < 0.1
        or volume < 1e-3 * lengths.prod()
        or Lattice(np.array(vectors)).constant < 0.1
    ):
        raise ValueError(
            "must be vectors in Å that are not parallel or in one plane, each over 0.1 Å long."
        )
    return vectors


_NO_BULK_WAVES = 'Plane waves serve sheets only; for bulk use kind = "tight-binding" or a file.'


def _is_sheet(vectors: Any) -> Any:
    if isinstance(vectors, list) and len(vectors) == 3:
        raise ValueError(f"has three vectors. {_NO_BULK_WAVES}")
    return vectors


def _two_or_three(dimensions: int) -> int:
    if dimensions not in (2, 3):
        raise ValueError("must be 2 for a sheet, or 3 for a bulk crystal.")
    return dimensions


def _paths(path: Any) -> str | list[str]:
    is_pair = isinstance(path, list) and len(path) in (1, 2)
    if not all(isinstance(entry, str) for entry in (path if is_pair else [path])):
        raise ValueError("must be a path in quotes, or a list of two, for spin up and spin down.")
    return path


Vectors = Annotated[list[list[Real]], AfterValidator(_spans_a_cell)]
Point = Annotated[list[Real], Field(min_length=3, max_length=3)]
Cell = list[Annotated[int, Field(ge=-1000, le=1000)]]


class ModelTable(Table):
    preset: str | None = None
    kind: str
    occupied: int | None = None  # `build_model` asks for it, with a guess


class FormFactor(Table):
    g: Index
    value: Complex


class PseudopotentialTable(ModelTable):
    lattice: Annotated[Vectors, BeforeValidator(_is_sheet)]
    plane_waves: int = Field(default=85, ge=2, le=2000)
    form_factors: list[FormFactor]

    @classmethod
    def advice(cls, key: str) -> str:
        if key == "gate_field":
            return "A gate acts on the orbitals' heights, and plane waves have none. Leave it out."
        return _NO_BULK_WAVES if key == "dimensions" else super().advice(key)


class SiteTable(ModelTable):
    """The keys of every model that has orbitals on sites."""

    dimensions: Annotated[int, AfterValidator(_two_or_three)] | None = None
    spinful: bool | None = None
    scissor: Real = 0.0
    gate_field: float = Field(default=0.0, ge=-100, le=100)

    @property
    def is_bulk(self) -> bool:
        return self.dimensions == 3

    @model_validator(mode="after")
    def _gates_only_sheets(self) -> Self:
        if self.gate_field and self.is_bulk:
            raise EntryError(
                "gate_field",
                "needs a sheet: a steady field is not periodic in a bulk crystal. Leave it out, "
                'or use the process "electro-optic".',
            )
        return self


class Orbital(Table):
    position: list[Real]
    height: Real = 0.0
    energy: Real = 0.0
    spin: Annotated[str, one_of("up", "down")] | None = None


class Hopping(Table):
    source: int = Field(alias="from", ge=0)
    to: int = Field(ge=0)
    cell: Cell
    value: Complex


class TightBindingTable(SiteTable):
    lattice: Vectors
    spinful: bool = False
    orbitals: list[Orbital] = Field(min_length=2, max_length=1000)
    hoppings: list[Hopping]
    overlaps: list[Hopping] | None = None

    @property
    def is_bulk(self) -> bool:
        return len(self.lattice) == 3

    @model_validator(mode="before")
    @classmethod
    def _cells_default_to_home(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("lattice"), list):
            return table
        home = {"cell": [0] * len(table["lattice"])}
        return table | {
            key: [home | hop if isinstance(hop, dict) else hop for hop in table[key]]
            for key in ("hoppings", "overlaps")
            if isinstance(table.get(key), list)
        }

    @model_validator(mode="after")
    def _one_dimension(self) -> Self:
        size = len(self.lattice)
        rule = f"must have {size} numbers, as the lattice has {size} vectors."
        if self.dimensions not in (None, size):
            raise EntryError("dimensions", f"is not the number of lattice vectors, {size}.")
        for number, orbital in enumerate(self.orbitals):
            if len(orbital.position) != size:
                raise EntryError(f"orbitals[{number}].position", rule)
            if orbital.height and self.is_bulk:
                raise EntryError(
                    f"orbitals[{number}].height", "is for sheets. Use the third coordinate."
                )
        for key, hoppings in (("hoppings", self.hoppings), ("overlaps", self.overlaps or [])):
            for number, hop in enumerate(hoppings):
                if len(hop.cell) != size:
                    raise EntryError(f"{key}[{number}].cell", rule)
        return self


class FileTable(SiteTable):
    """A model that another program wrote."""

    path: str
    spin_order: Annotated[str, one_of("interleaved", "blocks")] | None = None

    @property
    def paths(self) -> list[Path]:
        return [Path(path) for path in ([self.path] if isinstance(self.path, str) else self.path)]


class Wannier90Table(FileTable):
    path: Annotated[Any, AfterValidator(_paths)]
    lattice: Annotated[list[Point], Field(min_length=2, max_length=3)] | None = None
    centres: Annotated[list[Point], Field(min_length=1)] | None = None
    snap_to_atoms: bool = False


KINDS: dict[str, type[ModelTable]] = {
    "pseudopotential": PseudopotentialTable,
    "tight-binding": TightBindingTable,
    "wannier90": Wannier90Table,
    "xatu": FileTable,
    "siesta": FileTable,
}
