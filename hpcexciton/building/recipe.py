"""From a [model] table to a structure: its base, and then its steps."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hpcexciton.building import chains, deform, saved
from hpcexciton.building.bonds import Bonds
from hpcexciton.building.cells import supercell
from hpcexciton.building.gaps import with_gap, with_scissor
from hpcexciton.building.given import orbital_names, read_model
from hpcexciton.building.materials.choose import published
from hpcexciton.building.materials.effective_mass import parabolic
from hpcexciton.building.stacks import stack
from hpcexciton.building.structure import Layer, Structure
from hpcexciton.input.model_tables import BuiltTable, ModelTable
from hpcexciton.input.presets import PRESETS
from hpcexciton.input.source import Source
from hpcexciton.input.step_tables import Steps
from hpcexciton.input.values import EntryError

# Kinds that are built here. A stack is made of other tables.
MADE: dict[str, Callable[[Any], Structure]] = {
    "library": published,
    "effective-mass": parabolic,
    "saved": saved.read,
}


@contextmanager
def _at(place: str, source: Source) -> Iterator[None]:
    """Turns an error about a key into one that names its table, file and line."""
    try:
        yield
    except EntryError as error:
        raise source.error(f"{place}.{error.entry}", str(error)) from None


def structure_of(table: ModelTable, source: Source, place: str = "model") -> Structure:
    if not isinstance(table, BuiltTable):
        raise source.error(place, "has plane waves, and this needs orbitals on sites.")
    with _at(place, source):
        structure = _base(table, source, place)
        if table.occupied is not None:
            structure = replace(structure, occupied=table.occupied)
        if not 0 < structure.occupied < len(structure.orbitals):
            raise EntryError(
                "occupied",
                f"must be the number of filled bands, from 1 to {len(structure.orbitals) - 1}, "
                "before any supercell is made.",
            )
        if table.strain_exponent is not None:
            structure = replace(structure, strain_exponent=table.strain_exponent)
        if table.kind == "effective-mass":  # whose gap is built in, and is no step
            table = table.model_copy(update={"gap": None})
        structure = _with_steps(structure, table)
    for number, steps in enumerate(table.then or ()):
        with _at(f"{place}.then[{number}]", source):
            structure = _with_steps(structure, steps)
    return structure


def _base(table: Any, source: Source, place: str) -> Structure:
    if table.kind == "stack":
        sheets = [
            structure_of(sheet, source, f"{place}.sheets[{number}]")
            for number, sheet in enumerate(table.sheets)
        ]
        if table.strain_exponent is not None:
            sheets = [replace(sheet, strain_exponent=table.strain_exponent) for sheet in sheets]
        return stack(sheets, table)
    structure = MADE[table.kind](table) if table.kind in MADE else _of_model(table, source, place)
    return replace(structure, zero=structure.zero or _digest(structure.hopping))


def _of_model(table: Any, source: Source, place: str) -> Structure:
    model = read_model(table.model_copy(update={"gate_field": 0.0}), source).orbitals
    if model is None:
        raise source.error(place, "has no orbitals on sites, so nothing can be built of it.")
    structure = Structure.of_model(model)
    if names := orbital_names(table):
        structure = replace(structure, orbitals=replace(structure.orbitals, name_g=np.array(names)))
    if table.preset and structure.dimension == 2:
        defaults = PRESETS[table.preset].defaults
        layers = (Layer(0.0, defaults["interaction"]["r0"]),)
        width = defaults["mesh"]["size"] * structure.lattice.constant
        structure = replace(structure, layers=layers, width=width)
    return structure


def _digest(hopping: Bonds) -> str:
    """Two copies of one model count their energies from the same zero."""
    return hashlib.sha256(hopping.value_t.tobytes()).hexdigest()


def _with_steps(structure: Structure, steps: Steps) -> Structure:
    if steps.rotate:
        structure = deform.rotated(structure, np.radians(steps.rotate))
    if steps.strain:
        structure = deform.strained(
            structure, deform.strain_tensor(steps.strain, structure.dimension)
        )
    if steps.supercell is not None:
        d = structure.dimension
        if [len(row) for row in steps.supercell] != [d] * d:
            raise EntryError("supercell", f"must be {d} whole numbers, or {d} rows of {d}.")
        structure = supercell(structure, np.array(steps.supercell))
    for number, change in enumerate(steps.onsite or ()):
        chosen_g = structure.orbitals.select(change.orbitals, f"onsite[{number}].orbitals")
        structure = deform.raised(structure, change.shift * chosen_g)
    if steps.ribbon:
        structure = chains.ribbon(structure, steps.ribbon.along, steps.ribbon.width)
    if steps.tube:
        structure = chains.tube(structure, steps.tube)
    if steps.gate_field:
        structure = deform.gated(structure, steps.gate_field)
    if steps.gap:
        return with_gap(structure, steps.gap)
    return structure if steps.scissor is None else with_scissor(structure, steps.scissor)
