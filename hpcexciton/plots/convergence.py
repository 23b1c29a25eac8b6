"""The picture of a convergence study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcexciton.arrays import AXES
from hpcexciton.estimates.yardstick import MOST_ERROR
from hpcexciton.plots import style
from hpcexciton.plots.quantities import axis_label
from hpcexciton.results.choice import Choice, components
from hpcexciton.results.quantities import Shown
from hpcexciton.tasks.converge import Step, Study


def draw_study(study: Study, tolerance: float, energy_tolerance: float) -> Figure:
    figure, (changes, runs) = style.panels(1, 2, 4.0, 3.0)
    first, later = study.steps[0].results, study.steps[1:]
    curves = []
    if first.spectra() or "time/t" in first:
        spectrum_s = [step.spectrum_change for step in later]
        curves.append(("response (fraction of peak)", style.BLUE, spectrum_s, tolerance))
    if len(first.exciton_energy):
        energy_s = [step.energy_change for step in later]
        curves.append(("excitons (eV)", style.RED, energy_s, energy_tolerance))
    if any(shift_s := [step.shift_change for step in later]):
        curves.append(("shifts in the field (fraction)", style.GREEN, shift_s, MOST_ERROR))
    for name, colour, values, limit in curves:
        changes.semilogy(
            [step.label for step in later], np.maximum(values, 1e-9), "o-", color=colour, label=name
        )
        changes.axhline(limit, color=colour, linestyle=":")
    changes.set(ylabel="Change from the run before", title="Dotted: the tolerances")
    changes.legend()
    draw = _currents if "time/t" in first else _spectra if first.spectra() else _excitons
    draw(runs, study.steps)
    return figure


def _spectra(axes: Axes, steps: list[Step]) -> None:
    process = steps[0].results.spectra()[-1][0]
    component = components(steps[0].results, process, Choice())[0]
    for step in steps:
        photon_f, shown = step.results.photon_energy, Shown(step.results, process)
        values_fx = shown.values(None, component).reshape(len(photon_f), -1)
        axes.plot(photon_f, np.abs(values_fx[:, 0]), linewidth=0.9, label=step.label)
    axes.set(
        xlabel=style.PHOTON_LABEL, ylabel=axis_label(shown, component), title=process, xmargin=0
    )
    axes.legend()


def _currents(axes: Axes, steps: list[Step]) -> None:
    a = abs(steps[0].results.time.current).max(axis=0).argmax()
    for step in steps:
        time = step.results.time
        axes.plot(time.t, time.current[:, a], linewidth=0.9, label=step.label)
    axes.set(xlabel="Time (fs)", ylabel=f"$J_{AXES[a]}$ ({time.units('current')})", xmargin=0)
    axes.legend()


def _excitons(axes: Axes, steps: list[Step]) -> None:
    energy_sn = [step.results.exciton_energy for step in steps]
    count = min(map(len, energy_sn))
    axes.plot([step.label for step in steps], [one_n[:count] for one_n in energy_sn], ".-")
    axes.set_ylabel("Exciton energy (eV)")
