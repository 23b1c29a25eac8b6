"""The ground state of a sheet under a gate, with the self-energy that the gate induces.

The model's h already holds the mean field of its own ground state P₀, and a scissor is Δ(1 − P₀).
Under a field F along z the filled states P are those of

    h + Δ(1 − P₀) + Fz + Σ[P − P₀]
"""

import numpy as np

from hpcexciton.arrays import Array, adjoint, grid_indices
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.frozen import Frozen
from hpcexciton.models.sites import SiteModel
from hpcexciton.screening.exchange import hartree_matrix
from hpcexciton.screening.point_charges import attraction
from hpcexciton.screening.potential import Potential

NARROWEST = 24.0  # Å: the width of the first supercell
SETTLED = 1e-3  # it grows until its outer part holds less of the induced hoppings than this
MOST_ELEMENTS = 2e6  # of P
SELF_CONSISTENT = 1e-7  # the last change of Σ, over the largest element of Fz
MOST_ROUNDS = 200
LEAST_GAP = 0.01  # eV


class NoGroundStateError(Exception):
    """Its text says why, to follow "since"."""


class Induced(Frozen):
    """Hoppings to add to the gated model, which keeps its scissor: Σ[δ] + Δδ, with δ = P − P₀."""

    cell_rd: Array
    hopping_rgg: Array
    tail: float  # the share of them in the outer part of the supercell


def induced_by_gate(
    gated: SiteModel, field: float, potential: Potential, exchange: Potential | None
) -> Induced:
    """`gated` holds Fz already. With `exchange`, Σ has the Hartree term."""
    lattice = gated.lattice
    size = 6 * int(np.ceil(NARROWEST / lattice.constant / 6))  # to hold a hexagon's corners
    while True:
        mesh = Mesh(lattice, (size,) * lattice.dimension)
        extra_rgg = _Ground(gated, field, mesh, potential, exchange).induced_rgg()
        induced = _within_circle(gated, mesh, extra_rgg)
        size = 6 * -(-size // 4)
        if induced.tail < SETTLED or size**lattice.dimension * gated.band_count**2 > MOST_ELEMENTS:
            return induced


class _Ground:
    """The equation on one mesh. In real space, A(R) is ⟨g,R|A|h,0⟩."""

    def __init__(
        self,
        model: SiteModel,
        field: float,
        mesh: Mesh,
        potential: Potential,
        exchange: Potential | None,
    ) -> None:
        self.model, self.mesh, count = model, mesh, model.band_count
        index_rd = grid_indices(mesh.shape)
        attraction_ggr = attraction(potential, mesh, model.sites_sa, index_rd)
        self.attraction_rgg = np.moveaxis(attraction_ggr, 2, 0)
        self.hartree_gh = np.zeros((count, count))
        if exchange is not None:
            self.hartree_gh = hartree_matrix(
                exchange, model.lattice, model.sites_sa, model.spin_factor
            )
        phase_kr = np.exp(2j * np.pi * (index_rd / mesh.shape) @ model.cell_rd.T)
        self.gated_kgg = np.tensordot(phase_kr, model.hopping_rgg, axes=1)
        gate_kgg = field * np.diag(model.sites_sa[:, 2] - model.sites_sa[:, 2].mean())
        if model.dipole_ragg is not None and model.dipole_ragg.shape[1] == 3:
            gate_kgg = gate_kgg + field * np.tensordot(phase_kr, model.dipole_ragg[:, 2], axes=1)
        self.scale = float(np.abs(gate_kgg).max()) or 1.0
        self.unperturbed_kgg, gap = self._filled(self.gated_kgg - gate_kgg)
        if gap < LEAST_GAP:
            raise NoGroundStateError("the sheet has no gap without the gate")

    def _filled(self, hamiltonian_kgg: Array) -> tuple[Array, float]:
        """The projector on the filled bands, and the direct gap above them."""
        energy_kn, vector_kgn = np.linalg.eigh(hamiltonian_kgg)
        filled = self.model.occupied
        gap = float((energy_kn[:, filled] - energy_kn[:, filled - 1]).min())
        return vector_kgn[..., :filled] @ adjoint(vector_kgn[..., :filled]), gap

    def _transform(self, array_xgg: Array, to_cells: bool) -> Array:
        grid = array_xgg.reshape(*self.mesh.shape, *array_xgg.shape[1:])
        transform = np.fft.ifftn if to_cells else np.fft.fftn
        return transform(grid, axes=range(len(self.mesh.shape))).reshape(array_xgg.shape)

    def _response(self, sigma_rgg: Array) -> tuple[Array, Array, float]:
        """For a trial Σ: the δ that it leads to, Σ of that, and the gap."""
        fixed_kgg = self.gated_kgg - self.model.scissor * self.unperturbed_kgg
        density_kgg, gap = self._filled(fixed_kgg + self._transform(sigma_rgg, to_cells=False))
        delta_rgg = self._transform(density_kgg - self.unperturbed_kgg, to_cells=True)
        new_rgg = -self.attraction_rgg * delta_rgg
        new_rgg[0] += np.diag(self.hartree_gh @ delta_rgg[0].diagonal())
        return delta_rgg, new_rgg, gap

    def induced_rgg(self) -> Array:
        from scipy import optimize

        def as_sigma(value_x: Array) -> Array:
            return self.scale * value_x.view(complex).reshape(self.attraction_rgg.shape)

        def misfit(value_x: Array) -> Array:
            return self._response(as_sigma(value_x))[1].ravel().view(float) / self.scale - value_x

        options = {
            "fatol": SELF_CONSISTENT,
            "maxiter": MOST_ROUNDS,
            "line_search": None,
            "jac_options": {"alpha": 0.7, "M": 6},
        }
        start_x = np.zeros(2 * self.attraction_rgg.size)
        found = optimize.root(misfit, start_x, method="anderson", options=options)
        if not found.success:
            raise NoGroundStateError(f"its self-energy has not settled in {MOST_ROUNDS} rounds")
        delta_rgg, sigma_rgg, gap = self._response(as_sigma(found.x))
        if gap - max(self.model.scissor, 0) < LEAST_GAP:
            raise NoGroundStateError("the gate closes the gap that the bands have with no scissor")
        return sigma_rgg + self.model.scissor * delta_rgg


def _within_circle(model: SiteModel, mesh: Mesh, extra_rgg: Array) -> Induced:
    """The bonds that the supercell holds once. A round cut keeps the crystal's symmetry."""
    lattice, site_sd = model.lattice, model.sites_sa[:, : model.lattice.dimension]
    offset_ghd, reach = site_sd - site_sd[:, None], 0.4987 * mesh.shape[0] * lattice.constant
    cell_rd = lattice.within(reach + np.linalg.norm(offset_ghd, axis=2).max())
    length_rgh = np.linalg.norm(lattice.cartesian(cell_rd)[:, None, None] + offset_ghd, axis=3)
    # A hopping is ⟨g,0|H|h,R⟩, which is the element at −R.
    hopping_rgg = extra_rgg[np.ravel_multi_index(tuple(-cell_rd.T), mesh.shape, "wrap")]
    hopping_rgg *= length_rgh < reach
    size_rgh = np.abs(hopping_rgg)
    tail = size_rgh[length_rgh > 0.75 * reach].sum() / (size_rgh.sum() or 1)
    used_r = (length_rgh < reach).any(axis=(1, 2))
    return Induced(cell_rd[used_r], hopping_rgg[used_r], float(tail))
