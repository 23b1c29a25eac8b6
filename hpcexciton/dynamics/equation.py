"""The equation of motion of the density matrix, with all terms of the mean field.

    iħ dρ/dt = [h + eE·r + Σ[ρ − P], ρ]

P is the ground state's density matrix and Q = 1 − P. Each k moves with the field, to k + κ with
ħ dκ/dt = −eE. That removes the k-derivative in r, at any strength of the field, and leaves

    H(R) = exp(−iκ·b) [ h(R) + V(R) P(R) + eE·d(R) ] − V(R) ρ(R) + the Hartree term

where d is the position matrix less the orbitals' centres. Times are in fs.
"""

from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches, matrix_product
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.dynamics.commutator import BATCH, commute, packed, unpacked
from hpcexciton.dynamics.hoppings import Hoppings, Supercell
from hpcexciton.dynamics.pulses import HBAR_FS
from hpcexciton.frozen import Frozen
from hpcexciton.models.sites import SiteModel
from hpcexciton.native.elementwise import add_multiple, scale
from hpcexciton.native.library import aligned_zeros
from hpcexciton.parallel.team import Team
from hpcexciton.screening.point_charges import attraction
from hpcexciton.screening.potential import Potential

AT_REST = np.zeros(3)


class System(Frozen):
    """The electrons, on any mesh."""

    model: SiteModel
    potential: Potential | None = None  # of the Fock term
    hartree_gg: Array | None = None
    dephasing_rate: float = 0.0  # 1/T₂, of QρP + PρQ
    decay_rate: float = 0.0  # 1/T₁, of the rest of ρ − P

    @property
    def relaxes(self) -> bool:
        return bool(self.dephasing_rate or self.decay_rate)


class Equation:
    """dρ/dt on one mesh. ρ is a triangle (t, k) on this rank's rows. All methods are collective."""

    def __init__(self, system: System, mesh: Mesh, team: Team, threads: int = 1) -> None:
        self.system, self.team, model = system, team, system.model
        self.supercell = supercell = Supercell(mesh, model.sites_sa, team, threads)
        self.hopping = Hoppings.of_model(supercell, model.cell_rd, model.hopping_rgg)
        self.dipole_a = [
            Hoppings.of_model(supercell, model.cell_rd, dipole_rgg)
            for dipole_rgg in (
                [] if model.dipole_ragg is None else model.dipole_ragg.swapaxes(0, 1)
            )
        ]
        projector_tk, self.band_width = self._ground_state()
        self.projector = Hoppings.of_mesh(supercell, projector_tk)
        del projector_tk
        self.fock_itj = self._fock()
        self.ground_charge_g = self._charge(supercell.to_cells(self.ground_state()))
        self.static = self._static()

    def ground_state(self) -> Array:
        rho_tk = aligned_zeros(self.supercell.fft.values_sk.shape, complex)
        rho_tk[...] = self.projector.on_mesh(AT_REST)
        return rho_tk

    def _ground_state(self) -> tuple[Array, float]:
        """P(k), and the widest spread of the energies at one k."""
        model, matrix_tk, width = self.system.model, self.hopping.on_mesh(AT_REST).copy(), 0.0
        for part in batches(matrix_tk.shape[1], BATCH // model.band_count**2):
            energy_kn, vector_kgn = np.linalg.eigh(unpacked(matrix_tk[:, part]))
            filled_kgn = vector_kgn[:, :, : model.occupied]
            matrix_tk[:, part] = packed(matrix_product(filled_kgn, adjoint(filled_kgn)))
            width = max(width, np.ptp(energy_kn, axis=1).max())
        return matrix_tk, self.team.max(width) + abs(model.scissor)

    def _fock(self) -> Array | None:
        """−V(R)/N, which turns what `to_cells` makes of ρ into its Fock term."""
        supercell, model, potential = self.supercell, self.system.model, self.system.potential
        if potential is None:
            return None
        rows, _, columns = shape = supercell.cells_itj.shape
        fock_itj = supercell.fft.like_cells(shape, float)
        for part in batches(
            rows * columns, max(4 * BATCH // model.band_count**2, rows * columns // 8)
        ):
            row_r, column_r = np.divmod(np.arange(part.start, part.stop), columns)
            cell_rd = supercell.cell_rd(row_r, column_r)
            potential_ghr = attraction(potential, supercell.mesh, model.sites_sa, cell_rd)
            fock_itj[row_r, :, column_r] = potential_ghr[supercell.g_t, supercell.h_t].T
        fock_itj /= -supercell.mesh.size
        return fock_itj

    def _static(self) -> Hoppings:
        """h + VP. A scissor Δ adds ΔQ to h, which moves ρ just as −ΔP does."""
        projector, factor_tu = self.projector, np.array(-self.system.model.scissor)
        if self.fock_itj is not None:
            factor_tu = factor_tu - self.supercell.mesh.size * projector.gather(self.fock_itj)
        elif not factor_tu:
            return self.hopping
        dressed = replace(projector, value_tu=factor_tu * projector.value_tu)
        return Hoppings.joined(self.hopping, dressed)

    def _charge(self, cells_itj: Array) -> Array:
        """The electrons of one spin on each orbital, on the rank that holds R = 0; else zeros."""
        if not self.supercell.holds_origin:
            return np.zeros(len(self.supercell.diagonal_g))
        return cells_itj[0, self.supercell.diagonal_g, 0].real / self.supercell.mesh.size

    def hartree(self, cells_itj: Array) -> tuple[Array, Array]:
        """The charge that has moved to each orbital, and the potential that it makes there."""
        moved_g, hartree_gg = self._charge(cells_itj) - self.ground_charge_g, self.system.hartree_gg
        return moved_g, 0 * moved_g if hartree_gg is None else hartree_gg @ moved_g

    def hamiltonian(self, rho_tk: Array, field_a: Array, shift_a: Array) -> Array:
        """H(k) up to a multiple of the unit matrix, in the FFT's memory."""
        supercell = self.supercell
        if self.fock_itj is None:
            supercell.cells_x[:] = 0
        else:
            cells_itj = supercell.density_to_cells(rho_tk, self.system.model.occupied)
            with_hartree = self.system.hartree_gg is not None and supercell.holds_origin
            hartree_g = self.hartree(cells_itj)[1] if with_hartree else None
            scale(cells_itj, self.fock_itj)
            if hartree_g is not None:
                cells_itj[0, supercell.diagonal_g, 0] += hartree_g
        self.static.add_to_cells(shift_a)
        for dipole, field in zip(self.dipole_a, field_a, strict=False):
            if field:
                dipole.add_to_cells(shift_a, field)
        return supercell.to_mesh_for_commutators()

    def add_slope(
        self, rho_tk: Array, field_a: Array, shift_a: Array, out_tk: Array, keep: float
    ) -> None:
        """out = keep·out + dρ/dt. Relaxation adds −(ρ − P)/T₁ − (1/T₂ − 1/T₁)(QρP + PρQ)."""
        commute(self.hamiltonian(rho_tk, field_a, shift_a), rho_tk, out_tk, keep, 1 / HBAR_FS)
        if not self.system.relaxes:
            return
        projector_tk, decay = self.projector.on_mesh(shift_a), self.system.decay_rate
        # QρP + PρQ = [P, [P, ρ]]
        commute(projector_tk, rho_tk, out_tk, 1.0, self.system.dephasing_rate - decay, twice=True)
        if decay:
            projector_tk -= rho_tk
            add_multiple(out_tk, decay, projector_tk)
