"""The screened Coulomb potential of a sheet, in real and in reciprocal space."""

from dataclasses import dataclass

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.units import COULOMB


@dataclass(frozen=True)
class Potential:
    """The Keldysh potential V(q) = 2πC₀ / q(ε + r₀q). With r₀ = 0 it is the bare one.

    Sums over G keep |q + G| within a disc that has the area of `zones` Brillouin zones.
    Point charges closer than `site_radius` feel `onsite`, by default V at one lattice constant.
    """

    epsilon: float
    r0: float
    zones: float = 7.0
    site_radius: float = 0.7
    onsite: float | None = None

    def of_q(self, q: Array) -> Array:
        """V(q) in eV Å², with zero in place of the singularity."""
        q = np.where(q > 1e-12, q, np.inf)
        return 2 * np.pi * COULOMB / q / (self.epsilon + self.r0 * np.minimum(q, 1e9))

    def of_r(self, r: Array) -> Array:
        """V(r) = (C₀/r₀)(π/2)[H₀(εr/r₀) − Y₀(εr/r₀)] in eV, for r > 0."""
        if self.r0 == 0 or r.size == 0:
            return COULOMB / (self.epsilon * r)
        return COULOMB / self.r0 * _struve_minus_bessel(self.epsilon * r / self.r0)

    def between_sites(self, r: Array, lattice: Lattice) -> Array:
        same_site = r < self.site_radius
        values = self.of_r(np.where(same_site, lattice.constant, r))
        return values if self.onsite is None else np.where(same_site, self.onsite, values)

    def cutoff(self, lattice: Lattice) -> float:
        return float(np.sqrt(self.zones * lattice.reciprocal.area / np.pi))

    def on_mesh(self, q: Array, mesh: Mesh, at_zero: float) -> Array:
        """The weight V(q)/A of momentum transfers q in the direct kernel, in eV."""
        values = np.where(q > 1e-12, self.of_q(q), at_zero) / mesh.supercell.area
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
        return float(integral / mesh.steps.area - weighted(q_g).sum())

    def exchange_terms(self, lattice: Lattice, momentum_a: Array) -> tuple[Array, Array]:
        """Indices G and weights V(Q + G), in eV Å², of the exchange sum at momentum Q.

        The edge of the disc is soft, so that energies vary smoothly with Q and with strain.
        Q + G = 0 is left out: that term is the macroscopic field.
        """
        reciprocal, cutoff = lattice.reciprocal, self.cutoff(lattice)
        index_gd = reciprocal.within(1.2 * cutoff + float(np.linalg.norm(momentum_a)))
        q_g = np.linalg.norm(reciprocal.cartesian(index_gd) + momentum_a, axis=1)
        inside_g = np.clip((1.2 - q_g / cutoff) / 0.4, 0, 1)
        weight_g = self.of_q(q_g) * np.sin(np.pi / 2 * inside_g) ** 2
        return index_gd[weight_g > 0], weight_g[weight_g > 0]


def _struve_minus_bessel(x: Array) -> Array:
    """(π/2)[H₀(x) − Y₀(x)] = ∫₀^∞ exp(−x sinh t) dt, to 1e-7, by interpolation in log-log.

    SciPy's Struve function takes seconds for a million distances, and H₀ − Y₀ cancels.
    """
    spacing = 2e-3
    log_x = np.log(x)
    table = spacing * np.arange(np.floor(log_x.min() / spacing), log_x.max() / spacing + 2)
    node_j, weight_j = np.polynomial.legendre.leggauss(64)
    end = np.arcsinh(30 * np.exp(-table))
    integrand = np.exp(-np.exp(table)[:, None] * np.sinh(np.outer(end, node_j + 1) / 2))
    return np.exp(np.interp(log_x, table, np.log(integrand @ weight_j * end / 2)))
