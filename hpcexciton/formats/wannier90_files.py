"""Parsers for Wannier90's files, after the "Files" chapter of its user guide. Lengths in Å."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.input.text import read_text
from hpcexciton.units import BOHR

MOST_MEGABYTES = 2000
# Fortran writes 1.0D-03, and drops the letter from an exponent of three digits.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)


class Lines:
    """The words of each line that holds any, with errors that name the line."""

    def __init__(self, path: Path, header: bool) -> None:
        self.path, self.number = path, 0
        self.text = read_text(path, MOST_MEGABYTES)
        self._lines = self._split(header)

    def _split(self, header: bool) -> Iterator[list[str]]:
        for number, line in enumerate(self.text.split("\n"), start=1):
            words = line.partition("!")[0].partition("#")[0].split()
            # A header is free text, or blank. A file that starts with numbers has lost it.
            if words and header and not all(map(_FORTRAN.fullmatch, words)) and not self.number:
                header = False
            elif words:
                self.number = number
                yield words

    def __iter__(self) -> Iterator[list[str]]:
        return self._lines

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {max(self.number, 1)}: {message}")

    def words(self, what: str, count: int | None = None) -> list[str]:
        words = next(self._lines, None)
        if words is None:
            raise self.error(
                f"the file is truncated: {what} should follow. Copy or write it again."
            )
        if count is not None and len(words) != count:
            self._refuse_overflow(" ".join(words))
            raise self.error(
                f"expected {what} ({count} numbers), but found {len(words)}. The file is truncated "
                "or damaged, or its columns overflowed and ran together. Write it again."
            )
        return words

    def _refuse_overflow(self, text: str) -> None:
        if "**" in text:
            raise self.error(
                "a number overflowed its Fortran field (***). Check the run that wrote it."
            )

    def reals(self, words: list[str]) -> list[float]:
        try:
            values = list(map(float, words))
        except ValueError:
            self._refuse_overflow(" ".join(words))
            matches = [_FORTRAN.fullmatch(word) for word in words]
            values = [float(f"{m[1]}e{m[2] or m[3] or 0}") if m else math.nan for m in matches]
        for word, value in zip(words, values, strict=True):
            if not math.isfinite(value) or "_" in word:
                raise self.error(
                    f'"{word:.40}" is not a finite number. Mend it, or write the file again.'
                )
        return values

    def integers(self, words: list[str]) -> list[int]:
        values = self.reals(words)
        if not all(value.is_integer() and abs(value) < 1e7 for value in values):
            raise self.error(f'expected whole numbers, but found "{" ".join(words):.60}".')
        return list(map(int, values))

    def count(self, what: str) -> int:
        (value,) = self.integers(self.words(what, 1))
        if value < 1:
            raise self.error(f"{what} must be at least 1.")
        return value

    def finish(self, last_field: str) -> None:
        """Refuse more lines, and a cut inside the last number, which would still parse."""
        if next(self._lines, None) is not None:
            raise self.error(
                "more lines follow than the counts at the top promise. Write it again."
            )
        *_, before, last = ["", *last_field.split()]
        shapes = [
            re.sub(r"\d", "0", word.lower().partition(".")[2]).replace("-", "+")
            for word in (before, last)
        ]
        if self.text.endswith(last) and len(shapes[1]) < len(shapes[0]) and len(shapes[0]) > 3:
            raise self.error(
                "the file is truncated inside its last number. Copy or write it again."
            )


@dataclass(frozen=True)
class Elements:
    """⟨m,0|O|n,R⟩ as a file lists it, not yet divided by the degeneracy of R."""

    cell_rd: Array
    value_rggx: Array  # x is one component for H, three for r


@dataclass(frozen=True)
class Hamiltonian:
    elements: Elements
    degeneracy_r: Array
    lattice_da: Array | None = None
    position: Elements | None = None


def read_hr(path: Path) -> Hamiltonian:
    lines = Lines(path, header=True)
    orbitals, cells = lines.count("num_wann"), lines.count("nrpts")
    degeneracy_r = _degeneracies(lines, cells)
    return Hamiltonian(_elements(lines, orbitals, cells, 1, grouped=False, last=True), degeneracy_r)


def read_r(path: Path) -> Elements:
    lines = Lines(path, header=True)
    return _elements(
        lines, lines.count("num_wann"), lines.count("nrpts"), 3, grouped=False, last=True
    )


def read_tb(path: Path) -> Hamiltonian:
    lines = Lines(path, header=True)
    lattice_da = np.array([lines.reals(lines.words("a lattice vector", 3)) for _ in range(3)])
    orbitals, cells = lines.count("num_wann"), lines.count("nrpts")
    degeneracy_r = _degeneracies(lines, cells)
    elements = _elements(lines, orbitals, cells, 1, grouped=True, last=False)
    position = _elements(lines, orbitals, cells, 3, grouped=True, last=True)
    return Hamiltonian(elements, degeneracy_r, lattice_da, position)


def _degeneracies(lines: Lines, cells: int) -> Array:
    weights: list[int] = []
    while len(weights) < cells:
        weights += lines.integers(lines.words("the degeneracy weights"))
        if len(weights) > cells or min(weights) < 1:
            raise lines.error(f"expected {cells} degeneracy weights, each at least 1.")
    return np.array(weights)


def _elements(
    lines: Lines, orbitals: int, cells: int, parts: int, grouped: bool, last: bool
) -> Elements:
    """`grouped` files give R once, above each block; the others repeat it on every line."""
    what, indices = (
        "a matrix element" + (" of the position" if parts == 3 else ""),
        2 if grouped else 5,
    )
    blocks: dict[tuple[int, ...], Array] = {}
    for _ in range(cells):
        cell = tuple(lines.integers(lines.words("a lattice vector R", 3))) if grouped else ()
        block: dict[tuple[int, int], list[float]] = {}
        for _ in range(orbitals * orbitals):
            words = lines.words(what, indices + 2 * parts)
            *here, m, n = lines.integers(words[:indices])
            cell = cell or tuple(here)
            if cell in blocks or (here and tuple(here) != cell) or (m, n) in block:
                raise lines.error(
                    "this element is repeated, or one before it is missing. Write the file again."
                )
            if not (1 <= m <= orbitals and 1 <= n <= orbitals) or max(map(abs, cell)) > 1000:
                raise lines.error(f"orbitals must be numbered 1 to {orbitals}, and R within ±1000.")
            block[m, n] = lines.reals(words[indices:])
            if max(map(abs, block[m, n])) > 1e6:
                raise lines.error(
                    "this element is too large to be in eV or Å. Check the run that wrote it."
                )
        values = np.array([block[pair] for pair in sorted(block)]).view(complex)
        blocks[cell] = values.reshape(orbitals, orbitals, parts)
    if last:
        lines.finish(" ".join(words))
    return Elements(np.array(list(blocks)), np.array(list(blocks.values())))


def read_wsvec(path: Path) -> dict[tuple[int, ...], list[list[int]]]:
    """For each (R, m, n), the supercell vectors T that share the element."""
    lines = Lines(path, header=True)
    shifts: dict[tuple[int, ...], list[list[int]]] = {}
    for words in lines:
        key = tuple(lines.integers(words))
        if len(key) != 5 or key in shifts:
            raise lines.error(
                "expected a new R, m and n (5 numbers). The file is truncated or damaged."
            )
        count = lines.count("the number of shifts")
        shifts[key] = [lines.integers(lines.words("a shift T", 3)) for _ in range(count)]
    return shifts


def read_centres(path: Path) -> tuple[Array, Array]:
    """The Wannier centres, which are marked X, and the atoms."""
    lines = Lines(path, header=False)
    count = lines.count("the number of entries")
    comment = lines.number + 1
    centres: list[list[float]] = []
    atoms: list[list[float]] = []
    words: list[str] = []
    for words in lines:
        is_entry = len(words) == 4 and all(map(_FORTRAN.fullmatch, words[1:]))
        if not is_entry and (lines.number == comment or (not centres and words[0].lower() != "x")):
            continue
        if len(words) != 4:
            raise lines.error(
                "expected a name and three coordinates. The file is truncated or damaged."
            )
        (centres if words[0].lower() == "x" else atoms).append(lines.reals(words[1:]))
    if len(centres) + len(atoms) != count:
        raise lines.error(
            f"the file promises {count} entries and holds {len(centres) + len(atoms)}. "
            "It is truncated or damaged; write it again."
        )
    lines.finish(" ".join(words))
    return np.reshape(centres, (-1, 3)), np.reshape(atoms, (-1, 3))


@dataclass(frozen=True)
class Win:
    lattice_da: Array | None = None
    atom_sa: Array = field(default_factory=lambda: np.zeros((0, 3)))
    spinors: bool = False
    translated: bool = False  # translate_home_cell


def read_win(path: Path) -> Win:
    lines = Lines(path, header=False)
    flags: dict[str, bool] = {}
    blocks: dict[str, Array] = {}
    for words in lines:
        key, *rest = re.sub(
            r"^begin", "begin ", re.sub("[=:]", " ", " ".join(words).lower())
        ).split() or [""]
        if key in ("spinors", "translate_home_cell"):
            value = "".join(rest).strip(".")
            if value not in ("t", "true", "f", "false"):
                raise lines.error(f"{key} must be true or false.")
            flags[key] = value.startswith("t")
        elif key == "begin" and rest and rest[0] in ("unit_cell_cart", "atoms_cart", "atoms_frac"):
            if rest[0] in blocks:
                raise lines.error(f"{rest[0]} is given twice. Keep one.")
            blocks[rest[0]] = _win_block(lines, rest[0])
    lattice_da = blocks.get("unit_cell_cart")
    atom_sa = blocks.get("atoms_cart", np.zeros((0, 3)))
    if "atoms_frac" in blocks and lattice_da is not None:
        atom_sa = blocks["atoms_frac"] @ lattice_da
    return Win(
        lattice_da, atom_sa, flags.get("spinors", False), flags.get("translate_home_cell", False)
    )


def _win_block(lines: Lines, name: str) -> Array:
    scale, labels = 1.0, int(name != "unit_cell_cart")
    rows: list[list[float]] = []
    while not (words := lines.words(f"end {name}"))[0].lower().startswith("end"):
        words = " ".join(words).replace(",", " ").split()
        if len(words) == 1 and not rows and re.match("ang|bohr|å", words[0].lower()):
            scale = BOHR if words[0].lower().startswith("bohr") and name != "atoms_frac" else 1.0
        elif len(words) == labels + 3:
            rows.append(lines.reals(words[labels:]))
        else:
            raise lines.error(f"expected three coordinates, or the unit (ang or bohr), in {name}.")
    if not labels and len(rows) != 3:
        raise lines.error("unit_cell_cart needs three vectors.")
    return scale * np.reshape(rows, (-1, 3))
