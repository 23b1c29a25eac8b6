"""The filled and the empty states of a sheet in a magnetic field, as Wannier functions.

With U = [U_v | U_c] unitary under ⋆, the projector on the filled states is P = U_v ⋆ U_v†, and a
pair is ψ = U_c ⋆ φ ⋆ U_v† for any φ. So no constraint has to be kept while a solver iterates.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array, adjoint
from hpcexciton.fields.functions import NoGapError, below, orthonormal
from hpcexciton.fields.star import Cells, dagger, reach_of, signed, star
from hpcexciton.fields.wannier import smooth_frame
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.models.sites import SiteModel
from hpcexciton.parallel.team import Team
from hpcexciton.units import BOHR_MAGNETON, FLUX_PER_TESLA

GRIDS = (7, 11, 15, 21, 27, 35, 45, 55, 63, 75, 99, 125, 165)  # odd, and quick to transform
# Tries of the filter: the share of the gap that is taken to stay open in the field, and by what
# share of their width the bands may spread.
FILTERS = ((0.7, 0.03), (0.35, 0.2), (0.1, 1.0))
LOOSER = 30  # what h loses shifts an exciton in full, but U's tail meets only the weak, far V


def flux_of(model: SiteModel, field: float) -> float:
    """Through one cell, in radians, with the sign of a₁ × a₂."""
    return float(FLUX_PER_TESLA * field * np.linalg.det(model.lattice.vectors_da))


def conserved_sets(model: SiteModel) -> list[Array]:
    """Groups of orbitals that nothing joins, such as those of each spin."""
    joined_gg = model.hopping_rgg.any(axis=0)
    if model.dipole_ragg is not None:
        joined_gg |= model.dipole_ragg.any(axis=(0, 1))
    if model.angular_gg is not None:
        joined_gg |= model.angular_gg != 0
    count, label_g = scipy.sparse.csgraph.connected_components(joined_gg, directed=False)
    return [np.flatnonzero(label_g == label) for label in range(count)]


def zeeman(model: SiteModel, field: float) -> Array:
    """μ_B (L_z + 2S_z) B, as far as the model knows them. If each band holds both spins, light
    keeps the spin, and its moment cancels between electron and hole."""
    moment_gg = np.zeros((model.band_count,) * 2, complex)
    if model.angular_gg is not None:
        moment_gg += model.angular_gg
    if model.spin_up_g is not None and model.spin_factor == 1:
        moment_gg += np.diag(np.where(model.spin_up_g, 1.0, -1.0))
    return BOHR_MAGNETON * field * moment_gg


class Sector(Frozen):
    """One conserved set of orbitals. Its symbols have the filled functions first."""

    orbital_g: Array
    filled: int
    bare_gnji: Array  # U with no field
    frame_gnji: Array  # U
    energy_nnji: Array  # U† ⋆ h ⋆ U
    position_annji: Array  # U† ⋆ (r ⋆ U), along x, y and z, less the function's own cell
    energy_reach: int  # the rows of h that the products keep
    reach: int  # and of U and r

    @property
    def v(self) -> slice:
        return slice(0, self.filled)

    @property
    def c(self) -> slice:
        return slice(self.filled, len(self.orbital_g))


def _symbol(
    model: SiteModel, orbital_g: Array, matrix_xgg: Array, field: float, size: int
) -> Array:
    """The symbol of ⟨g,0|A|h,R⟩. Peierls' phase between the sites, less that between their cells,
    is −b [(τ_g + τ_h) × R + τ_h × τ_g]/2 in the gauge that the cells have."""
    site_g = model.sites_sa[orbital_g, :2] @ [1, 1j]
    cell_r = -model.lattice.cartesian(model.cell_rd) @ [1, 1j]
    area_rgg = (np.add.outer(site_g, site_g).conj() * cell_r[:, None, None]).imag
    area_rgg += np.outer(site_g, site_g.conj()).imag
    value_rgg = matrix_xgg[:, orbital_g[:, None], orbital_g]
    symbol_jigg = np.zeros((size, size, *value_rgg.shape[1:]), complex)
    phased_rgg = value_rgg * np.exp(-0.5j * FLUX_PER_TESLA * field * area_rgg)
    np.add.at(symbol_jigg, tuple(-model.cell_rd.T[::-1].astype(int) % size), phased_rgg)
    return np.ascontiguousarray(symbol_jigg.transpose(2, 3, 0, 1))


def _bands(symbol_ghji: Array) -> tuple[Array, Array]:
    """The energies (j, i, n) and the states (j, i, g, n), as with no field."""
    return np.linalg.eigh(np.fft.fft2(symbol_ghji).transpose(2, 3, 0, 1))


def _tail(symbol_ghji: Array) -> float:
    """The most that the outermost rows or columns of cells hold."""
    edge = symbol_ghji.shape[2] // 2
    rims = symbol_ghji[:, :, edge : edge + 2], symbol_ghji.swapaxes(2, 3)[:, :, edge : edge + 2]
    return max(float(abs(np.fft.fft(rim)).max(initial=0)) for rim in rims)


def filling(model: SiteModel, field: float) -> list[tuple[Array, int]]:
    """Each conserved set, and how many of its bands are filled. No scissor helps here."""
    sets, found = conserved_sets(model), []
    size = 48 if model.band_count < 64 else 12
    for strength in (0.0, field):
        moment_gg, energy_skn = zeeman(model, strength), []
        for orbital_g in sets:
            symbol_ghji = _symbol(model, orbital_g, model.hopping_rgg, 0.0, size)
            symbol_ghji[:, :, 0, 0] += moment_gg[np.ix_(orbital_g, orbital_g)]
            energy_skn.append(_bands(symbol_ghji)[0].reshape(size**2, -1))
        energy_kn = np.sort(np.hstack(energy_skn))
        top, bottom = energy_kn[:, model.occupied - 1].max(), energy_kn[:, model.occupied].min()
        found.append([int((own_kn[0] <= top).sum()) for own_kn in energy_skn])
        if bottom <= top or found[0] != found[-1]:
            raise NoGapError(
                "its Zeeman energy closes the gap"
                if strength
                else "the filled and the empty bands overlap in energy before the scissor"
            )
    return list(zip(sets, found[0], strict=True))


def grids(
    model: SiteModel, orbital_g: Array, filled: int, cut: float
) -> Iterator[tuple[int, Array]]:
    """The sizes of grid on which the projector has died away, each with the states there."""
    least = 2 * int(abs(model.cell_rd).max()) + 3
    for size in (size for size in GRIDS if size >= least):
        state_jign = _bands(_symbol(model, orbital_g, model.hopping_rgg, 0.0, size))[1]
        projector_ghji = (state_jign[..., :filled] @ adjoint(state_jign[..., :filled])).T
        if _tail(np.fft.ifft2(projector_ghji)) < cut:
            yield size, state_jign
    raise NoGapError(
        f"the gap is so narrow that the filled states reach over {GRIDS[-1] // 2} cells"
    )


def _bare_frames(model: SiteModel, orbital_g: Array, filled: int, cut: float) -> Iterator[Array]:
    """U with no field, on ever larger grids that hold it."""
    for size, state_jign in grids(model, orbital_g, filled, cut):
        vectors_da = model.lattice.vectors_da
        unit_da = vectors_da / np.linalg.norm(vectors_da, axis=1, keepdims=True)
        cell_jia = np.stack(np.meshgrid(signed(size), signed(size)), -1) @ unit_da
        squared_ji = (cell_jia**2).sum(axis=2) / max(size / 45, 1) ** 2
        groups = [part for part in np.split(state_jign, [filled], axis=3) if part.size]
        frame_jign = np.concatenate([smooth_frame(part, squared_ji) for part in groups], axis=3)
        bare_gnji = np.fft.ifft2(frame_jign.transpose(2, 3, 0, 1))
        if _tail(bare_gnji) < cut:
            yield np.ascontiguousarray(bare_gnji)


def make_sector(
    model: SiteModel, orbital_g: Array, filled: int, field: float, cut: float
) -> Sector:
    """`cut` is what the products may leave out: of U, and in eV and Å of h and r."""
    for bare_gnji in _bare_frames(model, orbital_g, filled, cut):
        start = Sector(orbital_g, filled, bare_gnji, bare_gnji, bare_gnji, bare_gnji, 0, 0)
        sector = in_field(start, model, field, cut)
        if _tail(sector.frame_gnji) < 2 * cut:  # a strong field may narrow the gap
            break
    blocks = [sector.energy_nnji[side, side] for side in (sector.v, sector.c)]
    return replace(
        sector,
        energy_reach=max(reach_of(symbol, 2 * cut) for symbol in blocks),
        reach=max(
            reach_of(x, LOOSER * cut) for x in (sector.frame_gnji, *sector.position_annji / 3)
        ),
    )


def in_field(sector: Sector, model: SiteModel, field: float, cut: float) -> Sector:
    """The sector at another field, with the same gauge and reach.

    To purify the projector of no field would not do: it would be a projector, but not on the
    filled states. So a polynomial in h filters the Wannier functions.
    """
    orbital_g, size, v, c = sector.orbital_g, sector.bare_gnji.shape[2], sector.v, sector.c
    cells = Cells(Team(), (size, size), flux_of(model, field))
    plain_ghji, h_ghji = (_symbol(model, orbital_g, model.hopping_rgg, b, size) for b in (0, field))
    for symbol_ghji in (plain_ghji, h_ghji):
        symbol_ghji[:, :, 0, 0] += zeeman(model, field)[np.ix_(orbital_g, orbital_g)]
    energy_jin = _bands(plain_ghji)[0]
    for frame_gnji in _candidates(cells, h_ghji, sector, energy_jin, cut):
        moved = [
            star(cells, h_ghji, frame_gnji),
            *_displaced(cells, model, sector, frame_gnji, field),
        ]
        both_nxji = star(cells, dagger(frame_gnji), np.concatenate(moved, axis=1))
        energy_nnji, *position_annji = ((x + dagger(x)) / 2 for x in np.split(both_nxji, 4, axis=1))
        if abs(energy_nnji[c, v]).max(initial=0) < 10 * cut:
            return replace(
                sector,
                frame_gnji=frame_gnji,
                energy_nnji=energy_nnji,
                position_annji=np.array(position_annji),
            )
    raise NoGapError("the field closes the gap, or nearly")


def _displaced(
    cells: Cells, model: SiteModel, sector: Sector, frame_gnji: Array, field: float
) -> Iterator[Array]:
    """r ⋆ U along each axis: the orbitals' places, and the model's position matrix."""
    cell_aji = np.tensordot(model.lattice.vectors_da.T, cells.index_dji, 1)
    site_ag, dipole_ragg = model.sites_sa[sector.orbital_g].T, model.dipole_ragg
    for a in range(3):
        moved_gnji = (site_ag[a, :, None, None, None] + (cell_aji[a] if a < 2 else 0)) * frame_gnji
        if dipole_ragg is not None and a < dipole_ragg.shape[1]:
            dipole_ghji = _symbol(model, sector.orbital_g, dipole_ragg[:, a], field, cells.shape[0])
            moved_gnji += star(cells, dipole_ghji, frame_gnji)
        yield moved_gnji


def _candidates(
    cells: Cells, h_ghji: Array, sector: Sector, energy_jin: Array, cut: float
) -> Iterator[Array]:
    """Unitary frames, from ever more careful filters."""
    bare_gnji, v, c = sector.bare_gnji, sector.v, sector.c
    if not h_ghji[~np.eye(len(h_ghji), dtype=bool)].any() or sector.filled in (0, len(h_ghji)):
        yield bare_gnji  # no orbital is partly filled
        return
    top, bottom = energy_jin[..., v].max(), energy_jin[..., c].min()
    for share, spread in FILTERS:
        margin = spread * np.ptp(energy_jin)
        bounds = energy_jin.min() - margin, energy_jin.max() + margin
        step = (top + bottom) / 2, share * (bottom - top)
        filled_gnji = below(cells, h_ghji, bare_gnji, bounds, step, cut / 30)
        frame_gnji = np.concatenate([filled_gnji[:, v], (bare_gnji - filled_gnji)[:, c]], axis=1)
        if (unitary_gnji := orthonormal(cells, frame_gnji, cut)) is not None:
            yield unitary_gnji
