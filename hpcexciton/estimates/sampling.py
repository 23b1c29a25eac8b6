"""The few energies at which a trial is solved, and the way from there to all of the run's."""

from dataclasses import field, replace

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.response.processes import Request

# Of the trial's line width: the least distance between its energies. Each of the third order's
# is a solve of its own.
LOW_SPACING, THIRD_SPACING = 0.45, 1.3
MOST_ENERGIES, MOST_IN_MAP = 600, 60  # along one axis
SMOOTHING = 1.0  # of the trial's line width: the standard deviation of the envelope's weights


class Sampling(Frozen):
    """`request` has wider lines than `whole`, one method, and some of its energies in order."""

    whole: Request
    request: Request
    _weights: dict[tuple[int, float], Array] = field(default_factory=dict, compare=False)

    def _axes(self, count: int) -> list[tuple[Array, Array]]:
        """The sample's energies and the run's, along each axis of a spectrum or a map."""
        both = (self.request.photon_f, self.whole.photon_f), (self.request.pump, self.whole.pump)
        return list(both[:count])

    def of(self, values_f: Array) -> Array:
        """A curve of the run's, at the sample's photon energies."""
        energy_t, first_t = np.unique(self.whole.photon_f, return_index=True)
        return values_f[first_t[np.searchsorted(energy_t, self.request.photon_f)]]

    def envelope(self, values_x: Array, smoothing: float = SMOOTHING) -> Array:
        """The root mean square over about a line width.

        A coarse mesh has other levels than the run's. So the height of a difference carries over
        to the run, but its ripples do not.
        """
        squared_x = np.abs(values_x) ** 2
        for axis, (energy_s, _) in enumerate(self._axes(values_x.ndim)):
            if (axis, smoothing) not in self._weights:
                apart_ss = (energy_s[:, None] - energy_s) / (smoothing * self.request.broadening)
                weight_ss = np.exp(-0.5 * apart_ss**2)
                self._weights[axis, smoothing] = weight_ss / weight_ss.sum(axis=1)[:, None]
            squared_x = _along(self._weights[axis, smoothing], squared_x, axis)
        return np.sqrt(squared_x)

    def everywhere(self, values_x: Array) -> Array:
        """At all energies of the run, by linear interpolation."""
        for axis, (energy_s, energy_f) in enumerate(self._axes(values_x.ndim)):
            lines_xs = np.moveaxis(values_x, axis, -1)
            lines_xf = [np.interp(energy_f, energy_s, y_s) for y_s in np.atleast_2d(lines_xs)]
            values_x = np.moveaxis(np.reshape(lines_xf, (*lines_xs.shape[:-1], -1)), -1, axis)
        return values_x


def _along(matrix_ss: Array, values_x: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix_ss, values_x, (1, axis)), 0, axis)


def samples(request: Request, widening: float, most_third: int = MOST_ENERGIES) -> list[Sampling]:
    """One for the first and second order, and one for the third, where the request has them."""
    found = []
    for whole, spacing, most in (
        (request.low_orders, LOW_SPACING, MOST_ENERGIES),
        (request.third_order, THIRD_SPACING, most_third),
    ):
        if not whole.processes:
            continue
        wide, pump = whole.probe(widening), whole.pump
        if whole.takes_pump and pump.ndim:
            most = min(most, MOST_IN_MAP)
            pump = _thinned(pump, spacing * wide.broadening, most)
        photon_f = _thinned(whole.photon_f, spacing * wide.broadening, most)
        found.append(Sampling(whole, replace(wide, photon_f=photon_f, pump=pump)))
    return found


def _thinned(energy_f: Array, spacing: float, most: int) -> Array:
    """The lowest and the highest energy, and between them about `most`, at least so far apart."""
    energy_f = np.unique(energy_f)
    if len(energy_f) > most:
        spacing = max(spacing, np.ptp(energy_f) / most)
    kept = [energy_f[0]]
    for energy in energy_f[1:]:
        if energy - kept[-1] >= spacing:
            kept.append(energy)
    return np.unique([*kept, energy_f[-1]])
