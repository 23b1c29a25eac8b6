"""The input of Wannier90, read as leniently as Wannier90 reads it."""

import re
from dataclasses import field
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.formats.lines import Lines, listed_reals
from hpcexciton.formats.reading import Spin
from hpcexciton.frozen import Frozen
from hpcexciton.units import BOHR

Block = list[tuple[int, str]]  # the number and the text of each line
_BLOCKS = ("unit_cell_cart", "atoms_cart", "atoms_frac", "projections")
# The projections of each l, in the order of mr. Negative l are hybrids.
_SHELLS = {
    0: ("s", ["s"]),
    1: ("p", ["pz", "px", "py"]),
    2: ("d", ["dz2", "dxz", "dyz", "dx2-y2", "dxy"]),
    3: ("f", ["fz3", "fxz2", "fyz2", "fz(x2-y2)", "fxyz", "fx(x2-3y2)", "fy(3x2-y2)"]),
} | {
    -n: (name, [f"{name}-{m}" for m in range(1, n + 2)])
    for n, name in enumerate(["sp", "sp2", "sp3", "sp3d", "sp3d2"], start=1)
}


class Win(Frozen):
    cell_da: Array | None = None
    atom_sa: Array = field(default_factory=lambda: np.zeros((0, 3)))
    orbitals: int | None = None  # num_wann
    grid_d: Array | None = None  # mp_grid
    uses_shifts: bool | None = None  # use_ws_distance
    shift_tolerance: float | None = None  # ws_distance_tol
    spin: Spin | None = None
    moves_centres: bool = False  # to the home cell, in _centres.xyz
    moves_hamiltonian: bool = False  # as if the centres were in the home cell
    is_guided: bool = False  # guiding_centres, which keep the centres off a branch cut
    counts_electrons: bool = False  # it gives num_elec_per_state
    occupied: int | None = None
    fermi_level: float | None = None
    scissor: float = 0.0


