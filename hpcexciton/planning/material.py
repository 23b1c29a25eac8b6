"""The model in its surroundings: all of a job that mesh, bands and light do not change."""

from dataclasses import field
from typing import Any

from hpcexciton.findings import Finding
from hpcexciton.frozen import Frozen
from hpcexciton.input.schema import Settings
from hpcexciton.input.settings import Source
from hpcexciton.models.protocol import Model, Window
from hpcexciton.planning.all_terms import under_gate
from hpcexciton.planning.gaps import Survey
from hpcexciton.planning.interaction import choose_potential
from hpcexciton.planning.point_group import PointGroup, find_symmetry
from hpcexciton.planning.renormalisation import in_surroundings
from hpcexciton.screening.potential import Potential


class Material(Frozen):
    as_built: Model
    model: Model  # with the gap that its surroundings and a gate's own screening leave
    potential: Potential | None
    point_group: PointGroup  # of the model and its screening
    defaults: dict[str, Any]  # the dotted keys that were filled in
    findings: list[Finding]
    # Those made so far. A copy, which may have another model, begins with none.
    surveys: dict[Window, Survey] = field(default_factory=dict, init=False, compare=False)


def make_material(settings: Settings, as_built: Model, source: Source) -> Material:
    potential, defaults, on_screening = choose_potential(settings.interaction, as_built, source)
    model, on_the_gap = in_surroundings(settings.interaction, as_built, potential, source)
    model, on_the_gate = under_gate(settings, model, potential, source)
    findings = [*on_screening, *on_the_gap, *on_the_gate]
    return Material(as_built, model, potential, find_symmetry(model, potential), defaults, findings)
