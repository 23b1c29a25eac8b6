"""The point group of a model and its interaction. `invariants.py` measures each operation."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.symmetry import about_z, group_name
from hpcexciton.frozen import Frozen
from hpcexciton.models.protocol import Model
from hpcexciton.models.pseudopotential import Pseudopotential
from hpcexciton.models.sites import SiteModel, is_large_cell
from hpcexciton.planning import invariants
from hpcexciton.screening.potential import Potential

# By how much an operation may change the model, as a part of what is measured.
TOLERANCE = 1e-3
NOISY_TOLERANCE = 1e-2  # for a model with no exact symmetry, as from first principles
INVERSION_TOLERANCE = 3e-4  # for the operations that forbid a second-order response outright
EXACT = 1e-9
MISPLACED = 0.2  # Å: in a large cell, an operation that moves the sites this far is not tried


class PointGroup(Frozen, eq=False):
    """3×3 Cartesian matrices, the identity first, and the change that each makes to the model."""

    matrix_oaa: Array
    change_o: Array

    @property
    def name(self) -> str:
        """The Hermann-Mauguin symbol."""
        return group_name(list(self.matrix_oaa))

    def within(self, limit: float) -> Array:
        """The matrices of the subgroup that changes the model by no more than `limit`."""
        return self.matrix_oaa[_closed(self.matrix_oaa, self.change_o, self.change_o <= limit)]


def find_symmetry(model: Model, potential: Potential | None = None) -> PointGroup:
    """A sheet counts as a layer in space, and a chain as a rod, of whose rotations only those
    of a crystal are tried. With a `potential`, only what its screening and radii keep counts."""
    matrix_oaa = _candidates(model.lattice, model.sites_sa)
    if potential is not None and model.orbitals is not None and len(set(potential.radii)) > 1:
        model = _marked(model.orbitals, potential.radii)
    change_o = changes_under(model, matrix_oaa)
    if potential is not None and (screen := potential.screen) is not None:
        probe_ox = np.array([screen.probe(model.sites_sa, matrix) for matrix in matrix_oaa])
        change_o = np.maximum(change_o, invariants.relative_change(probe_ox))
    trace_o = np.einsum("oaa->o", matrix_oaa)
    passes_o = change_o <= _limits(matrix_oaa, change_o, model.lattice.dimension)
    passes_o &= abs(trace_o - trace_o.round()) < 0.1  # no crystal has a twelvefold axis
    member_s = _closed(matrix_oaa, change_o, passes_o)
    return PointGroup(matrix_oaa[member_s], change_o[member_s])


def point_group(model: Model, potential: Potential | None = None) -> tuple[str, list[Array]]:
    """The name and the matrices of `find_symmetry`."""
    group = find_symmetry(model, potential)
    return group.name, list(group.matrix_oaa)


@singledispatch
def changes_under(model: Model, matrix_oaa: Array) -> Array:
    """By what part each operation changes the model. If it cannot tell, only the identity holds."""
    if model.orbitals is None:
        return np.sign(np.arange(len(matrix_oaa)))
    if is_large_cell(model):
        return _by_cosets(model.orbitals, matrix_oaa)
    return np.array([0.0, *map(invariants.Loops(model.orbitals).change, matrix_oaa[1:])])


@changes_under.register
def _of_plane_waves(model: Pseudopotential, matrix_oaa: Array) -> Array:
    return np.array([invariants.form_factor_change(model, matrix) for matrix in matrix_oaa])


def _by_cosets(model: SiteModel, matrix_oaa: Array) -> Array:
    """The changes from as few measurements as can be. If the operations h and h′ are exact
    symmetries, h g h′ changes the model just as much as g does."""
    loops, table_oo, exact_s = invariants.Loops(model), _products(matrix_oaa), np.zeros(1, int)
    change_o = np.r_[0.0, np.full(len(matrix_oaa) - 1, np.inf)]
    # First those that leave k alone, which cost little. Then threefold axes, the likeliest to hold.
    d = model.lattice.dimension
    moves_k_o = np.einsum("oaa->o", matrix_oaa[:, :d, :d]).round() < d
    for o in np.lexsort([abs(np.einsum("oaa->o", matrix_oaa)).round(), moves_k_o]):
        change_o[o] = change_o[table_oo[np.ix_(table_oo[exact_s, o], exact_s)]].min()
        if np.isinf(change_o[o]):
            is_off = invariants.moves_sites(model, matrix_oaa[o], MISPLACED)
            change_o[o] = 1.0 if is_off else loops.change(matrix_oaa[o])
        if change_o[o] < EXACT:
            exact_s = _generated(table_oo, np.unique(np.r_[exact_s, o]))
    return change_o


def _marked(model: SiteModel, radii: tuple[float, ...]) -> SiteModel:
    """The model with each orbital's energy moved by its radius, so that a symmetry keeps both."""
    hopping_rgg = model.hopping_rgg.copy()
    hopping_rgg[~model.cell_rd.any(axis=1)] += 0.317 * np.diag(radii)
    return replace(model, hopping_rgg=hopping_rgg)


