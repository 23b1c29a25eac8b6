"""What a reader hands over: a model as its source describes it, whatever the format."""

from dataclasses import dataclass, field

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.formats.operators import Operator


class MissingError(InputError):
    """No file holds `model.<key>`, which is a list of `rows` vectors."""

    def __init__(self, message: str, key: str = "", rows: int = 0) -> None:
        super().__init__(message)
        self.key, self.rows = key, rows


@dataclass(frozen=True)
class Spin:
    """What a source says of spin."""

    factor: int  # electrons in each band
    reason: str
    one_of_two: bool = False  # the orbitals are those of one spin of a magnet


@dataclass
class Reading:
    """In eV and Å. The cell has three vectors, until `geometry.as_sheet` leaves two."""

    name: str  # for messages
    cell_da: Array
    hamiltonian: Operator
    centre_ga: Array
    dipole: Operator | None = None  # the position, less the centres
    overlap: Operator | None = None
    atom_sa: Array = field(default_factory=lambda: np.zeros((0, 3)))
    # The lattice vectors along which the source had one k-point, and so lists no neighbours.
    single_d: Array = field(default_factory=lambda: np.zeros(3, bool))
    normal_doubt: str = ""  # why the dipoles across a sheet cannot be used
    spin: Spin | None = None
    spin_up_g: Array | None = None
    occupied: int | None = None
    fermi_level: float | None = None
    scissor: float = 0.0  # what the source's own program would add to the gap
    notes: list[str] = field(default_factory=list)


def both_spins(up: Reading, down: Reading, reason: str) -> Reading:
    """One spinful model from the two halves of a collinear magnet."""
    if not np.allclose(up.cell_da, down.cell_da, atol=1e-3):
        raise InputError(
            f"{down.name}: its lattice is not that of {up.name}. Give the two spins of one crystal."
        )
    notes = list(dict.fromkeys(up.notes + down.notes))
    if (up.dipole is None) != (down.dipole is None):
        notes.append("Only one spin has a position matrix, so the centres are used for both.")
    counts = [half.hamiltonian.count for half in (up, down)]
    return Reading(
        up.name,
        up.cell_da,
        up.hamiltonian.beside(down.hamiltonian),
        np.r_[up.centre_ga, down.centre_ga],
        dipole=up.dipole and down.dipole and up.dipole.beside(down.dipole),
        overlap=up.overlap and down.overlap and up.overlap.beside(down.overlap),
        atom_sa=up.atom_sa if len(up.atom_sa) else down.atom_sa,
        single_d=up.single_d & down.single_d,
        normal_doubt=up.normal_doubt or down.normal_doubt,
        spin=Spin(1, reason),
        spin_up_g=np.repeat([True, False], counts),
        fermi_level=up.fermi_level,
        scissor=up.scissor,
        notes=notes,
    )
