"""What an error is held against: each allowed component's own value, wherever that is not small."""

from functools import cached_property

import numpy as np

from hpcexciton.arrays import AXES, Array, peak
from hpcexciton.crystal.symmetry import allowed_components
from hpcexciton.frozen import Frozen
from hpcexciton.response.comparison import least_peak
from hpcexciton.response.currents import KINDS, current_scales
from hpcexciton.response.processes import PROCESSES, Request

Key = tuple[str, str]  # a process or a kind of current, and a component
Curves = dict[Key, Array]  # against the photon energy, and for a map the pump's too

MOST_ERROR = 0.05  # over this a run warns
NOTABLE = 0.1  # of a component's peak: a value below this is judged against the peak
FAINT = 3e-3  # of the strongest component: one below this may be the solver's noise
FAINT_TENSOR = 0.03  # the same for a whole tensor, of `least_peak`


class Yardstick(Frozen):
    """The sizes of one set of curves. `group` is the point group, as 3×3 matrices."""

    curves: Curves
    request: Request
    group: Array
    dimension: int

    def _peak_of(self, name: str, size_x: Array) -> Array:
        """A one-photon resonance would dwarf the Kerr response below it. So that is judged by
        its peak up to each photon energy."""
        if name in KINDS or not PROCESSES[name].saturates:
            return np.asarray(peak(size_x))
        order_f = np.argsort(self.request.photon_f)
        return np.asarray(np.maximum.accumulate(size_x[order_f])[np.argsort(order_f)])

    @cached_property
    def _strongest(self) -> dict[str, Array]:
        """The peak of each whole tensor."""
        found = {}
        for name in dict.fromkeys(key[0] for key in self.curves):
            size_x = np.max([abs(self.curves[key]) for key in self.curves if key[0] == name], 0)
            found[name] = self._peak_of(name, size_x)
        return found

    @cached_property
    def tensor_peaks(self) -> dict[str, Array]:
        """The same, with a stand-in for a tensor that symmetry forbids as a whole."""
        least = {name: least_peak(len(abc), self.dimension) for name, abc in self.curves}
        if currents := {key: self.curves[key] for key in self.curves if key[0] in KINDS}:
            least |= current_scales(currents, self.request.broadening, self.dimension)
        return {name: np.maximum(size, least[name]) for name, size in self._strongest.items()}

    @cached_property
    def peaks(self) -> dict[Key, Array]:
        """Each allowed component's own peak. A forbidden one has that of its tensor."""
        found = {}
        for name, strongest in self._strongest.items():
            components = [component for other, component in self.curves if other == name]
            allowed = self._allowed(name, len(components[0]))
            least = FAINT_TENSOR * least_peak(len(components[0]), self.dimension)
            for component in components:
                own = self._peak_of(name, abs(self.curves[name, component]))
                found[name, component] = (
                    np.maximum(own, np.maximum(FAINT * strongest, least))
                    if component in allowed
                    else self.tensor_peaks[name]
                )
        return found

    def _allowed(self, name: str, rank: int) -> list[str]:
        if name in PROCESSES:
            return allowed_components(list(self.group), rank, AXES, PROCESSES[name].equal_fields)
        if name == "shift":
            return allowed_components(list(self.group), rank, AXES, 2)
        # Time reversal, of which the point group knows nothing, can forbid an injection.
        floor = NOTABLE * self.tensor_peaks[name]
        return [
            abc
            for kind, abc in self.curves
            if kind == name and peak(self.curves[kind, abc]) > floor
        ]

    def shares(self, errors: Curves) -> Curves:
        """Each error over the value at its energy, or over the peak where the value is small."""
        found = {}
        for key, error_x in errors.items():
            size_x, height = abs(self.curves[key]), self.peaks[key]
            found[key] = error_x / np.where(size_x >= NOTABLE * height, size_x, height)
        return found

    def over_own_peaks(self, errors: Curves) -> dict[Key, float]:
        return {key: peak(error_x / self.peaks[key]) for key, error_x in errors.items()}

    def over_tensor_peaks(self, errors: Curves) -> dict[str, float]:
        """For each process, the largest error of any component over the strongest one's peak."""
        return {
            name: max(peak(errors[key] / height) for key in errors if key[0] == name)
            for name, height in self.tensor_peaks.items()
            if any(key[0] == name for key in errors)
        }