def _products(matrix_oaa: Array) -> Array:
    """The group's multiplication table."""
    flat_ox = matrix_oaa.reshape(len(matrix_oaa), 9)
    return ((matrix_oaa[:, None] @ matrix_oaa).reshape(len(flat_ox), -1, 9) @ flat_ox.T).argmax(2)


def _generated(table_oo: Array, some_s: Array) -> Array:
    while len(products_s := np.unique(table_oo[np.ix_(some_s, some_s)])) > len(some_s):
        some_s = products_s
    return products_s


def _closed(matrix_oaa: Array, change_o: Array, passes_o: Array) -> Array:
    """Take up the best-kept operations first, each only if all of its products pass too."""
    table_oo, member_s = _products(matrix_oaa), np.zeros(1, int)
    for o in np.argsort(np.maximum(change_o, EXACT), kind="stable"):
        if passes_o[o] and o not in member_s:
            larger_s = _generated(table_oo, np.r_[member_s, o])
            if passes_o[larger_s[1:]].all():
                member_s = larger_s
    return member_s


def _limits(matrix_oaa: Array, change_o: Array, dimension: int) -> Array:
    """Where some symmetry is exact, a small breaking of another is meant, and is no noise."""
    axes = 2 if dimension == 2 else 3
    trace_o = np.trace(matrix_oaa[:, :axes, :axes], axis1=1, axis2=2).round()
    exact = (change_o[trace_o < axes] < EXACT).any()
    limit_o = np.full(len(change_o), TOLERANCE if exact else NOISY_TOLERANCE)
    # Inversion, and for a sheet also that of its plane alone and that of z alone.
    limit_o[abs(trace_o) == axes] = INVERSION_TOLERANCE
    return limit_o


def _candidates(lattice: Lattice, site_sa: Array) -> Array:
    """The lattice's operations in three dimensions, with the identity first."""
    d = lattice.dimension
    # In a slightly strained lattice, operations can pass while their products do not.
    for tolerance in (1e-3, 1e-4, 1e-5, 1e-9):
        along_oaa = np.array(lattice.point_group(tolerance))
        overlap_pqo = np.einsum("pqab,oab->pqo", along_oaa[:, None] @ along_oaa, along_oaa)
        if overlap_pqo.max(axis=2).min() > d - 0.01:
            break
    across = _around_axis(site_sa) if d == 1 else [np.eye(3 - d), -np.eye(3 - d)][: 4 - d]
    matrices = [np.pad(m, (0, 3 - d)) + np.pad(n, (d, 0)) for m in along_oaa for n in across]
    return np.array(sorted(matrices, key=lambda matrix: -round(np.trace(matrix), 1)))


def _around_axis(site_sa: Array) -> list[Array]:
    """Mirrors and turns in the yz plane, in steps of 30°, with one mirror where the sites may
    have one. The first of the moments Σ (y + iz)ⁿ that does not vanish tells where that is."""
    place_s, n_n = (site_sa[:, 1:] - site_sa[:, 1:].mean(axis=0)) @ [1, 1j], np.arange(2, 200)
    moment_n = ((place_s / max(abs(place_s).max(), 0.1)) ** n_n[:, None]).mean(axis=1)
    first = (np.angle(moment_n**2) / n_n)[abs(moment_n) > 0.02][:1].sum()
    # Quarter turns come early, so that the mirrors normal to y and z are taken where both hold.
    angle_s = np.pi / 6 * np.array([0, 6, 3, 9, 2, 4, 8, 10, 1, 5, 7, 11])

    mirrors = [about_z(first + angle)[:2, :2] * [1, -1] for angle in angle_s]
    return mirrors + [about_z(angle)[:2, :2] for angle in angle_s]
