"""The Wigner-Seitz shifts of _wsvec.dat, which take each element to its shortest bonds."""

import re
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array, grid_indices
from hpcexciton.crystal.lattice import Lattice, small_indices
from hpcexciton.errors import InputError
from hpcexciton.formats.lines import Lines
from hpcexciton.formats.operators import CellOperator, distinct
from hpcexciton.formats.wannier90.matrices import Listing
from hpcexciton.frozen import Frozen


class Shifts(Frozen):
    """Each element ⟨g,0|O|h,R⟩ is shared among the cells R + T that are nearest to orbital g."""

    path: Path
    element_ex: Array  # R, g and h
    count_e: Array
    shift_td: Array  # T

    def applied(self, operator: CellOperator) -> CellOperator:
        count, size = operator.count, len(operator.cell_rd)
        cell_rd, r_e = distinct(np.r_[operator.cell_rd, self.element_ex[:, :3]])
        r_e, (g_e, h_e) = r_e[size:], self.element_ex[:, 3:].T
        place_e = (r_e * count + g_e) * count + h_e
        is_whole = np.array_equal(np.sort(place_e), np.arange(size * count**2))
        if len(cell_rd) != size or not is_whole or max(g_e.max(), h_e.max()) >= count:
            raise InputError(
                f"{self.path}: its {len(r_e)} elements are not the Hamiltonian's "
                f"{size * count**2}. It is truncated, or from another run; write both files again."
            )
        value_e = np.moveaxis(operator.on(cell_rd), (-2, -1), (1, 2))[r_e, g_e, h_e]
        cell_td, g_t, h_t, value_t = (
            np.repeat(column, self.count_e, axis=0)
            for column in (self.element_ex[:, :3], g_e, h_e, (value_e.T / self.count_e).T)
        )
        return CellOperator.from_terms(count, cell_td + self.shift_td, g_t, h_t, value_t)


class ShiftFile(Frozen):
    """What _wsvec.dat says. Without the file, nothing."""

    shifts: Shifts | None = None
    are_declined: bool = False  # use_ws_distance is false
    are_applied: bool = False  # they are in the Hamiltonian already
    are_spoilt: bool = False


def read_shifts(path: Path, listing: Listing, grid_d: Array | None, is_cut: bool) -> ShiftFile:
    """The shifts are part of the model, so a damaged file is not passed over."""
    lines = Lines(path)
    header = lines.text[:300].lower().partition("\n")[0]
    if re.search(r"write_ndegen_applied\s*=\s*\.?t", header):
        if (listing.degeneracy_r > 1).any():
            raise lines.error(
                "write_ndegen_applied is true, but the Hamiltonian's weights are not all 1. "
                "The two files are from different runs; write both again."
            )
        return ShiftFile(are_applied=True)
    if re.search(r"use_ws_distance\s*=\s*\.?f", header):
        return ShiftFile(are_declined=True)
    if grid_d is None:
        return ShiftFile(parse(lines))
    # In cut mode, Wannier90 writes the shifts of another list of R than the Hamiltonian's.
    shifts = None if is_cut else parse(lines)
    if shifts is None or (shifts.shift_td % grid_d).any():
        return ShiftFile(are_spoilt=True)
    return ShiftFile(shifts)


def parse(lines: Lines) -> Shifts:
    lines.skip_header()
    # An element is a line of 5 numbers, a count, and that many lines of 3.
    value_x, width_l, number_l = lines.remaining_integers()
    if not len(width_l):
        raise lines.error("the file is truncated: it lists no element. Write it again.")
    offset_l = np.cumsum(width_l) - width_l
    start_e = np.union1d([0], np.flatnonzero(width_l == 5))
    count_e = np.diff(start_e, append=len(width_l)) - 2
    second_e = np.minimum(start_e + 1, len(width_l) - 1)
    expected_l = np.full(len(width_l), 3)
    expected_l[second_e], expected_l[start_e] = 1, 5
    faulty_l = (width_l != expected_l) | (np.maximum.reduceat(np.abs(value_x), offset_l) > 5000)
    faulty_l[second_e] |= (value_x[offset_l[second_e]] != count_e) | (count_e < 1)
    if faulty_l.any():
        raise lines.error(
            "expected R, m and n (5 numbers), a count, and that many shifts (3 numbers each). "
            "The file is truncated or damaged. Write it again.",
            number_l[faulty_l.argmax()],
        )
    element_ex = value_x[offset_l[start_e, None] + np.arange(5)] - [0, 0, 0, 1, 1]
    return Shifts(
        lines.path, element_ex, count_e, value_x[np.repeat(width_l == 3, width_l)].reshape(-1, 3)
    )


def worked_out(
    path: Path, cell_rd: Array, centre_ga: Array, cell_da: Array, grid_d: Array, tolerance: float
) -> Shifts:
    """The shifts that Wannier90 would write. Bonds within `tolerance` Å are equally short."""
    supercell, count = Lattice(grid_d[:, None] * cell_da), len(centre_ga)
    around_sa = supercell.reduced.cartesian(small_indices(3))
    pair_pg = grid_indices((count, count))
    elements, counts, shifts = [], [], []
    for cell_d in cell_rd:
        bond_pa = cell_d @ cell_da + centre_ga[pair_pg[:, 1]] - centre_ga[pair_pg[:, 0]]
        image_psa = supercell.nearest_image(bond_pa)[:, None] + around_sa
        length_ps = np.linalg.norm(image_psa, axis=2)
        shortest_ps = length_ps < length_ps.min(axis=1, keepdims=True) + tolerance
        elements.append(np.c_[np.tile(cell_d, (count**2, 1)), pair_pg])
        counts.append(shortest_ps.sum(axis=1))
        shifts.append((image_psa - bond_pa[:, None])[shortest_ps] @ np.linalg.inv(cell_da))
    shift_td = np.rint(np.concatenate(shifts)).astype(int)
    return Shifts(path, np.concatenate(elements), np.concatenate(counts), shift_td)
