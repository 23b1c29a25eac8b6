"""Makes a model of whichever files of a Wannier90 run are there."""

from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.errors import InputError
from hpcexciton.formats import centres
from hpcexciton.formats.operators import Operator
from hpcexciton.formats.reading import Reading, both_spins
from hpcexciton.formats.wannier90 import matrices, sources
from hpcexciton.formats.wannier90.files import Files
from hpcexciton.formats.wannier90.position import Position
from hpcexciton.formats.wannier90.shifts import Shifts, worked_out
from hpcexciton.formats.wannier90.sources import Judge, Source
from hpcexciton.formats.wannier90.win import WinFile
from hpcexciton.input.model_tables import Wannier90Table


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


class Seed(Files):
    """Checks the files against each other. Each step notes what it did."""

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
                f"{self.path.with_name(self.position_name)}: its centres lie on a branch cut of "
                "Wannier90's formula. Move the atoms towards the origin of the cell."
            )
        elif position:
            found.insert(0, self._diagonal(position))
        return found

    def _diagonal(self, position: Position) -> Source:
        return Source(self.position_name, position.centre_ga, is_diagonal=True, in_own_cells=True)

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
            raise self.missing(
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
        if source.arbitrary_cells or not (known or source.in_own_cells):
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
            f"Warning: the position matrix of {self.position_name} is not used, since its "
            "diagonal is wrong. The orbitals are taken as points at their centres."
        )
        return None, ""

    def _own_shifts(self, path: Path, hamiltonian: Operator, source: Source) -> Shifts:
        assert self.grid_d is not None
        self.notes.append(
            f"{'The' if self.win.moves_hamiltonian else 'Warning: the'} shifts in {path.name} are "
            "not used, as bands_plot_mode = cut spoils them. They were worked out from the centres."
        )
        bonds = centres.Bonds(hamiltonian, self.cell_da, self.grid_d)
        shift_gd = bonds.strays(source.centre_ga, centres.SLIGHT_GAIN)
        centre_ga = source.centre_ga + shift_gd @ self.cell_da
        return worked_out(path, hamiltonian.cell_rd, centre_ga, self.cell_da, self.grid_d)

    def reading(self, given_ga: Array | None) -> Reading:
        atoms = (self.xyz.atom_sa, self.win.atom_sa, self.wout.atom_sa)
        atom_sa = next((atom_sa for atom_sa in atoms if len(atom_sa)), atoms[0])
        wsvec, shifts = self.listed_shifts()
        hamiltonian, period_d = self.listing.hamiltonian, self.grid_d
        if period_d is None:  # with no grid to fold by, only the shifts tell how long a bond is
            hamiltonian = shifts.applied(hamiltonian) if shifts else hamiltonian
            period_d = np.where(self.single_d, 1, centres.ENDLESS)
        judge = Judge(centres.Bonds(hamiltonian, self.cell_da, period_d), atom_sa)
        position = self.position()
        source = self._centres(given_ga, position, judge)
        self.notes += sources.doubts_on_atoms(source, judge)
        if position is None and not self.win.is_guided and self.grid_d is not None:
            self.notes += sources.doubts_at_half_height(source, judge, self.grid_d)
        dipole, normal_doubt = self._dipole(position, source, judge)
        anchor = self._diagonal(position) if position and dipole else source
        hamiltonian = self._moved_back(hamiltonian, anchor, judge.bonds)
        if wsvec and not shifts:
            shifts = self._own_shifts(wsvec, hamiltonian, source)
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
            spin=self.spin(),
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
