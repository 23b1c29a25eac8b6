"""A least-squares fit of the gap, the line width and a background to a measured spectrum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np
from scipy.optimize import least_squares

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError, RunWarning
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import ArrayLike
from hpcexciton.response.media import HC
from hpcexciton.results.choice import Choice
from hpcexciton.results.columns import aligned, paragraph
from hpcexciton.results.datasets import named
from hpcexciton.results.measurement import Measurement
from hpcexciton.results.poles import Poles
from hpcexciton.results.views import PARAMETERS, find

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hpcexciton.results.results import Results

SCANNED_POINTS, SCANNED_GAPS, STARTS = 200, 150, 3
CORRELATED = 0.5  # between neighbouring residuals: more than this is no noise

Values = dict[str, float]


class Fit(Frozen):
    """`values` and `uncertainties` go by the names of the parameters that were varied."""

    values: Values
    uncertainties: Values  # one standard deviation
    photon_energy: Array
    measured: Array
    fitted: Array
    warnings: list[str]
    _model: _Model
    _best: Values  # of every parameter

    def __repr__(self) -> str:
        return self.summary()

    def at(self, photon_energy: ArrayLike) -> Array:
        """The fitted curve at other photon energies, in eV."""
        return self._model(self._best, np.atleast_1d(np.asarray(photon_energy, float)))

    def summary(self) -> str:
        """As `hpcexciton fit` prints it."""
        data, run_gap = self._model.data, self._model.start["gap"]
        scale = "1/cm" if data.kind == "absorption" else "1"
        units = {"gap": "eV", "width": "eV", "background": scale, "slope": f"{scale}/eV"}
        table = {
            "parameter": list(self.values),
            "value": [f"{value:.6g}" for value in self.values.values()],
            "±": [f"{error:.2g}" for error in self.uncertainties.values()],
            "units": [units.get(name, "1") for name in self.values],
        }
        misfit = np.std(self.measured - self.fitted) / np.ptp(self.measured)
        lines = [
            f"{data.name}: {data.kind} at {len(self.measured)} points from "
            f"{self.photon_energy[0]:.3f} to {self.photon_energy[-1]:.3f} eV",
            *(paragraph(f"Warning: {text}") for text in self.warnings),
            "",
            *aligned(table),
            "",
            f"The rms residual is {misfit:.1%} of the data's range.",
        ]
        if "gap" in self.values:
            lines.append(f"The gap is {self.values['gap'] - run_gap:+.4f} eV from the run's.")
        return "\n".join(lines)

    def plot(self) -> Figure:
        """The data and the fit, over their difference."""
        with find("plots.style.styled")():
            return find("plots.comparison.draw_fit")(self)


def fit(results: Results, choice: Choice, vary: Sequence[str] | str) -> Fit:
    names = [named(name, PARAMETERS) for name in ([vary] if isinstance(vary, str) else vary)]
    names, data = list(dict.fromkeys(names)), _in_range(Measurement.of(choice), choice)
    if not data.quantity.units:
        raise InputError(f"{data.kind} cannot be fitted. Give a reflectance or an absorption.")
    if (
        not names
        or len(data.photon_f) < len(names) + 3
        or not np.ptp(data.value_f) * np.ptp(data.photon_f)
    ):
        raise InputError(
            f"a fit needs a parameter to vary, and at least {len(names) + 3} points that differ, "
            f"but {data.name} has {len(data.photon_f)} in range."
        )
    model = _Model(Poles.of(results), data, choice)
    if not np.isfinite(model(model.start)).all():
        raise InputError(f"the set-up gives no {data.kind} at some energies. Choose a range.")
    values, jacobian_fp = min(
        (_descend(model, start, names) for start in _starts(model, names)),
        key=lambda found: np.linalg.norm(model(found[0]) - data.value_f),
    )
    fitted_f = model(values)
    error_p, correlation = _uncertainties(jacobian_fp, fitted_f - data.value_f)
    errors = dict(zip(names, error_p.tolist(), strict=True))
    doubts = _doubts(model, values, errors, correlation)
    varied = {name: values[name] for name in names}
    return Fit(varied, errors, data.photon_f, data.value_f, fitted_f, doubts, model, values)


def _in_range(data: Measurement, choice: Choice) -> Measurement:
    x_f = 1e3 * HC / data.photon_f if choice.wavelength else data.photon_f
    low, high = choice.range or (0, np.inf)
    inside_f = (x_f >= low) & (x_f <= high)
    return replace(data, photon_f=data.photon_f[inside_f], value_f=data.value_f[inside_f])


class _Model(Frozen):
    poles: Poles
    data: Measurement
    choice: Choice

    @property
    def start(self) -> Values:
        run = self.poles.results
        return {
            "gap": run.gap,
            "width": run._broadening,
            "strength": 1,
            "background": 0,
            "slope": 0,
        }

    def __call__(self, values: Values, photon_f: Array | None = None) -> Array:
        photon_f = self.data.photon_f if photon_f is None else photon_f
        shift = values["gap"] - self.poles.results.gap
        moved = self.poles.at(photon_f, shift, values["width"], values["strength"])
        from_middle_f = photon_f - self.data.photon_f[[0, -1]].mean()
        baseline_f = values["background"] + values["slope"] * from_middle_f
        return self.data.quantity.of(moved, self.choice) + baseline_f

    @property
    def least_gap(self) -> float:
        """Below it the lowest exciton would have no energy."""
        return self.poles.results.gap - 0.9 * float(self.poles.basis.energy_n.min())


def _starts(model: _Model, names: list[str]) -> list[Values]:
    """A gap from DFT can be many line widths off, so the first line is swept across the data."""
    if "gap" not in names:
        return [model.start]
    start, photon_f = model.start, model.data.photon_f
    ends = photon_f[[0, -1]] - model.poles.first_line
    low, high = max(start["gap"] + min(ends[0], 0), model.least_gap), start["gap"] + max(ends[1], 0)
    count = int(np.clip(2 * (high - low) / start["width"], 10, SCANNED_GAPS))
    gap_x = np.linspace(low, high, count + 2)[1:-1]
    if "width" in names:
        start["width"] = max(start["width"], gap_x[1] - gap_x[0])
    some_f = slice(None, None, len(photon_f) // SCANNED_POINTS + 1)
    size: Callable[[Array], float] = np.std if "background" in names else np.linalg.norm
    photon_f, value_f = photon_f[some_f], model.data.value_f[some_f]
    misfit_x = np.array([size(model(start | {"gap": gap}, photon_f) - value_f) for gap in gap_x])
    around_x = np.r_[np.inf, misfit_x, np.inf]
    dips = np.flatnonzero((misfit_x <= around_x[:-2]) & (misfit_x <= around_x[2:]))
    return [start | {"gap": gap_x[x]} for x in sorted(dips, key=misfit_x.__getitem__)[:STARTS]]


def _descend(model: _Model, start: Values, names: list[str]) -> tuple[Values, Array]:
    """The best values near these, and the derivatives of the model there."""
    height = np.ptp(model.data.value_f)
    least = {"gap": model.least_gap, "width": 1e-5, "strength": 0.0}
    step = {"gap": start["width"], "width": start["width"], "strength": 1.0}

    def named_values(value_p: Array) -> Values:
        return start | dict(zip(names, value_p.tolist(), strict=True))

    found = least_squares(
        lambda value_p: (model(named_values(value_p)) - model.data.value_f) / height,
        [start[name] for name in names],
        bounds=([least.get(name, -np.inf) for name in names], np.inf),
        x_scale=[step.get(name, height) for name in names],
    )
    return named_values(found.x), height * found.jac


def _uncertainties(jacobian_fp: Array, residual_f: Array) -> tuple[Array, float]:
    """From s² (JᵀJ)⁻¹, where s² is the residuals' variance, and their correlation ρ.

    Neighbours that err alike count as fewer points, by the factor (1 − ρ)/(1 + ρ).
    """
    count_f, count_p = jacobian_fp.shape
    squares = max(float(residual_f @ residual_f), 1e-300)
    correlation = float(np.clip(residual_f[1:] @ residual_f[:-1] / squares, 0, 1 - 2 / count_f))
    variance = squares / (count_f - count_p) * (1 + correlation) / (1 - correlation)
    length_p = np.maximum(np.linalg.norm(jacobian_fp, axis=0), 1e-100)
    _, size_s, direction_sp = np.linalg.svd(jacobian_fp / length_p, full_matrices=False)
    spread_p = np.linalg.norm(direction_sp / np.maximum(size_s, 1e-12)[:, None], axis=0)
    return np.sqrt(variance) * spread_p / length_p, correlation


def _doubts(model: _Model, values: Values, errors: Values, correlation: float) -> list[str]:
    run, data, doubts = model.poles.results, model.data, []
    misfit = np.std(model(values) - data.value_f) / np.ptp(data.value_f)
    if correlation > CORRELATED and misfit > 1e-3:
        doubts.append(
            "the residuals are not noise, so the model misses some feature of the data. The "
            "uncertainties were widened for that, but do not cover the model's own error."
        )
    if errors.get("gap", 0) > values["width"] or errors.get("width", 0) > values["width"]:
        doubts.append("the data do not fix the gap and the width. Take a range with a line in it.")
    if values["width"] < 0.8 * run._broadening:
        doubts.append(
            f"the lines are narrower than the run's {run._broadening:g} eV, for which its mesh and "
            f"basis were judged. Fit again to a run with a broadening of {values['width']:.2g} eV."
        )
    high = data.photon_f[-1] - (values["gap"] - run.gap)
    if high > run.photon_energy.max() + values["width"]:
        doubts.append(
            f"before the gap is moved, the data reach {high:.2f} eV, beyond the run's photon "
            "energies. Its basis may not have converged there."
        )
    return doubts + [
        f"the run is not converged: {line}" for line in run.attributes["failures"].splitlines()
    ]


def warn_of(found: Fit) -> Fit:
    for text in found.warnings:
        warn(text, RunWarning, stacklevel=3)
    return found
