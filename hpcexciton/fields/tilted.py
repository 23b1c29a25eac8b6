"""H + eF·X in an electric field, with an edge that absorbs the pairs which the field tears apart.

Both are functions of the distance between electron and hole, so they join the attraction in its
convolution. The ground state's own polarisation is left out.
"""

from typing import Any

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.hamiltonian import optical_exchange
from hpcexciton.bse.operators import OneBody
from hpcexciton.bse.products import Factors, sandwich
from hpcexciton.crystal.lattice import small_indices
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.fields.sectors import conserved_sets
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.fft import Fft, FftLayout
from hpcexciton.screening.point_charges import attraction
from hpcexciton.screening.potential import Potential

BATCH_BYTES = 2**24  # of the channels that are transformed together


class Absorber(Frozen):
    """−iΓ, with Γ rising as a square from `onset`, a share of the way to the supercell's edge.

    A pair that crosses it twice, at the speed that the field has given it, keeps exp(−`depth`)
    of its amplitude.
    """

    onset: float = 0.6
    depth: float = 7.0


def _faces(mesh: Mesh) -> Array:
    """For each face of the supercell's Wigner-Seitz cell, the n with n·r = 1 on it."""
    supercell = mesh.supercell
    period_sa = supercell.reduced.cartesian(small_indices(supercell.dimension))
    period_sa = period_sa[period_sa.any(axis=1)]
    return np.asarray(2 * period_sa / (period_sa**2).sum(axis=1, keepdims=True))


def half_width(mesh: Mesh, field_a: Array) -> float:
    """The distance from the origin to the supercell's edge, along the field."""
    return float(np.linalg.norm(field_a) / (_faces(mesh) @ field_a).max())


def speed(bands: Bands, kinetic: float) -> float:
    """ħv in eV Å, of the fastest pair with at most this energy above the gap. Collective."""
    team, window, d = bands.kpoints.team, bands.window, bands.model.lattice.dimension
    above_cvk = bands.transition_cvk - bands.gaps()[0]
    # Below the first few mesh points the band is taken as a parabola.
    first = team.min(above_cvk[above_cvk > 1e-9].min(initial=np.inf))
    reach = max(kinetic, 4.001 * first)
    slope_ank = np.einsum("kann->ank", bands.solution.velocity_kanm[:, :d]).real
    slope_cvk = np.linalg.norm(slope_ank[:, window.c, None] - slope_ank[:, None, window.v], axis=0)
    return team.max(slope_cvk[above_cvk <= reach].max(initial=0)) * float(np.sqrt(kinetic / reach))


class _Batch(Frozen):
    electron: Factors
    hole: Factors
    potential_isj: Array
    is_bright: bool


