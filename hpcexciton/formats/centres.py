"""Judges the centres of a model's orbitals by its atoms and by the range of its hoppings.

Bands do not depend on the centres, but every dipole does. A centre that is off by a lattice
vector gives the right bands and a wrong spectrum. It shows in the hoppings, which then reach
further than they need to.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from hpcexciton.arrays import Array, peak
from hpcexciton.crystal.lattice import Lattice, small_indices
from hpcexciton.errors import InputError
from hpcexciton.formats.operators import Operator
from hpcexciton.formats.reading import Reading

ENDLESS = 1000  # cells: the period along an axis that has none
WEAK = 0.01  # hoppings under this part of the strongest say nothing of the geometry
FAR_SNAP = 0.4  # Å: lone pairs and bond orbitals lie further than this from their atom
# A wrong cell adds about a² to the mean square length of a pair's hoppings. A centre is moved if
# that saves this part of a²: the first if nothing else speaks against its cell, else the second.
CLEAR_GAIN, SLIGHT_GAIN = 0.25, 0.05


def listed(wrong_g: Array) -> str:
    """The marked orbitals, counted from 1, for a message."""
    numbers = [str(g + 1) for g in np.flatnonzero(wrong_g)]
    return ", ".join(numbers[:6]) + (f" and {len(numbers) - 6} more" if len(numbers) > 6 else "")


class Bonds:
    """The strong hoppings between different orbitals.

    A Hamiltonian from a mesh of k-points knows a bond only up to `period_d` cells.
    """

    def __init__(self, hamiltonian: Operator, cell_da: Array, period_d: Array) -> None:
        self.count, self.lattice = hamiltonian.count, Lattice(cell_da)
        self.period_d, self._supercell = period_d, Lattice(period_d[:, None] * cell_da)
        size_rgg = np.abs(hamiltonian.value_r) * np.triu(np.ones((self.count, self.count)), 1)
        r_t, self.g_t, self.h_t = np.nonzero(size_rgg > max(WEAK * size_rgg.max(), 1e-3))
        self.weight_t = size_rgg[r_t, self.g_t, self.h_t] ** 2
        self._cell_ta = self.lattice.cartesian(hamiltonian.cell_rd[r_t])

    def _vectors(self, centre_ga: Array) -> Array:
        return self._cell_ta + centre_ga[self.h_t] - centre_ga[self.g_t]

    def _mean_square(self, bond_ta: Array, weight_t: Array) -> float:
        square_t = (self._supercell.fold(bond_ta) ** 2).sum(axis=1)
        return float(square_t @ weight_t / max(weight_t.sum(), 1e-30))

    def spread(self, centre_ga: Array) -> float:
        """The mean square length of the hoppings in Å², each weighted by its own square."""
        return self._mean_square(self._vectors(centre_ga), self.weight_t)

    def _best_step(self, bond_ta: Array, weight_t: Array, gain: float) -> Array:
        """The lattice vector that, added to the bonds of one pair, makes them shortest."""
        strongest_a = bond_ta[weight_t.argmax()]
        nearest_a = self.lattice.fold(strongest_a[None])[0] - strongest_a
        step_sa = nearest_a + self.lattice.reduced.cartesian(small_indices(3))
        spread_s = np.array([self._mean_square(bond_ta + step_a, weight_t) for step_a in step_sa])
        saved = self._mean_square(bond_ta, weight_t) - spread_s.min()
        step_d = np.rint(self.lattice.fractional(step_sa[spread_s.argmin()])).astype(int)
        return step_d * (self.period_d > 1) * (saved > gain * self.lattice.constant**2)

    def strays(self, centre_ga: Array, gain: float) -> Array:
        """The cells by which each centre must move to lie where the hoppings put it, (g, d).

        Each orbital is placed from its best-coupled neighbour, along a spanning tree.
        """
        bond_ta, pair_t = self._vectors(centre_ga), self.g_t * self.count + self.h_t
        weight_gg = np.bincount(pair_t, self.weight_t, self.count**2).reshape(self.count, -1)
        tree = csgraph.minimum_spanning_tree(-weight_gg)
        order_t = np.argsort(pair_t)
        first_p = np.searchsorted(pair_t[order_t], np.arange(self.count**2 + 1))
        shift_gd, placed_g = np.zeros((self.count, 3), int), np.zeros(self.count, bool)
        while not placed_g.all():
            family, parent_g = csgraph.breadth_first_order(tree, placed_g.argmin(), directed=False)
            for h in family[1:]:
                pair = min(parent_g[h], h) * self.count + max(parent_g[h], h)
                t = order_t[first_p[pair] : first_p[pair + 1]]
                step_d = self._best_step(bond_ta[t], self.weight_t[t], gain)
                shift_gd[h] = shift_gd[parent_g[h]] + (step_d if parent_g[h] < h else -step_d)
            # Only differences count, so leave the largest group where it is.
            shift_gd[family] -= Counter(map(tuple, shift_gd[family])).most_common(1)[0][0]
            placed_g[family] = True
        moved_ga = centre_ga + self.lattice.cartesian(shift_gd)
        return shift_gd * (self.spread(moved_ga) < self.spread(centre_ga))


def in_their_cells(reading: Reading, is_sheet: bool, expected: str = "") -> Reading:
    """Move stray centres. `expected` is the reason, if their cells were known to be arbitrary."""
    period_d = np.where(reading.single_d & is_sheet, 1, ENDLESS)
    bonds = Bonds(reading.hamiltonian, reading.cell_da, period_d)
    shift_gd = bonds.strays(reading.centre_ga, SLIGHT_GAIN if expected else CLEAR_GAIN)
    if not shift_gd.any():
        return reading
    moved = (
        f"{listed(shift_gd.any(axis=1))} lay in other cells than the hoppings put them in, "
        "and were moved there by lattice vectors"
    )
    note = (
        f"Centres {moved} ({expected})."
        if expected
        else f"Warning: centres {moved}. Check that the centres are those of this Hamiltonian."
    )
    centre_ga = reading.centre_ga + shift_gd @ reading.cell_da
    return replace(reading, centre_ga=centre_ga, notes=[*reading.notes, note])


def to_nearest_atom(centre_ga: Array, atom_sa: Array, cell_da: Array) -> Array:
    """The vector from each centre to its nearest atom, in whichever cell that is."""
    offset_gsa = atom_sa - centre_ga[:, None]
    offset_gsa = Lattice(cell_da).fold(offset_gsa.reshape(-1, 3)).reshape(offset_gsa.shape)
    return offset_gsa[np.arange(len(centre_ga)), np.linalg.norm(offset_gsa, axis=2).argmin(axis=1)]


def snapped(reading: Reading) -> Reading:
    if not len(reading.atom_sa):
        raise InputError(
            f"{reading.name}: snap_to_atoms needs the atoms. Put the .win, .wout or _centres.xyz "
            "file beside it."
        )
    offset_ga = to_nearest_atom(reading.centre_ga, reading.atom_sa, reading.cell_da)
    distance_g = np.linalg.norm(offset_ga, axis=1)
    note = f"Centres were moved to their atoms by up to {distance_g.max():.3f} Å."
    if distance_g.max() > FAR_SNAP:
        note = (
            f"Warning: snap_to_atoms moved centres {listed(distance_g > FAR_SNAP)} by up to "
            f"{distance_g.max():.2f} Å. Orbitals so far from an atom belong on bonds or in lone "
            "pairs, and moving them changes the dipoles. Set snap_to_atoms = false."
        )
    return replace(reading, centre_ga=reading.centre_ga + offset_ga, notes=[*reading.notes, note])


def doubts_on_heights(sheet: Reading) -> list[str]:
    """No chemical bond is both strong and long, so one that seems to be has a wrong height."""
    strong, long = 1.0, 4.2  # eV and Å
    height_g = sheet.centre_ga[:, 2]
    apart_gg = np.abs(height_g - height_g[:, None]) > long
    if (hopping := peak(sheet.hamiltonian.value_r[:, apart_gg])) < strong:
        return []
    return [
        f"Warning: orbitals over {long} Å apart in height are joined by a hopping of "
        f"{hopping:.2f} eV, so their heights are probably wrong. Give model.centres."
    ]
