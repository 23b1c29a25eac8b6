"""Excitons in real space: |ψ(r_e, r_h)|² with the hole held where it is most likely."""

import numpy as np

from hpcexciton.arrays import Array, batches, matrix_product
from hpcexciton.bse.bands import Bands
from hpcexciton.crystal.lattice import UNIT_BALL
from hpcexciton.storage.hdf5 import Field, Fields

MOST_POINTS = 2**16  # in one picture
SAME_SITE = 0.7  # Å: orbitals this close share the hole
SINGLE = np.complex64


def density_about_hole(bands: Bands, psi_ncvk: Array, levels: list[slice], radius: float) -> Fields:
    """One picture for each level, over the cells that an exciton of `radius` fills."""
    model, mesh = bands.model, bands.kpoints.mesh
    lattice, site_sa = model.lattice, model.sites_sa
    hole_a = site_sa[_likeliest_hole(bands, psi_ncvk[levels[0]])]
    # Each site is moved to its image next to the hole, so that the picture is centred.
    apart_sa = site_sa - hole_a
    within_sa, across_sa = np.split(apart_sa, [lattice.dimension], axis=1)
    offset_sa = lattice.nearest_image(within_sa)
    moved_sd = np.rint(lattice.fractional(offset_sa - within_sa))
    # The points of a plane-wave grid are not orbitals, and the hole takes only one of them.
    near = SAME_SITE if len(site_sa) == model.band_count else 1e-6
    holes_h = np.flatnonzero(np.linalg.norm(np.c_[offset_sa, across_sa], axis=1) < near)

    ball = UNIT_BALL[lattice.dimension]
    affordable = (MOST_POINTS / len(site_sa) * lattice.volume / ball) ** (1 / lattice.dimension)
    reach = min(2.5 * radius + 2 * lattice.constant, 0.499 * mesh.supercell.constant, affordable)
    cell_rd = lattice.within(reach)
    density_nsr = _density(bands, psi_ncvk[: levels[-1].stop], holes_h, moved_sd, cell_rd)
    density_lp = np.array([density_nsr[level].mean(axis=0).ravel() for level in levels], np.float32)
    point_pa = (offset_sa[:, None] + lattice.cartesian(cell_rd)).reshape(-1, lattice.dimension)
    what = "probability of the electron there and the hole at the origin, mean over the level"
    fields = {
        "density_r": Field(density_lp, "1", what, "level point"),
        "density_r_point": Field(point_pa, "Å", "electron less hole position", "point cartesian"),
        "hole_position": Field(hole_a, "Å", "where the hole is held (x, y, z)", "cartesian"),
    }
    if across_sa.any() and lattice.dimension == 1:
        across_pa, what = np.repeat(across_sa, len(cell_rd), axis=0), "electron less hole y and z"
        fields["density_r_across"] = Field(across_pa, "Å", what, "point cartesian")
    elif across_sa.any():
        height_p, what = np.repeat(across_sa, len(cell_rd)), "electron less hole height"
        fields["density_r_height"] = Field(height_p, "Å", what, "point")
    return fields


