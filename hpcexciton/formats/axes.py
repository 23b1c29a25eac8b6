"""Finds the lattice vectors along which a crystal repeats, from its hoppings and its atoms.

That nothing hops along a vector does not prove a vacuum: one k-point along it has the same look.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.errors import InputError
from hpcexciton.findings import Finding, warning
from hpcexciton.formats.geometry import heights
from hpcexciton.formats.reading import Fact, Origin, Reading
from hpcexciton.frozen import Frozen

NEGLIGIBLE_HOPPING = 5e-3  # eV, between periodic copies of a sheet
WIDEST_BOND = 4.5  # Å between planes of atoms; those of a van der Waals crystal are nearer
LEAST_VACUUM = 6.0  # Å
NAMES = {1: "a chain", 2: "a sheet", 3: "a bulk crystal"}


class Coupling(IntEnum):
    """What joins the crystal to its copy along a lattice vector, from the least to the most."""

    OPEN = 0  # the source says that there is no copy
    VACUUM = 1
    LOOSE = 2  # nothing hops, but the atoms leave little room for a vacuum
    SUMMED = 3  # the atoms are bonded, but one k-point has summed the hoppings into R = 0
    BONDED = 4


class Axis(Frozen):
    number: int  # of the lattice vector, from 0
    coupling: Coupling
    gap: float  # Å, the widest space between planes of atoms, or else of centres
    hopping: float  # eV, the strongest across that space
    copy_g: Array  # which periodic copy each centre is in, were the crystal cut there


def _widest_gap(level_s: Array) -> tuple[float, float]:
    """The middle and the width of the widest space between fractional levels."""
    sorted_s = np.sort(level_s % 1)
    gap_s = np.diff(sorted_s, append=sorted_s[0] + 1)
    return sorted_s[gap_s.argmax()] + gap_s.max() / 2, gap_s.max()


def _copies(level_g: Array, level_s: Array) -> Array:
    """The copy that each centre is in, counted from that of the atoms.

    Without atoms, count from the copy that the centres are in; if they are in two, from the one
    at the floor or the middle of the cell.
    """
    copy_g = np.floor(level_g - _widest_gap(level_g)[0]).astype(int)
    without_atoms = 0.25 if np.ptp(copy_g) else level_g.mean()
    wanted = level_s[0] if len(level_s) else without_atoms
    return copy_g + round((level_g - copy_g).mean() - wanted)


def _axis(reading: Reading, d: int) -> Axis:
    inverse_a = np.linalg.inv(reading.cell_da)[:, d]
    level_g, level_s = reading.centre_ga @ inverse_a, reading.atom_sa @ inverse_a
    gap = _widest_gap(level_s if len(level_s) else level_g)[1] * heights(reading.cell_da)[d]
    if reading.periodic_d is not None and not reading.periodic_d[d]:
        return Axis(d, Coupling.OPEN, gap, 0.0, np.zeros(len(level_g), int))
    copy_g, hamiltonian, hopping = _copies(level_g, level_s), reading.hamiltonian, 0.0
    if not reading.single_d[d]:
        across_rgg = hamiltonian.cell_rd[:, d, None, None] != copy_g[:, None] - copy_g
        hopping = peak(hamiltonian.value_r[across_rgg])
    if reading.one_point_d[d] and gap < WIDEST_BOND:
        coupling = Coupling.SUMMED
    elif hopping >= NEGLIGIBLE_HOPPING:
        coupling = Coupling.BONDED
    else:
        coupling = Coupling.VACUUM if gap >= LEAST_VACUUM else Coupling.LOOSE
    return Axis(d, coupling, gap, hopping, copy_g)


def ranked(reading: Reading) -> list[Axis]:
    """The three axes, from the one that is least likely to be periodic."""
    return sorted(
        (_axis(reading, d) for d in range(3)),
        key=lambda axis: (axis.coupling, not reading.single_d[axis.number], axis.number != 2),
    )


def likely_dimension(reading: Reading, axes: list[Axis]) -> int:
    dimension = sum(axis.coupling > Coupling.VACUUM for axis in axes)
    if dimension == 3 and axes[0].coupling is Coupling.LOOSE:
        # Only the atoms can show that there is no vacuum.
        return 3 if len(reading.atom_sa) and axes[0].gap < WIDEST_BOND else 2
    stated = 0 if reading.periodic_d is None else int(reading.periodic_d.sum())
    return max(dimension, min(stated, 2), 1)


def across(reading: Reading, dimension: int | None) -> tuple[Reading, list[Axis]]:
    """The axes that a crystal of this dimension does not repeat along. None takes the likeliest."""
    axes = ranked(reading)
    likely = likely_dimension(reading, axes)
    count = 3 - (dimension or likely)
    open_axes, periodic = axes[:count], axes[count:]
    empty = [axis for axis in periodic if axis.coupling <= Coupling.VACUUM]
    if any(axis.coupling is Coupling.BONDED for axis in open_axes):
        raise _other_dimension(reading, axes, max(likely, 4 - count))
    if empty and count and reading.periodic_d is None:
        raise _other_dimension(reading, axes, likely)
    doubts = [_too_near(axis) for axis in open_axes if axis.coupling is Coupling.LOOSE]
    doubts += [_too_far(empty[0], len(periodic), len(periodic) - len(empty))] if empty else []
    evidence = Origin(f"the hoppings and the {'atoms' if len(reading.atom_sa) else 'centres'}")
    reading = replace(reading, origins={Fact.AXES: evidence} | reading.origins)
    return reading.noting(*doubts), open_axes


def _other_dimension(reading: Reading, axes: list[Axis], dimension: int) -> InputError:
    if axes[-1].coupling <= Coupling.VACUUM:
        return InputError(
            f"{reading.name}: this is a molecule, with a vacuum along every lattice vector. "
            "Only crystals are treated."
        )
    if dimension == 1:
        first, second = sorted(axis.number + 1 for axis in axes[:2])
        evidence = f"a vacuum along lattice vectors {first} and {second}"
    else:
        hopping = min(axis.hopping for axis in axes if axis.coupling is Coupling.BONDED)
        bonded = sum(axis.coupling is Coupling.BONDED for axis in axes)
        evidence = f"hoppings of {hopping:.3g} eV or more along {bonded} lattice vectors"
    return InputError(
        f"{reading.name}: this is {NAMES[dimension]}, with {evidence}. "
        f"Add the line dimensions = {dimension} under [model]."
    )


def _too_near(axis: Axis) -> Finding:
    return warning(
        f"the crystal is cut along lattice vector {axis.number + 1}, where nothing hops, but its "
        f"copies are only {axis.gap:.1f} Å apart. If that is no vacuum, raise model.dimensions."
    )


def _too_far(axis: Axis, dimension: int, bonded: int) -> Finding:
    parts = ("molecules", "chains", "sheets")[bonded]
    cure = f" For one of them, give it dimensions = {bonded}." if bonded else ""
    return warning(
        f"nothing hops across the vacuum along lattice vector {axis.number + 1}, so this is "
        f"{NAMES[dimension]} only as a stack of {parts}, and its results depend on their "
        f"spacing.{cure}"
    )
