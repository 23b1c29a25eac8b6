"""The files that hold matrices: _hr.dat, _tb.dat, _r.dat and _wsvec.dat."""

import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.formats.lines import Lines
from hpcexciton.formats.operators import Operator, distinct
from hpcexciton.formats.reading import Spin

WANTIBEXOS_TYPES = ("NP", "SP", "SOC")  # unpolarised, two spins, spinors


@dataclass(frozen=True)
class Listing:
    """The main file. Its elements are already divided by the degeneracy of their R."""

    hamiltonian: Operator
    degeneracy_r: Array
    cell_da: Array | None = None
    position: Operator | None = None
    spin: Spin | None = None
    fermi_level: float | None = None
    scissor: float = 0.0

    def grid(self) -> Array | None:
        """Wannier90's mp_grid, if the cells R fill the Wigner-Seitz cell of one."""
        weight_r, cell_rd = 1 / self.degeneracy_r, self.hamiltonian.cell_rd
        points = round(weight_r.sum())
        divisors = [n for n in range(1, points + 1) if points % n == 0]
        choices = [divisors if is_used else [1] for is_used in cell_rd.any(axis=0)]
        for n1, n2 in product(*choices[:2]):
            if (n3 := points / n1 / n2) in choices[2]:
                grid_d = np.array([n1, n2, int(n3)])
                if np.allclose(np.bincount(_classes(cell_rd, grid_d), weight_r, points), 1):
                    return grid_d
        return None


def _classes(cell_rd: Array, grid_d: Array) -> Array:
    """One number for all the cells that the grid cannot tell apart."""
    return np.ravel_multi_index(tuple(np.moveaxis(cell_rd % grid_d, -1, 0)), tuple(grid_d))


def moved_back(
    old: Operator, shift_gd: Array, grid_d: Array | None, degeneracy_r: Array
) -> Operator:
    """Undo a move of each orbital by `shift_gd` cells."""
    r_rgg, g_rgg, h_rgg = np.indices(old.value_r.shape)
    step_ggd = shift_gd - shift_gd[:, None]
    if grid_d is None:
        cell_td = (old.cell_rd[:, None, None] + step_ggd).reshape(-1, 3)
        terms = (array.ravel() for array in (g_rgg, h_rgg, old.value_r))
        return Operator.from_terms(old.count, cell_td, *terms)
    # H(R) repeats with the grid, so what the move pushed off the list is on its other side.
    whole_cgg = np.zeros((grid_d.prod(), old.count, old.count), complex)
    np.add.at(whole_cgg, _classes(old.cell_rd, grid_d), old.value_r)
    class_rgg = _classes(old.cell_rd[:, None, None] - step_ggd, grid_d)
    return Operator(old.cell_rd, whole_cgg[class_rgg, g_rgg, h_rgg] / degeneracy_r[r_rgg])


def read_main(path: Path) -> list[Listing]:
    """A _tb.dat, an _hr.dat or a file of WanTiBEXOS, told apart by content. One for each spin."""
    lines = Lines(path)
    if (system := " ".join(lines.peek()).strip("\"'").upper()) in WANTIBEXOS_TYPES:
        listings = _wantibexos(lines, system)
    else:
        lines.skip_header()
        listings = [_tb(lines) if len(lines.peek()) == 3 else _hr(lines)]
    lines.finish()
    return listings


def _hr(lines: Lines) -> Listing:
    orbitals, degeneracy_r = _counts(lines)
    return Listing(_elements(lines, orbitals, degeneracy_r, 1, grouped=False), degeneracy_r)


def _tb(lines: Lines) -> Listing:
    cell_da = lines.vectors("a lattice vector", 3)
    orbitals, degeneracy_r = _counts(lines)
    hamiltonian = _elements(lines, orbitals, degeneracy_r, 1, grouped=True)
    position = _elements(lines, orbitals, degeneracy_r, 3, grouped=True)
    _require_same_cells(lines, position, hamiltonian)
    return Listing(hamiltonian, degeneracy_r, cell_da, position)


def _wantibexos(lines: Lines, system: str) -> list[Listing]:
    """Six lines, and then an _hr.dat: for a magnet, one for each spin."""
    lines.words("the type of system")
    scissor, fermi_level = (
        lines.reals(lines.words(what)[:1])[0] for what in ("the scissor", "the Fermi level")
    )
    cell_da = lines.vectors("a lattice vector", 3)
    spin = Spin(2 if system == "NP" else 1, f"the header of {lines.path.name} says {system}")
    listings = []
    for _ in range(2 if system == "SP" else 1):
        lines.skip_header()
        listings.append(
            replace(
                _hr(lines), cell_da=cell_da, spin=spin, fermi_level=fermi_level, scissor=scissor
            )
        )
    return listings


