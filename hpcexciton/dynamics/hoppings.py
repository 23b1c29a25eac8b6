"""Operators in real space, as lists of hoppings that the light gives a Peierls phase.

A(R) is ⟨g, R|A|h, 0⟩, and its bond is b = R + τ_g − τ_h. Moving every k to k + κ multiplies A(R) by
exp(−iκ·b). The axis t counts the orbitals' pairs g ≤ h, and u the cells R of a list.
"""

from functools import cached_property, reduce

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.crystal.lattice import small_indices
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.dynamics.commutator import BATCH, contract, packed, scatter
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.fft import Fft, FftLayout
from hpcexciton.parallel.team import Team

NEGLIGIBLE = 1e-15  # an element of the density matrix this small is round-off
TIE = 1e-6  # Å² between the squared lengths of images that count as equally near


class Supercell:
    """The cells R of the crystal that the mesh describes, and the FFT between them and k.

    A rank holds whole rows of k, and whole columns of cells. Both views share the FFT's memory.
    """

    def __init__(self, mesh: Mesh, site_ga: Array, team: Team, threads: int = 1) -> None:
        self.mesh, self.team, self.layout = mesh, team, FftLayout(team, mesh.shape)
        g_t, h_t = np.triu_indices(len(site_ga))
        self.g_t, self.h_t, self.offset_ta = g_t, h_t, site_ga[g_t] - site_ga[h_t]
        self.diagonal_g = np.flatnonzero(g_t == h_t)
        self.weight_t = np.where(g_t == h_t, 1.0, 2.0)  # how often an element stands in a trace
        self.vectors_da = np.pad(mesh.lattice.vectors_da, ((0, 0), (0, 3 - len(mesh.shape))))
        self.fft = Fft(self.layout, len(g_t), complex, threads)
        self.cells_itj = self.fft.cells_isj
        self.cells_x = self.cells_itj.ravel(order="K")  # a view, in the order of memory
        self.strides = [stride // self.cells_x.itemsize for stride in self.cells_itj.strides]
        self.holds_origin = bool(self.locate(np.zeros((1, len(mesh.shape)), int))[0][0])
        *self._diagonals_ij, self._last_ij = (self.cells_itj[:, t] for t in self.diagonal_g)

    def k_kd(self) -> Array:
        points = self.layout.points
        return self._coordinates(np.arange(points.start, points.stop)) / self.mesh.shape

    def cell_rd(self, row_r: Array, column_r: Array) -> Array:
        """The cells at some rows and columns of `cells_itj`."""
        return self._coordinates(row_r * self.layout.width + self.layout.columns.start + column_r)

    def _coordinates(self, number_r: Array) -> Array:
        return np.transpose(np.unravel_index(number_r, self.mesh.shape))

    def locate(self, cell_ud: Array) -> tuple[Array, Array, Array]:
        """Which of some cells fold on this rank's, and the rows and columns of those that do."""
        number_u = np.ravel_multi_index(tuple(cell_ud.T), self.mesh.shape, "wrap")
        row_u, column_u = np.divmod(number_u, self.layout.width)
        columns = self.layout.columns
        mine_u = (columns.start <= column_u) & (column_u < columns.stop)
        return mine_u, row_u[mine_u], column_u[mine_u] - columns.start

    def to_cells(self, values_tk: Array) -> Array:
        """N times A(R), for N k-points."""
        self.fft.values_sk[...] = values_tk
        return self.fft.to_cells()

    # The next two spare the FFT of the last diagonal element: a third of the work for two bands.

    def density_to_cells(self, rho_tk: Array, trace: int) -> Array:
        """As `to_cells`, for a matrix that has this trace at every k."""
        self.fft.values_sk[:-1] = rho_tk[:-1]
        self.fft.to_cells(slice(-1))
        self._last_ij[...] = 0
        if self.holds_origin:
            self._last_ij[0, 0] = trace * self.mesh.size
        for diagonal_ij in self._diagonals_ij:
            self._last_ij -= diagonal_ij
        return self.cells_itj

    def to_mesh_for_commutators(self) -> Array:
        """A(k) from `cells_itj`, less a multiple of the unit matrix at each k."""
        for diagonal_ij in self._diagonals_ij:
            diagonal_ij -= self._last_ij
        self._last_ij[...] = 0
        return self.fft.to_mesh(slice(-1))


class Hoppings(Frozen, eq=False):
    """This rank's part of a Hermitian operator. Several entries may fold on one cell."""

    supercell: Supercell
    cell_ud: Array
    value_tu: Array

    @classmethod
    def of_model(cls, supercell: Supercell, cell_rd: Array, matrix_rgg: Array) -> "Hoppings":
        """From a model's ⟨g, 0|A|h, R⟩. Each keeps its own bond, however small the supercell."""
        cell_rd = -np.rint(cell_rd).astype(int)
        value_tr = packed(matrix_rgg)
        kept_r = supercell.locate(cell_rd)[0] & value_tr.any(axis=0)
        return cls(supercell, cell_rd[kept_r], np.ascontiguousarray(value_tr[:, kept_r]))

    @classmethod
    def of_mesh(cls, supercell: Supercell, values_tk: Array) -> "Hoppings":
        """From an operator on the mesh. Each element goes to its shortest bond, or is shared
        between those that are equally short, which keeps the crystal's symmetry. Collective."""
        mesh, cells_itj = supercell.mesh, supercell.to_cells(values_tk)
        cells_itj /= mesh.size
        row_r, column_r = np.nonzero(abs(cells_itj).max(axis=1) > NEGLIGIBLE)
        dimension, pairs = len(mesh.shape), len(supercell.g_t)
        lists = [cls(supercell, np.zeros((0, dimension), int), np.zeros((pairs, 0), complex))]
        for part in batches(len(row_r), BATCH // (pairs * 3**dimension)):
            image_rsd = _images(mesh, supercell.cell_rd(row_r[part], column_r[part]))
            share_trs = _shares(image_rsd @ supercell.vectors_da, supercell.offset_ta)
            r_u, s_u = np.nonzero(share_trs.any(axis=0))
            value_tu = cells_itj[row_r[part][r_u], :, column_r[part][r_u]].T
            lists.append(cls(supercell, image_rsd[r_u, s_u], value_tu * share_trs[:, r_u, s_u]))
        return cls.joined(*lists)

    @classmethod
    def joined(cls, *lists: "Hoppings") -> "Hoppings":
        """The sum of some operators."""
        cell_ud = np.concatenate([one.cell_ud for one in lists])
        value_tu = np.empty((len(lists[0].value_tu), len(cell_ud)), complex)
        np.concatenate([one.value_tu for one in lists], axis=1, out=value_tu)
        return cls(lists[0].supercell, cell_ud, value_tu)

    def gather(self, cells_itj: Array) -> Array:
        """The entries of an array over the cells that lie at this list's cells, (t, u)."""
        _, row_u, column_u = self._where
        return cells_itj[row_u, :, column_u].T

    @cached_property
    def _where(self) -> tuple[Array, Array, Array]:
        return self.supercell.locate(self.cell_ud)

    @cached_property
    def _cell_ua(self) -> Array:
        return self.cell_ud @ self.supercell.vectors_da

    @cached_property
    def _place_u(self) -> Array:
        (_, row_u, column_u), strides = self._where, self.supercell.strides
        return (row_u * strides[0] + column_u * strides[2]).astype(np.int64)

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """−i times the orbitals' offsets and the multiples of each lattice vector that occur, and
        which of those add up to each R."""
        supercell = self.supercell
        least, most = self.cell_ud.min(initial=0), self.cell_ud.max(initial=0)
        step_dsa = supercell.vectors_da[:, None] * np.arange(least, most + 1)[:, None]
        first_d = len(supercell.g_t) + np.arange(len(step_dsa)) * step_dsa.shape[1] - least
        step_sa = np.concatenate([supercell.offset_ta, *step_dsa])
        return -1j * step_sa, np.ascontiguousarray((self.cell_ud + first_d).T)

    def phases(self, shift_a: Array) -> tuple[Array, Array]:
        """exp(−iκ·b) in two factors, for t and for u. Few exponentials are needed for them."""
        exponent_sa, step_du = self._steps
        phase_s = np.exp(exponent_sa.dot(shift_a))
        return phase_s[: len(self.value_tu)], reduce(np.multiply, phase_s.take(step_du))

    def add_to_cells(self, shift_a: Array, factor: float = 1.0) -> None:
        """Adds factor × exp(−iκ·b) A(R) to the supercell's `cells_itj`."""
        supercell, (phase_t, phase_u) = self.supercell, self.phases(shift_a)
        stride = supercell.strides[1]
        scatter(supercell.cells_x, stride, self._place_u, factor * phase_t, self.value_tu, phase_u)

    def on_mesh(self, shift_a: Array) -> Array:
        """A(k + κ), in the FFT's memory. Collective."""
        self.supercell.cells_x[:] = 0
        self.add_to_cells(shift_a)
        return self.supercell.fft.to_mesh()

    def trace(self, shift_a: Array) -> tuple[float, Array]:
        """This rank's part of Tr A(k + κ) ρ(k) for each cell, and of its gradient in κ.

        The supercell's `cells_itj` must hold what `to_cells` makes of ρ.
        """
        supercell, (phase_t, phase_u) = self.supercell, self.phases(shift_a)
        factor_t = phase_t * supercell.weight_t / supercell.mesh.size
        where = supercell.cells_x, supercell.strides[1], self._place_u
        by_pair_t, by_cell_u = contract(*where, factor_t, self.value_tu, phase_u)
        across_a = by_cell_u.imag.copy() @ self._cell_ua
        return by_pair_t.real.sum(), across_a + by_pair_t.imag @ supercell.offset_ta


def _images(mesh: Mesh, cell_rd: Array) -> Array:
    """The image of each cell that is nearest to the origin, and the images around that one."""
    lattice, periods = mesh.lattice, mesh.supercell.reduced
    nearest_ra = periods.nearest_image(lattice.cartesian(cell_rd.astype(float)))
    image_rsa = nearest_ra[:, None] + periods.cartesian(small_indices(lattice.dimension))
    return np.rint(lattice.fractional(image_rsa)).astype(int)


def _shares(image_rsa: Array, offset_ta: Array) -> Array:
    """The part of each element (t, r) that goes to each image s."""
    square_trs = (image_rsa**2).sum(axis=2) + 2 * np.tensordot(offset_ta, image_rsa, (1, 2))
    shortest_trs = square_trs <= square_trs.min(axis=2, keepdims=True) + TIE
    return shortest_trs / shortest_trs.sum(axis=2, keepdims=True)
