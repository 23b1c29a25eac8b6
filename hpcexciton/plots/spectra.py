"""Spectra against photon energy: of one result by method or component, or of several overlaid."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcexciton.arrays import Array, peak
from hpcexciton.plots import style
from hpcexciton.response.methods import CONVENTIONAL
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.results import Results

PARTS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "abs": (np.abs, "|{}|"),
    "real": (np.real, r"\mathrm{{Re}}\,{}"),
    "imag": (np.imag, r"\mathrm{{Im}}\,{}"),
}
UNITS = {2: (1e6, "µS"), 3: (1e15, r"$10^{-15}$ S m/V")}
_MARKERS = {"A": ("s", style.ORANGE), "C": ("o", style.GREEN), "D": ("x", style.PINK)}
_WEAK = 0.01  # components below this fraction of the strongest are not drawn


@dataclass(frozen=True)
class Choice:
    """What the command line lets the user choose."""

    part: str = "abs"
    component: str | None = None
    energy: float | None = None


Named = dict[str, Results]


def components(results: Results, process: str, choice: Choice) -> list[str]:
    """The components worth drawing, strongest first. Of equal strengths, x comes first."""
    held = list(dict.fromkeys(key[2] for key in results.spectra() if key[0] == process))
    if choice.component in held:
        return [str(choice.component)]
    height = {name: peak(results.conductivity(process, None, name)) for name in held}
    top = max(*height.values(), 1e-300) if held else 1.0
    strong = [name for name in held if height[name] >= _WEAK * top] or held[:1]
    return sorted(strong, key=lambda name: (-round(height[name] / top, 1), len(set(name))))


def _line_processes(files: Named) -> list[str]:
    held = (
        key[0]
        for results in files.values()
        for key in results.spectra()
        if results.conductivity(*key).ndim == 1
    )
    return list(dict.fromkeys(held))


def draw_spectra(files: Named, choice: Choice) -> Figure | None:
    if not (processes := _line_processes(files)):
        return None
    figure, axes_s = style.panels(len(processes), 1, 6.4, 2.6, sharex=True)
    first = next(iter(files.values()))
    for letter, axes, process in zip("abcde", axes_s, processes, strict=False):
        holders = {
            name: results
            for name, results in files.items()
            if process in _line_processes({name: results})
        }
        shown = components(next(iter(holders.values())), process, choice)
        if len(files) > 1:
            shown = shown[:1]
            _overlay(axes, holders, process, shown[0], choice)
        elif len(shown) == 1:
            _by_method(axes, first, process, shown[0], choice)
        else:
            _by_component(axes, first, process, shown, choice)
        rank = PROCESSES[process].rank
        symbol = rf"\sigma^{{({rank - 1})}}_{{{shown[0] if len(shown) == 1 else 'abc'[:rank]}}}"
        axes.set_ylabel(f"${PARTS[choice.part][1].format(symbol)}$ ({UNITS[rank][1]})")
        title = PROCESSES[process].title.capitalize()
        if process == "sum-frequency":
            title += f", pump at {float(next(iter(holders.values()))['response/pump_energy']):g} eV"
        axes.set_title(f"({letter}) {title}", loc="left")
        axes.margins(x=0)
        if choice.part == "abs":
            axes.set_ylim(bottom=0)
    if not all(results.converged for results in files.values()):
        axes_s[0].set_title("NOT CONVERGED", loc="right", color=style.RED)
    axes_s[-1].set_xlabel(style.PHOTON_LABEL)
    return figure


def _curve(
    results: Results,
    process: str,
    method: str | None,
    component: str,
    choice: Choice,
    independent: bool = False,
) -> tuple[Array, Array]:
    sigma_f = results.conductivity(process, method, component, independent=independent)
    order_f = np.argsort(results.photon_energy)
    return results.photon_energy[order_f], PARTS[choice.part][0](sigma_f[order_f]) * UNITS[
        len(component)
    ][0]


def _dots(results: Results) -> str:
    return "." if len(results.photon_energy) < 20 else ""


def _mark_gap(axes: Axes, results: Results, process: str) -> None:
    for edge, name in [(results.gap, "$E_g$"), (results.gap / 2, "$E_g/2$")][
        : 1 + (process == "shg")
    ]:
        if results.photon_energy.min() < edge < results.photon_energy.max():
            style.guide(axes, edge)
            axes.annotate(
                name,
                (edge, 1),
                (2, -10),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                fontsize=8,
            )


def _by_method(axes: Axes, results: Results, process: str, component: str, choice: Choice) -> None:
    methods = [key[1] for key in results.spectra() if key[::2] == (process, component)]
    main = "B" if "B" in methods else methods[0]
    if results.spectra(independent=True):
        free = _curve(results, process, main, component, choice, independent=True)
        axes.fill_between(*free, color=style.SKY, alpha=0.4, linewidth=0, label="no interaction")
    for method in sorted(methods, key=lambda name: name != main):
        x_f, y_f = _curve(results, process, method, component, choice)
        if method == CONVENTIONAL:
            axes.plot(
                x_f,
                y_f,
                color=style.RED,
                linewidth=0.9,
                marker=_dots(results),
                label="C′",
                zorder=2,
            )
        elif method == main:
            axes.plot(x_f, y_f, color=style.BLUE, marker=_dots(results), label=method, zorder=3)
        else:
            (marker, colour), every = _MARKERS[method], max(len(x_f) // 18, 1)
            some = slice(every * list(_MARKERS).index(method) // 3, None, every)
            axes.plot(
                x_f[some],
                y_f[some],
                marker,
                color=colour,
                markersize=3.5,
                markerfacecolor="none",
                markeredgewidth=0.8,
                label=method,
                zorder=4,
            )
    if len(x_f) >= 20:
        # C′ diverges at zero frequency, which must not flatten the rest.
        lines = [_curve(results, process, method, component, choice) for method in methods]
        kept = np.concatenate(
            [
                y[(x > results.gap / 8) | (method != CONVENTIONAL)]
                for method, (x, y) in zip(methods, lines, strict=True)
            ]
        )
        if peak(kept) > 0:
            axes.set_ylim(1.1 * min(kept.min(), 0), 1.15 * max(kept.max(), 0.05 * peak(kept)))
    _mark_gap(axes, results, process)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _by_component(
    axes: Axes, results: Results, process: str, shown: list[str], choice: Choice
) -> None:
    # Symmetry makes many components equal, so later lines are dashed to show those below.
    dashes = cycle(["-", (0, (5, 3)), (0, (2, 4)), (0, (1, 7))])
    if process == "shg":  # symmetric in its last two indices
        shown = [name for name in shown if name[1] <= name[2] or name[0] + name[:0:-1] not in shown]
    if results.spectra(independent=True):
        free = _curve(results, process, None, shown[0], choice, independent=True)
        axes.fill_between(
            *free, color=style.SKY, alpha=0.4, linewidth=0, label=f"${shown[0]}$, no\ninteraction"
        )
    for name in shown:
        axes.plot(
            *_curve(results, process, None, name, choice),
            linestyle=next(dashes),
            marker=_dots(results),
            label=f"${name}$",
        )
    _mark_gap(axes, results, process)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _overlay(axes: Axes, files: Named, process: str, component: str, choice: Choice) -> None:
    files = {
        name: results
        for name, results in files.items()
        if any(key[::2] == (process, component) for key in results.spectra())
    }
    lines = [
        axes.plot(*_curve(results, process, None, component, choice), marker=_dots(results))[0]
        for results in files.values()
    ]
    style.literal_legend(axes, lines, list(files))


def draw_absorbance(files: Named, choice: Choice) -> Figure | None:
    curves = {}
    for name, results in files.items():
        lights = [
            key[2][0] for key in results.spectra() if key[0] == "linear" and key[2] in ("xx", "yy")
        ]
        lights += ["+", "-"] * results.has_tensor("linear")
        for light in list(dict.fromkeys(lights))[: 1 if len(files) > 1 else None]:
            label = (
                name
                if len(files) > 1
                else {"+": "circular +", "-": "circular −"}.get(light, f"along {light}")
            )
            order_f = np.argsort(results.photon_energy)
            curves[label] = results.photon_energy[order_f], 100 * results.absorbance(light)[order_f]
    if not curves:
        return None
    figure, (axes,) = style.panels(1, 1, 6.4, 2.6)
    dashes = cycle(["-"] if len(files) > 1 else ["-", (0, (5, 3)), (0, (2, 4)), (0, (1, 7))])
    style.literal_legend(
        axes,
        [axes.plot(*curve, linestyle=next(dashes))[0] for curve in curves.values()],
        list(curves),
    )
    axes.set(xlabel=style.PHOTON_LABEL, ylabel="Absorbance (%)", xmargin=0, ylim=(0, None))
    return figure


def draw_currents(files: Named, choice: Choice) -> Figure | None:
    """Shift and injection currents of the first file."""
    results = next(iter(files.values()))
    if not (shown := components(results, "rectification", choice)):
        return None
    order_f, top = (
        np.argsort(results.photon_energy),
        peak(results.conductivity("rectification", None, shown[0])),
    )
    kinds = [
        ("Shift current (nm µA/V²)", results.shift_current, np.real),
        ("Injection current (nm A/V² s)", results.injection_current, np.imag),
    ]
    rows = [
        (label, current, names)
        for label, current, part in kinds
        if (
            names := [
                n
                for n in shown
                if (n[1] <= n[2] or len(shown) == 1)
                and peak(part(results.conductivity("rectification", None, n))) >= _WEAK * top
            ]
        )
    ]
    if not rows:
        return None
    figure, axes_s = style.panels(len(rows), 1, 6.4, 2.6, sharex=True)
    for axes, (label, current, names) in zip(axes_s, rows, strict=True):
        for name, dash in zip(names, cycle(["-", (0, (5, 3)), (0, (2, 4))]), strict=False):
            axes.plot(
                results.photon_energy[order_f],
                current(name)[order_f],
                linestyle=dash,
                label=f"${name}$",
            )
        axes.set(ylabel=label, xmargin=0)
        axes.legend()
    axes_s[-1].set_xlabel(style.PHOTON_LABEL)
    return figure
