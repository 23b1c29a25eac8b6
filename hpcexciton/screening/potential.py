"""The screened Coulomb potential of a sheet, a stack or a bulk crystal."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.screening.stack import Stack
from hpcexciton.units import COULOMB

_PER_E_FOLD = 500  # points in the table of Keldysh's V(r)


@dataclass(frozen=True)
class Potential:
    """The Keldysh potential V(q) = 2πC₀ / q(ε + r₀q). With r₀ = 0 it is C₀/εr, as in bulk.

    A `stack` takes its place for several layers, or for one anisotropic sheet.
    Sums over G keep |q + G| within a disc or ball of the size of `zones` Brillouin zones.
    Point charges closer than `site_radius` feel `onsite`, by default V at `spacing`.
    """

    epsilon: float
    r0: float
    zones: float = 7.0
    site_radius: float = 0.7
    onsite: float | None = None
    spacing: float | None = None  # the crystal's shortest translation, if not the lattice's
    stack: Stack | None = None
    heights: tuple[float, ...] = ()  # of the layers that the input names, in its order

    def layer_of(self, site_sa: Array) -> Array:
        """The number of the layer nearest to each site. Without layers it is 0."""
        return np.abs(site_sa[:, 2:] - np.array(self.heights or [0.0])).argmin(axis=1)

    def of_q(self, q: Array, dimension: int = 2) -> Array:
        """V(q) in eV Å², or eV Å³ in bulk, with zero in place of the singularity."""
        q = np.where(q > 1e-12, q, np.inf)
        if dimension == 3:
            return 4 * np.pi * COULOMB / (self.epsilon * q**2)
        return 2 * np.pi * COULOMB / q / (self.epsilon + self.r0 * np.minimum(q, 1e9))

    def of_r(self, r: Array) -> Array:
        """V(r) = (C₀/r₀)(π/2)[H₀(εr/r₀) − Y₀(εr/r₀)] in eV, for r > 0."""
        if self.r0 == 0 or r.size == 0:
            return COULOMB / (self.epsilon * r)
        return COULOMB / self.r0 * _struve_minus_bessel(self.epsilon * r / self.r0)

    def between_sites(self, r: Array, lattice: Lattice) -> Array:
        same_site = r < self.site_radius
        values = self.of_r(np.where(same_site, self.spacing or lattice.constant, r))
        return values if self.onsite is None else np.where(same_site, self.onsite, values)

    def between_layers(
        self, first: Array, second: Array, plane_a: Array, height: Array, lattice: Lattice
    ) -> Array:
        """The same in a stack, for sites in the layers `first` and `second`.

        Within a layer the whole distance counts. Between two, W already holds their heights.
        """
        assert self.stack is not None
        square = plane_a[..., 0] ** 2 + plane_a[..., 1] ** 2
        same_site = square + height**2 < self.site_radius**2
        r = np.sqrt(square + height**2 * (first == second))
        r[same_site] = self.spacing or lattice.constant
        values = self.stack.of_r(first, second, r, plane_a * ~same_site[..., None])
        return values if self.onsite is None else np.where(same_site, self.onsite, values)

    def cutoff(self, lattice: Lattice) -> float:
        unit_ball = np.pi if lattice.dimension == 2 else 4 * np.pi / 3
        return float(
            (self.zones * lattice.reciprocal.volume / unit_ball) ** (1 / lattice.dimension)
        )

    def on_mesh(self, q: Array, mesh: Mesh, at_zero: float) -> Array:
        """The weight V(q)/A of momentum transfers q in the direct kernel, in eV."""
        values = np.where(q > 1e-12, self.of_q(q), at_zero) / mesh.supercell.volume
        return np.where(q <= self.cutoff(mesh.lattice), values, 0.0)

    def at_zero(self, mesh: Mesh) -> float:
        """V(0), such that the mesh sum of V(q) f(q) equals its integral (Gygi-Baldereschi).

        The window f is flat at the origin and wide against the mesh, so its shape drops out.
        """
        width = 12 * float(np.linalg.norm(mesh.steps.reduced.vectors_da[1]))

        def weighted(q: Array) -> Array:
            return self.of_q(q) * np.exp(-((q / width) ** 6))

        q_g = np.linalg.norm(mesh.steps.cartesian(mesh.steps.within(2 * width)), axis=1)
        # Panels that shrink towards q = 0 resolve the scale ε/r₀, however small it is.
        edge_s = np.r_[0, np.geomspace(1e-6, 2, 40)] * width
        node_j, weight_j = np.polynomial.legendre.leggauss(16)
        half_s = np.diff(edge_s)[:, None] / 2
        q_sj = edge_s[:-1, None] + half_s * (node_j + 1)
        integral = np.sum(half_s * weight_j * 2 * np.pi * q_sj * weighted(q_sj))
        return float(integral / mesh.steps.volume - weighted(q_g).sum())

    def exchange_disc(self, lattice: Lattice, momentum_a: Array) -> tuple[Array, Array]:
        """Indices G of the exchange sum at momentum Q, and the share of each that counts.

        The edge of the disc is soft, so that energies vary smoothly with Q and with strain.
        Q + G = 0 is left out: that term is the macroscopic field.
        """
        reciprocal, cutoff = lattice.reciprocal, self.cutoff(lattice)
        index_gd = reciprocal.within(1.2 * cutoff + float(np.linalg.norm(momentum_a)))
        q_g = np.linalg.norm(reciprocal.cartesian(index_gd) + momentum_a, axis=1)
        inside_g = np.clip((1.2 - q_g / cutoff) / 0.4, 0, 1)
        used_g = (inside_g > 0) & (q_g > 1e-12)
        return index_gd[used_g], np.sin(np.pi / 2 * inside_g[used_g]) ** 2

    def exchange_terms(self, lattice: Lattice, momentum_a: Array) -> tuple[Array, Array]:
        """Indices G and weights V(Q + G) of the exchange sum, for charges in one plane."""
        index_gd, edge_g = self.exchange_disc(lattice, momentum_a)
        q_g = np.linalg.norm(lattice.reciprocal.cartesian(index_gd) + momentum_a, axis=1)
        return index_gd, self.of_q(q_g, lattice.dimension) * edge_g


def _struve_minus_bessel(x: Array) -> Array:
    """(π/2)[H₀(x) − Y₀(x)] = ∫₀^∞ exp(−x sinh t) dt, to 1e-7, by interpolation in log-log.

    SciPy's Struve function takes seconds for a million distances, and H₀ − Y₀ cancels.
    """
    log_x = np.log(x)
    first, last = int(np.floor(log_x.min())), int(np.floor(log_x.max() + 2 / _PER_E_FOLD))
    table = np.concatenate([_log_table(power) for power in range(first, last + 1)])
    place = (log_x - first) * _PER_E_FOLD
    lower = place.astype(int)
    return np.exp(table.take(lower) + (place - lower) * np.diff(table).take(lower))


@cache
def _log_table(power: int) -> Array:
    """The logarithm of that integral, for log x from `power` to just below `power` + 1."""
    x_j = np.exp(power + np.arange(_PER_E_FOLD) / _PER_E_FOLD)
    node_s, weight_s = _gauss_legendre()
    end_j = np.arcsinh(30 / x_j)
    integrand_js = np.exp(-x_j[:, None] * np.sinh(np.outer(end_j, node_s + 1) / 2))
    return np.log(integrand_js @ weight_s * end_j / 2)


@cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(64)
