"""Recognises a model's file by its content, and works out what its input must say."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.formats import build, centres, geometry, lowdin, siesta
from hpcexciton.formats.lines import MOST_MEGABYTES, are_numbers
from hpcexciton.formats.operators import mesh_points
from hpcexciton.formats.reading import MissingError, Reading
from hpcexciton.formats.wannier90.folder import Folder
from hpcexciton.formats.wannier90.matrices import WANTIBEXOS_TYPES
from hpcexciton.input.model_tables import KINDS, FileTable
from hpcexciton.input.text import decoded, read_bytes

LEAST_GAP = 0.002  # eV
CLEAR_GAP = 0.05  # eV: a narrower one may be a crossing that the coarse mesh missed
USUAL_FILLING = (0.3, 0.9)  # gaps outside this part of the bands are mostly above core states


def recognise(path: Path) -> tuple[str, Path]:
    """The kind of model, and its main file: `path`, or the one that a .win or .wout stands by."""
    raw = read_bytes(path, MOST_MEGABYTES)
    if siesta.ending_for(raw):
        return "siesta", path
    text = decoded(raw[: 2**22], path)
    if re.search(r"^\s*#+\s*(bravais ?lattice|motif|norbitals)\s*(!.*)?$", text, re.I | re.M):
        return "xatu", path
    rows = [
        words for line in text[:8192].split("\n") if (words := re.split("[!#]", line)[0].split())
    ]
    # After one line of header at most: num_wann and nrpts, or three vectors and num_wann.
    shapes = [len(words) * are_numbers(words) for words in rows[:5]]
    shapes = shapes[1:] if shapes[:1] == [0] else shapes
    is_wantibexos = rows and " ".join(rows[0]).strip("\"'").upper() in WANTIBEXOS_TYPES
    is_position = shapes[:3] == [1, 1, 11]
    if is_wantibexos or shapes[:4] == [3, 3, 3, 1] or (shapes[:2] == [1, 1] and not is_position):
        return "wannier90", path
    if re.search(r"num_wann|unit_cell_cart|wannier90|wf centre", text, re.I):
        folder = Folder(path)
        if main := folder.find("_tb.dat") or folder.find("_hr.dat"):
            return "wannier90", main
        raise InputError(
            f"{path} holds no Hamiltonian. Run Wannier90 with write_tb = true or write_hr = true, "
            "and give the file that it writes."
        )
    raise InputError(
        f"{path} is no model that can be read. Give a _tb.dat or _hr.dat of Wannier90, a file of "
        "WanTiBEXOS, a .model of Xatu, or an .HSX or .TSHS of SIESTA."
    )


@dataclass(frozen=True)
class Survey:
    kind: str
    paths: list[Path]
    reading: Reading  # as a sheet or as bulk, and orthogonal
    missing: dict[str, int]  # the keys that no file supplies, with the vectors that each needs
    energy_kn: Array
    off_atoms: float | None  # Å, the furthest that a centre lies from its atom

    @property
    def gaps(self) -> dict[int, float]:
        """The gap above each number of filled bands that has one, the widest first."""
        gap_n = self.energy_kn[:, 1:].min(axis=0) - self.energy_kn[:, :-1].max(axis=0)
        return {int(n) + 1: float(gap_n[n]) for n in np.argsort(-gap_n) if gap_n[n] > LEAST_GAP}

    def direct_gap(self, occupied: int) -> float:
        return float(np.diff(self.energy_kn)[:, occupied - 1].min())

    def filling(self) -> tuple[int, str, bool]:
        """The number of filled bands, the reason, and whether that is a guess."""
        gaps, count, level = self.gaps, self.energy_kn.shape[1], self.reading.fermi_level
        if self.reading.occupied in gaps:
            return self.reading.occupied, "as the files say", False
        if not gaps:
            raise InputError(
                f"{self.paths[0]}: no filling leaves a gap, so this is a metal or a semimetal. "
                "Only insulators are treated."
            )
        if level is not None:
            top_n, bottom_n = self.energy_kn.max(axis=0), self.energy_kn.min(axis=0)
            miss = {n: max(top_n[n - 1] - level, level - bottom_n[n], 0) for n in gaps}
            nearest = min(miss, key=miss.__getitem__)
            if miss[nearest] < 0.05:  # programs put it at the edge of a band, too
                return nearest, "the Fermi level of the files lies in this gap", False
            if miss[nearest] < 0.5:
                return nearest, "the gap that is nearest to the files' Fermi level", True
        usual = [n for n in gaps if USUAL_FILLING[0] <= n / count <= USUAL_FILLING[1]]
        usual = [n for n in usual if gaps[n] > CLEAR_GAP]
        reason = "the only gap" if len(gaps) == 1 else "a wide gap"
        if level is not None or self.reading.occupied:
            reason += ", but the files' own filling leaves none: is this a metal?"
        return next(iter(usual or gaps)), reason, True


def survey(path: Path) -> Survey:
    kind, main = recognise(path)
    pair = Folder(main).both_spins() if kind == "wannier90" else None
    paths = list(pair or [main])
    keys: dict[str, Any] = {"kind": kind, "path": list(map(str, paths)) if pair else str(main)}
    reading, missing = _read(keys)
    if geometry.vacuum_axis(reading) is None:
        keys["dimensions"] = 3
    off_atoms = None
    if len(reading.atom_sa) and not missing:
        offset_ga = centres.to_nearest_atom(reading.centre_ga, reading.atom_sa, reading.cell_da)
        off_atoms = float(np.linalg.norm(offset_ga, axis=1).max())
    reading = build.placed(reading, _table(keys))
    if reading.overlap:
        reading = lowdin.orthogonalised(reading)
    shape = [12, 12] if len(reading.cell_da) == 2 else [6, 6, 6]
    energy_kn = np.linalg.eigvalsh(reading.hamiltonian.at(mesh_points(shape)))
    return Survey(kind, paths, reading, missing, energy_kn, off_atoms)


def _table(keys: dict[str, Any]) -> FileTable:
    table = KINDS[keys["kind"]].model_validate(keys)
    assert isinstance(table, FileTable)
    return table


def _read(keys: dict[str, Any]) -> tuple[Reading, dict[str, int]]:
    """The bands need neither the lattice nor the centres, so stand-ins do for those."""
    missing: dict[str, int] = {}
    while True:
        try:
            return build.READERS[keys["kind"]](_table(keys)), missing
        except MissingError as error:
            missing[error.key] = error.rows
            stand_ins = {"lattice": np.diag([3.0, 3.0, 3.0]), "centres": np.zeros((error.rows, 3))}
            keys = keys | {error.key: stand_ins[error.key].tolist()}
