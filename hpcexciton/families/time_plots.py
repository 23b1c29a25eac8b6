"""The pictures of a propagation. Curves of several results are overlaid; maps show the first."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcexciton.arrays import AXES, Array, peak
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.plots import style
from hpcexciton.plots.overlay import Named, first, holding, those
from hpcexciton.plots.quantities import capitalised
from hpcexciton.plots.zone import along_zone, densest_point, draw_slice
from hpcexciton.results.choice import Choice
from hpcexciton.results.results import Results

TIME_LABEL = "Time (fs)"
FAINT = 1e-3  # of the strongest axis: weaker ones are not drawn
DECADES = 12  # of a time–frequency picture
MOST_SNAPSHOTS = 6


def _first_with(files: Named, path: str) -> Results | None:
    return next(iter(holding(files, f"time/{path}").values()), None)


def _curves(axes: Axes, curves: dict[str, tuple[Array, Array]]) -> None:
    """Each file's values against time, by its name. Vectors show their axes that matter."""
    lines, labels = [], []
    for name, (time_t, values_t) in curves.items():
        for a, one_t in enumerate(values_t.reshape(len(time_t), -1).T):
            if peak(one_t) >= FAINT * peak(values_t):
                lines += axes.plot(time_t, one_t, linewidth=0.8)
                labels.append(
                    ", ".join([name] * (len(curves) > 1) + [AXES[a]] * (values_t.ndim - 1))
                )
    if any(labels):
        style.literal_legend(axes, lines, labels)
    axes.set_xmargin(0)
    axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)


def _smooth(time_t: Array, values_t: Array) -> tuple[Array, Array]:
    """A period may hold only a few steps, which straight lines would draw badly."""
    from scipy.interpolate import make_interp_spline

    fine_t = np.linspace(time_t[0], time_t[-1], max(len(time_t), min(4 * len(time_t), 20_000)))
    return fine_t, make_interp_spline(time_t, values_t, k=5)(fine_t)


def draw_traces(files: Named, _: Choice) -> Figure | None:
    if not (files := holding(files, "time/t")):
        return None
    names = {
        "field": "Field",
        "current": "Current",
        "polarisation": "Polarisation",
        "pairs": "Pairs",
        "absorbed": "Absorbed energy",
    }
    figure, axes_s = style.panels(len(names), 1, 6.4, 1.45, sharex=True)
    for axes, (name, label) in zip(axes_s, names.items(), strict=True):
        _curves(
            axes, {key: _smooth(one.time.t, getattr(one.time, name)) for key, one in files.items()}
        )
        units = first(files).time.units(name.replace("absorbed", "work"))
        axes.set_ylabel(f"{label}\n({units})")
    axes_s[-1].set_xlabel(TIME_LABEL)
    return figure


def _highest_energy(results: Results) -> float:
    """Worth drawing: a little beyond the last harmonic that can be trusted."""
    found, fundamental = results.time.harmonics(), results.time.fundamental
    trusted_n = found["order"][found.get("trusted", found["order"]) > 0]
    nyquist = results.time.spectrum()[0][-1]
    return float(min(1.2 * fundamental * (trusted_n.max(initial=1) + 2), nyquist) or nyquist)


def draw_harmonics(files: Named, _: Choice) -> Figure | None:
    """Dots mark the harmonics that can be trusted."""
    if not (files := holding(files, "time/t")):
        return None
    figure, (axes,) = style.panels(1, 1, 6.4, 3.4)
    highest, lines, marked = max(map(_highest_energy, files.values())), [], 0
    for results in files.values():
        time, (energy_f, power_fa) = results.time, results.time.spectrum()
        energy_f, power_f = energy_f[energy_f <= highest], power_fa[energy_f <= highest].sum(axis=1)
        lines += axes.semilogy(
            energy_f, np.maximum(power_f, 1e-30 * peak(power_f) or 1e-30), lw=0.9
        )
        found = time.harmonics()
        trusted_n = time.fundamental * found["order"][found.get("trusted", 0 * found["order"]) > 0]
        height_n = np.interp(trusted_n, energy_f, power_f)
        axes.plot(trusted_n, height_n, "o", markersize=3, color=lines[-1].get_color())
        marked += len(trusted_n)
    handles, labels = (lines, [*files]) if len(files) > 1 else ([], [])
    if marked:
        handles += axes.plot([], [], "o", markersize=3, color="0.4")
        labels.append("trusted harmonic")
    if labels:
        style.literal_legend(axes, handles, labels)
    time = first(files).time
    label = rf"$|J(\omega)|^2$ ({time.units('current')} fs)²"
    axes.set(xlabel=style.PHOTON_LABEL, ylabel=label, xlim=(0, highest))
    _add_orders(axes, "x", time.fundamental)
    return figure


def _add_orders(axes: Axes, which: str, fundamental: float) -> None:
    from matplotlib.ticker import MaxNLocator

    if not fundamental:
        return
    side = {"x": "top", "y": "right"}[which]
    scale = (lambda x: x / fundamental, lambda n: n * fundamental)
    axes.tick_params(**{side: False})  # type: ignore[arg-type]
    other = getattr(axes, f"secondary_{which}axis")(side, functions=scale)
    getattr(other, f"{which}axis").set(
        major_locator=MaxNLocator(15, integer=True), label_text="Harmonic order"
    )


