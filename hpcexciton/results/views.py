"""Every picture and table that a result can give.

Their functions are named here, and imported when they are used. So the command line can list them
before NumPy loads, and a result can draw itself though the plots lie in a layer above it.
"""

from collections.abc import Collection
from importlib import import_module
from typing import Any

from hpcexciton.frozen import Frozen

SURROUNDINGS = ("substrate", "cover", "oxide_nm", "base", "above", "below")
BEAM = (*SURROUNDINGS, "angle", "inner", "normal")
OPTICS = (*BEAM, "background")
ENERGIES = ("wavelength", "range")
AXES = (*ENERGIES, "log")
DATA = ("data", "measured", "unit", "column", "percent", "polarisation")
FITTING = (*DATA, *OPTICS, *ENERGIES)
PARAMETERS = ("gap", "width", "background", "slope", "strength")  # a fit varies the first three
_TENSOR = ("part", "component", "quantity", "thickness", *AXES)


class View(Frozen):
    picture: str = ""  # a function of (files, choice) that gives a figure, or None
    table: str = ""  # a function of (results, choice) that gives columns, or none
    needs: str = ""  # what a result must hold, in words
    picture_uses: Collection[str] = ()  # the choices that it heeds; the user is told of others
    table_uses: Collection[str] = ()
    on_request: Collection[str] = ()  # it is made only by name, or if one of these is chosen


_PULSES, _SNAPSHOTS = "a result of `propagate`", "`propagate` with propagation.snapshots"
_WHOLE_SHG, _PARTS = 'SHG of a sheet or of bulk, with components = "all"', "a result of `explain`"

