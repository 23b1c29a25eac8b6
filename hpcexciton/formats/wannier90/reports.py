"""The files in which Wannier90 reports its centres: _centres.xyz and .wout."""

import re
from dataclasses import field
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.formats.lines import Lines, are_numbers
from hpcexciton.frozen import Frozen
from hpcexciton.units import BOHR

LEAST_SPREAD = 0.01  # Å²


class Report(Frozen):
    centre_ga: Array = field(default_factory=lambda: np.zeros((0, 3)))
    atom_sa: Array = field(default_factory=lambda: np.zeros((0, 3)))
    cell_da: Array | None = None
    spread_g: Array | None = None  # Å²
    grid_d: Array | None = None


def _point(lines: Lines, words: list[str]) -> list[float]:
    point = lines.reals(words)
    if len(point) != 3 or max(map(abs, point)) > 1e6:
        raise lines.error("expected three coordinates. The file is truncated or damaged.")
    return point


def read_xyz(path: Path) -> Report:
    """The centres are marked X, and the other entries are atoms."""
    lines = Lines(path)
    count = lines.count("the number of entries")
    comment = lines.number + 1
    centres: list[list[float]] = []
    atoms: list[list[float]] = []
    for words in lines:
        is_entry = len(words) == 4 and are_numbers(words[1:])
        if is_entry or (lines.number != comment and (centres or words[0].lower() == "x")):
            (centres if words[0].lower() == "x" else atoms).append(_point(lines, words[1:]))
    if count not in (len(centres) + len(atoms), len(centres)):  # version 1 counts no atoms
        raise lines.error(
            f"the file promises {count} entries and holds {len(centres) + len(atoms)}. "
            "It is truncated or damaged; write it again."
        )
    lines.finish()
    return Report(np.reshape(centres, (-1, 3)), np.reshape(atoms, (-1, 3)))


def read_wout(path: Path) -> Report:
    """The last final state. A restart adds to the file, and may print the crystal again."""
    lines = Lines(path, comments="!")
    unit, in_final = 1.0, False
    centres: list[list[float]] = []
    atoms: list[Array] = []
    spreads: list[str] = []
    centre_unit, vectors, grid_d = 1.0, {}, None
    for words in lines:
        line = " ".join(words).lower()
        if named := re.search(r"(?:lattice vectors \(|length unit : )(ang|bohr)", line):
            unit = BOHR if named[1] == "bohr" else 1.0
        elif words[0].lower() in ("a_1", "a_2", "a_3"):
            # Fields of F11.6 touch from −100 on.
            numbers = re.sub(r"(?<=\d)-(?=\d*\.)", " -", line).split()[1:]
            vectors[line[:3]] = unit * np.array(_point(lines, numbers))
        elif grid := re.match(r"grid size = ?(\d+) ?x ?(\d+) ?x ?(\d+)", line):
            grid_d = np.array(lines.integers(list(grid.groups())))
        elif re.match(r"\| site fractional coordinate", line):
            atoms = []
        elif atom := re.fullmatch(r"\| [a-z]\w* ?\d+ [-\d. ]+\|([-\d. ]+)\|", line):
            atoms.append(unit * np.array(_point(lines, atom[1].replace("-", " -").split())))
        elif line == "final state":
            centres, spreads, centre_unit, in_final = [], [], unit, True
        elif in_final and line.startswith("wf centre and spread"):
            entry = re.match(r"wf centre and spread ?(\d+) ?\((.*)\)(.*)", line)
            if not entry or entry[1] != str(len(centres) + 1):
                raise lines.error(f"expected centre {len(centres) + 1}. The file is damaged.")
            centres.append(_point(lines, entry[2].replace(",", " ").split()))
            spreads.append(entry[3].strip())
        else:
            in_final = False
    cell_da = np.array([vectors[name] for name in sorted(vectors)]) if len(vectors) == 3 else None
    centre_ga, atom_sa = centre_unit * np.reshape(centres, (-1, 3)), np.reshape(atoms, (-1, 3))
    return Report(centre_ga, atom_sa, cell_da, _spreads(spreads, centre_unit), grid_d)


def _spreads(words: list[str], unit: float) -> Array | None:
    """None unless each is a plain number that an orbital can have."""
    if not words or not all(re.fullmatch(r"\d{1,4}\.\d+", word) for word in words):
        return None
    spread_g = unit**2 * np.array(words, float)
    return spread_g if spread_g.min() > LEAST_SPREAD else None
