"""The files that hold matrices: _hr.dat, _tb.dat and _r.dat."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.formats.lines import Lines
from hpcexciton.formats.operators import CellOperator
from hpcexciton.formats.reading import Spin
from hpcexciton.frozen import Frozen

WANTIBEXOS_TYPES = ("NP", "SP", "SOC")  # unpolarised, two spins, spinors


class Listing(Frozen):
    """The main file. Its elements are already divided by the degeneracy of their R."""

    hamiltonian: CellOperator
    degeneracy_r: Array
    cell_da: Array | None = None
    position: CellOperator | None = None
    spin: Spin | None = None
    fermi_level: float | None = None
    scissor: float = 0.0
    header: str = ""

    @property
    def is_by_wannier90(self) -> bool:
        return bool(re.match(r"written on \d+[a-z]{3}\d{4} at", self.header, re.I))

    @property
    def is_exact(self) -> bool:
        """Files that this program wrote have none of the faults of a mesh."""
        return self.header.lower().startswith("written by hpcexciton")

    def grids(self) -> Iterator[Array]:
        """Each mp_grid of whose supercell the cells R, with their weights, hold every cell once."""
        weight_r, cell_rd = 1 / self.degeneracy_r, self.hamiltonian.cell_rd
        points = round(weight_r.sum())
        divisors = [n for n in range(1, points + 1) if points % n == 0]
        choices = [divisors if is_used else [1] for is_used in cell_rd.any(axis=0)]
        for n1, n2 in product(*choices[:2]):
            if (n3 := points / n1 / n2) in choices[2]:
                grid_d = np.array([n1, n2, int(n3)])
                if np.allclose(np.bincount(_classes(cell_rd, grid_d), weight_r, points), 1):
                    yield grid_d


def _classes(cell_rd: Array, grid_d: Array) -> Array:
    """One number for all the cells that the grid cannot tell apart."""
    return np.ravel_multi_index(tuple(np.moveaxis(cell_rd % grid_d, -1, 0)), tuple(grid_d))


def moved_back(
    old: CellOperator, shift_gd: Array, grid_d: Array | None, degeneracy_r: Array
) -> CellOperator:
    """Undo a move of each orbital by `shift_gd` cells."""
    r_rgg, g_rgg, h_rgg = np.indices(old.value_r.shape)
    step_ggd = shift_gd - shift_gd[:, None]
    if grid_d is None:
        cell_td = (old.cell_rd[:, None, None] + step_ggd).reshape(-1, 3)
        terms = (array.ravel() for array in (g_rgg, h_rgg, old.value_r))
        return CellOperator.from_terms(old.count, cell_td, *terms)
    # H(R) repeats with the grid, so what the move pushed off the list is on its other side.
    whole_cgg = np.zeros((grid_d.prod(), old.count, old.count), complex)
    np.add.at(whole_cgg, _classes(old.cell_rd, grid_d), old.value_r)
    class_rgg = _classes(old.cell_rd[:, None, None] - step_ggd, grid_d)
    return CellOperator(old.cell_rd, whole_cgg[class_rgg, g_rgg, h_rgg] / degeneracy_r[r_rgg])


def read_main(path: Path) -> list[Listing]:
    """A _tb.dat, an _hr.dat or a file of WanTiBEXOS, told apart by content. One for each spin."""
    lines = Lines(path)
    if (system := " ".join(lines.peek()).strip("\"'").upper()) in WANTIBEXOS_TYPES:
        listings = _wantibexos(lines, system)
    else:
        listings = [_under_header(lines)]
    lines.finish()
    return listings


def _under_header(lines: Lines) -> Listing:
    header = " ".join(lines.peek())
    lines.skip_header()
    return replace(_tb(lines) if len(lines.peek()) == 3 else _hr(lines), header=header)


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
        listings.append(
            replace(
                _under_header(lines),
                cell_da=cell_da,
                spin=spin,
                fermi_level=fermi_level,
                scissor=scissor,
            )
        )
    return listings


def read_r(path: Path, listing: Listing) -> CellOperator:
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


def _require_same_cells(lines: Lines, position: CellOperator, hamiltonian: CellOperator) -> None:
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
) -> CellOperator:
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
    return CellOperator(np.array(list(blocks)), np.array(list(blocks.values())))
