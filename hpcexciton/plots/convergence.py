"""The picture of a convergence study."""

import numpy as np
from matplotlib.figure import Figure

from hpcexciton.plots import style
from hpcexciton.plots.quantities import label, shown_values
from hpcexciton.results.choice import Choice, components
from hpcexciton.tasks.converge import Study


def draw_study(study: Study, tolerance: float, energy_tolerance: float) -> Figure:
    figure, (changes, spectra) = style.panels(1, 2, 4.0, 3.0)
    later = study.steps[1:]
    spectrum_s, energy_s = [s.spectrum_change for s in later], [s.energy_change for s in later]
    curves = [("spectra (fraction of peak)", style.BLUE, spectrum_s, tolerance)]
    if len(study.steps[0].results.exciton_energy):
        curves.append(("excitons (eV)", style.RED, energy_s, energy_tolerance))
    for name, colour, values, limit in curves:
        changes.semilogy(
            [step.label for step in later], np.maximum(values, 1e-9), "o-", color=colour, label=name
        )
        changes.axhline(limit, color=colour, linestyle=":")
    changes.set(ylabel="Change from the run before", title="Dotted: the tolerances")
    changes.legend()

    process = study.steps[0].results.spectra()[-1][0]
    component = components(study.steps[0].results, process, Choice())[0]
    for step in study.steps:
        photon_f = step.results.photon_energy
        values_fx = shown_values(step.results, process, None, component).reshape(len(photon_f), -1)
        spectra.plot(photon_f, np.abs(values_fx[:, 0]), linewidth=0.9, label=step.label)
    spectra.set(
        xlabel=style.PHOTON_LABEL,
        ylabel=label(study.steps[0].results, process, component, "abs"),
        title=process,
        xmargin=0,
    )
    spectra.legend()
    return figure
