"""A model while it is being built: the Hamiltonian, and what else is known of its orbitals."""

from collections.abc import Callable
from dataclasses import field, replace
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.building.bonds import Bonds
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.findings import Finding
from hpcexciton.formats.operators import distinct
from hpcexciton.frozen import Frozen
from hpcexciton.input.values import EntryError
from hpcexciton.models.sites import SiteModel

SAME_PLACE = 1e-3  # Å


class Orbitals(Frozen, eq=False):
    site_ga: Array  # x, y and z in Å
    name_g: Array  # "Mo dz2": the atom and the shape; empty if unknown
    spin_g: Array  # +1 for up and −1 for down; 0 if unknown, or if the orbital holds both
    spread_g: Array  # Å², or NaN
    lobe_ga: Array  # the direction of a p orbital, and zero for any other
    rise_g: Array  # the slope of the height with u_xx + u_yy, in Å

    @classmethod
    def at(cls, site_ga: Array) -> "Orbitals":
        """Orbitals of which only the places are known."""
        zero_g = np.zeros(len(site_ga))
        names = np.full(len(site_ga), "")
        return cls(site_ga, names, zero_g.astype(int), zero_g + np.nan, 0.0 * site_ga, zero_g)

    def __len__(self) -> int:
        return len(self.site_ga)

    def __getitem__(self, chosen: Array) -> "Orbitals":
        return Orbitals(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: "Orbitals") -> "Orbitals":
        return Orbitals(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def atom_g(self) -> Array:
        return np.char.partition(self.name_g, " ")[:, 0]

    def select(self, wanted: list[Any], key: str) -> Array:
        """Which orbitals have one of these numbers, atoms or names."""
        chosen_g = np.zeros(len(self), bool)
        for entry in wanted:
            if isinstance(entry, str):
                found_g = ((self.name_g == entry) | (self.atom_g == entry)) & bool(entry)
            else:
                found_g = np.arange(len(self)) == min(max(entry, -1), len(self))
            if not found_g.any():
                names = "".join(f', or "{name}"' for name in dict.fromkeys(self.name_g) if name)
                raise EntryError(key, f"has no {entry!r}. Give 0 to {len(self) - 1}{names}.")
            chosen_g |= found_g
        return chosen_g


class Layer(Frozen):
    """One sheet's screening, as an entry of interaction.layers. None stands for unknown."""

    height: float
    r0: float | None = None
    thickness: float | None = None
    epsilon_z: float | None = None


class Structure(Frozen, eq=False):
    """`operators` holds "hopping" in eV, and any of these that are known:

    "slope"    ∂(hopping)/∂u_ab for a strain u in the plane, (t, 2, 2)
    "dipole"   the position less the orbitals' centres, (t, a), in Å
    "angular"  L_z/ħ within each atom
    """

    lattice: Lattice
    orbitals: Orbitals
    operators: dict[str, Bonds]
    occupied: int
    spin_factor: int = 2
    scissor: float = 0.0
    strain_exponent: float | None = None  # the user's rule, which outranks "slope"
    zero: str = ""  # what the energies count from; sheets with the same zero can be stacked
    layers: tuple[Layer, ...] = ()
    interaction: dict[str, Any] = field(default_factory=dict)  # defaults for that table
    width: float | None = None  # Å of crystal that the default mesh should span
    notes: tuple[Finding, ...] = ()

    @property
    def dimension(self) -> int:
        return self.lattice.dimension

    @property
    def hopping(self) -> Bonds:
        return self.operators["hopping"]

    def apart(self, bonds: Bonds) -> Array:
        """The vector R + τ_h − τ_g of each term, (t, 3)."""
        site_ga = self.orbitals.site_ga
        return (
            in_space(self.lattice.cartesian(bonds.cell_td))
            + site_ga[bonds.h_t]
            - site_ga[bonds.g_t]
        )

    def mapped(self, change: Callable[[Bonds], Bonds], **others: Any) -> "Structure":
        """With the same change made to every operator."""
        operators = {name: change(bonds) for name, bonds in self.operators.items()}
        return replace(self, operators=operators, **others)

    def with_operators(self, **operators: Bonds) -> "Structure":
        return replace(self, operators=self.operators | operators)

    def plus(self, terms: Bonds, name: str = "hopping") -> "Structure":
        return self.with_operators(**{name: self.operators[name] + terms})

    def without(self, name: str) -> "Structure":
        return replace(self, operators={key: o for key, o in self.operators.items() if key != name})

    def with_sites(self, site_ga: Array) -> "Structure":
        return replace(self, orbitals=replace(self.orbitals, site_ga=site_ga))

    def noting(self, *notes: Finding) -> "Structure":
        return replace(self, notes=(*self.notes, *notes))

    @classmethod
    def of_model(cls, model: SiteModel) -> "Structure":
        orbitals = Orbitals.at(np.array(model.sites_sa, float))
        if model.spin_up_g is not None:
            orbitals = replace(orbitals, spin_g=np.where(model.spin_up_g, 1, -1))
        if model.spread_g is not None:
            orbitals = replace(orbitals, spread_g=model.spread_g)
        operators = {"hopping": Bonds.of_blocks(model.cell_rd, model.hopping_rgg)}
        if model.dipole_ragg is not None:
            dipole = Bonds.of_blocks(model.cell_rd, np.moveaxis(model.dipole_ragg, 1, -1))
            operators["dipole"] = dipole.valued(in_space(dipole.value_t))
        if model.angular_gg is not None:
            operators["angular"] = Bonds.at_home(model.angular_gg, model.lattice.dimension)
        return cls(
            model.lattice,
            orbitals,
            operators,
            model.occupied,
            model.spin_factor,
            model.scissor,
            notes=tuple(model.notes),
        )

    def model(self) -> SiteModel:
        count, orbitals = len(self.orbitals), self.orbitals
        hamiltonian, dipole_ragg, angular_gg = self.hopping.operator(count), None, None
        cell_rd, hopping_rgg = hamiltonian.cell_rd, hamiltonian.value_r
        if "dipole" in self.operators:
            dipole = self.operators["dipole"].operator(count)
            cell_rd, _ = distinct(np.r_[cell_rd, dipole.cell_rd])
            hopping_rgg, dipole_ragg = hamiltonian.on(cell_rd), dipole.on(cell_rd)
        if "angular" in self.operators:
            angular_gg = self.operators["angular"].operator(count).home
        return SiteModel(
            self.lattice,
            self.occupied,
            self.spin_factor,
            orbitals.site_ga,
            cell_rd,
            hopping_rgg,
            dipole_ragg,
            spin_up_g=orbitals.spin_g > 0 if orbitals.spin_g.all() else None,
            scissor=self.scissor,
            notes=list(dict.fromkeys(self.notes)),
            spread_g=orbitals.spread_g if np.isfinite(orbitals.spread_g).all() else None,
            angular_gg=angular_gg,
        )


def in_space(vector_sa: Array) -> Array:
    """Vectors with zeros for the axes that they lack."""
    return np.pad(vector_sa, ((0, 0), (0, 3 - vector_sa.shape[1])))
