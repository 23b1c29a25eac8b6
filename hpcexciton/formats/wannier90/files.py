"""Opens the files of one Wannier90 run, and finds its lattice."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.errors import InputError
from hpcexciton.formats import geometry
from hpcexciton.formats.lines import Lines
from hpcexciton.formats.reading import MissingError, Spin
from hpcexciton.formats.wannier90 import matrices, reports
from hpcexciton.formats.wannier90.folder import Folder
from hpcexciton.formats.wannier90.position import Position, examine
from hpcexciton.formats.wannier90.shifts import Shifts, are_wanted, parse
from hpcexciton.formats.wannier90.win import Win, WinFile
from hpcexciton.input.model_tables import Wannier90Table

SAME_CELL = 1e-3  # relative


class Files:
    """What each file says by itself. One that is absent or damaged says nothing."""

    def __init__(self, path: Path, listing: matrices.Listing, table: Wannier90Table) -> None:
        self.path, self.listing, self.folder = path, listing, Folder(path)
        self.count, self.is_sheet = listing.hamiltonian.count, table.dimensions != 3
        self.single_d, self.grid_d = ~listing.hamiltonian.cell_rd.any(axis=0), listing.grid()
        self.notes: list[str] = []
        self.win = self.folder.optional(".win", lambda win: WinFile(win).contents()) or Win()
        self.lost_win = bool(self.folder.passed_over)
        self.xyz = self.folder.optional("_centres.xyz", reports.read_xyz) or reports.Report()
        self.wout = self.folder.optional(".wout", reports.read_wout) or reports.Report()
        if self.win.orbitals not in (None, self.count):
            self.notes.append(
                f"Warning: {self.folder.seed}.win has num_wann = {self.win.orbitals}, but "
                f"{path.name} has {self.count} orbitals. Are the files from one run?"
            )
        self.cell_da = geometry.whole_cell(
            str(path), self._cell(table.lattice), self.is_sheet and self.single_d[2]
        )

    def missing(self, what: str, advice: str, key: str, rows: int) -> MissingError:
        causes = "".join(f"\nPassed over: {cause}" for cause in self.folder.passed_over)
        return MissingError(f"{self.path}: {what} missing. {advice}{causes}", key, rows)

    def _cell(self, given: list[list[float]] | None) -> Array:
        cells = {
            self.path.name: self.listing.cell_da,
            f"{self.folder.seed}.win": self.win.cell_da,
            f"{self.folder.seed}.wout": self.wout.cell_da,
            "model.lattice": given and np.array(given, float),
        }
        found = {name: cell for name, cell in cells.items() if isinstance(cell, np.ndarray)}
        if not found:
            raise self.missing(
                "the lattice is",
                f"Put {self.folder.seed}.win or {self.folder.seed}.wout beside it, or give its "
                "vectors in Å under [model]:\n    lattice = [[x, y, z], [x, y, z], [x, y, z]]",
                "lattice",
                3,
            )
        (first, cell_da), *others = found.items()
        for name, other_da in others:
            if peak(other_da - cell_da[: len(other_da)]) < SAME_CELL * min(peak(cell_da), 100):
                continue
            if name == "model.lattice":
                raise InputError(
                    f"{self.path}: model.lattice is not that of {first}. Leave it out."
                )
            self.notes.append(
                f"{name} has another lattice than {first}, so its atoms and centres are not used."
            )
            if name.endswith(".win"):
                self.win = replace(self.win, cell_da=None, atom_sa=np.zeros((0, 3)))
            else:
                self.wout = reports.Report()
        return cell_da

    def position(self) -> Position | None:
        matrix = self.listing.position or self.folder.optional(
            "_r.dat", lambda path: matrices.read_r(path, self.listing)
        )
        # Converters from other codes leave the matrix zero. Then the other files speak.
        if matrix is None or not matrix.value_r.any():
            return None
        position = examine(matrix, self.listing, self.cell_da, self.grid_d)
        if position.mended:
            self.notes.append(
                f"The heights in {self.position_name} jump by the cell's height from one k to "
                "another, as they do for a sheet at half that height. The jumps were undone."
            )
        return position

    @property
    def position_name(self) -> str:
        return self.path.name if self.listing.position else f"{self.folder.seed}_r.dat"

    def listed_shifts(self) -> tuple[Path | None, Shifts | None]:
        """The _wsvec.dat, if it asks for shifts, and its shifts, if they are sound.

        They are part of the model, so a damaged file is not passed over.
        """
        path = self.folder.find("_wsvec.dat")
        if not path or not are_wanted(lines := Lines(path), self.listing):
            return None, None
        if self.grid_d is None:
            return path, parse(lines)
        # In cut mode, Wannier90 writes the shifts of another list of R than the Hamiltonian's.
        shifts = None if self.win.moves_hamiltonian else parse(lines)
        return path, shifts if shifts and not (shifts.shift_td % self.grid_d).any() else None

    def spin(self) -> Spin | None:
        spin, pair = self.listing.spin or self.win.spin, self.folder.both_spins()
        if spin is None and pair:
            return Spin(1, f"{pair[0].name} and {pair[1].name} are named as two spins", True)
        return spin
