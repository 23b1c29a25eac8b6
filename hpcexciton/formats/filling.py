"""Sets the number of filled bands against the gaps, and against what the files say."""

from functools import cached_property

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.errors import InputError
from hpcexciton.findings import Finding, warning
from hpcexciton.formats.operators import mesh_points
from hpcexciton.formats.reading import Fact, Reading
from hpcexciton.frozen import Frozen

LEAST_GAP = 0.002  # eV
CLEAR_GAP = 0.05  # eV: a narrower one may be a crossing that the coarse mesh missed
AT_EDGE = 0.05  # eV: programs put the Fermi level at the edge of a band, too
NEAR_EDGE = 0.5  # eV
USUAL_FILLING = (0.3, 0.9)  # gaps outside this part of the bands are mostly above core states
MOST_WORK = 2e9  # k-points times the cube of the orbitals
CURE = "Wannierise the empty bands too"


class Filling(Frozen):
    occupied: int
    reason: str
    is_guess: bool


class CoarseBands(Frozen):
    """The bands on a coarse mesh, which makes each gap look wider than it is, if anything."""

    reading: Reading

    @cached_property
    def energy_kn(self) -> Array:
        dimension, count = len(self.reading.cell_da), self.reading.hamiltonian.count
        sizes = [6, 2] if dimension == 3 else [12, 6, 3]
        size = next((n for n in sizes if n**dimension * count**3 < MOST_WORK), sizes[-1])
        k_kd = mesh_points([size] * dimension)
        parts = batches(len(k_kd), max(2**20 // count**2, 1))
        return np.concatenate([self.reading.energies(k_kd[part]) for part in parts])

    @cached_property
    def gaps(self) -> dict[int, float]:
        """The gap above each number of filled bands that has one, the widest first."""
        gap_n = self.energy_kn[:, 1:].min(axis=0) - self.energy_kn[:, :-1].max(axis=0)
        return {int(n) + 1: float(gap_n[n]) for n in np.argsort(-gap_n) if gap_n[n] > LEAST_GAP}

    def direct_gap(self, occupied: int) -> float:
        return float(np.diff(self.energy_kn)[:, occupied - 1].min())

    def miss(self, occupied: int) -> float:
        """How far the files' Fermi level lies outside the gap above this many bands, in eV."""
        level = self.reading.fermi_level
        if level is None:
            return np.inf
        top = self.energy_kn[:, occupied - 1].max()
        return max(top - level, level - self.energy_kn[:, occupied:].min(initial=np.inf), 0.0)

    @property
    def all_filled(self) -> bool:
        count = self.reading.hamiltonian.count
        return (self.reading.occupied or 0) >= count or self.miss(count) < AT_EDGE

    def likely_filling(self) -> Filling:
        reading, gaps = self.reading, self.gaps
        if reading.occupied in gaps:
            return Filling(reading.occupied, f"from {reading.origins[Fact.FILLING].name}", False)
        if not gaps:
            raise self.no_gap()
        nearest = min(gaps, key=self.miss)
        if self.miss(nearest) < AT_EDGE:
            return Filling(nearest, "the Fermi level of the files lies in this gap", False)
        if self.miss(nearest) < NEAR_EDGE:
            return Filling(nearest, "the gap that is nearest to the files' Fermi level", True)
        low, high = np.multiply(USUAL_FILLING, reading.hamiltonian.count)
        usual = [n for n in gaps if low <= n <= high and gaps[n] > CLEAR_GAP]
        reason = "the only gap" if len(gaps) == 1 else "a wide gap"
        if self.all_filled:
            reason += ", but by the files all the bands are filled"
        elif reading.fermi_level is not None or reading.occupied:
            reason += ", but the files' own filling leaves none: is this a metal?"
        return Filling(next(iter(usual or gaps)), reason, True)

    def no_gap(self) -> InputError:
        if self.all_filled:
            problem = f"all its bands are filled, so light has nothing to excite. {CURE}."
        else:
            problem = "no filling leaves a gap, so this is a metal or a semimetal. Only insulators "
            problem += "are treated."
            if self.reading.fermi_level is None and not self.reading.occupied:
                problem += f" If these are the valence bands alone: {CURE}."
        return InputError(f"{self.reading.name}: {problem}")


def doubts(bands: CoarseBands, occupied: int) -> list[Finding]:
    """One statement of the files that backs the filling is enough: the other is often stale."""
    reading, count = bands.reading, bands.reading.hamiltonian.count
    stated, level = reading.occupied, reading.fermi_level
    is_possible = 0 < occupied < count
    if (stated is None and level is None) or (is_possible and occupied == stated):
        return []
    if not bands.gaps and bands.all_filled:
        raise bands.no_gap()
    if not is_possible or bands.miss(occupied) < AT_EDGE:
        return []  # an impossible number is refused later, with those that leave a gap
    if bands.all_filled:
        said = f"by the files all {count} bands are filled. If so: {CURE}"
    elif stated:
        said = f"{reading.origins[Fact.FILLING].name} gives {stated} filled bands. Check it"
    else:
        others = [n for n in bands.gaps if bands.miss(n) < AT_EDGE]
        said = f"the files' Fermi level of {level:.3f} eV is {bands.miss(occupied):.2f} eV outside "
        said += "that gap. " + (
            f"It gives occupied = {others[0]}"
            if others
            else "It cuts a band, as in a metal, and only insulators are treated"
        )
    return [warning(f"model.occupied is {occupied}, but {said}.")]
