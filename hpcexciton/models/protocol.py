"""What a model of the electrons must give. Nothing after it asks which kind it is."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.findings import Finding
from hpcexciton.frozen import Frozen
from hpcexciton.screening.potential import Potential

if TYPE_CHECKING:
    from hpcexciton.models.sites import SiteModel


class Window(Frozen):
    """The bands that take part: `valence` below the gap and `conduction` above it."""

    occupied: int
    valence: int
    conduction: int

    @property
    def bands(self) -> slice:
        return slice(self.occupied - self.valence, self.occupied + self.conduction)

    @property
    def v(self) -> slice:
        """The valence bands, counted within the window."""
        return slice(0, self.valence)

    @property
    def c(self) -> slice:
        return slice(self.valence, self.valence + self.conduction)


class Bloch(Frozen):
    """Bloch states, with any phases, at fractional k. Only their model knows the basis g."""

    k_kd: Array
    coeff_kng: Array

    def select(self, points: slice = slice(None), bands: slice = slice(None)) -> "Bloch":
        return Bloch(self.k_kd[points], self.coeff_kng[points, bands])


class Solution(Frozen):
    """The window's bands at some k-points."""

    energy_kn: Array
    coeff_kng: Array
    velocity_kanm: Array  # ħv in eV Å
    # The part of the position operator that overlaps miss, in Å. No axis a if there is none.
    position_kanm: Array
    diamagnetic_kab: Array  # of method C′, in eV Å²
    margin_ks: Array  # energy from the window's edges to the bands below and above it


# The direct attraction −W between two sets of pairs, each given as (conduction, valence),
# as an array (c, v, k, c′, v′, k′) in eV.
DirectBlock = Callable[[tuple[Bloch, Bloch], tuple[Bloch, Bloch]], Array]


class Model(Protocol):
    lattice: Lattice
    occupied: int
    spin_factor: int  # g: 2 if each band holds both spins
    scissor: float  # eV, already added to the empty bands
    notes: list[Finding]  # what the user should know about how the model was read

    @property
    def band_count(self) -> int: ...

    @property
    def orbitals(self) -> "SiteModel | None":
        """The model as hoppings between orbitals, if it has that form. Whatever works in real
        space needs it: heights, stacks, pulses and fields."""
        return None

    def energies(self, k_kd: Array, count: int) -> Array:
        """The lowest `count` energies, (k, n)."""

    def solve(self, k_kd: Array, window: Window, with_z: bool = False) -> Solution:
        """Vectors have the lattice's axes. `with_z` adds those across a sheet or a chain."""

    def overlap(self, bra: Bloch, ket: Bloch, step_d: Array) -> Array:
        """⟨u_nk|u_m,k+step⟩, (k, n, m). `ket` holds k + step, up to a reciprocal vector."""

    def amplitudes(self, states: Bloch) -> Array:
        """The full Bloch functions at `sites`, (k, n, site), normalised over the sites."""

    @property
    def sites_sa(self) -> Array:
        """Points (x, y, z) that sample one cell, in Å."""

    def spin_up(self, states: Bloch) -> Array | None:
        """The projector on spin up, (k, n, m), if the model knows its spins."""

    def direct(self, mesh: Mesh, potential: Potential) -> DirectBlock:
        """The direct kernel, element by element."""

    def exchange(
        self, conduction: Bloch, valence: Bloch, potential: Potential, momentum_a: Array
    ) -> Array:
        """F, (k, c, v, x), such that one spin's exchange kernel is F F†/A at momentum Q."""


@runtime_checkable
class Mirrored(Protocol):
    """A model that is slow to solve, but whose states at −k follow from those at k."""

    def mirrors(self, k_kd: Array) -> Array:
        """Whether `time_reversed` holds at each point."""

    def time_reversed(self, solution: Solution) -> Solution: ...
