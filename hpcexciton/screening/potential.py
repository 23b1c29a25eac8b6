"""The interaction of a job: its screening, the size of its orbitals, and its sums over G."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import UNIT_BALL, Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.screening.keldysh import keldysh
from hpcexciton.screening.screen import Screen
from hpcexciton.screening.stack import Stack
from hpcexciton.units import COULOMB

# The surroundings of a sheet or a chain begin about this far away, in Å. So they screen the
# exchange between charges more than twice as far apart, and `exchange_epsilon` the rest.
SURROUNDINGS = 3.0


class Potential(Frozen):
    """The Keldysh potential V(q) = 2πC₀ / q(ε + r₀q). With r₀ = 0 it is C₀/εr, as in bulk.

    A `screen` takes its place for a stack, a tube, or an anisotropic sheet or crystal.
    Sums over G keep |q + G| within a disc or ball of the size of `zones` Brillouin zones.
    Orbitals closer than `site_radius` feel `onsite`. By default that is the attraction between
    their Gaussian charges, if they have `radii`, and otherwise V at `spacing`.
    """

    epsilon: float
    r0: float
    zones: float = 7.0
    site_radius: float = 0.7
    onsite: float | None = None
    spacing: float | None = None  # the crystal's shortest translation, if not the lattice's
    screen: Screen | None = None
    heights: tuple[float, ...] = ()  # of the layers that the input names, in its order
    radii: tuple[float, ...] = ()  # the rms radius of each orbital, in Å
    exchange_epsilon: float | None = None  # without it the exchange is screened as W is

    @property
    def stack(self) -> Stack | None:
        return self.screen if isinstance(self.screen, Stack) else None

    def table_bytes(self) -> int:
        return 0 if self.screen is None else self.screen.table_bytes()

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
        return keldysh(r, self.epsilon, self.r0)

    def near(self, first_pa: Array, second_pa: Array, r_pr: Array) -> Array:
        """The mean of W over directions, at short distances r, where these pairs of sites are."""
        if self.screen is None:
            return self.of_r(r_pr)
        return self.screen.near(first_pa, second_pa, r_pr)

    def exchange_of_q(self, q: Array, dimension: int) -> Array:
        """V(q) of the exchange between point charges, for q > 0."""
        if self.exchange_epsilon is None:
            return self.of_q(q, dimension)
        bare = Potential(1.0, 0.0).of_q(q, dimension)
        far = scipy.special.erfc(q * SURROUNDINGS) * (dimension < 3)
        return bare * (far / self.epsilon + (1 - far) / self.exchange_epsilon)

    def cutoff(self, lattice: Lattice) -> float:
        d = lattice.dimension
        return float((self.zones * lattice.reciprocal.volume / UNIT_BALL[d]) ** (1 / d))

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
        return index_gd, self.exchange_of_q(q_g, lattice.dimension) * edge_g