def draw_time_frequency(files: Named, _: Choice) -> Figure | None:
    if (results := _first_with(files, "t")) is None:
        return None
    time_t, energy_f, power_tf = results.time.time_frequency()
    shown_f, top = energy_f <= _highest_energy(results), peak(power_tf) or 1.0
    figure, (axes,) = style.panels(1, 1, 6.4, 3.6)
    norm = LogNorm(top * 10.0**-DECADES, top, clip=True)
    power_ft = np.maximum(power_tf[:, shown_f].T, top * 10.0**-DECADES)
    image = axes.pcolormesh(
        time_t, energy_f[shown_f], power_ft, norm=norm, cmap="magma", rasterized=True
    )
    figure.colorbar(image, label=rf"$|J(t, \omega)|^2$ ({results.time.units('current')} fs)²")
    axes.set(xlabel=TIME_LABEL, ylabel=style.PHOTON_LABEL)
    _add_orders(axes, "y", results.time.fundamental)
    return figure


def draw_terahertz(files: Named, _: Choice) -> Figure | None:
    if not (files := those(holding(files, "time/t"), lambda results: results.time.fundamental)):
        return None
    figure, (axes,) = style.panels(1, 1, 5.2, 2.8)
    _curves(axes, {name: results.time.terahertz() for name, results in files.items()})
    source = {1: "chains 1 nm apart", 2: "the sheet", 3: "a film of 1 nm"}
    title = f"Slow field emitted by {source[first(files).dimension]}"
    axes.set(xlabel=TIME_LABEL, ylabel="Field (V/m)", title=title)
    return figure


def draw_occupations(files: Named, _: Choice) -> Figure | None:
    """The electrons in the empty bands, over the zone. Bulk shows its densest plane across z."""
    if (results := _first_with(files, "snapshots/bands")) is None:
        return None
    time, lattice = results.time, Lattice(results["crystal/lattice"])
    time_s, shift_sa = time["snapshots/t"], time["snapshots/shift"]
    electrons_sk = time["snapshots/bands"][:, :, int(time["snapshots/filled"]) :].sum(axis=2)
    shown_s = np.unique(np.linspace(0, len(time_s) - 1, MOST_SNAPSHOTS).round().astype(int))
    figure, axes_s = style.panels(1, len(shown_s), max(2.3, 3.6 / len(shown_s)), 2.5, sharey=True)
    for axes, s in zip(axes_s, shown_s, strict=True):
        on_mesh = electrons_sk[s].reshape(results.input["mesh"]["size"])
        image = _over_zone(axes, lattice, on_mesh, shift_sa[s], peak(electrons_sk[shown_s]))
        axes.set(title=f"{time_s[s]:z.1f} fs")
    label = "Electrons in the empty bands"
    axes_s[0].set_ylabel("$k_y$ (1/Å)" if image else label)
    if image:
        figure.colorbar(image, ax=axes_s, label=label, shrink=0.8)
    return figure


def _over_zone(axes: Axes, lattice: Lattice, on_mesh: Array, shift_a: Array, top: float) -> Any:
    """The image, of which a chain has none."""
    if lattice.dimension == 1:
        return along_zone(axes, lattice, on_mesh, shift_a[0])
    centre_a, reach = densest_point(lattice, on_mesh, shift_a), 0.75 * lattice.reciprocal.constant
    centre_a[:2] = 0
    return draw_slice(axes, lattice, on_mesh, [0, 1], centre_a, reach, (0, top or 1), shift_a, 1)


def draw_exciton_occupations(files: Named, _: Choice) -> Figure | None:
    if (results := _first_with(files, "snapshots/excitons")) is None:
        return None
    time_s, energy_l, density_sl = results.time.exciton_occupations()
    figure, (axes,) = style.panels(1, 1, 5.6, 3.0)
    for energy, density_s in zip(energy_l, density_sl.T, strict=True):
        axes.plot(time_s, density_s, "o-", markersize=3, label=f"{energy:.4f} eV")
    units = results.time.units("snapshots/excitons")
    axes.set(xlabel=TIME_LABEL, ylabel=f"Coherent excitons ({units})")
    axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    style.legend_beside(axes)
    return figure


def draw_transient(files: Named, choice: Choice) -> Figure | None:
    """For each polarisation the map, and below it the absorption at the strongest delay."""
    if (results := _first_with(files, "probe/delay")) is None:
        return None
    time = results.time
    delay_d, photon_f, change_pdf = time.transient_absorption(**choice.setup)
    unpumped_pf = time.absorption(time["probe/unpumped"], **choice.setup)
    order_f, top, count = np.argsort(photon_f), peak(change_pdf) or 1.0, len(change_pdf)
    d = abs(change_pdf).max(axis=(0, 2)).argmax()
    what = "absorbance" if results.dimension == 2 else f"Re σ ({time.units('probe/unpumped')})"
    layout = {"sharex": True, "sharey": "row", "height_ratios": (3, 2)}
    figure, axes_s = style.panels(2, count, max(3.5, 5 / count), 2.2, **layout)
    for p, name in enumerate(time.probe_names()):
        above, below, energy_f = axes_s[p], axes_s[count + p], photon_f[order_f]
        colours = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "rasterized": True}
        row_d = style.edges(delay_d)
        image = above.pcolormesh(style.edges(energy_f), row_d, change_pdf[p][:, order_f], **colours)
        above.set_title(f"Probe: {name}", parse_math=False)
        below.plot(energy_f, unpumped_pf[p, order_f], color="0.5", label="no pump")
        below.plot(
            energy_f, (unpumped_pf + change_pdf[:, d])[p, order_f], label=f"{delay_d[d]:g} fs"
        )
        below.set_xlabel(style.PHOTON_LABEL)
    axes_s[0].set_ylabel("Delay (fs)")
    axes_s[count].set_ylabel(capitalised(what))
    axes_s[count].legend()
    figure.colorbar(image, ax=axes_s[:count], label=f"Change of {what}")
    return figure
