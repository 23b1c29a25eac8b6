"""Chooses among the files that give the Wannier centres."""

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.findings import Finding, note, warning
from hpcexciton.formats.centres import IN_VACUUM, SLIGHT_GAIN, StrongBonds, listed, to_nearest_atom
from hpcexciton.formats.geometry import LEAST_HEIGHT, heights
from hpcexciton.formats.wannier90.position import PositionMatrix
from hpcexciton.frozen import Frozen

AGREE = 0.1  # Å; the files of one run agree to 1e-6
BENEFIT = 1.2  # another source must make the hoppings' spread smaller by this factor to win


class CentreSource(Frozen, eq=False):
    name: str
    centre_ga: Array
    is_diagonal: bool = False  # of the position matrix
    in_own_cells: bool = False  # Wannier90 never moves these by lattice vectors
    arbitrary_cells: str = ""  # why their cells mean nothing
    doubt: str = ""


class Judge(Frozen):
    """The evidence that does not come from the centres themselves."""

    bonds: StrongBonds
    atom_sa: Array

    def apart(self, one_ga: Array, other_ga: Array) -> Array:
        """Their differences, less any lattice vectors."""
        return self.bonds.lattice.nearest_image(one_ga - other_ga)

    def agree(self, one_ga: Array, other_ga: Array) -> bool:
        return peak(self.apart(one_ga, other_ga)) < AGREE

    def in_vacuum(self, centre_ga: Array, distance: float = IN_VACUUM) -> Array:
        """Which centres are further than this from every atom."""
        if not len(self.atom_sa):
            return np.zeros(len(centre_ga), bool)
        offset_ga = to_nearest_atom(centre_ga, self.atom_sa, self.bonds.lattice.vectors_da)
        return np.linalg.norm(offset_ga, axis=1) > distance

    def spread(self, centre_ga: Array) -> float:
        """That of the hoppings, once each centre is in its best cell."""
        shift_gd = self.bonds.strays(centre_ga, SLIGHT_GAIN)
        return self.bonds.spread(centre_ga + self.bonds.lattice.cartesian(shift_gd))

    def prefers(self, rival: CentreSource, holder: CentreSource, benefit: float) -> bool:
        lost = [self.in_vacuum(source.centre_ga).any() for source in (rival, holder)]
        if lost[0] != lost[1]:
            return bool(lost[1])
        return benefit * self.spread(rival.centre_ga) < self.spread(holder.centre_ga)


def only_heights(difference_ga: Array, position: PositionMatrix) -> bool:
    height_ga = np.outer(difference_ga @ position.normal_a, position.normal_a)
    return peak(difference_ga - height_ga) < AGREE


def choose(
    sources: list[CentreSource], position: PositionMatrix | None, judge: Judge
) -> tuple[CentreSource, list[Finding]]:
    """The first source, unless one that disagrees with it fits the atoms and hoppings better."""
    best, notes = sources[0], []
    for rival in sources[1:]:
        difference_ga = judge.apart(best.centre_ga, rival.centre_ga)
        if peak(difference_ga) < AGREE:
            # The same centres. If they are in other cells, those of the .wout are the true ones.
            moved = peak(best.centre_ga - rival.centre_ga) > AGREE
            best = rival if moved and rival.in_own_cells and not best.in_own_cells else best
            continue
        # Wrong heights are a known fault of the position matrix, so there it has no benefit.
        known = best.is_diagonal and position is not None and only_heights(difference_ga, position)
        wins = judge.prefers(rival, best, 1 / BENEFIT if known else BENEFIT)
        best, loser = (rival, best) if wins else (best, rival)
        distance = np.linalg.norm(difference_ga, axis=1).max()
        notes.append(
            note(
                f"The heights in {loser.name} are off by up to {distance:.2f} Å, as happens to a "
                f"sheet at half the cell's height. The centres of {best.name} are used."
            )
            if known and wins
            else warning(
                f"the centres in {loser.name} and {best.name} differ by up to "
                f"{distance:.2f} Å. Those of {best.name} are used, as the atoms and hoppings "
                "do not speak for the others. Are the files from one run?"
            )
        )
    return best, notes


def doubts_at_half_height(source: CentreSource, judge: Judge, grid_d: Array) -> list[Finding]:
    """A centre on the branch cut keeps its place in the plane, and gets an arbitrary height."""
    near, beside = 0.2, 0.3  # Å, across the sheet and along it
    cell_da = judge.bonds.lattice.vectors_da
    axis = int(heights(cell_da).argmax())
    height = heights(cell_da)[axis]
    normal_a, period = np.linalg.inv(cell_da)[:, axis] * height, height * grid_d[axis]
    on_cut_s = np.abs(judge.atom_sa @ normal_a % period - period / 2) < near
    if height < LEAST_HEIGHT or not on_cut_s.any() or judge.in_vacuum(source.centre_ga).any():
        return []
    apart_ta = (source.centre_ga[:, None] - judge.atom_sa).reshape(-1, 3)
    apart_gsa = judge.bonds.lattice.nearest_image(apart_ta).reshape(len(source.centre_ga), -1, 3)
    above_gs = apart_gsa @ normal_a
    in_line_gs = np.linalg.norm(apart_gsa - above_gs[..., None] * normal_a, axis=2) < beside
    astray_g = (in_line_gs & on_cut_s).any(axis=1)
    astray_g &= ~(in_line_gs & (np.abs(above_gs) < near)).any(axis=1)
    return [
        warning(
            f"centres {listed(astray_g)} of {source.name} lie above or below an atom at half "
            "the cell's height, where Wannier90's heights can be arbitrary. Run it with "
            "guiding_centres = true, or set snap_to_atoms if they belong on the atoms."
        )
    ] * bool(astray_g.any())
