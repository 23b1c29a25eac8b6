"""From the [interaction] table to a potential."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.input.interaction_table import COMPUTED, InteractionTable, as_tensor
from hpcexciton.input.settings import Source
from hpcexciton.models.protocol import Model
from hpcexciton.models.sites import SiteModel
from hpcexciton.planning.gaps import CLOSED, require_gap
from hpcexciton.planning.own_screening import QUICK, SETTLED, OwnScreening, own_screening
from hpcexciton.planning.primitive import lattice_of_sites, primitive_lattice
from hpcexciton.screening.potential import Potential
from hpcexciton.screening.stack import Stack

DEFAULT_R0 = 10.0  # Å
FARTHEST = 4.0  # Å from an orbital to its layer; more means that the heights have another origin
ISOTROPIC = 5e-3  # a computed tensor whose axes agree this well is taken as a number
TOO_LITTLE = "A minimal model, with only the bands next to the gap, screens too little."


def choose_potential(
    table: InteractionTable, model: Model, source: Source
) -> tuple[Potential | None, dict[str, Any], list[str]]:
    """The potential, the dotted keys that were filled in for it, and notes for the user.

    With those keys filled in, a second call gives the same potential and no notes.
    """
    choice = _Choice(table, model, source)
    potential = choice.bulk() if model.lattice.dimension == 3 else choice.sheet()
    if potential is not None:
        potential = choice.on_primitive_cell(potential)
    defaults = {f"interaction.{key}": value for key, value in choice.filled.items()}
    return potential, defaults, choice.notes


@dataclass
class _Choice:
    table: InteractionTable
    model: Model
    source: Source
    filled: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def refusal(self, key: str, message: str) -> Exception:
        return self.source.error(f"interaction.{key}", message)

    def plain(self, epsilon: float, r0: float) -> Potential:
        return Potential(epsilon, r0, self.table.zones, self.table.site_radius, self.table.onsite)

    def bulk(self) -> Potential | None:
        table = self.table
        for key in ("r0", "layers", "substrate", "cover"):
            if getattr(table, key) is not None:
                raise self.refusal(key, "is for sheets. Remove it: a bulk crystal takes epsilon.")
        if table.potential == "keldysh":
            raise self.refusal("potential", '"keldysh" is for sheets. In bulk use "coulomb".')
        if table.potential == "none":
            return None
        self.filled["potential"] = "coulomb"
        if table.epsilon is None:
            raise self.refusal(
                "epsilon",
                "is needed for a bulk crystal. Give its high-frequency permittivity, "
                'or "computed" for that of the model.',
            )
        if table.epsilon != COMPUTED:
            return self.plain(table.epsilon, 0.0)
        along_a = np.linalg.eigvalsh(self.computed().epsilon_aa)
        epsilon = self.filled["epsilon"] = round(float(along_a.mean()), 4)
        said = f"{epsilon:g}"
        if np.ptp(along_a) > ISOTROPIC * epsilon:
            said += f" (the mean of {', '.join(f'{value:.3g}' for value in along_a)})"
        self.announce("epsilon", said)
        return self.plain(epsilon, 0.0)

    def sheet(self) -> Potential | None:
        table = self.table
        if table.epsilon == COMPUTED:
            raise self.refusal(
                "epsilon", 'is that of the surroundings of a sheet. Use r0 = "computed" instead.'
            )
        if not (table.epsilon or table.substrate or table.cover):
            self.filled["epsilon"] = 1.0
        if table.potential == "none":
            return None
        self.filled["potential"] = table.potential or "keldysh"
        (cover, substrate), epsilon = table.media, sum(table.media) / 2
        if table.potential == "coulomb":
            if table.layers:
                raise self.refusal("layers", 'needs potential = "keldysh". Change one of them.')
            return self.plain(epsilon, 0.0)

        heights = tuple(layer.height for layer in table.layers or ())
        lengths = self.layer_lengths(heights) if heights else [self.length()]
        r0_laa = np.array([as_tensor(r0) for r0 in lengths])
        stack = Stack(np.array(heights or [0.0]), r0_laa, substrate, cover, table.epsilon or 1.0)
        potential = replace(self.plain(epsilon, float(r0_laa.sum(0).trace() / 2)), heights=heights)
        if len(lengths) == 1 and stack.isotropic:
            return potential
        if not isinstance(self.model, SiteModel):
            raise self.refusal(
                "layers" if heights else "r0",
                "plane waves take one isotropic sheet only. Give one number as interaction.r0, "
                f"such as {potential.r0:.3g}.",
            )
        return replace(potential, stack=stack)

    def length(self) -> Any:
        """The screening length of a single sheet."""
        if self.table.r0 == COMPUTED:
            self.filled["r0"] = _as_input(self.computed().r0_laa[0])
            self.announce("r0", f"{self.filled['r0']} Å")
        elif self.table.r0 is None:
            self.filled["r0"] = DEFAULT_R0
            own = own_screening(self.model, work=QUICK)
            note = f"Warning: interaction.r0 is not set, so hBN's {DEFAULT_R0:g} Å is used. "
            note += "Set your material's."
            if own.direct_gap - self.model.scissor > CLOSED:
                note += f' r0 = "computed" gives about {own.r0_laa[0].trace() / 2:.3g} Å. '
                note += TOO_LITTLE
            self.notes.append(note)
        return self.filled.get("r0", self.table.r0)

    def layer_lengths(self, heights: tuple[float, ...]) -> list[Any]:
        lengths = [layer.r0 for layer in self.table.layers or ()]
        z_g = self.model.sites_sa[:, 2]
        distance_lg = np.abs(np.subtract.outer(heights, z_g))
        span = f"The orbitals lie from z = {z_g.min():.2f} to {z_g.max():.2f} Å."
        if len(heights) > 1 and (farthest := distance_lg.min(axis=0).max()) > FARTHEST:
            raise self.refusal(
                "layers",
                f"an orbital is {farthest:.1f} Å from the nearest layer. {span} "
                "Give each sheet a layer, with its height on that scale.",
            )
        if COMPUTED not in lengths:
            return lengths
        member_lg = distance_lg.argmin(axis=0) == np.arange(len(heights))[:, None]
        for n, r0 in enumerate(lengths):
            if r0 == COMPUTED and not member_lg[n].any():
                raise self.refusal(
                    f"layers[{n}].r0",
                    f"cannot be computed, since no orbital is in this layer. {span} Give a number.",
                )
        whole = not isinstance(self.model, SiteModel)  # plane waves lie in one plane
        own_laa = self.computed(None if whole else member_lg).r0_laa
        lengths = [
            _as_input(own_laa[0 if whole else n]) if r0 == COMPUTED else r0
            for n, r0 in enumerate(lengths)
        ]
        self.filled["layers"] = [
            {"height": height, "r0": r0} for height, r0 in zip(heights, lengths, strict=True)
        ]
        self.announce("layers", f"r0 = {', '.join(map(str, lengths))} Å")
        return lengths

    def computed(self, member_lg: Array | None = None) -> OwnScreening:
        own = own_screening(self.model, member_lg)
        require_gap(self.model, own.direct_gap, own.indirect_gap, self.source)
        if own.change > SETTLED:
            self.notes.append(
                f"Warning: the computed screening still changed by {own.change:.0%} on the finest "
                "mesh that was tried. Give it as a number, if you know it better."
            )
        return own

    def announce(self, key: str, value: str) -> None:
        self.notes.append(
            f"Warning: interaction.{key} is computed from the model's own bands: {value}. "
            + TOO_LITTLE
        )

    def on_primitive_cell(self, potential: Potential) -> Potential:
        """The same interaction, whichever supercell the model is written in."""
        model, primitive = self.model, primitive_lattice(self.model)
        if (cells := round(model.lattice.volume / primitive.volume)) > 1:
            potential = replace(
                potential, zones=cells * potential.zones, spacing=primitive.constant
            )
        if potential.onsite is not None or potential.stack or not isinstance(model, SiteModel):
            return potential
        # Up to √2 is usual for a compound, such as rock salt. More is a supercell with a defect.
        if primitive.constant > 1.5 * (repeat := lattice_of_sites(model).constant):
            onsite, pristine = potential.of_r(np.array([primitive.constant, repeat])).tolist()
            self.filled["onsite"] = onsite
            self.notes.append(
                f"Warning: the sites repeat every {repeat:.2f} Å, but the Hamiltonian only every "
                f"{primitive.constant:.2f} Å, which sets interaction.onsite to {onsite:.4f} eV. "
                f"To compare with the perfect crystal, set it to {pristine:.4f}."
            )
            return replace(potential, onsite=onsite)
        return potential


def _as_input(r0_aa: Array) -> Any:
    """A computed tensor as the input would hold it."""
    along_a, axes_aa = np.linalg.eigh(r0_aa)
    along_a = along_a.clip(1e-4)  # so that rounding leaves no direction negative
    if np.ptp(along_a) < ISOTROPIC * along_a.mean():
        return round(float(along_a.mean()), 4)
    tensor_aa = (axes_aa * along_a) @ axes_aa.T
    return (((tensor_aa + tensor_aa.T) / 2).round(5) + 0.0).tolist()
