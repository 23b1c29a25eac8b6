"""Spectra against photon energy: of one result by method or component, or of several overlaid."""

from string import ascii_lowercase
from typing import Any
from warnings import warn

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcexciton.arrays import Array, peak
from hpcexciton.frozen import Frozen
from hpcexciton.plots import style
from hpcexciton.plots.axis import PhotonAxis
from hpcexciton.plots.overlay import Named
from hpcexciton.plots.quantities import PARTS, axis_label, capitalised
from hpcexciton.response.methods import CONVENTIONAL
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.choice import Choice, allowed, components
from hpcexciton.results.quantities import Shown
from hpcexciton.results.results import Results

_MARKERS = {"A": ("s", style.ORANGE), "C": ("o", style.GREEN), "D": ("x", style.PINK)}
_FAILS = "C′, the gauge\nthat fails"


def _line_processes(results: Results) -> list[str]:
    held = (key[0] for key in results.spectra() if results.conductivity(*key).ndim == 1)
    return list(dict.fromkeys(held))


def draw_spectra(files: Named, choice: Choice) -> Figure | None:
    lines = {name: _line_processes(results) for name, results in files.items()}
    if not (processes := list(dict.fromkeys(one for some in lines.values() for one in some))):
        return None
    figure, axes_s = style.panels(len(processes), 1, 6.4, 2.6, sharex=True)
    for letter, axes, process in zip(ascii_lowercase, axes_s, processes, strict=False):
        holders = {name: files[name] for name in files if process in lines[name]}
        # Of several files, the first in which symmetry allows the process picks the component.
        leader = max(holders.values(), key=lambda results: bool(allowed(results, process)))
        panel, shown = _Panel(axes, process, choice), components(leader, process, choice)
        if len(files) > 1:
            shown = shown[:1]
            panel.overlay(holders, shown[0])
        elif len(shown) == 1:
            panel.by_method(leader, shown[0])
        else:
            panel.by_component(leader, shown)
        indices = shown[0] if len(shown) == 1 else "abcd"[: PROCESSES[process].rank]
        axes.set_ylabel(axis_label(Shown(leader, process, choice), indices))
        axes.set_title(f"({letter}) {_title(leader, process)}", loc="left")
        PhotonAxis(choice).finish([axes], from_zero=choice.part == "abs")
        if len(files) == 1:
            panel.mark_gap(leader)
            style.legend_beside(axes, leader.errors(process) if allowed(leader, process) else {})
        axes.label_outer()
    if not all(results.converged for results in files.values()):
        axes_s[0].set_title("NOT CONVERGED", loc="right", color=style.RED)
    return figure


def _title(results: Results, process: str) -> str:
    title = capitalised(PROCESSES[process].title)
    if PROCESSES[process].takes_pump:
        title += f", pump at {float(results['response/pump_energy']):g} eV"
    return title if allowed(results, process) else f"{title}: forbidden in {results.point_group}"


class _Panel(Frozen):
    axes: Axes
    process: str
    choice: Choice

    @property
    def axis(self) -> PhotonAxis:
        return PhotonAxis(self.choice)

    def height(self, results: Results, method: str | None, name: str, free: bool = False) -> Array:
        values_f = Shown(results, self.process, self.choice).values(method, name, free)
        return PARTS[self.choice.part][0](values_f)

    def line(self, results: Results, name: str, free: bool = False, **look: Any) -> Any:
        """By the main method, within the band of its estimated error."""
        height_f = self.height(results, None, name, free)
        line = self.axis.line(self.axes, results.photon_energy, height_f, **look)
        if (error_f := Shown(results, self.process, self.choice).error(name, free)) is not None:
            low_f = np.maximum(height_f - error_f, 0 if self.choice.part == "abs" else -np.inf)
            self.axis.band(line, results.photon_energy, low_f, height_f + error_f)
        return line

    def free(self, results: Results, name: str, label: str) -> None:
        if results.spectra(independent=True):
            self.line(results, name, True, color="0.55", linewidth=0.8, zorder=1, label=label)

    def by_method(self, results: Results, name: str) -> None:
        main, photon_f = results._main_method(self.process), results.photon_energy
        label = _FAILS if main == CONVENTIONAL else main
        x_f = self.line(results, name, color=style.BLUE, zorder=3, label=label).get_xdata()
        self.free(results, name, "no interaction")
        # C′ is several times too large and diverges at zero frequency, so it sets no limits.
        trusted_f = np.concatenate([line.get_ydata() for line in self.axes.lines])
        if main == CONVENTIONAL:
            trusted_f = self.height(results, main, name)[photon_f > results.gap / 8]
        for method in (key[1] for key in results.spectra() if key[::2] == (self.process, name)):
            if method == CONVENTIONAL != main:
                look = {"color": style.RED, "linewidth": 0.7, "linestyle": (0, (3, 2)), "zorder": 2}
                height_f = self.height(results, method, name)
                self.axis.line(self.axes, photon_f, height_f, label=_FAILS, **look)
            elif method != main:
                self._markers(
                    method, *self.axis.points(photon_f, self.height(results, method, name))
                )
        if len(x_f) >= 20 and len(trusted_f) and (top := peak(trusted_f)) > 0:
            self.axes.set_ylim(1.2 * min(trusted_f.min(), 0), 1.2 * max(trusted_f.max(), top / 20))

    def _markers(self, method: str, x_f: Array, y_f: Array) -> None:
        """The methods that agree take turns along the line."""
        (marker, colour), every = _MARKERS[method], max(len(x_f) // 18, 1)
        some = slice(every * list(_MARKERS).index(method) // 3, None, every)
        (line,) = self.axes.plot(x_f[some], y_f[some], marker, color=colour, label=method, zorder=4)
        line.set(markersize=3.5, markerfacecolor="none", markeredgewidth=0.8)

    def by_component(self, results: Results, names: list[str]) -> None:
        for name, dash in zip(names, style.dashes(), strict=False):
            self.line(results, name, linestyle=dash, label=f"${name}$")
        self.free(results, names[0], f"${names[0]}$, no\ninteraction")
        if results._main_method(self.process) == CONVENTIONAL:
            self.axes.plot([], [], " ", label=f"by {_FAILS}")

    def overlay(self, files: Named, name: str) -> None:
        lines = {}
        for file, results in files.items():
            if name not in results._held(self.process):
                warn(f"{file} holds no {name} of {self.process}, so it is not drawn.", stacklevel=2)
                continue
            fails = results._main_method(self.process) == CONVENTIONAL
            # A forbidden response must not hide under the axis.
            lines[file + f", by {_FAILS}" * fails] = self.line(
                results, name, clip_on=self.choice.log, zorder=3
            )
        style.literal_legend(self.axes, list(lines.values()), list(lines))

    def mark_gap(self, results: Results) -> None:
        low, high = self.axes.get_xlim()
        for photons in range(1, 1 + PROCESSES[self.process].photons):
            if low < (edge := self.axis.place(results.gap / photons)) < high:
                style.guide(self.axes, edge)
                self.axes.annotate(
                    f"$E_g/{photons}$" if photons > 1 else "$E_g$",
                    (edge, 1),
                    (2, -10),
                    xycoords=("data", "axes fraction"),
                    textcoords="offset points",
                    fontsize=8,
                )
