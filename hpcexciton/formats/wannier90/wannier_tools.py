"""The wt.in of WannierTools, which describes the crystal of an _hr.dat."""

import re
from dataclasses import field
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.formats.lines import Lines, listed_reals
from hpcexciton.formats.reading import Spin
from hpcexciton.frozen import Frozen
from hpcexciton.units import BOHR

NAME = "wt.in"
_ENTRY = re.compile(r"""(\w+)\s*=\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]+))""")


class Tools(Frozen):
    cell_da: Array | None = None
    atom_sa: Array = field(default_factory=lambda: np.zeros((0, 3)))
    # The orbitals' places, for each order that the Hamiltonian can have its spins in.
    sites: list[Array] = field(default_factory=list)
    spin: Spin | None = None
    occupied: int | None = None
    fermi_level: float | None = None


class ToolsFile:
    """Fortran namelists, and cards: a title such as LATTICE, with rows below it."""

    def __init__(self, path: Path) -> None:
        self.lines = Lines(path, comments="!")
        self.rows = [(self.lines.number, " ".join(words)) for words in self.lines]
        self.entries = {
            entry[1].lower(): (number, entry[2] or entry[3] or entry[4] or "")
            for number, text in self.rows
            for entry in _ENTRY.finditer(text)
        }

    @property
    def hamiltonian_path(self) -> Path:
        _, name = self.entries.get("hrfile", (0, "wannier90_hr.dat"))
        return self.lines.path.parent / name.strip()

    def _number(self, key: str) -> float | None:
        if key not in self.entries:
            return None
        self.lines.number, value = self.entries[key]
        return self.lines.reals([value])[0]

    def _card(self, title: str) -> int | None:
        """The place of the first row below a title that matches."""
        places = (n for n, (_, text) in enumerate(self.rows) if re.match(title, text, re.I))
        return next((place + 1 for place in places), None)

    def _needed(self, title: str) -> int:
        if (place := self._card(rf"{title}S?(\s|$)")) is None:
            raise self.lines.error(f"the card {title} is missing. Add it.", self.rows[-1][0])
        return place

    def _row(self, place: int) -> str:
        if place >= len(self.rows):
            raise self.lines.error("the file is truncated. Copy it again.", self.rows[-1][0])
        self.lines.number, text = self.rows[place]
        return text.lower()

    def _unit(self, place: int, first: str, second: str) -> bool:
        """Whether the row names the first of two units."""
        word = self._row(place).strip("\"'")
        if not word.startswith((first, second)):
            raise self.lines.error(f'expected a unit that starts with "{first}" or "{second}".')
        return word.startswith(first)

    def _points(self, place: int, count: int, labelled: bool = False) -> Array:
        points = []
        for row in range(place, place + count):
            text = re.sub(r"^[^\s,]+", "", self._row(row)) if labelled else self._row(row)
            points.append(listed_reals(self.lines, text, 3, "three coordinates"))
            if max(map(abs, points[-1])) > 1e6:
                raise self.lines.error("this coordinate is too large to be in Å. Mend it.")
        return np.reshape(points, (-1, 3))

    def _counts(self, place: int, count: int) -> tuple[list[int], int]:
        """Whole numbers, which may run over several rows, and the place after them."""
        text = ""
        while len(text.replace(",", " ").split()) < count and "*" not in text:
            text, place = f"{text} {self._row(place)}", place + 1
        values = listed_reals(self.lines, text, count, f"{count} whole number(s)")
        if not all(value.is_integer() and 0 <= value < 1e5 for value in values):
            raise self.lines.error(f"expected {count} whole number(s).")
        return list(map(int, values)), place

    def contents(self, orbitals: int) -> Tools:
        place = self._needed("LATTICE")
        unit = 1.0 if self._unit(place, "ang", "bohr") else BOHR
        cell_da = unit * self._points(place + 1, 3)

        def positions(place: int, count: int, labelled: bool) -> Array:
            is_direct = self._unit(place, "d", "c")
            point_sx = self._points(place + 1, count, labelled)
            return point_sx @ cell_da if is_direct else unit * point_sx

        (atoms,), place = self._counts(self._needed("ATOM_POSITION"), 1)
        atom_sa = positions(place, atoms, labelled=True)
        projectors, _ = self._counts(self._needed("PROJECTOR"), atoms)
        spins = 2 if (self._number("soc") or 0) > 0 else 1
        if spins * sum(projectors) != orbitals:
            raise self.lines.error(
                f"its projectors and SOC make {spins * sum(projectors)} orbitals, but the "
                f"Hamiltonian has {orbitals}. Mend it."
            )
        site_ga = np.tile(np.repeat(atom_sa, projectors, axis=0), (spins, 1))
        if (card := self._card(r"WANNIER_CENT(RE|ER)S(\s|$)")) is not None:
            site_ga = positions(card, orbitals, labelled=False)
        # WannierTools puts all of spin up first. Some codes' Hamiltonians alternate the spins.
        alternating_ga = site_ga.reshape(spins, -1, 3).swapaxes(0, 1).reshape(-1, 3)
        spin = Spin(3 - spins, f"{NAME} has SOC = {spins - 1}", is_proved=spins == 1)
        occupied = int(self._number("numoccupied") or 0) or None
        sites = [site_ga, alternating_ga]
        return Tools(cell_da, atom_sa, sites, spin, occupied, self._number("e_fermi"))


def read_tools(path: Path, main: Path, orbitals: int) -> Tools | None:
    """The contents, if the file is about this Hamiltonian."""
    file = ToolsFile(path)
    is_ours = main.name.lower().startswith(file.hamiltonian_path.name.lower())  # perhaps packed
    return file.contents(orbitals) if is_ours else None
