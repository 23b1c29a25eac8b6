"""What a reader hands over: a model as its source describes it, and where each fact came from.

A reader states and never judges. `checks.py` sets the facts against each other.
"""

from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from hpcexciton.arrays import Array, adjoint
from hpcexciton.errors import InputError
from hpcexciton.findings import Finding, note
from hpcexciton.formats.operators import CellOperator
from hpcexciton.frozen import Frozen


class MissingError(InputError):
    """No file holds `model.<key>`, which is a list of `rows` vectors."""

    def __init__(self, message: str, key: str = "", rows: int = 0) -> None:
        super().__init__(message)
        self.key, self.rows = key, rows


class Fact(Enum):
    """What a result depends on, besides the numbers of H. Spin has a class of its own."""

    LATTICE = "lattice"
    AXES = "periodic axes"
    CENTRES = "centres"
    SHIFTS = "Wigner-Seitz shifts"
    FILLING = "filling"


class Origin(Frozen):
    """Where a fact came from. A guess has a `doubt`, of which every run warns."""

    name: str  # completes "from …"
    doubt: str = ""  # what may be wrong, and the cure


class Spin(Frozen):
    """What a source says of spin."""

    factor: int  # electrons in each band
    reason: str  # completes "since …"
    one_of_two: bool = False  # the orbitals are those of one spin of a magnet
    is_name_only: bool = False  # nothing but the name of a lone file says so
    is_proved: bool = False  # by a list of the orbitals, so doubled bands have another cause


@dataclass
class Reading:
    """In eV and Å. The cell has three vectors, until `checks.py` leaves the periodic ones."""

    name: str  # for messages
    cell_da: Array
    hamiltonian: CellOperator
    centre_ga: Array
    origins: dict[Fact, Origin] = field(default_factory=dict)
    dipole: CellOperator | None = None  # the position, less the centres
    overlap: CellOperator | None = None
    atom_sa: Array = field(default_factory=lambda: np.zeros((0, 3)))
    spread_g: Array | None = None  # ⟨r²⟩ − ⟨r⟩² in Å²
    periodic_d: Array | None = None  # the periodic lattice vectors, if the source names them
    # The lattice vectors along which the source lists no neighbours, and those along which it had
    # one k-point, and so has summed the hoppings to all cells.
    single_d: Array = field(default_factory=lambda: np.zeros(3, bool))
    one_point_d: Array = field(default_factory=lambda: np.zeros(3, bool))
    may_stray: bool = False  # the format allows a centre in another cell than its hoppings have
    arbitrary_cells: str = ""  # why the centres' cells are known to mean nothing
    normal_doubt: str = ""  # why the dipoles across a sheet or chain cannot be used
    spin: Spin | None = None
    spin_up_g: Array | None = None
    occupied: int | None = None
    fermi_level: float | None = None
    scissor: float = 0.0  # what the source's own program would add to the gap
    notes: list[Finding] = field(default_factory=list)

    def noting(self, *findings: Finding) -> "Reading":
        return replace(self, notes=[*self.notes, *findings])

    def energies(self, k_kd: Array) -> Array:
        """The bands at fractional k, (k, n), also where the orbitals overlap."""
        hamiltonian_kgg = self.hamiltonian.at(k_kd)
        if self.overlap:
            try:
                inverse_kgg = np.linalg.inv(np.linalg.cholesky(self.overlap.at(k_kd)))
            except np.linalg.LinAlgError:
                raise InputError(
                    f"{self.name}: the overlap is not positive definite. Check it, or keep the "
                    "overlaps with more distant cells."
                ) from None
            hamiltonian_kgg = inverse_kgg @ hamiltonian_kgg @ adjoint(inverse_kgg)
        return np.linalg.eigvalsh(hamiltonian_kgg)


def both_spins(up: Reading, down: Reading, reason: str) -> Reading:
    """One spinful model from the two halves of a collinear magnet."""
    if not np.allclose(up.cell_da, down.cell_da, atol=1e-3):
        raise InputError(
            f"{down.name}: its lattice is not that of {up.name}. Give the two spins of one crystal."
        )
    notes = list(dict.fromkeys(up.notes + down.notes))
    if (up.dipole is None) != (down.dipole is None):
        notes.append(note("Only one spin has a position matrix, so the centres are used for both."))
    spreads = [half.spread_g for half in (up, down) if half.spread_g is not None]
    return replace(
        up,
        hamiltonian=up.hamiltonian.beside(down.hamiltonian),
        centre_ga=np.r_[up.centre_ga, down.centre_ga],
        origins=up.origins | {fact: each for fact, each in down.origins.items() if each.doubt},
        dipole=up.dipole and down.dipole and up.dipole.beside(down.dipole),
        overlap=up.overlap and down.overlap and up.overlap.beside(down.overlap),
        atom_sa=up.atom_sa if len(up.atom_sa) else down.atom_sa,
        spread_g=np.concatenate(spreads) if len(spreads) == 2 else None,
        single_d=up.single_d & down.single_d,
        one_point_d=up.one_point_d | down.one_point_d,
        arbitrary_cells=up.arbitrary_cells or down.arbitrary_cells,
        normal_doubt=up.normal_doubt or down.normal_doubt,
        spin=Spin(1, reason),
        spin_up_g=np.repeat([True, False], [half.hamiltonian.count for half in (up, down)]),
        occupied=up.occupied and down.occupied and up.occupied + down.occupied,
        notes=notes,
    )
