"""A model as its table or its files give it, before any step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcexciton.building.harmonics import angular_momentum
from hpcexciton.formats.build import build_model
from hpcexciton.input.model_tables import ModelTable
from hpcexciton.input.presets import PRESETS
from hpcexciton.input.source import Source
from hpcexciton.models.protocol import Model

# Kinds that give a finished model in a way of their own. Any that is in no table is a format.
READ: dict[str, Callable[[Any, Source], Model]] = {}


def read_model(table: ModelTable, source: Source) -> Model:
    model = READ.get(table.kind, build_model)(table, source)
    if model.orbitals and (names := orbital_names(table)):
        shapes = [name.split()[1] for name in names[: len(names) // 2]]
        model.orbitals.angular_gg = np.kron(np.eye(2), angular_momentum(shapes)[2])
    return model


def orbital_names(table: Any) -> tuple[str, ...]:
    """The names of a preset's orbitals, for both spins, unless the input has put in others."""
    preset = PRESETS.get(table.preset)
    is_own = preset and preset.orbitals and len(table.orbitals) == len(preset.orbitals)
    return preset.orbitals if preset and is_own else ()
