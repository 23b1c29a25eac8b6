"""The one way from a [model] table to a model. The builders are loaded only if it needs them."""

from hpcexciton.building.given import read_model
from hpcexciton.input.model_tables import BuiltTable, ModelTable, SiteTable
from hpcexciton.input.schema import Settings
from hpcexciton.input.source import Source
from hpcexciton.input.step_tables import Steps
from hpcexciton.models.protocol import Model

_STEPS = [key for key in [*Steps.names(), "then"] if key not in ("scissor", "gate_field")]


def build(table: ModelTable, source: Source) -> Model:
    """The model. Its `occupied` is not checked yet, since advice on that needs the bands."""
    if _is_plain(table):
        return read_model(table, source)
    from hpcexciton.building.recipe import structure_of

    return structure_of(table, source).model()


def build_with_defaults(settings: Settings, source: Source) -> tuple[Settings, Model]:
    """The model, and the settings with what it brings for [interaction] and [mesh]."""
    if _is_plain(settings.model):
        return settings, read_model(settings.model, source)
    from hpcexciton.building.defaults import with_defaults
    from hpcexciton.building.recipe import structure_of

    structure = structure_of(settings.model, source)
    return with_defaults(settings, structure, source), structure.model()


def _is_plain(table: ModelTable) -> bool:
    """Whether the model is only read, and has no step that its reader cannot take."""
    is_read = isinstance(table, SiteTable) or not isinstance(table, BuiltTable)
    return is_read and all(getattr(table, key, None) is None for key in _STEPS)