# The first that a result holds is its main view.
VIEWS = {
    "data": View(
        "plots.comparison.draw_data",
        needs="--data, a file with a measured spectrum",
        picture_uses=(*FITTING, "log", "temperature"),
        on_request=("data",),
    ),
    "parts": View("families.parts_picture.draw", "families.parts.table", _PARTS),
    "parts-zone": View(table="families.parts.zone_table", needs=_PARTS),
    "transient": View(
        "families.time_plots.draw_transient",
        "families.time_tables.transient",
        "`propagate` with a [probe]",
        picture_uses=SURROUNDINGS,
        table_uses=SURROUNDINGS,
    ),
    "time": View("families.time_plots.draw_traces", "families.time_tables.traces", _PULSES),
    "harmonics": View(
        "families.time_plots.draw_harmonics", "families.time_tables.harmonics", _PULSES
    ),
    "harmonic-spectrum": View(table="families.time_tables.spectrum", needs=_PULSES),
    "time-frequency": View(
        "families.time_plots.draw_time_frequency", "families.time_tables.time_frequency", _PULSES
    ),
    "terahertz": View(
        "families.time_plots.draw_terahertz", "families.time_tables.terahertz", _PULSES
    ),
    "occupations": View(
        "families.time_plots.draw_occupations", "families.time_tables.band_occupations", _SNAPSHOTS
    ),
    "exciton-occupations": View(
        "families.time_plots.draw_exciton_occupations",
        "families.time_tables.exciton_occupations",
        _SNAPSHOTS,
    ),
    "spectra": View(
        "plots.spectra.draw_spectra",
        "results.export.spectra",
        "a process in response.processes",
        picture_uses=_TENSOR,
        table_uses=("thickness", *OPTICS),
    ),
    "sweep": View(
        "families.sweep_picture.draw",
        "families.sweep.table",
        "a result of `sweep`",
        picture_uses=("part", "component", "quantity", "thickness", "range", "log"),
        table_uses=("component",),
    ),
    "sweep-spectra": View(
        table="families.sweep.spectra_table",
        needs="a result of `sweep` with spectra",
        table_uses=("thickness", *BEAM),
    ),
    "map": View(
        "plots.pictures.draw_map",
        "results.export.frequency_map",
        "a list of pump energies",
        picture_uses=_TENSOR,
        table_uses=("thickness",),
    ),
    "dispersion": View(
        "plots.paths.draw_dispersion", "results.export.dispersion", "a result of `dispersion`"
    ),
    "absorbance": View(
        "plots.measured.draw_absorbance",
        needs="a sheet's linear response; for bulk, use permittivity",
        picture_uses=("thickness", *BEAM, *AXES),
    ),
    "permittivity": View(
        "plots.measured.draw_permittivity",
        needs="a bulk crystal's linear response; for a sheet, use absorbance",
        picture_uses=("component", "background", *AXES),
    ),
    "currents": View(
        "plots.measured.draw_currents",
        needs="the process rectification",
        picture_uses=("component", *ENERGIES),
    ),
    "polar": View(
        "plots.pictures.draw_polar",
        needs=_WHOLE_SHG,
        picture_uses=("energy", "quantity", "thickness"),
    ),
    "excitons": View(
        "plots.excitons.draw_excitons",
        "results.export.excitons",
        "solver.excitons above 0",
        picture_uses=("excitons",),
        table_uses=("excitons", *SURROUNDINGS),
    ),
    "carriers": View(
        "plots.carriers.draw_carriers",
        "results.export.carriers",
        "solver.excitons above 0, in a cell of 24 orbitals or more",
        picture_uses=("excitons",),
        table_uses=("excitons",),
    ),
    "stark": View(
        "plots.experiments.draw_stark",
        needs="the excitons of several results with different model.gate_field",
        picture_uses=("excitons",),
    ),
    "field": View(table="families.field.exciton_table", needs="excitons in a [field]"),
    "magneto-optics": View(
        "families.field_plots.draw_magneto_optics",
        "families.field.magneto_optics_table",
        'field.magnetic, and the linear response with components = "all"',
        picture_uses=(*SURROUNDINGS, *ENERGIES),
        table_uses=SURROUNDINGS,
    ),
    "fan": View(
        "families.field_plots.draw_fan",
        needs='the linear response with components = "all", at several field.magnetic',
        picture_uses=(*SURROUNDINGS, *ENERGIES),
    ),
    "electro-absorption": View(
        "families.field_plots.draw_electro_absorption",
        needs="the linear response with field.electric",
        picture_uses=("component", *SURROUNDINGS, *AXES),
    ),
    "reflectance": View(
        "plots.experiments.draw_reflectance",
        "results.experiment_tables.reflectance",
        "the linear response of a sheet or of bulk",
        picture_uses=(*OPTICS, *ENERGIES),
        table_uses=OPTICS,
        on_request=BEAM,
    ),
    "rotation": View(
        "plots.experiments.draw_rotation",
        "results.experiment_tables.rotation",
        _WHOLE_SHG,
        picture_uses=("energy", *OPTICS),
        table_uses=("energy", *OPTICS),
        on_request=BEAM,
    ),
    "luminescence": View(
        "plots.experiments.draw_luminescence",
        "results.experiment_tables.luminescence",
        "solver.excitons above 0",
        picture_uses=("temperature", *AXES),
        table_uses=("temperature",),
        on_request=("temperature",),
    ),
    "lifetime": View(
        "plots.experiments.draw_lifetime",
        "results.experiment_tables.lifetime",
        "a result of `dispersion` that has found a mass",
        picture_uses=("temperature", *SURROUNDINGS),
        table_uses=("temperature", *SURROUNDINGS),
        on_request=("temperature",),
    ),
}
PICTURES = [name for name, view in VIEWS.items() if view.picture]
TABLES = [name for name, view in VIEWS.items() if view.table]


def find(name: str) -> Any:
    """The function or class with this dotted name within the package."""
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"hpcexciton.{module}"), member)


def usual(names: list[str], chosen: Collection[str]) -> list[str]:
    """The views that are made if none is named."""
    return [
        name
        for name in names
        if not VIEWS[name].on_request or {*chosen} & {*VIEWS[name].on_request}
    ]
