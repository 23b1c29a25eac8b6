"""Excitons in real space: |ψ(r_e, r_h)|² with the hole held where it is most likely."""

import numpy as np

from hpcexciton.arrays import Array, batches, k_last, product
from hpcexciton.bse.bands import Bands
from hpcexciton.storage.hdf5 import Field, Fields

MOST_POINTS = 2**16  # in one picture
SAME_SITE = 0.7  # Å: orbitals this close share the hole


def density_about_hole(bands: Bands, psi_ncvk: Array, levels: list[slice], radius: float) -> Fields:
    """One picture for each level, over the cells that an exciton of `radius` fills."""
    model, mesh = bands.model, bands.slab.mesh
    lattice, site_sa = model.lattice, model.sites_sa
    hole_a = site_sa[_likeliest_hole(bands, psi_ncvk[levels[0]])]
    # Each site is moved to its image next to the hole, so that the picture is centred.
    apart_sa = site_sa - hole_a
    offset_sa = lattice.fold(apart_sa[:, :2])
    moved_sd = np.rint(lattice.fractional(offset_sa - apart_sa[:, :2]))
    # The points of a plane-wave grid are not orbitals, and the hole takes only one of them.
    near = SAME_SITE if len(site_sa) == model.band_count else 1e-6
    holes_h = np.flatnonzero(np.linalg.norm(np.c_[offset_sa, apart_sa[:, 2]], axis=1) < near)

    affordable = np.sqrt(MOST_POINTS / len(site_sa) * lattice.area / np.pi)
    reach = min(2.5 * radius + 2 * lattice.constant, 0.499 * mesh.supercell.constant, affordable)
    cell_rd = lattice.within(reach)
    density_nsr = _density(bands, psi_ncvk[: levels[-1].stop], holes_h, moved_sd, cell_rd)
    density_lp = np.array([density_nsr[level].mean(axis=0).ravel() for level in levels], np.float32)
    point_pa = (offset_sa[:, None] + lattice.cartesian(cell_rd)).reshape(-1, 2)
    what = "probability of the electron there and the hole at the origin, mean over the level"
    return {
        "density_r": Field(density_lp, "1", what, "level point"),
        "density_r_point": Field(point_pa, "Å", "electron less hole position", "point cartesian"),
        "hole_position": Field(hole_a, "Å", "where the hole is held (x, y, z)", "cartesian"),
    }


def _likeliest_hole(bands: Bands, psi_ncvk: Array) -> int:
    weight_s = np.zeros(len(bands.model.sites_sa))
    for part in batches(bands.slab.size, 2**16 // len(weight_s)):
        valence_kvs = bands.model.amplitudes(bands.valence.select(part))
        hole_ncks = np.einsum("ncvk,kvs->ncks", psi_ncvk[..., part], valence_kvs.conj())
        weight_s += (np.abs(hole_ncks) ** 2).sum(axis=(0, 1, 2))
    weight_s = bands.slab.team.sum(weight_s)
    # Of sites that symmetry makes equal, the first is taken.
    return bands.slab.team.broadcast(int(np.argmax(weight_s > (1 - 1e-3) * weight_s.max())))


def _density(
    bands: Bands, psi_ncvk: Array, holes_h: Array, moved_sd: Array, cell_rd: Array
) -> Array:
    """Σ_h |Σ_kcv ψ_cv(k) φ_ck(r_s + R) φ*_vk(r_h)|²/N, (n, s, r).

    Few cells are wanted, so the Fourier sum is direct: along the columns, then along the rows.
    """
    model, slab, count_s = bands.model, bands.slab, len(moved_sd)
    (first_a, a_r), (second_b, b_r) = (np.unique(n_r, return_inverse=True) for n_r in cell_rd.T)
    (rows, columns), (all_rows, _) = slab.shape, slab.mesh.shape
    wave_ia = np.exp(2j * np.pi * np.outer(np.arange(all_rows)[slab.rows], first_a) / all_rows)
    wave_jb = np.exp(2j * np.pi * np.outer(np.arange(columns), second_b) / columns)
    sum_nshab = np.zeros(
        (len(psi_ncvk), count_s, len(holes_h), len(first_a), len(second_b)), complex
    )
    for some in batches(rows, 2**16 // (count_s * columns)):
        part = slice(some.start * columns, some.stop * columns)
        phase_k1s = np.exp(2j * np.pi * bands.states.k_kd[part] @ moved_sd.T)[:, None]
        electron_kcs = phase_k1s * model.amplitudes(bands.conduction.select(part))
        hole_kvs = phase_k1s * model.amplitudes(bands.valence.select(part))
        electron_sck = k_last(electron_kcs.swapaxes(1, 2))
        hole_vhk = k_last(hole_kvs[..., holes_h].conj())
        for psi_cvk, sum_shab in zip(psi_ncvk, sum_nshab, strict=True):
            pair_shk = product(electron_sck, product(psi_cvk[..., part], hole_vhk))
            half_xb = pair_shk.reshape(-1, columns) @ wave_jb
            half_shib = half_xb.reshape(count_s, len(holes_h), -1, len(second_b))
            sum_shab += wave_ia[some].T @ half_shib
    squared_nshr = [np.abs(slab.team.sum(sum_shab[..., a_r, b_r])) ** 2 for sum_shab in sum_nshab]
    return np.sum(squared_nshr, axis=2) / slab.mesh.size
