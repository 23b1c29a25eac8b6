"""The interaction between orbitals that are taken as point charges."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.screening.potential import Potential


def attraction(potential: Potential, mesh: Mesh, site_sa: Array, cell_rd: Array) -> Array:
    """V(|R + τ_e − τ_h|) in eV for the nearest image on the supercell, (e, h, r)."""
    cell_ra = mesh.lattice.cartesian(cell_rd)
    distance_ehr = np.empty((len(site_sa), len(site_sa), len(cell_rd)))
    for e, h in np.ndindex(distance_ehr.shape[:2]):
        *offset_a, height = site_sa[e] - site_sa[h]
        nearest_ra = mesh.supercell.fold(cell_ra + offset_a)
        distance_ehr[e, h] = np.sqrt(np.einsum("ra,ra->r", nearest_ra, nearest_ra) + height**2)
    return potential.between_sites(distance_ehr, mesh.lattice)


def exchange_modes(
    potential: Potential, lattice: Lattice, site_sa: Array, momentum_a: Array
) -> Array:
    """M, (site, x), such that M M† is the exchange between the sites' charges at momentum Q."""
    index_xd, weight_x = potential.exchange_terms(lattice, momentum_a)
    q_xa = lattice.reciprocal.cartesian(index_xd) + momentum_a
    apart_gha = site_sa[:, None] - site_sa
    decay_ghx = np.abs(apart_gha[..., 2:]) * np.linalg.norm(q_xa, axis=1)
    coupling_gh = np.exp(1j * apart_gha[..., :2] @ q_xa.T - decay_ghx) @ weight_x
    strength_x, mode_gx = np.linalg.eigh(coupling_gh)
    return mode_gx * np.sqrt(strength_x.clip(0))
