"""The picture of a sweep: its excitons' branches, and a map of each spectrum."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.families.sweep import Sweep, curves, holds_curve, sweep_of
from hpcexciton.frozen import Frozen
from hpcexciton.input.sweep import label, positions, shown
from hpcexciton.plots import quantities, style
from hpcexciton.plots.overlay import Named
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.choice import Choice
from hpcexciton.results.quantities import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 8


class _Line(Frozen):
    """Runs that differ only in the first key, in the order of their places on the x axis."""

    runs: list[int]
    x_r: Array
    name: str
    ticks: list[str] | None  # for values that are no numbers

    @classmethod
    def of(cls, sweep: Sweep, runs: list[int]) -> _Line:
        key, values = next(iter(sweep.settings[0])), [sweep.values()[r] for r in runs]
        if (axis := positions(values)) is None:
            ticks = [textwrap.shorten(shown(value), 24, placeholder="…") for value in values]
            return cls(runs, np.arange(len(runs)), key, ticks)
        name = key if axis[1] is None else f"{key}[{axis[1]}]"
        return cls([runs[r] for r in np.argsort(axis[0])], np.sort(axis[0]), name, None)

    def label(self, axes: Any) -> None:
        axes.set_xlabel(self.name, parse_math=False)
        if self.ticks:
            axes.set_xticks(self.x_r, self.ticks, rotation=30, ha="right", parse_math=False)


def draw(files: Named, choice: Choice) -> Figure | None:
    """A row for each sweep, and for each value of its keys after the first."""
    sweeps = {name: sweep for name, results in files.items() if (sweep := sweep_of(results))}
    rows = [(name, sweep, runs) for name, sweep in sweeps.items() for runs in sweep._lines]
    if not rows:
        return None
    if len(rows) > MOST_ROWS:
        warn(f"The picture shows {MOST_ROWS} of {len(rows)} lines of runs.", stacklevel=2)
        rows = [rows[round(n)] for n in np.linspace(0, len(rows) - 1, MOST_ROWS)]
    spectra, has_levels = curves(rows[0][1], choice), "branch" in rows[0][1]
    if not (columns := has_levels + len(spectra)):
        return None
    figure, panels = style.panels(len(rows), columns, 3.6, 2.8)
    for (name, sweep, runs), row in zip(rows, np.reshape(panels, (-1, columns)), strict=True):
        line = _Line.of(sweep, runs)
        if has_levels:
            _draw_branches(row[0], sweep, line)
        for axes, (process, component) in zip(row[has_levels:], spectra, strict=True):
            _draw_map(axes, sweep, line, process, component, choice)
        for axes in row:
            line.label(axes)
        rest = dict(list(sweep.settings[runs[0]].items())[1:]) if len(sweep._lines) > 1 else {}
        if which := ", ".join(filter(None, [name * (len(sweeps) > 1), label(rest)])):
            row[0].set_title(f"{which}\n{row[0].get_title()}", parse_math=False)
    return figure


def _draw_branches(axes: Any, sweep: Sweep, line: _Line) -> None:
    energy_rb, strength_rb = (sweep.followed(name)[line.runs] for name in ("energy", "strength"))
    area_rb = 2 + 40 * strength_rb / np.nanmax(strength_rb, initial=1e-6)
    for energy_r, area_r in zip(energy_rb.T, area_rb.T, strict=True):
        (curve,) = axes.plot(line.x_r, energy_r, linewidth=0.9)
        axes.scatter(line.x_r, energy_r, area_r, color=curve.get_color(), linewidths=0)
    axes.set(ylabel="Energy (eV)", title="Excitons; areas show strengths")


def _draw_map(
    axes: Any, sweep: Sweep, line: _Line, process: str, component: str, choice: Choice
) -> None:
    runs = [sweep.runs[r] for r in line.runs]
    held = [run for run in runs if holds_curve(run, process, component)]
    if not held:
        return
    photon_f = np.unique(np.concatenate([run.photon_energy for run in held]).round(9))
    if choice.range is not None:
        photon_f = photon_f[(choice.range[0] <= photon_f) & (photon_f <= choice.range[1])]
    if not len(photon_f):
        raise InputError("the range holds none of the sweep's photon energies. Give it in eV.")
    value_rf = np.full((len(runs), len(photon_f)), np.nan)
    for value_f, run in zip(value_rf, runs, strict=True):
        if run in held:
            own_f = quantities.PARTS[choice.part][0](
                Shown(run, process, choice).values(None, component)
            )
            order_f = np.argsort(run.photon_energy)
            energy_f = run.photon_energy[order_f].round(9)
            value_f[:] = np.interp(photon_f, energy_f, own_f[order_f], np.nan, np.nan)
    mesh = axes.pcolormesh(
        style.edges(line.x_r),
        style.edges(photon_f),
        value_rf.T,
        rasterized=True,
        **_colours(value_rf, choice),
    )
    what = quantities.axis_label(Shown(held[0], process, choice), component)
    axes.figure.colorbar(mesh, ax=axes, label=what)
    axes.set(ylabel=style.PHOTON_LABEL, title=quantities.capitalised(PROCESSES[process].title))


def _colours(value_rf: Array, choice: Choice) -> dict[str, Any]:
    from matplotlib.colors import Normalize, SymLogNorm

    top = float(np.nanmax(abs(value_rf), initial=1e-300))
    bottom = -top if np.nanmin(value_rf, initial=0) < 0 else 0
    norm = SymLogNorm(top / 1e3, vmin=bottom, vmax=top) if choice.log else Normalize(bottom, top)
    return {"cmap": "RdBu_r" if bottom else "magma", "norm": norm}