def site_weights(bands: Bands, psi_ncvk: Array) -> tuple[Array, Array]:
    """The probability of the electron on each site, wherever the hole is, and that of the hole."""
    model = bands.model
    weight_2s = np.zeros((2, len(model.sites_sa)))
    for part in batches(bands.kpoints.size, 2**16 // len(model.sites_sa)):
        electron_kcs = model.amplitudes(bands.conduction.select(part))
        hole_kvs = model.amplitudes(bands.valence.select(part)).conj()
        for psi_kcv in np.moveaxis(psi_ncvk[..., part], 3, 1):
            sides = (psi_kcv.swapaxes(1, 2), electron_kcs), (psi_kcv, hole_kvs)
            weight_2s += [(np.abs(matrix_product(*side)) ** 2).sum(axis=(0, 1)) for side in sides]
    electron_s, hole_s = bands.kpoints.team.sum(weight_2s) / len(psi_ncvk)
    return electron_s, hole_s


def carriers_in_cell(bands: Bands, psi_ncvk: Array, levels: list[slice]) -> Fields:
    """For each level, where in the cell each carrier is. It shows a moiré pattern's traps."""
    if bands.model.orbitals is None:
        return {}
    weight_l2s = np.array([site_weights(bands, psi_ncvk[level]) for level in levels])
    fields = {
        "site_position": Field(bands.model.sites_sa, "Å", "of each orbital", "site cartesian")
    }
    for number, carrier in enumerate(("electron", "hole")):
        what = f"probability of the {carrier} on each orbital, mean over the level"
        fields[f"{carrier}_weight"] = Field(weight_l2s[:, number], "1", what, "level site")
    return fields


def _likeliest_hole(bands: Bands, psi_ncvk: Array) -> int:
    _, weight_s = site_weights(bands, psi_ncvk)
    # Of sites that symmetry makes equal, the first is taken.
    return bands.kpoints.team.broadcast(int(np.argmax(weight_s > (1 - 1e-3) * weight_s.max())))


def _density(
    bands: Bands, psi_ncvk: Array, holes_h: Array, moved_sd: Array, cell_rd: Array
) -> Array:
    """Σ_h |Σ_kcv ψ_cv(k) φ_ck(r_s + R) φ*_vk(r_h)|²/N, (n, s, r).

    Few cells are wanted, so the Fourier sum is direct: along the mesh's lines, then across them.
    Single precision is enough for a picture.
    """
    model, kpoints, shape = bands.model, bands.kpoints, bands.kpoints.mesh.shape
    length, count_s, count_h = shape[-1], len(moved_sd), len(holes_h)
    across_ad, a_r = np.unique(cell_rd[:, :-1], axis=0, return_inverse=True)
    along_b, b_r = np.unique(cell_rd[:, -1], return_inverse=True)
    wave_bj = np.exp(2j * np.pi * np.outer(along_b, np.arange(length)) / length).astype(SINGLE)
    first, last = kpoints.points.start // length, -(-kpoints.points.stop // length)
    sum_nabx = np.zeros((len(psi_ncvk), len(across_ad), len(along_b), count_s * count_h), SINGLE)
    for some in batches(last - first, 2**17 // (count_s * count_h * length)):
        # A rank's points may begin and end within a line. The rest of that line counts as zero.
        lines = np.arange(first, last)[some]
        begin, end = (line * length - kpoints.points.start for line in (lines[0], lines[-1] + 1))
        part = slice(max(begin, 0), min(end, kpoints.size))
        line_ld = np.transpose(np.unravel_index(lines * length, shape))[:, :-1] / shape[:-1]
        wave_al = np.exp(2j * np.pi * across_ad @ line_ld.T).astype(SINGLE)
        phase_k1s = np.exp(2j * np.pi * bands.states.k_kd[part] @ moved_sd.T)[:, None]
        electron_ksc = (phase_k1s * model.amplitudes(bands.conduction.select(part))).swapaxes(1, 2)
        hole_kvh = (phase_k1s * model.amplitudes(bands.valence.select(part)))[..., holes_h].conj()
        electron_ksc, hole_kvh = (x.astype(SINGLE, order="C") for x in (electron_ksc, hole_kvh))
        pair_ksh = np.zeros((end - begin, count_s, count_h), SINGLE)
        for psi_cvk, sum_abx in zip(psi_ncvk, sum_nabx, strict=True):
            psi_kcv = np.moveaxis(psi_cvk[..., part], 2, 0).astype(SINGLE)
            half_kch = matrix_product(psi_kcv, hole_kvh)
            pair_ksh[part.start - begin : part.stop - begin] = matrix_product(
                electron_ksc, half_kch
            )
            sum_abx += np.tensordot(wave_al, wave_bj @ pair_ksh.reshape(len(lines), length, -1), 1)
    squared_nrx = [np.abs(kpoints.team.sum(sum_abx[a_r.ravel(), b_r])) ** 2 for sum_abx in sum_nabx]
    squared_nrsh = np.reshape(squared_nrx, (len(psi_ncvk), len(cell_rd), count_s, count_h))
    return squared_nrsh.sum(axis=3).swapaxes(1, 2) / kpoints.mesh.size
