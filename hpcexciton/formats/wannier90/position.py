"""Finds which parts of Wannier90's position matrix can be trusted.

Wannier90 has only the overlaps M = ⟨m|exp(−ib·r)|n⟩ for a few short b. It takes the diagonal of r
from the phase of M, which jumps by 2π where b·r = π: for a sheet, at half the cell's height. It
takes the rest from M itself, and so gets ⟨m|sin(bz)|n⟩/b in place of ⟨m|z|n⟩.
"""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.formats.geometry import heights
from hpcexciton.formats.operators import CellOperator, mesh_points
from hpcexciton.formats.wannier90.matrices import Listing
from hpcexciton.frozen import Frozen

JUMP = 0.25  # of the supercell; a phase of 2π in a single b moves a centre by 0.29 or more
LEAST_JUMP = 2.0  # Å: a centre wanders less than this from one k to another
LEAST_SLOPE = 0.95  # of sin(bz)/b at the orbitals, for it to pass for z


class PositionMatrix(Frozen):
    dipole: CellOperator  # less the centres
    centre_ga: Array
    listed_ga: Array  # the centres as the file has them
    normal_a: Array  # across the widest spacing of the cell, where a sheet has its vacuum
    period: float  # 2π/b along the normal
    mended: bool  # jumps along the normal were undone
    jumps_across: bool  # some remain along the normal
    jumps_within: bool  # there are jumps in other directions

    def across(self, centre_ga: Array) -> tuple[CellOperator, str]:
        """The dipoles, and why their part along the normal cannot be used, if so."""
        slope_g = np.cos(2 * np.pi * centre_ga @ self.normal_a / self.period)
        if self.jumps_across:
            return self.dipole, "the z matrix lies on a branch cut of Wannier90's formula"
        if slope_g.min() > LEAST_SLOPE:
            return self.dipole, ""
        if self.mended and slope_g.max() < -LEAST_SLOPE:
            # At half height sin(bz) falls as z rises. The jumps prove that the file holds it.
            along_rgg = np.einsum("a,ragh->rgh", self.normal_a, self.dipole.value_r)
            along_rgg = along_rgg * (1 - np.eye(self.dipole.count))
            turned_ragg = (
                self.dipole.value_r - 2 * self.normal_a[:, None, None] * along_rgg[:, None]
            )
            return CellOperator(self.dipole.cell_rd, turned_ragg), ""
        return self.dipole, (
            f"Wannier90's z matrix is sound only for orbitals within {self.period / 20:.2g} Å "
            "of the cell's floor"
        )


def examine(
    position: CellOperator, listing: Listing, cell_da: Array, grid_d: Array | None
) -> PositionMatrix:
    """Split the matrix into centres and dipoles, and undo the jumps of the heights."""
    cell_rd, axis = position.cell_rd, int(heights(cell_da).argmax())
    shape_d = np.where(cell_rd.any(axis=0), 6, 1) if grid_d is None else grid_d
    normal_a = np.linalg.inv(cell_da)[:, axis] * heights(cell_da)[axis]
    period = float(heights(cell_da)[axis] * shape_d[axis])

    orbital_g, home_r = np.arange(position.count), ~cell_rd.any(axis=1)
    diagonal_rag = position.value_r[:, :, orbital_g, orbital_g]
    listed_ga = diagonal_rag[home_r].sum(axis=0).real.T
    k_kd = mesh_points(shape_d)
    centre_kag = _on_mesh(cell_rd, diagonal_rag, shape_d)
    height_kg = np.einsum("a,kag->kg", normal_a, centre_kag)
    within_kag = centre_kag - normal_a[:, None] * height_kg[:, None]
    narrowest = Lattice(shape_d[:, None] * cell_da).constant
    jumps_within = np.ptp(within_kag, axis=0).max() > max(JUMP * narrowest, LEAST_JUMP)

    jumps = np.ptp(height_kg, axis=0).max() > max(JUMP * period, LEAST_JUMP)
    middle_g = np.angle(np.exp(2j * np.pi * height_kg / period).sum(axis=0)) * period / (2 * np.pi)
    step_kg = period * np.rint((middle_g - height_kg) / period)
    mended = jumps and grid_d is not None and np.ptp(height_kg + step_kg, axis=0).max() < LEAST_JUMP
    if mended:
        step_rg = np.exp(-2j * np.pi * cell_rd @ k_kd.T) @ step_kg / len(k_kd)
        step_rg /= listing.degeneracy_r[:, None]
        diagonal_rag = diagonal_rag + normal_a[:, None] * step_rg[:, None]

    dipole_ragg = position.value_r.copy()
    dipole_ragg[:, :, orbital_g, orbital_g] = diagonal_rag * ~home_r[:, None, None]
    return PositionMatrix(
        CellOperator(cell_rd, dipole_ragg),
        diagonal_rag[home_r].sum(axis=0).real.T,
        listed_ga,
        normal_a,
        period,
        bool(mended),
        jumps_across=bool(jumps and not mended),
        jumps_within=bool(jumps_within),
    )


def _on_mesh(cell_rd: Array, value_rag: Array, shape_d: Array) -> Array:
    """Σ_R value(R) exp(ik·R) on the mesh, (k, a, g)."""
    boxed = np.zeros((*shape_d, *value_rag.shape[1:]), complex)
    np.add.at(boxed, tuple((cell_rd % shape_d).T), value_rag)
    return np.fft.ifftn(boxed, axes=(0, 1, 2), norm="forward").real.reshape(-1, *boxed.shape[3:])
