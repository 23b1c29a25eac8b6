"""Makes a model of whichever files of a Wannier90 run are there."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.errors import InputError
from hpcexciton.formats import centres, geometry
from hpcexciton.formats.operators import Operator
from hpcexciton.formats.reading import MissingError, Reading, Spin, both_spins
from hpcexciton.formats.wannier90 import matrices, reports, sources
from hpcexciton.formats.wannier90.folder import Folder
from hpcexciton.formats.wannier90.position import Position, examine
from hpcexciton.formats.wannier90.sources import Judge, Source
from hpcexciton.formats.wannier90.win import Win, WinFile
from hpcexciton.input.model_tables import Wannier90Table

SAME_CELL = 1e-3  # relative


def read(table: Wannier90Table) -> Reading:
    """One seed, or the two of a collinear magnet."""
    halves = [(path, listing) for path in table.paths for listing in matrices.read_main(path)]
    counts = [listing.hamiltonian.count for _, listing in halves]
    given: list[Array | None] = [None] * len(halves)
    if len(halves) > 2:
        raise InputError(f"{table.paths[0]}: one file holds both spins. Give it alone.")
    if table.centres:
        given_ga = np.array(table.centres, float)
        if len(given_ga) == sum(counts):
            given = list(np.split(given_ga, np.cumsum(counts)[:-1]))
        elif set(counts) == {len(given_ga)}:
            given = [given_ga] * len(halves)
        else:
            raise InputError(
                f"{table.paths[0]}: model.centres has {len(given_ga)} entries, but the model has "
                f"{sum(counts)} orbitals. Give one for each, in the order of the file."
            )
    seeds = [Seed(path, listing, table) for path, listing in halves]
    readings = [seed.reading(given_ga) for seed, given_ga in zip(seeds, given, strict=True)]
    if len(readings) == 1:
        return readings[0]
    for seed in seeds:
        if seed.win.spin and "spinors = true" in seed.win.spin.reason:
            raise InputError(f"{seed.path}: it holds spinors, and so both spins. Give it alone.")
    return both_spins(readings[0], readings[1], "the model joins the orbitals of two spins")


class Seed:
    """Each step takes what it needs from the files, and notes what it did."""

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

    def _missing(self, what: str, advice: str, key: str, rows: int) -> MissingError:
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
            raise self._missing(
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

    def _position(self) -> Position | None:
        matrix = self.listing.position or self.folder.optional(
            "_r.dat", lambda path: matrices.read_r(path, self.listing)
        )
        # Converters from other codes leave the matrix zero. Then the other files speak.
        if matrix is None or not matrix.value_r.any():
            return None
        position = examine(matrix, self.listing, self.cell_da, self.grid_d)
        if position.mended:
            self.notes.append(
                f"The heights in {self._position_name} jump by the cell's height from one k to "
                "another, as they do for a sheet at half that height. The jumps were undone."
            )
        return position

    @property
    def _position_name(self) -> str:
        return self.path.name if self.listing.position else f"{self.folder.seed}_r.dat"

    def _sources(self, position: Position | None, judge: Judge) -> list[Source]:
        """The files' centres, in order of preference."""
        moved = "translate_home_cell is set" * self.win.moves_centres
        found = []
        for source in (
            Source(f"{self.folder.seed}_centres.xyz", self.xyz.centre_ga, arbitrary_cells=moved),
            Source(f"{self.folder.seed}.wout", self.wout.centre_ga, in_own_cells=True),
        ):
            size, where = len(source.centre_ga), self.path.with_name(source.name)
            if size != self.count:
                if size:
                    self.folder.passed_over.append(f"{where}: it has {size} centres.")
            elif position and _repeats_jumps(source, position, judge):
                self.folder.passed_over.append(
                    f"{where}: its centres lie on a branch cut. Set guiding_centres = true."
                )
            else:
                found.append(source)
        if position and (position.jumps_across or position.jumps_within):
            self.folder.passed_over.append(
                f"{self.path.with_name(self._position_name)}: its centres lie on a branch cut of "
                "Wannier90's formula. Move the atoms towards the origin of the cell."
            )
        elif position:
            diagonal = Source(self._position_name, position.centre_ga, True, in_own_cells=True)
            found.insert(0, diagonal)
        return found

    def _projections(self, judge: Judge) -> Source | None:
        if self.win.cell_da is None and self.listing.cell_da is not None:
            return None
        orders = self.folder.optional(".win", lambda p: WinFile(p).projection_sites(self.cell_da))
        fitting = [site_ga for site_ga in orders or [] if len(site_ga) == self.count]
        if not fitting:
            return None
        why = "a projection names no cell"
        return Source(
            f"{self.folder.seed}.win", min(fitting, key=judge.spread), arbitrary_cells=why
        )

    def _centres(self, given_ga: Array | None, position: Position | None, judge: Judge) -> Source:
        found = self._sources(position, judge)
        best, notes = sources.choose(found, position, judge) if found else (None, [])
        if given_ga is not None:
            if best and not judge.agree(given_ga, best.centre_ga):
                distance = np.linalg.norm(judge.apart(given_ga, best.centre_ga), axis=1).max()
                self.notes.append(
                    f"Warning: model.centres is used, but is up to {distance:.2f} Å from the "
                    f"centres of {best.name}. Leave it out unless those are wrong."
                )
            return Source("model.centres", given_ga, arbitrary_cells="they were given by hand")
        is_lost = best is None or judge.in_vacuum(best.centre_ga).any()
        if is_lost and (guess := self._projections(judge)):
            lead = (
                f"Warning: the centres of {best.name} lie in the vacuum, so the" if best else "The"
            )
            self.notes.append(
                f"{lead} centres are taken from the projections in {guess.name}. That holds for "
                "orbitals that stayed on their sites, and not for hybrids or bond orbitals."
            )
            return guess
        if best is None and self.listing.position and position is None:
            return Source(self.path.name, np.zeros((self.count, 3)))
        if best is None:
            raise self._missing(
                f"the centres of the {self.count} Wannier functions are",
                f"Put {self.folder.seed}.wout, {self.folder.seed}_centres.xyz (write_xyz = true) "
                f"or a {self.folder.seed}.win with projections beside it, or give all {self.count} "
                "in Å under [model]:\n    centres = [[x, y, z], [x, y, z], ...]",
                "centres",
                self.count,
            )
        if best.name.endswith(".wout") and not notes:
            notes = [f"The centres are taken from {best.name}."]
        self.notes += notes
        return best

    def _moved_back(self, hamiltonian: Operator, source: Source, bonds: centres.Bonds) -> Operator:
        """H with each orbital in the cell that the other files have it in."""
        known = self.win.moves_hamiltonian
        if not (known or source.in_own_cells):
            return hamiltonian
        shift_gd = bonds.strays(
            source.centre_ga, centres.SLIGHT_GAIN if known else centres.CLEAR_GAIN
        )
        if not shift_gd.any():
            return hamiltonian
        self.notes.append(
            f"{'The' if known else 'Warning: the'} Hamiltonian had orbital(s) "
            f"{centres.listed(shift_gd.any(axis=1))} in other cells than {source.name} has, as "
            "with bands_plot_mode = cut or transport = true. They were moved back."
        )
        return matrices.moved_back(hamiltonian, shift_gd, self.grid_d, self.listing.degeneracy_r)

    def _dipole(
        self, position: Position | None, source: Source, judge: Judge
    ) -> tuple[Operator | None, str]:
        """The position matrix less the centres, and why its part across a sheet is unsound."""
        if position is None or not position.dipole.value_r.any():
            return None, ""
        difference_ga = judge.apart(position.centre_ga, source.centre_ga)
        is_sound = source.name == "model.centres" or peak(difference_ga) < sources.AGREE
        fits_plane = is_sound or sources.only_heights(difference_ga, position)
        if self.is_sheet and fits_plane and not position.jumps_within:
            dipole, doubt = position.across(source.centre_ga)
            return dipole, doubt or "the diagonal of the z matrix is wrong" * (not is_sound)
        if is_sound and not (position.mended or position.jumps_across or position.jumps_within):
            return position.dipole, ""
        self.notes.append(
            f"Warning: the position matrix of {self._position_name} is not used, since its "
            "diagonal is wrong. The orbitals are taken as points at their centres."
        )
        return None, ""

    def _spin(self) -> Spin | None:
        spin, pair = self.listing.spin or self.win.spin, self.folder.both_spins()
        if spin is None and pair:
            return Spin(1, f"{pair[0].name} and {pair[1].name} are named as two spins", True)
        return spin

    def reading(self, given_ga: Array | None) -> Reading:
        atoms = (self.xyz.atom_sa, self.win.atom_sa, self.wout.atom_sa)
        atom_sa = next((atom_sa for atom_sa in atoms if len(atom_sa)), atoms[0])
        # The shifts are part of the model, so a fault in their file is not passed over.
        wsvec = self.folder.find("_wsvec.dat")
        shifts = matrices.read_wsvec(wsvec, self.listing) if wsvec else None
        hamiltonian, period_d = self.listing.hamiltonian, self.grid_d
        if period_d is None:  # with no grid to fold by, only the shifts tell how long a bond is
            hamiltonian = shifts.applied(hamiltonian) if shifts else hamiltonian
            period_d = np.where(self.single_d, 1, centres.ENDLESS)
        judge = Judge(centres.Bonds(hamiltonian, self.cell_da, period_d), atom_sa)
        position = self._position()
        source = self._centres(given_ga, position, judge)
        self.notes += sources.doubts_on_atoms(source, judge)
        dipole, normal_doubt = self._dipole(position, source, judge)
        hamiltonian = self._moved_back(hamiltonian, source, judge.bonds)
        if shifts:
            hamiltonian = hamiltonian if self.grid_d is None else shifts.applied(hamiltonian)
            dipole = dipole and shifts.applied(dipole)
        passed = [f"Passed over {cause}" for cause in dict.fromkeys(self.folder.passed_over)]
        if self.lost_win:  # it alone says how to count spin
            passed[0] = f"Warning: passed over {self.folder.passed_over[0]}"
        from_header = self.listing.fermi_level is not None
        reading = Reading(
            str(self.path),
            self.cell_da,
            hamiltonian,
            source.centre_ga,
            dipole,
            atom_sa=atom_sa,
            single_d=self.single_d,
            normal_doubt=normal_doubt,
            spin=self._spin(),
            occupied=self.win.occupied,
            fermi_level=self.listing.fermi_level if from_header else self.win.fermi_level,
            scissor=self.listing.scissor or self.win.scissor,
            notes=passed + self.notes,
        )
        return centres.in_their_cells(reading, self.is_sheet, source.arbitrary_cells)


def _repeats_jumps(source: Source, position: Position, judge: Judge) -> bool:
    """Without guiding centres, Wannier90 reports the very centres that the jumps have spoilt."""
    spoilt = position.jumps_across or position.jumps_within
    spoilt |= not judge.agree(position.listed_ga, position.centre_ga)
    return spoilt and judge.agree(source.centre_ga, position.listed_ga)
