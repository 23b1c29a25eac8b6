"""The electron-hole distance in real space, for a large cell on a mesh of few points.

There a difference in k would reach right round the zone, and its overlaps would cost more than H.
"""

from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels, Convolution
from hpcexciton.crystal.lattice import small_indices
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.models.protocol import Model
from hpcexciton.models.sites import is_large_cell

MOST_POINTS = 6  # along each axis
TIE = 1e-5  # Å: images whose distances differ by less are equally near


def in_real_space(model: Model, mesh: Mesh) -> bool:
    return is_large_cell(model) and max(mesh.shape) <= MOST_POINTS


class Displacement:
    """ψ(r_e, r_h) times r_e − r_h, to the nearest image. That is exact for a pair that fits in the
    supercell. It is the direct kernel's convolution, with the distance in place of −V."""

    def __init__(self, bands: Bands, numbers: list[int], dtype: Any) -> None:
        apart_xa, self._convolutions = _apart(bands), {}
        electron_kce, hole_kvh = bands.conduction.coeff_kng, bands.valence.coeff_kng
        shape = (bands.model.band_count,) * 2 + (bands.kpoints.size,)
        for place, axis in enumerate(numbers):
            if axis < apart_xa.shape[1]:
                minus_ehr = -bands.along(axis, apart_xa).reshape(shape)
                channels = Channels(electron_kce, hole_kvh, minus_ehr)
                self._convolutions[place] = Convolution(bands.kpoints, channels, dtype)

    def __call__(self, psi_ncvk: Array, result_ancvk: Array, even_under: object = None) -> None:
        """Its kernel has no half that time reversal could spare."""
        for place, convolution in self._convolutions.items():
            for psi_cvk, result_cvk in zip(psi_ncvk, result_ancvk[place], strict=True):
                result_cvk[...] = convolution(psi_cvk)


def _apart(bands: Bands) -> Array:
    """R + τ_e − τ_h for every e, h and cell R of this rank, flattened."""
    mesh, d = bands.kpoints.mesh, bands.model.lattice.dimension
    site_ga, cell_ra = bands.model.sites_sa[:, :d], mesh.lattice.cartesian(bands.kpoints.index_kd())
    apart_ehra = np.empty((len(site_ga), len(site_ga), *cell_ra.shape), np.float64)
    for site_a, apart_hra in zip(site_ga, apart_ehra, strict=True):
        plain_xa = (site_a - site_ga[:, None] + cell_ra).reshape(-1, d)
        apart_hra[...] = _between_images(mesh, plain_xa).reshape(apart_hra.shape)
    return apart_ehra.reshape(-1, d)


def _between_images(mesh: Mesh, point_xa: Array) -> Array:
    """The nearest image. On the supercell's edge it is the mean of those that are equally near,
    which keeps the point group."""
    supercell = mesh.supercell
    image_xa = supercell.nearest_image(point_xa)
    period_sa = supercell.reduced.cartesian(small_indices(supercell.dimension))
    # The image at r − A is no further than that at r where 2 r·A = A².
    ties_xs = 2 * image_xa @ period_sa.T > (period_sa**2).sum(axis=1) - TIE * supercell.constant
    return image_xa - ties_xs @ period_sa / ties_xs.sum(axis=1, keepdims=True)
