"""A sheet from Wannier90's output: finds the files, checks that they fit, and builds the model."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array, adjoint, peak
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.errors import InputError
from hpcexciton.formats import wannier90_files as files
from hpcexciton.models.sites import SiteModel

NEGLIGIBLE_HOPPING = 5e-3  # eV, between periodic copies of the sheet
MOST_SKEW = 1e-4  # eV; _hr.dat is rounded to 1e-6


@dataclass(frozen=True)
class _Terms:
    """One row for each ⟨m,0|O|n,R⟩, with its weight applied."""

    cell_td: Array
    pair_tg: Array
    value_tx: Array


class _Seed:
    """The files of one Wannier90 run, found from the one that holds the Hamiltonian."""

    def __init__(self, path: Path) -> None:
        match = re.fullmatch(r"(.*)_(tb|hr)\.dat", path.name, re.I)
        if not match:
            raise InputError(f"{path}: model.path must end in _tb.dat or _hr.dat.")
        self.path, self.name = path, match[1]
        self.listed = (files.read_tb if match[2].lower() == "tb" else files.read_hr)(path)
        self.count = self.listed.elements.value_rggx.shape[1]
        self.win_path, self.centres_path = self.find(".win"), self.find("_centres.xyz")
        self.win = files.read_win(self.win_path) if self.win_path else files.Win()
        self.wsvec_path = self.find("_wsvec.dat")
        self.shifts = files.read_wsvec(self.wsvec_path) if self.wsvec_path else None

    def find(self, ending: str) -> Path | None:
        exact = self.path.with_name(self.name + ending)
        if exact.is_file():
            return exact
        alike = (file for file in exact.parent.iterdir() if file.name.lower() == exact.name.lower())
        return min(alike, default=None)

    def cell(self) -> Array:
        for cell_da in (self.listed.lattice_da, self.win.lattice_da):
            if cell_da is not None:
                return cell_da
        raise InputError(
            f"{self.path}: the lattice is missing. Put {self.name}.win, with unit_cell_cart, "
            "beside it."
        )

    def weighted(self, elements: files.Elements) -> _Terms:
        return _weighted(elements, self.listed, self.shifts, self.wsvec_path or self.path)

    def position(self) -> _Terms | None:
        position, hamiltonian = self.listed.position, self.listed.elements
        r_path = self.find("_r.dat") if position is None else None
        position = files.read_r(r_path) if r_path else position
        # Converters from other codes leave the matrix zero. Then the centres file speaks.
        if position is None or (self.centres_path and not position.value_rggx.any()):
            return None
        same_cells = np.array_equal(position.cell_rd, hamiltonian.cell_rd)
        if not same_cells or position.value_rggx.shape[1] != self.count:
            raise InputError(
                f"{r_path or self.path}: the position's orbitals or R are not the Hamiltonian's. "
                "Write both again."
            )
        return self.weighted(position)

    def centres(self, position: _Terms | None) -> Array:
        centre_ga: Array = np.zeros((0, 3))
        if position is not None:
            centre_ga = _take_centres(position, self.count)
        elif self.centres_path:
            centre_ga = files.read_centres(self.centres_path)[0]
        if len(centre_ga) != self.count or peak(centre_ga) > 1e6:
            raise InputError(
                f"{self.centres_path or self.path}: the centres of the {self.count} Wannier "
                "functions are missing or damaged. Run Wannier90 with write_xyz = true and put "
                f"{self.name}_centres.xyz beside it, or use write_tb."
            )
        return centre_ga

    def atoms(self) -> Array:
        if self.centres_path and len(atom_sa := files.read_centres(self.centres_path)[1]):
            return atom_sa
        return self.win.atom_sa


def load_wannier90(path: Path, spinful: bool | None, snap_to_atoms: bool) -> SiteModel:
    seed, notes = _Seed(path), []
    cell_da = seed.cell()
    lattice, hopping = _sheet_lattice(path, cell_da), seed.weighted(seed.listed.elements)
    position = seed.position()
    centre_ga = seed.centres(position)
    if not centre_ga.any():
        notes.append("Warning: every Wannier centre is at the origin. Are they missing?")
    layer_g = _layers(centre_ga[:, 2], cell_da[2, 2])
    _require_sheet(path, seed.listed, hopping, layer_g)
    if snap_to_atoms:
        centre_ga, moved = _snapped(path, centre_ga, seed.atoms(), lattice, cell_da[2])
        notes.append(f"Centres were moved to their atoms by up to {moved:.3f} Å.")
    if spinful is None and not seed.win_path:
        notes.append(
            f"With no {seed.name}.win, each band holds both spins. Set model.spinful if not."
        )

    cell_rd = np.unique(np.r_[hopping.cell_td[:, :2], -hopping.cell_td[:, :2]], axis=0)
    hopping_rxgg, skew_rxgg = _hermitian(hopping, cell_rd, seed.count)
    if peak(skew_rxgg) > MOST_SKEW:
        raise InputError(
            f"{path}: the Hamiltonian is not Hermitian: H(R) and the adjoint of H(−R) differ by "
            f"{peak(skew_rxgg):.3g} eV. The file is damaged, or _wsvec.dat is from another run."
        )
    spin_factor = 1 if (seed.win.spinors if spinful is None else spinful) else 2
    site_ga = centre_ga - layer_g[:, None] * cell_da[2]
    model = SiteModel(lattice, 0, spin_factor, site_ga, cell_rd, hopping_rxgg[:, 0], notes=notes)
    if position is None:
        _check_centres(seed, model)
    else:
        _add_position(model, position)
    return model


def _add_position(model: SiteModel, position: _Terms) -> None:
    dipole_ragg, skew_ragg = _hermitian(position, model.cell_rd, model.band_count, slice(0, 2))
    model.dipole_ragg = dipole_ragg if dipole_ragg.any() else None
    phase_kr = np.exp(2j * np.pi * np.indices((6, 6)).reshape(2, -1).T @ model.cell_rd.T / 6)
    model.notes.append(
        "The position matrix r(k) was off Hermitian by up to "
        f"{peak(np.tensordot(phase_kr, skew_ragg, axes=1)):.3g} Å, "
        "and was averaged with its adjoint."
    )


def _check_centres(seed: _Seed, model: SiteModel) -> None:
    if stray := _stray_centre(model):
        message = (
            f"centre {stray} seems to lie in another cell than the Hamiltonian puts it in. "
            "Run Wannier90 with translate_home_cell = false, or use write_tb."
        )
        if seed.win.translated:
            raise InputError(f"{seed.centres_path}: {message}")
        model.notes.append(f"Warning: {message}")


def _sheet_lattice(path: Path, cell_da: Array) -> Lattice:
    length_d = np.linalg.norm(cell_da[:2].clip(-1e9, 1e9), axis=1)
    if (np.abs(cell_da[:2, 2]) > 1e-4 * length_d).any():
        raise InputError(
            f"{path}: the sheet is not in the xy plane: the first two lattice vectors have a z "
            "component. Turn the cell so that the vacuum lies along the third vector, and z."
        )
    lattice = Lattice(cell_da[:2, :2])
    if not 0.1 < length_d.min() <= length_d.max() < 1e6 or lattice.area < 1e-3 * length_d.prod():
        raise InputError(
            f"{path}: the first two lattice vectors do not span a plane. Check the cell."
        )
    return lattice


def _weighted(
    elements: files.Elements,
    listed: files.Hamiltonian,
    shifts: dict[tuple[int, ...], list[list[int]]] | None,
    shifts_path: Path,
) -> _Terms:
    """Divide by the degeneracy of R, and share each element among its Wigner-Seitz images."""
    r_t, m_t, n_t = np.indices(elements.value_rggx.shape[:3]).reshape(3, -1)
    cell_td, pair_tg = elements.cell_rd[r_t], np.c_[m_t, n_t]
    value_tx = elements.value_rggx[r_t, m_t, n_t] / listed.degeneracy_r[r_t, None]
    if shifts is None:
        return _Terms(cell_td, pair_tg, value_tx)
    keys = list(map(tuple, np.c_[cell_td, pair_tg + 1].tolist()))
    if shifts.keys() != set(keys):
        raise InputError(
            f"{shifts_path}: it lists {len(shifts)} elements, not the Hamiltonian's {len(keys)}. "
            "It is truncated, or from another run; write both files again."
        )
    images_t = np.array([len(shifts[key]) for key in keys])
    shift_td = np.array([shift for key in keys for shift in shifts[key]])
    cell_td, pair_tg, value_tx = (
        np.repeat(column, images_t, axis=0)
        for column in (cell_td, pair_tg, value_tx / images_t[:, None])
    )
    return _Terms(cell_td + shift_td, pair_tg, value_tx)


def _take_centres(position: _Terms, count: int) -> Array:
    """Remove the diagonal at R = 0 from the position matrix, and return it."""
    home_t = ~position.cell_td.any(axis=1) & (position.pair_tg[:, 0] == position.pair_tg[:, 1])
    centre_ga = np.zeros((count, 3))
    np.add.at(centre_ga, position.pair_tg[home_t, 0], position.value_tx[home_t].real)
    position.value_tx[home_t] = 0
    return centre_ga


def _layers(height_g: Array, period: float) -> Array:
    """Which periodic copy of the sheet each centre is in. A sheet at z = 0 is often split."""
    if (
        abs(period) < 8 or np.ptp(height_g) < abs(period) / 2
    ):  # under 8 Å there is no vacuum to find
        return np.zeros(len(height_g), int)
    sorted_g = np.sort(height_g / period % 1)
    gap_g = np.diff(sorted_g, append=sorted_g[0] + 1)
    vacuum = sorted_g[gap_g.argmax()] + gap_g.max() / 2
    layer_g = np.floor(height_g / period - vacuum).astype(int)
    return layer_g - layer_g[0]


def _require_sheet(path: Path, listed: files.Hamiltonian, hopping: _Terms, layer_g: Array) -> None:
    if not listed.elements.cell_rd[:, 2].any():
        return  # one k-point along the third vector
    m_t, n_t = hopping.pair_tg.T
    across_t = hopping.cell_td[:, 2] + layer_g[n_t] - layer_g[m_t] != 0
    if (strongest := peak(hopping.value_tx[across_t])) < NEGLIGIBLE_HOPPING:
        return
    along_d = [peak(hopping.value_tx[hopping.cell_td[:, d] != 0]) for d in (0, 1)]
    if min(along_d) < NEGLIGIBLE_HOPPING:
        raise InputError(
            f"{path}: the sheet is not in the xy plane: it extends along the third lattice vector. "
            "Turn the cell so that the vacuum lies along the third vector, and z."
        )
    raise InputError(
        f"{path}: this is a bulk crystal, with hoppings of {strongest:.3g} eV along the third "
        "lattice vector. Only sheets are treated: use a slab with vacuum, and mp_grid = n n 1."
    )


def _snapped(
    path: Path, centre_ga: Array, atom_sa: Array, lattice: Lattice, third_a: Array
) -> tuple[Array, float]:
    if not len(atom_sa):
        raise InputError(
            f"{path}: snap_to_atoms needs the atoms. Put the .win or _centres.xyz file beside it."
        )
    offset_gsa = atom_sa - centre_ga[:, None]
    if abs(third_a[2]) >= 8:
        offset_gsa -= np.rint(offset_gsa[..., 2:] / third_a[2]) * third_a
    offset_gsa[..., :2] = lattice.fold(offset_gsa[..., :2].reshape(-1, 2)).reshape(
        len(centre_ga), -1, 2
    )
    distance_gs = np.linalg.norm(offset_gsa, axis=2)
    nearest_ga = offset_gsa[np.arange(len(centre_ga)), distance_gs.argmin(axis=1)]
    return centre_ga + nearest_ga, float(distance_gs.min(axis=1).max())


def _hermitian(
    terms: _Terms, cell_rd: Array, count: int, parts: slice = slice(None)
) -> tuple[Array, Array]:
    """The Hermitian part of the operator at k_z = 0, and the operator less its adjoint.

    `cell_rd` is sorted and holds −R with every R, so reversing it gives −R.
    """
    number = {cell: r for r, cell in enumerate(map(tuple, cell_rd.tolist()))}
    r_t = [number[i, j] for i, j, _ in terms.cell_td]
    value_tx = terms.value_tx[:, parts]
    matrix_rggx = np.zeros((len(cell_rd), count, count, value_tx.shape[1]), complex)
    np.add.at(matrix_rggx, (r_t, *terms.pair_tg.T), value_tx)
    matrix_rxgg = np.moveaxis(matrix_rggx, 3, 1)
    mirror_rxgg = adjoint(matrix_rxgg[::-1])
    return (matrix_rxgg + mirror_rxgg) / 2, matrix_rxgg - mirror_rxgg


def _stray_centre(model: SiteModel) -> int | None:
    """The number of an orbital whose strong hoppings point, on average, into another cell."""
    centre_ga = model.sites_sa[:, :2]
    weight_rgg = np.abs(model.hopping_rgg) ** 2 * (1 - np.eye(model.band_count))
    bond_rgga = (
        model.lattice.cartesian(model.cell_rd)[:, None, None] + centre_ga - centre_ga[:, None]
    )
    total_g = np.maximum(weight_rgg.sum(axis=(0, 2)), 1e-12)
    mean_ga = np.einsum("rgh,rgha->ga", weight_rgg, bond_rgga) / total_g[:, None]
    excess_g = np.linalg.norm(mean_ga, axis=1) - np.linalg.norm(model.lattice.fold(mean_ga), axis=1)
    return int(excess_g.argmax()) + 1 if excess_g.max() > 0.3 * model.lattice.constant else None
