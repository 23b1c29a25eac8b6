"""Orbitals on sites: the model behind tight binding and Wannier90."""

from dataclasses import dataclass, field

import numpy as np

from hpcexciton.arrays import Array, adjoint, grid_indices, matrix_product
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.findings import Finding
from hpcexciton.models.protocol import Bloch, DirectBlock, Model, Solution, Window
from hpcexciton.screening.exchange import exchange_modes
from hpcexciton.screening.point_charges import attraction
from hpcexciton.screening.potential import Potential

MANY_ORBITALS = 64  # from here on a cell counts as large, and its diagonalisations as costly
MANY_CELLS = 40  # on one side of the home cell


@dataclass(eq=False)
class SiteModel:
    """H_gh(k) = Σ_R ⟨g,0|H|h,R⟩ exp(ik·R). For the Coulomb kernel orbitals are point charges."""

    lattice: Lattice
    occupied: int
    spin_factor: int
    sites_sa: Array
    cell_rd: Array
    hopping_rgg: Array
    dipole_ragg: Array | None = None  # ⟨g,0|r|h,R⟩ less the orbitals' centres
    spin_up_g: Array | None = None
    scissor: float = 0.0
    notes: list[Finding] = field(default_factory=list)
    spread_g: Array | None = None  # each orbital's ⟨r²⟩ − ⟨r⟩² in Å², if its file gives that
    angular_gg: Array | None = None  # ⟨g|L_z|h⟩/ħ within each atom, if the characters are known

    @property
    def band_count(self) -> int:
        return len(self.sites_sa)

    @property
    def orbitals(self) -> "SiteModel":
        return self

    @property
    def is_real(self) -> bool:
        """Whether H(−k) = H*(k), as with time reversal and no spin."""
        return not self.hopping_rgg.imag.any()

    def hamiltonian(self, k_kd: Array) -> Array:
        """H(k) at fractional k, before any scissor."""
        return self._over_cells(self._phases(k_kd), self.hopping_rgg)

    def eigenstates(self, k_kd: Array) -> tuple[Array, Array]:
        """The bare energies (k, n), and the states as columns."""
        return self._diagonalised(k_kd, self.hamiltonian(k_kd))

    def _diagonalised(self, k_kd: Array, hamiltonian_kgg: Array) -> tuple[Array, Array]:
        """In a large real cell, the states at −k are exactly the conjugates of those at k. Time
        reversal then needs no products to undo their phases."""
        if self.band_count < MANY_ORBITALS or not self.is_real:
            energy_kn, vectors_kgn = np.linalg.eigh(hamiltonian_kgg)
            return energy_kn, vectors_kgn
        energy_kn, vectors_kgn = np.empty(hamiltonian_kgg.shape[:2]), np.empty_like(hamiltonian_kgg)
        solved: dict[tuple[float, ...], int] = {}
        for k, k_d in enumerate(k_kd):
            here, opposite = (tuple((sign * k_d % 1).round(12) % 1) for sign in (1, -1))
            if (twin := solved.get(opposite)) is not None:
                energy_kn[k], vectors_kgn[k] = energy_kn[twin], vectors_kgn[twin].conj()
                continue
            matrix_gg, solved[here] = self.hamiltonian(np.array(min(here, opposite))), k
            energy_kn[k], found_gn = np.linalg.eigh(
                matrix_gg.real if here == opposite else matrix_gg
            )
            vectors_kgn[k] = found_gn.conj() if opposite < here else found_gn
        return energy_kn, vectors_kgn

    def _phases(self, k_kd: Array) -> Array:
        return np.exp(2j * np.pi * k_kd @ self.cell_rd.T)

    def _over_cells(self, phase_xr: Array, term_r: Array) -> Array:
        """Σ_R phase(R) term(R), which is Hermitian. So half of many cells will do."""
        home = len(term_r) // 2
        if home < MANY_CELLS or (self.cell_rd + self.cell_rd[::-1]).any():
            return np.tensordot(phase_xr, term_r, axes=1)
        share_r = np.r_[np.ones(home), 0.5]
        half_xgg = np.tensordot(phase_xr[..., : home + 1] * share_r, term_r[: home + 1], axes=1)
        return half_xgg + adjoint(half_xgg)

    def _opened(self, energy_kn: Array) -> Array:
        return energy_kn + self.scissor * (np.arange(self.band_count) >= self.occupied)

    def energies(self, k_kd: Array, count: int) -> Array:
        return self._opened(np.linalg.eigvalsh(self.hamiltonian(k_kd)))[:, :count]

    def _slope(self, phase_kr: Array, hamiltonian_kgg: Array, axes: int) -> Array:
        """∂H/∂k = Σ_R i (R + τ_h − τ_g) ⟨g,0|H|h,R⟩ exp(ik·R), as (k, a, g, h)."""
        centre_ag, cell_ar = self.sites_sa.T[:axes], self.lattice.cartesian(self.cell_rd).T
        slope_kagg = 1j * (centre_ag[:, None] - centre_ag[:, :, None]) * hamiltonian_kgg[:, None]
        slope_kagg[:, : len(cell_ar)] += self._over_cells(
            1j * cell_ar * phase_kr[:, None], self.hopping_rgg
        )
        return slope_kagg

    def solve(self, k_kd: Array, window: Window, with_z: bool = False) -> Solution:
        axes, phase_kr = 3 if with_z else self.lattice.dimension, self._phases(k_kd)
        hamiltonian_kgg = self._over_cells(phase_kr, self.hopping_rgg)
        slope_kagg = self._slope(phase_kr, hamiltonian_kgg, axes)
        dipole_kagg = slope_kagg[:, :0]
        if self.dipole_ragg is not None:
            given_kagg = self._over_cells(phase_kr, self.dipole_ragg)[:, :axes]
            dipole_kagg = np.pad(
                given_kagg, [(0, 0), (0, axes - given_kagg.shape[1]), (0, 0), (0, 0)]
            )
        bare_kn, vectors_kgn = self._diagonalised(k_kd, hamiltonian_kgg)

        # From here on m counts the window's bands, and n those and all above them.
        inside, onwards = window.bands, slice(window.bands.start, None)
        bra_kng, ket_kgm = adjoint(vectors_kgn[:, :, onwards]), vectors_kgn[:, :, inside]
        spacing_knm = bare_kn[:, onwards, None] - bare_kn[:, None, inside]
        velocity_kanm, position_kanm = (
            _between(bra_kng, operator, ket_kgm) for operator in (slope_kagg, dipole_kagg)
        )
        if self.dipole_ragg is not None:
            velocity_kanm += 1j * spacing_knm[:, None] * position_kanm
        if axes > self.lattice.dimension:  # no derivative reaches across a sheet or a chain
            height_ag = (self.sites_sa - self.sites_sa.mean(axis=0)).T
            if self.dipole_ragg is None:
                position_kanm = np.zeros_like(velocity_kanm)
            for a in range(self.lattice.dimension, axes):
                position_kanm[:, a] += bra_kng * height_ag[a] @ ket_kgm

        # A scissor keeps the interband position v/iΔE, so it stretches the velocity.
        v, c, empty, kept = window.v, window.c, slice(window.valence, None), slice(window.c.stop)
        bare_k1cv = np.maximum(spacing_knm[:, None, empty, v], 1e-12)
        across_kacv = velocity_kanm[:, :, empty, v]
        across_kacv *= 1 + self.scissor / bare_k1cv
        velocity_kanm[:, :, v, c] = adjoint(velocity_kanm[:, :, c, v])

        # The f-sum over all the model's bands stands in for the free electron's ħ²/m.
        scaled_kacv, energy_kn = across_kacv / (bare_k1cv + self.scissor), self._opened(bare_kn)
        padded_kn = np.pad(energy_kn, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        return Solution(
            energy_kn=energy_kn[:, inside],
            coeff_kng=ket_kgm.swapaxes(1, 2),
            velocity_kanm=velocity_kanm[:, :, kept],
            position_kanm=position_kanm[:, :, kept],
            diamagnetic_kab=2 * np.einsum("kacv,kbcv->kab", across_kacv.conj(), scaled_kacv).real,
            margin_ks=np.diff(padded_kn, axis=1)[:, [inside.start, inside.stop]],
        )

    def overlap(self, bra: Bloch, ket: Bloch, step_d: Array) -> Array:
        step_a = self.lattice.reciprocal.cartesian(step_d)
        phase_g = np.exp(-1j * self.sites_sa[:, : len(step_a)] @ step_a)
        return matrix_product(bra.coeff_kng.conj(), (ket.coeff_kng * phase_g).swapaxes(1, 2))

    def amplitudes(self, states: Bloch) -> Array:
        return states.coeff_kng

    def spin_up(self, states: Bloch) -> Array | None:
        if self.spin_up_g is None:
            return None
        up_kng = states.coeff_kng[:, :, self.spin_up_g]
        return np.einsum("kng,kmg->knm", up_kng.conj(), up_kng)

    def direct(self, mesh: Mesh, potential: Potential) -> DirectBlock:
        axes = tuple(range(-len(mesh.shape), 0))
        cell_rd = grid_indices(mesh.shape)
        table_ehr = attraction(potential, mesh, self.sites_sa, cell_rd)
        table_ehq = np.fft.fftn(table_ehr.reshape(*table_ehr.shape[:2], *mesh.shape), axes=axes)
        table_ehq = table_ehq.reshape(table_ehr.shape) / mesh.size

        def block(left: tuple[Bloch, Bloch], right: tuple[Bloch, Bloch]) -> Array:
            transfer_kld = np.rint((left[1].k_kd[:, None] - right[1].k_kd) * mesh.shape)
            q_kl = np.ravel_multi_index(tuple(transfer_kld.astype(int).T), mesh.shape, "wrap").T
            left_ehcvk, right_ehcvl = (
                np.einsum("kce,kvh->ehcvk", conduction.coeff_kng, valence.coeff_kng.conj())
                for conduction, valence in (left, right)
            )
            total = np.zeros(left_ehcvk.shape[2:] + right_ehcvl.shape[2:], complex)
            for e, h in np.ndindex(self.band_count, self.band_count):
                coupled_kcvl = table_ehq[e, h, q_kl][:, None, None] * right_ehcvl[e, h]
                total += left_ehcvk[e, h].conj()[..., None, None, None] * coupled_kcvl
            return total

        return block

    def exchange(
        self, conduction: Bloch, valence: Bloch, potential: Potential, momentum_a: Array
    ) -> Array:
        density_kcvg = conduction.coeff_kng.conj()[:, :, None] * valence.coeff_kng[:, None]
        return density_kcvg @ exchange_modes(potential, self.lattice, self.sites_sa, momentum_a)


def is_large_cell(model: Model) -> bool:
    return model.orbitals is not None and model.band_count >= MANY_ORBITALS


def has_position_matrix(model: Model) -> bool:
    return model.orbitals is not None and model.orbitals.dipole_ragg is not None


def _between(bra_kng: Array, operator_kagg: Array, ket_kgm: Array) -> Array:
    count_k, count_a, count_g, _ = operator_kagg.shape
    stacked_kxg = operator_kagg.reshape(count_k, count_a * count_g, count_g)
    shape = count_k, count_a, *ket_kgm.shape[1:]
    return matrix_product(bra_kng[:, None], matrix_product(stacked_kxg, ket_kgm).reshape(shape))