class Tilted:
    """The Hamiltonian, which is not Hermitian, and its adjoint. Collective."""

    def __init__(
        self,
        bands: Bands,
        field_a: Array,
        potentials: tuple[Potential | None, Potential | None],
        absorber: Absorber,
    ) -> None:
        kpoints, model, mesh = bands.kpoints, bands.model.orbitals, bands.kpoints.mesh
        assert model is not None
        self.bands, self.team, self._field_a = bands, kpoints.team, field_a
        self._potential, self._absorber = potentials[0], absorber
        self._exchange_xp = optical_exchange(bands, potentials[1])
        position_kanm = bands.solution.position_kanm[:, : len(field_a)]
        self._on_site = None
        if position_kanm.shape[1]:
            self._on_site = OneBody(bands, np.tensordot(field_a, position_kanm, (0, 1)))
        edge = half_width(mesh, field_a)
        fastest = speed(bands, edge * float(np.linalg.norm(field_a)))
        self._strongest = 1.5 * absorber.depth * fastest / ((1 - absorber.onset) * edge)

        layout = FftLayout(kpoints.team, mesh.shape)
        self._fetch = kpoints.fetch([layout.points])
        number_r = np.concatenate([np.arange(span.start, span.stop) for span in layout.cells])
        self._cell_rd = np.transpose(np.unravel_index(number_r, mesh.shape))
        electron_eck, hole_hvk = (
            self._fetch(np.ascontiguousarray(states.coeff_kng.T))
            for states in (bands.conduction, bands.valence)
        )
        potential_ehr = self._potentials(model.sites_sa)
        self._batches, self._ffts = [], dict[int, Fft]()
        sets = conserved_sets(model)
        for own_e in sets:
            for h in sets:
                hole = Factors.of(hole_hvk[h].T.conj(), complex)
                for part in batches(len(own_e), BATCH_BYTES // (16 * len(h) * kpoints.longest)):
                    e, count = own_e[part], (part.stop - part.start) * len(h)
                    if count not in self._ffts:
                        self._ffts[count] = Fft(layout, count, complex, kpoints.threads)
                    fft = self._ffts[count]
                    potential_isj = fft.like_cells(fft.cells_isj.shape, complex)
                    potential_sij = potential_isj.swapaxes(0, 1)
                    potential_sij[...] = potential_ehr[np.ix_(e, h)].reshape(potential_sij.shape)
                    electron = Factors.of(electron_eck[e].transpose(2, 0, 1), complex)
                    self._batches.append(_Batch(electron, hole, potential_isj, own_e is h))

    def _potentials(self, site_ga: Array) -> Array:
        """(F·r − V − iΓ)/N, for each pair of orbitals and each of this rank's cells."""
        mesh, onset = self.bands.kpoints.mesh, self._absorber.onset
        cell_ra, d = mesh.lattice.cartesian(self._cell_rd), mesh.lattice.dimension
        place_sa, place_g = np.unique(site_ga[:, :d].round(9), axis=0, return_inverse=True)
        value_ssr = np.empty((len(place_sa), len(place_sa), len(cell_ra)), complex)
        for e, h in np.ndindex(value_ssr.shape[:2]):
            apart_ra = mesh.supercell.nearest_image(cell_ra + place_sa[e] - place_sa[h])
            way_r = (apart_ra @ _faces(mesh).T).max(axis=1)
            ramp_r = np.clip((way_r - onset) / (1 - onset), 0, None) ** 2
            # On the edge, the field's energy is the mean of the two sides'.
            tilt_r = apart_ra @ self._field_a * (way_r < 1 - 1e-9)
            value_ssr[e, h] = tilt_r - 1j * self._strongest * ramp_r
        value_ehr = value_ssr[np.ix_(place_g.ravel(), place_g.ravel())]
        if self._potential is not None:
            value_ehr -= attraction(self._potential, mesh, site_ga, self._cell_rd)
        value_ehr /= mesh.size
        return value_ehr

    def __call__(self, psi_p: Array, adjoint: bool = False, bright: bool = False) -> Array:
        """Hψ or H†ψ. `bright` is for a state that light reaches, and saves the other channels."""
        psi_cvk = self._fetch(psi_p.reshape(self.bands.shape))
        result_cvk = np.zeros_like(psi_cvk)
        for batch in (one for one in self._batches if one.is_bright or not bright):
            electron, hole = batch.electron, batch.hole
            fft = self._ffts[electron.rows * hole.columns]
            pair_ehk: Any = fft.values_sk.reshape(electron.rows, hole.columns, electron.points)
            sandwich(electron, psi_cvk[None], hole, pair_ehk[None, None])
            fft.to_cells()[...] *= batch.potential_isj.conj() if adjoint else batch.potential_isj
            fft.to_mesh()
            sandwich(electron, pair_ehk[None], hole, result_cvk[None, None], adjoint=True, add=True)
        image_p = self._fetch.add_up(result_cvk).ravel() + self.bands.transition_cvk.ravel() * psi_p
        if self._on_site is not None:
            image_p += self._on_site(psi_p[None])[0]
        if self._exchange_xp is not None:
            image_p += self.team.overlaps(self._exchange_xp, psi_p) @ self._exchange_xp
        return np.asarray(image_p)