def read_r(path: Path, listing: Listing) -> Operator:
    lines = Lines(path)
    lines.skip_header()
    orbitals = lines.count("num_wann")
    if len(lines.peek()) > 3:
        raise lines.error(
            "no count of R follows, as in Wannier90 2.1, which also got the diagonal wrong."
        )
    if (orbitals, lines.count("nrpts")) != (listing.hamiltonian.count, len(listing.degeneracy_r)):
        raise lines.error("its orbitals or R are not the Hamiltonian's. Write both again.")
    position = _elements(lines, orbitals, listing.degeneracy_r, 3, grouped=False)
    lines.finish()
    _require_same_cells(lines, position, listing.hamiltonian)
    return position


def _require_same_cells(lines: Lines, position: Operator, hamiltonian: Operator) -> None:
    if not np.array_equal(position.cell_rd, hamiltonian.cell_rd):
        raise InputError(
            f"{lines.path}: the position's R are not the Hamiltonian's. Write both again."
        )


def _counts(lines: Lines) -> tuple[int, Array]:
    """The number of orbitals, and the degeneracy of each R."""
    orbitals, cells = lines.count("num_wann"), lines.count("nrpts")
    weights: list[int] = []
    while len(weights) < cells:
        weights += (more := lines.integers(lines.words("the degeneracy weights")))
        if len(weights) > cells or min(more) < 1:
            raise lines.error(f"expected {cells} degeneracy weights, each at least 1.")
    return orbitals, np.array(weights)


def _elements(
    lines: Lines, orbitals: int, degeneracy_r: Array, parts: int, grouped: bool
) -> Operator:
    """`grouped` files give R once, above each block; the others repeat it on every line."""
    what = "a matrix element" + (" of the position" if parts == 3 else "")
    whole = 2 if grouped else 5
    blocks: dict[tuple[int, ...], Array] = {}
    for degeneracy in degeneracy_r:
        cell = tuple(lines.integers(lines.words("a lattice vector R", 3))) if grouped else ()
        row_tx, line_t = lines.table(what, orbitals**2, whole, 2 * parts)
        index_tx, value_tx = row_tx[:, :whole].astype(int), row_tx[:, whole:].copy().view(complex)
        cell = cell or tuple(index_tx[0, :3].tolist())
        pair_tg = index_tx[:, -2:] - 1
        place_t = pair_tg @ [orbitals, 1]
        repeated_t = np.ones(len(place_t), bool)
        repeated_t[np.unique(place_t, return_index=True)[1]] = cell in blocks
        faults = {
            f"orbitals must be numbered 1 to {orbitals}, and R within ±1000.": (
                ((pair_tg < 0) | (pair_tg >= orbitals)).any(axis=1) | (max(map(abs, cell)) > 1000)
            ),
            "this element is repeated, or one before it is missing. Write the file again.": (
                repeated_t | (index_tx[:, :-2] != index_tx[0, :-2]).any(axis=1)
            ),
            "this element is too large to be in eV or Å. Check the run that wrote it.": (
                np.abs(row_tx[:, whole:]).max(axis=1) > 1e6
            ),
        }
        for message, faulty_t in faults.items():
            if faulty_t.any():
                raise lines.error(message, line_t[faulty_t.argmax()])
        block_xgg = value_tx[place_t.argsort()].T.reshape(parts, orbitals, orbitals) / degeneracy
        blocks[cell] = block_xgg if parts == 3 else block_xgg[0]
    return Operator(np.array(list(blocks)), np.array(list(blocks.values())))


@dataclass(frozen=True)
class Shifts:
    """Each element ⟨g,0|O|h,R⟩ is shared among the cells R + T that are nearest to orbital g."""

    path: Path
    element_ex: Array  # R, g and h
    count_e: Array
    shift_td: Array  # T

    def applied(self, operator: Operator) -> Operator:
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
        return Operator.from_terms(count, cell_td + self.shift_td, g_t, h_t, value_t)


def read_wsvec(path: Path, listing: Listing) -> Shifts | None:
    """The Wigner-Seitz shifts, unless the file says that none are left to apply."""
    lines = Lines(path)
    header = lines.text[:300].lower().partition("\n")[0]
    if re.search(r"write_ndegen_applied\s*=\s*\.?t", header):
        if (listing.degeneracy_r > 1).any():
            raise lines.error(
                "write_ndegen_applied is true, but the Hamiltonian's weights are not all 1. "
                "The two files are from different runs; write both again."
            )
        return None
    if re.search(r"use_ws_distance\s*=\s*\.?f", header):
        return None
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
        path, element_ex, count_e, value_x[np.repeat(width_l == 3, width_l)].reshape(-1, 3)
    )
