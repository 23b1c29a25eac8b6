"""The plane-wave kernel in factors, by interpolative separable density fitting.

Every pair density is fitted by its values at a few points r_e of the cell:

    ∫ φ*_nk(r) φ_mk′(r) exp(iQ·r) d²r ≈ Σ_e ζ_e(Q) φ*_nk(r_e) φ_mk′(r_e),    Q = k − k′ + G

and then V_eh(q) = (1/A) Σ_G V(Q) ζ_e(Q) ζ*_h(Q). `interpolation.py` chooses the points.
"""

from typing import Protocol

import numpy as np

from hpcexciton.arrays import Array, batches, k_last, product
from hpcexciton.bse.channels import Channels
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.frozen import Frozen
from hpcexciton.models.protocol import Bloch, Model
from hpcexciton.parallel.fft import Fft, FftLayout
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.screening.potential import Potential

# The normal equations are nearly singular. This ridge, relative to their diagonal, tames them.
RIDGE = 1e-13


class GridModel(Model, Protocol):
    """A model whose sites are a grid that is fine enough to integrate over."""

    def amplitudes(self, states: Bloch, sites: Array | slice = slice(None)) -> Array: ...

    def orbits(self) -> list[Array]: ...


class DensityFit(Frozen):
    model: GridModel
    potential: Potential
    electron_e: Array  # numbers of grid points
    hole_h: Array
    error: float = 0.0

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.electron_e), len(self.hole_h)

    def setup_bytes(self) -> int:
        most, transfers = max(self.counts), 2 * self.potential.zones + 2
        return int(9 * (most**2 + transfers * (sum(self.counts) + 2) + 8 * most + 100))

    def channels(self, kpoints: KPoints, conduction: Bloch, valence: Bloch) -> Channels:
        # The FFTs need whole rows. A local potential has time reversal, so half of them do.
        layout = FftLayout(kpoints.team, kpoints.mesh.shape, half=True)
        rows = kpoints.fetch([layout.points])
        k_kd = rows(conduction.k_kd.T).T
        shift_xa, q_ka, weight_kx = transfers(kpoints.mesh, k_kd, self.potential)
        sides = (conduction, self.electron_e), (valence, self.hole_h)
        zeta_kex, zeta_khx = (
            self._fit(layout, Bloch(k_kd, rows(states.coeff_kng.T).T), points, q_ka, shift_xa)
            for states, points in sides
        )
        zeta_kex *= weight_kx[:, None]
        np.conjugate(zeta_khx, out=zeta_khx)
        fft, cells = Fft(layout, len(self.hole_h)), kpoints.fetch(layout.cells)
        potential_ehr = np.empty((*self.counts, kpoints.size))
        for e, potential_hr in enumerate(potential_ehr):
            np.einsum("kx,khx->hk", zeta_kex[:, e], zeta_khx, out=fft.values_sk)
            potential_hij = fft.to_cells().swapaxes(0, 1)  # a real V(R) is a Hermitian kernel
            potential_hr[...] = cells.add_up(potential_hij.reshape(len(potential_hr), cells.size))
        electron_kce, hole_kvh = (self.model.amplitudes(*side) for side in sides)
        return Channels(electron_kce, hole_kvh, potential_ehr)

    def _fit(
        self, layout: FftLayout, states: Bloch, points_e: Array, q_ka: Array, shift_xa: Array
    ) -> Array:
        """The least-squares ζ for this rank's q.

        The normal equations hold M_es(q) = Σ_k P_k(e, s) P*_k−q(e, s), with the density matrix
        P_k(e, s) = Σ_n φ_nk(r_e) φ*_nk(r_s). That is a correlation, so two FFTs give it.
        """
        states = Bloch(states.k_kd, np.ascontiguousarray(states.coeff_kng))
        at_points_kne = self.model.amplitudes(states, points_e)
        at_points_enk = np.ascontiguousarray(at_points_kne.T)
        count = len(points_e)
        gram_kee = np.empty((len(q_ka), count, count), complex)
        zeta_kex = np.zeros((len(q_ka), count, len(shift_xa)), complex)
        site_sa = self.model.sites_sa[:, :2]
        fft = Fft(layout, 12)  # the grid has a multiple of 36 sites
        for sites in batches(len(site_sa), 12):
            on_grid_nsk = k_last(self.model.amplitudes(states, sites).conj())
            wave_sk = np.exp(1j * site_sa[sites] @ q_ka.T)
            wave_sx = np.exp(1j * site_sa[sites] @ shift_xa.T)
            among_e = np.flatnonzero((points_e >= sites.start) & (points_e < sites.stop))
            for e in range(count):
                product(at_points_enk[e : e + 1], on_grid_nsk, out=fft.values_sk[None])
                density_isj = fft.to_cells()
                density_isj *= density_isj
                normal_sk = fft.to_mesh()
                gram_kee[:, e, among_e] = normal_sk[points_e[among_e] - sites.start].T
                normal_sk *= wave_sk
                zeta_kex[:, e] += normal_sk.T @ wave_sx
        for part in batches(len(q_ka), 512):
            zeta_kex[part] = solve_normal_equations(gram_kee[part], zeta_kex[part])
        return zeta_kex


def solve_normal_equations(gram_kee: Array, right_kex: Array) -> Array:
    scale_ke = np.einsum("kee->ke", gram_kee).real
    ridge_ke = RIDGE * (scale_ke + scale_ke.mean(axis=1, keepdims=True))
    return np.linalg.solve(gram_kee + ridge_ke[:, None] * np.eye(gram_kee.shape[1]), right_kex)


def transfers(mesh: Mesh, q_kd: Array, potential: Potential) -> tuple[Array, Array, Array]:
    """Vectors G, the Cartesian q in the first zone, and the weight V(q + G)/A of each pair."""
    reciprocal, cutoff = mesh.lattice.reciprocal, potential.cutoff(mesh.lattice)
    q_ka = reciprocal.nearest_image(reciprocal.cartesian(q_kd))
    corner = float(np.linalg.norm(reciprocal.reduced.vectors_da)) / 2  # no such q is longer
    shift_xa = reciprocal.cartesian(reciprocal.within(cutoff + corner))
    length_kx = np.linalg.norm(q_ka[:, None] + shift_xa, axis=2)
    weight_kx = potential.on_mesh(length_kx, mesh, potential.at_zero(mesh))
    used_x = weight_kx.any(axis=0)
    return shift_xa[used_x], q_ka, weight_kx[:, used_x]
