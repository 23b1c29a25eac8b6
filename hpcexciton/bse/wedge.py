"""The irreducible wedge: one k-point of each star, for sums of a quantity that symmetry keeps."""

import numpy as np

from hpcexciton.arrays import AXES, Array
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.reversal import has_reversal
from hpcexciton.frozen import Frozen


class Wedge(Frozen):
    point_w: Array  # among this rank's k-points
    weight_w: Array  # the number of points in each one's star
    # If so, the term at −k is the conjugate of that at k, and only the real part of a sum holds.
    is_reversed: bool

    def pairs(self, bands: Bands) -> tuple[Array, Array]:
        """The places of its pairs in a flattened ψ_cvk, and their weights."""
        count_c, count_v, count_k = bands.shape
        first_x = count_k * np.arange(count_c * count_v)
        return (first_x[:, None] + self.point_w).ravel(), np.tile(self.weight_w, len(first_x))


def find_wedge(bands: Bands, group_oaa: Array, axes: str) -> Wedge | None:
    """For terms made of dipoles along these axes. None if every star is one point. Collective.

    Only the operations that leave each of the axes as it is keep such a term.
    """
    kpoints = bands.kpoints
    frame_aa = np.eye(3) if bands.frame_aa is None else bands.frame_aa
    axis_ax = frame_aa[[AXES.index(axis) for axis in axes]].T
    kept_oaa = group_oaa[np.abs(group_oaa @ axis_ax - axis_ax).max(axis=(1, 2)) < 1e-6]
    d = kpoints.mesh.lattice.dimension
    is_reversed = bands.model.orbitals is not None and has_reversal(bands)
    turn_oaa = np.r_[kept_oaa, -kept_oaa] if is_reversed else kept_oaa
    if np.abs(turn_oaa[:, :d, :d] - np.eye(d)).max() < 1e-6:
        return None
    weight_k = kpoints.mesh.star_weights(kpoints.index_kd(), turn_oaa)
    return Wedge(np.flatnonzero(weight_k), weight_k[weight_k > 0], is_reversed)
