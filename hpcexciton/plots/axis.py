"""The axes of a spectrum as the user chose them: energy or wavelength, a range, a log scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.plots import style
from hpcexciton.response.media import HC
from hpcexciton.results.choice import Choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DECADES = 6  # that a log scale shows at most
WIDEST = 8  # the ratio of the wavelengths that are shown, if no range is chosen


class PhotonAxis(Frozen):
    choice: Choice

    @property
    def signed(self) -> PhotonAxis:
        """For values that can be negative, which a log scale would hide."""
        return PhotonAxis(replace(self.choice, log=False))

    def place(self, photon: Any) -> Any:
        """Where photon energies in eV lie on the axis."""
        return 1e3 * HC / np.maximum(photon, 1e-9) if self.choice.wavelength else photon

    def shown(self, photon_f: Array) -> Array:
        """The numbers of the photon energies within the range, in order."""
        x_f, (low, high) = self.place(photon_f), self.choice.range or (-np.inf, np.inf)
        if self.choice.wavelength and not self.choice.range:
            high = WIDEST * x_f.min()
        order_f = np.argsort(x_f)
        if not len(order_f := order_f[(x_f[order_f] >= low) & (x_f[order_f] <= high)]):
            unit = "nm" if self.choice.wavelength else "eV"
            raise InputError(
                f"the range {low:g} to {high:g} {unit} holds no point of the spectrum, which "
                f"runs from {x_f.min():g} to {x_f.max():g} {unit}."
            )
        return order_f

    def points(self, photon_f: Array, *values_f: Array) -> list[Array]:
        order_f = self.shown(photon_f)
        return [self.place(photon_f)[order_f], *(one_f[order_f] for one_f in values_f)]

    def line(self, axes: Axes, photon_f: Array, values_f: Array, **look: Any) -> Any:
        x_f, y_f = self.points(photon_f, values_f)
        look.setdefault("marker", "." if len(x_f) < 20 else "")
        return axes.plot(x_f, y_f, **look)[0]

    def band(self, line: Any, photon_f: Array, low_f: Array, high_f: Array) -> None:
        """An error about a line. A few points get bars, since nothing is known between them."""
        x_f, low_f, high_f = self.points(photon_f, low_f, high_f)
        look = {"color": line.get_color(), "alpha": 0.25, "zorder": 2}
        if len(x_f) < 20:
            line.axes.vlines(x_f, low_f, high_f, linewidth=3, **look)
        else:
            line.axes.fill_between(x_f, low_f, high_f, linewidth=0, **look)

    @property
    def label(self) -> str:
        return "Wavelength (nm)" if self.choice.wavelength else style.PHOTON_LABEL

    def finish(self, axes_s: Sequence[Axes], from_zero: bool = False) -> None:
        """For panels above one another, once their lines are drawn."""
        for axes in axes_s:
            axes.margins(x=0)
            height_f = np.concatenate([[], *(line.get_ydata() for line in axes.lines)])
            if self.choice.log and len(height_f := height_f[height_f > 0]):
                axes.set_yscale("log")
                top = height_f.max()
                axes.set_ylim(max(height_f.min(), top / 10**DECADES) / 2, 2 * top)
            elif from_zero:
                axes.set_ylim(bottom=0)
        axes_s[-1].set_xlabel(self.label)
