"""How far a tensor breaks the symmetry that its lattice suggests."""

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.crystal.lattice import Lattice


def transformed(tensor: Array, rotation_aa: Array, rank: int) -> Array:
    """The tensor of the rotated crystal. Its first `rank` axes are Cartesian."""
    for axis in range(rank):
        tensor = np.moveaxis(np.tensordot(rotation_aa, tensor, axes=(1, axis)), 0, axis)
    return tensor


def symmetry_breaking(
    lattice: Lattice, tensor: Array, rank: int, least_peak: float
) -> dict[str, float]:
    """The largest change of the tensor, relative to its peak, under each kind of operation.

    Inversion is left out, since second-order response is of interest only without it, and so
    is C₄ at second order. Of the mirrors, the one that the tensor keeps best counts.
    """
    found: dict[str, float] = {}
    for matrix in lattice.point_group():
        trace = round(float(np.trace(matrix)))
        name = "mirror" if np.linalg.det(matrix) < 0 else {-1: "C3", 0: "C4"}.get(trace)
        if name and (name != "C4" or rank == 2):
            change = peak(transformed(tensor, matrix, rank) - tensor) / max(
                peak(tensor), least_peak
            )
            found[name] = min(change, found.get(name, np.inf))
    return found