class WinFile:
    """The keywords and blocks of a .win file."""

    def __init__(self, path: Path) -> None:
        self.lines = Lines(path)
        self.keywords: dict[str, Block] = {}
        self.blocks: dict[str, Block] = {}
        for words in self.lines:
            line = " ".join(words).lower()
            # Wannier90 asks only that the line start with "begin" and hold the block's name.
            name = next((name for name in _BLOCKS if name in line), None)
            if name and line.startswith("begin"):
                self._add_block(name)
            elif entry := re.match(r"(\w+)\s*[=:\s]\s*(.*)", line):
                self.keywords.setdefault(entry[1], []).append((self.lines.number, entry[2]))

    def _add_block(self, name: str) -> None:
        block: Block = []
        while True:
            line = " ".join(self.lines.words(f"end {name}")).lower()
            if line.startswith("end"):
                break
            block.append((self.lines.number, line))
        if [text for _, text in self.blocks.setdefault(name, block)] != [text for _, text in block]:
            raise self.lines.error(f"{name} is given twice. Keep one.")

    def text(self, key: str) -> str | None:
        entries = self.keywords.get(key, [])
        if not entries:
            return None
        self.lines.number, value = entries[-1]
        if any(other != value for _, other in entries):
            raise self.lines.error(f"{key} is given twice. Keep one.")
        return value

    def flag(self, key: str) -> bool | None:
        value = self.text(key)
        if value is not None and not re.search("[tf]", value):
            raise self.lines.error(f"{key} must be true or false.")
        return None if value is None else "t" in value

    def number(self, key: str) -> float | None:
        value = self.text(key)
        return None if value is None else self._numbers(value, 1, f"a number for {key}")[0]

    def _numbers(self, text: str, count: int, what: str) -> list[float]:
        return listed_reals(self.lines, text, count, what)

    def _in_units(self, name: str) -> tuple[Block, float]:
        """The block without its line of units, and that unit in Å."""
        block = self.blocks.get(name, [])
        if block and (unit := re.fullmatch(r"[^\d:]*?(ang|bohr|å)[^\d:]*", block[0][1])):
            return block[1:], BOHR if unit[1] == "bohr" else 1.0
        return block, 1.0

    def _vectors(self, name: str) -> tuple[list[str], Array]:
        block, unit = self._in_units(name)
        labels, rows = [], []
        for line in self.lines.again(block):
            if name != "unit_cell_cart":
                label, line = [*re.split(r"[\s,]+", line, maxsplit=1), ""][:2]
                labels.append(label.strip("\"'"))
            what = f"three coordinates, or the unit (ang or bohr), in {name}"
            rows.append(self._numbers(line, 3, what))
            if max(map(abs, rows[-1])) > 1e6 and (labels or len(rows) < 3):
                raise self.lines.error("this coordinate is too large to be in Å. Mend it.")
        return labels, np.reshape(rows, (-1, 3)) * (1.0 if name == "atoms_frac" else unit)

    def cell(self) -> Array | None:
        if "unit_cell_cart" not in self.blocks:
            return None
        if len(cell_da := self._vectors("unit_cell_cart")[1]) != 3:
            raise self.lines.error("unit_cell_cart needs three vectors.")
        return cell_da

    def atoms(self, cell_da: Array | None) -> tuple[list[str], Array]:
        labels, fractional_sd = self._vectors("atoms_frac")
        if labels and cell_da is not None:
            return labels, fractional_sd @ cell_da
        return self._vectors("atoms_cart")

    def _spin(self, cell_da: Array | None) -> Spin | None:
        name, spinors = self.lines.path.name, self.flag("spinors")
        if spinors:
            return Spin(1, f"{name} says spinors = true")
        electrons = self.number("num_elec_per_state")
        if electrons is not None:
            if electrons not in (1, 2):
                raise self.lines.error("num_elec_per_state must be 1 or 2.")
            reason = f"{name} says num_elec_per_state = {electrons:g}"
            return Spin(int(electrons), reason, one_of_two=electrons == 1)
        if channel := re.search("up|down", self.text("spin") or ""):
            return Spin(1, f"{name} says spin = {channel[0]}", one_of_two=True)
        if cell_da is not None and self._has_a_projection_each(cell_da):
            reason = f"{name} lists a spinless projection for each orbital"
            return Spin(2, reason, is_proved=True)
        return None if spinors is None else Spin(2, f"{name} says spinors = false")

    def _has_a_projection_each(self, cell_da: Array) -> bool:
        """Spinors are twice as many as their projections, or have each of them twice."""
        try:
            projections = self._projections(cell_da)
        except InputError:
            return False
        different = {(*place.round(3), state) for place, state, spins in projections if spins == 2}
        is_whole = self.text("select_projections") is None
        return is_whole and len(different) == len(projections) == self.number("num_wann")

    def contents(self) -> Win:
        cell_da = self.cell()
        orbitals, occupied = self.number("num_wann"), self.number("num_valence_bands")
        cuts = "cut" in (self.text("bands_plot_mode") or "")
        tolerance, grid = self.number("ws_distance_tol"), self.text("mp_grid")
        return Win(
            cell_da,
            self.atoms(cell_da)[1],
            None if orbitals is None else int(orbitals),
            None if grid is None else np.array(self._numbers(grid, 3, "three numbers for mp_grid")),
            self.flag("use_ws_distance"),
            tolerance if tolerance and 0 < tolerance < 1 else None,
            self._spin(cell_da),
            moves_centres=bool(self.flag("translate_home_cell")),
            moves_hamiltonian=cuts or bool(self.flag("transport")),
            is_guided=bool(self.flag("guiding_centres")),
            counts_electrons="num_elec_per_state" in self.keywords,
            occupied=None if occupied is None else int(occupied),
            fermi_level=self.number("fermi_energy"),
            scissor=self.number("scissors_shift") or 0.0,
        )

    def _projections(self, cell_da: Array) -> list[tuple[Array, str, int]]:
        """The place and the orbital of each, and how many spins it would have as a spinor."""
        (block, unit), (labels, atom_sa) = self._in_units("projections"), self.atoms(cell_da)
        projections: list[tuple[Array, str, int]] = []
        for line in self.lines.again(block):
            site, _, rest = line.replace(" ", "").partition(":")
            if site[:2] in ("c=", "f="):
                point_a = np.array(self._numbers(site[2:], 3, "three coordinates"))
                places = [point_a * unit if site[0] == "c" else point_a @ cell_da]
            elif site in labels:
                places = list(atom_sa[np.array(labels) == site])
            else:
                raise self.lines.error(f'the projection "{site:.20}" is on no atom or point.')
            spins = 1 if re.search(r"\([ud]\)", rest) else 2
            states = self._states(re.sub(r"\([ud,]+\)|\[.*", "", rest).partition(":")[0])
            projections += [(place, state, spins) for place in places for state in states]
        return projections

    def projection_sites(self, cell_da: Array) -> list[Array]:
        """Where the projections lie, for each order that their spins can be in."""
        projections = self._projections(cell_da)
        site_ga = np.reshape([place for place, _, _ in projections], (-1, 3))
        spins = np.array([spins for _, _, spins in projections], int)
        orders = [site_ga, np.repeat(site_ga, spins, axis=0), np.r_[site_ga, site_ga]]
        if (text := self.text("select_projections")) is None:
            return orders
        ranges = re.findall(r"(\d{1,5})(?:\s*[-:]\s*(\d{1,5}))?", text)
        kept = [n - 1 for low, high in ranges for n in range(int(low), int(high or low) + 1)]
        return [order[kept] for order in orders if kept and max(kept) < len(order)]

    def _states(self, text: str) -> set[str]:
        """The different orbitals in "s;pz,px" or "l=2,mr=1,4"."""
        states: set[str] = set()
        for part in text.split(";"):
            numbered = re.fullmatch(r"l=([+-]?\d)(?:,mr=([\d,]+))?", part)
            if numbered and int(numbered[1]) in _SHELLS:
                members = _SHELLS[int(numbered[1])][1]
                wanted = numbered[2] and numbered[2].split(",")
                states |= {o for m, o in enumerate(members, 1) if not wanted or str(m) in wanted}
                continue
            for word in part.split(","):
                found = [
                    orbital
                    for shell, members in _SHELLS.values()
                    for orbital in members
                    if word in (shell, orbital)
                ]
                if not found:
                    raise self.lines.error(f'"{word:.20}" is no orbital that Wannier90 knows.')
                states.update(found)
        return states
