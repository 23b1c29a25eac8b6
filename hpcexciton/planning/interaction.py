"""From the [interaction] table to a potential."""

from typing import Any

from hpcexciton.input.interaction_table import InteractionTable
from hpcexciton.input.settings import Source
from hpcexciton.models.protocol import Model
from hpcexciton.screening.potential import Potential

DEFAULT_R0 = 10.0  # Å


def choose_potential(
    table: InteractionTable, model: Model, source: Source
) -> tuple[Potential | None, dict[str, Any], list[str]]:
    """The potential, the dotted keys that were filled in for it, and notes for the user."""
    defaults: dict[str, Any] = {}
    notes: list[str] = []
    if not (table.epsilon or table.substrate or table.cover):
        defaults["interaction.epsilon"] = 1.0
    if table.potential == "none":
        return None, defaults, notes
    r0 = table.r0 if table.potential == "keldysh" else 0.0
    if r0 is None:
        r0 = defaults["interaction.r0"] = DEFAULT_R0
        notes.append(
            f"Warning: interaction.r0 is not set, so hBN's {DEFAULT_R0:g} Å is used. "
            "Set your material's."
        )
    potential = Potential(sum(table.media) / 2, r0, table.zones, table.site_radius, table.onsite)
    return potential, defaults, notes
