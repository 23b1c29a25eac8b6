"""Works out from a model's file what its input must say."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.formats import centres, checks, kinds
from hpcexciton.formats.filling import CoarseBands
from hpcexciton.formats.reading import MissingError, Reading
from hpcexciton.formats.wannier90.folder import Folder
from hpcexciton.frozen import Frozen
from hpcexciton.input.model_tables import KINDS, FileTable

STAND_IN = 30.0  # Å: in such a cell, every axis without hoppings has a vacuum
USUAL_CELL = 3.0  # Å
LAYER_GAP = 2.6  # Å between planes of atoms that no chemical bond joins
# Between planes of orbitals, where the atoms are unknown. A dichalcogenide's are 3.1 Å apart.
LAYER_GAP_OF_CENTRES = 3.25


class FirstLook(Frozen):
    kind: str
    paths: list[Path]
    reading: Reading  # as a chain, a sheet or bulk; its filling and spin are still the files'
    bands: CoarseBands
    missing: dict[str, int]  # the keys that no file supplies, with the vectors that each needs
    off_atoms: float  # Å, the furthest that a centre lies from its atom; 0 if that is unknown

    def layer_heights(self) -> list[float]:
        """The middle of each layer of a sheet, in Å."""
        if len(self.reading.cell_da) != 2 or self.missing:
            return []
        height_g, least = self.reading.centre_ga[:, 2], LAYER_GAP_OF_CENTRES
        if len(self.reading.atom_sa):
            height_g, least = self.reading.atom_sa[:, 2], LAYER_GAP
        height_g = np.sort(height_g)
        layers = np.split(height_g, np.flatnonzero(np.diff(height_g) > least) + 1)
        return [float(layer[0] + layer[-1]) / 2 for layer in layers]


def first_look(path: Path) -> FirstLook:
    kind, main = kinds.recognise(path)
    pair = Folder(main).both_spins() if kind == "wannier90" else None
    paths = list(pair or [main])
    keys: dict[str, Any] = {"kind": kind, "path": list(map(str, paths)) if pair else str(main)}
    reading, missing = _read(keys)
    off_atoms = 0.0
    if len(reading.atom_sa) and not missing:
        off_atoms = float(centres.off_atoms(reading).max())
    reading = checks.with_geometry(reading, checks.Claims())
    if "lattice" in missing:
        reading = replace(reading, cell_da=reading.cell_da * USUAL_CELL / STAND_IN)
    return FirstLook(kind, paths, reading, CoarseBands(reading), missing, off_atoms)


def _read(keys: dict[str, Any]) -> tuple[Reading, dict[str, int]]:
    """The bands need neither the lattice nor the centres, so stand-ins do for those."""
    missing: dict[str, int] = {}
    while True:
        table = KINDS[keys["kind"]].model_validate(keys)
        assert isinstance(table, FileTable)
        try:
            return kinds.read(table), missing
        except MissingError as error:
            missing[error.key] = error.rows
            stand_ins = {"lattice": STAND_IN * np.eye(3), "centres": np.zeros((error.rows, 3))}
            keys = keys | {error.key: stand_ins[error.key].tolist()}
