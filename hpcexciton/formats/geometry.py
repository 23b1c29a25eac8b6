"""Finds the sheet in a three-dimensional cell, and lays it in the xy plane."""

from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.errors import InputError
from hpcexciton.formats.operators import Operator
from hpcexciton.formats.reading import Reading

NEGLIGIBLE_HOPPING = 5e-3  # eV, between periodic copies of a sheet
LEAST_HEIGHT = 8.0  # Å: a lower cell has no room for a sheet and its vacuum
LEAST_VACUUM = 6.0  # Å
FAR_AWAY = 1000.0  # Å, the height of the cell where the source gives none


def whole_cell(name: str, vectors_da: Array, is_flat: bool) -> Array:
    """Three sound lattice vectors.

    A model that `is_flat` has no neighbours along the third. Its source may then leave that
    vector out, or give a dummy, and one that points far away takes its place.
    """
    vectors_da = np.clip(vectors_da, -1e9, 1e9)
    length_d, normal_a = np.linalg.norm(vectors_da, axis=1), np.cross(*vectors_da[:2])
    area = np.linalg.norm(normal_a)
    if not 0.1 < min(length_d[:2]) <= max(length_d[:2]) < 1e6 or area < 1e-3 * length_d[:2].prod():
        raise InputError(
            f"{name}: the first two lattice vectors do not span a plane. Check the cell."
        )
    height = abs(vectors_da[2] @ normal_a) / area if len(vectors_da) > 2 else 0.0
    if is_flat and not LEAST_HEIGHT <= height < 1e6:
        return np.r_[vectors_da[:2], [FAR_AWAY * normal_a / area]]
    if not 0.1 < height < 1e6:
        raise InputError(
            f"{name}: the model extends along a third lattice vector, but the cell has none "
            "that leaves the plane of the first two. Check the cell, and model.dimensions."
        )
    return vectors_da


def heights(cell_da: Array) -> Array:
    """The distance between the cell's two faces that each lattice vector joins."""
    return 1 / np.linalg.norm(np.linalg.inv(cell_da), axis=0)


def _layers(reading: Reading, axis: int) -> tuple[Array, float]:
    """Which periodic copy of the sheet each centre is in, and the width of the vacuum in Å."""
    inverse_a = np.linalg.inv(reading.cell_da)[:, axis]
    level_g = reading.centre_ga @ inverse_a
    sorted_g = np.sort(level_g % 1)
    gap_g = np.diff(sorted_g, append=sorted_g[0] + 1)
    layer_g = np.floor(level_g - sorted_g[gap_g.argmax()] - gap_g.max() / 2).astype(int)
    # The copy to keep is that of the atoms. Without them it is the one that the centres are in,
    # and if they are in two, the one at the floor or the middle of the cell.
    if len(reading.atom_sa):
        wanted = reading.atom_sa[0] @ inverse_a
    else:
        wanted = 0.25 if np.ptp(layer_g) else level_g.mean()
    layer_g += round((level_g - layer_g).mean() - wanted)
    return layer_g, float(gap_g.max() * heights(reading.cell_da)[axis])


def _strongest_across(reading: Reading, axis: int) -> float:
    """The strongest hopping from one copy of the sheet to another, were it cut there."""
    if reading.single_d[axis]:
        return 0.0
    layer_g, hamiltonian = _layers(reading, axis)[0], reading.hamiltonian
    across_rgg = hamiltonian.cell_rd[:, axis, None, None] != layer_g[:, None] - layer_g
    return peak(hamiltonian.value_r[across_rgg])


def vacuum_axis(reading: Reading) -> int | None:
    """The lattice vector that crosses the vacuum. A bulk crystal has none."""
    open_axes = [d for d in range(3) if _strongest_across(reading, d) < NEGLIGIBLE_HOPPING]
    return min(
        open_axes,
        key=lambda d: (not reading.single_d[d], _layers(reading, d)[1] < LEAST_VACUUM, d != 2),
        default=None,
    )


def _turn(normal_a: Array) -> Array:
    """The smallest rotation that takes the unit vector to z. Its rows are the new axes."""
    x, y, z = normal_a
    cross_aa = np.array([[0, 0, -x], [0, 0, -y], [x, y, 0]])
    return np.eye(3) + cross_aa + cross_aa @ cross_aa / (1 + z)


def as_sheet(reading: Reading) -> Reading:
    """The sheet alone, with two lattice vectors in the xy plane."""
    axis = vacuum_axis(reading)
    if axis is None:
        weakest = min(_strongest_across(reading, d) for d in range(3))
        raise InputError(
            f"{reading.name}: this is a bulk crystal, with hoppings of {weakest:.3g} eV or more "
            "along every lattice vector. Add the line dimensions = 3 under [model]."
        )
    plane, notes = [(axis + 1) % 3, (axis + 2) % 3], list(reading.notes)
    normal_a = np.cross(*reading.cell_da[plane])
    normal_a = normal_a / np.linalg.norm(normal_a) * np.sign(max(normal_a, key=abs))
    turn_aa = _turn(normal_a)
    if axis != 2:
        notes.append(
            f"The vacuum is along lattice vector {axis + 1}. Vectors {plane[0] + 1} and "
            f"{plane[1] + 1} span the sheet, and mesh.size counts along them."
        )
    if (angle := np.degrees(np.arccos(min(normal_a[2], 1.0)))) > 0.005:
        x, y, z = ("({:g}, {:g}, {:g})".format(*row.round(4) + 0) for row in turn_aa)
        notes.append(
            f"The axes were turned by {angle:.2f}° to lay the sheet in the xy plane: x, y and z "
            f"now point along {x}, {y} and {z} of the source's axes."
        )

    def flat(operator: Operator) -> Operator:
        return Operator.summed(operator.cell_rd[:, plane], operator.value_r)

    dipole = reading.dipole and flat(reading.dipole)
    if dipole:
        axes_aa = turn_aa[:2] if reading.normal_doubt else turn_aa
        dipole = Operator(dipole.cell_rd, np.einsum("ab,rbgh->ragh", axes_aa, dipole.value_r))
        if reading.normal_doubt:
            notes.append(f"Along z the orbitals' heights alone are used: {reading.normal_doubt}.")
    centre_ga = reading.centre_ga - _layers(reading, axis)[0][:, None] * reading.cell_da[axis]
    return replace(
        reading,
        cell_da=reading.cell_da[plane] @ turn_aa[:2].T,
        hamiltonian=flat(reading.hamiltonian),
        centre_ga=centre_ga @ turn_aa.T,
        dipole=dipole,
        overlap=reading.overlap and flat(reading.overlap),
        atom_sa=reading.atom_sa @ turn_aa.T,
        notes=notes,
    )


def as_bulk(reading: Reading) -> Reading:
    axis = vacuum_axis(reading)
    if axis is None or _layers(reading, axis)[1] < LEAST_VACUUM:
        return reading
    doubt = (
        f"Warning: nothing hops across the vacuum along lattice vector {axis + 1}, so this bulk "
        "crystal is a stack of sheets, and its results depend on their spacing. For one sheet, "
        "leave out model.dimensions."
    )
    return replace(reading, notes=[*reading.notes, doubt])
