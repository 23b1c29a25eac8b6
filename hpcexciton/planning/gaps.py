"""The gap and the window's edges, found between mesh points too, so that no mesh can hide them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.kpath import special_points
from hpcexciton.input.settings import Source
from hpcexciton.models.protocol import Model, Window

CLOSED = 1e-3  # eV: bands this close touch
NARROW = 0.3  # eV: a gap this small is more often a wrong filling
_COARSE = 12  # holds the corners and edge centres of hexagonal and rectangular zones


@dataclass(frozen=True)
class Survey:
    gap: float  # the smallest direct gap
    widest: float  # the highest transition in the window
    special_gaps: dict[str, float]
    touching: list[int]  # band n is listed if the window parts it from band n + 1, which it touches
    doubts: list[str]


def _coarse_points(model: Model) -> Array:
    reciprocal = model.lattice.reciprocal
    k_kd = np.indices((_COARSE, _COARSE)).reshape(2, -1).T / _COARSE
    return reciprocal.fractional(reciprocal.reduced.cartesian(k_kd))


def _descend(model: Model, height: Callable[[Array], Array], k_kd: Array, start_k: Array) -> float:
    """The minimum of a function of k, by a compass search from its lowest sample."""
    compass_sd = model.lattice.reciprocal.shortest_sd
    compass_sd = np.r_[compass_sd, -compass_sd] / _COARSE
    best_d, lowest, step = k_kd[start_k.argmin()], start_k.min(), 0.5
    for _ in range(200):
        height_s = height(best_d + step * compass_sd)
        # Stop once a band at this slope could fall by only a small part of a meV.
        if height_s.max() - lowest < CLOSED / 20 or step < 1e-6:
            break
        if height_s.min() < lowest - 1e-9:
            best_d, lowest = best_d + step * compass_sd[height_s.argmin()], height_s.min()
        else:
            step /= 3
    return float(lowest)


def survey(model: Model, window: Window, source: Source) -> Survey:
    """Look at the bands on a coarse mesh, and refuse a crystal with no gap."""
    k_kd, occupied = _coarse_points(model), model.occupied
    count = min(window.bands.stop + 1, model.band_count)
    energy_kn = model.energies(k_kd, count)

    def closest(n: int) -> float:
        """The least spacing of bands n and n + 1, counted from 1."""
        spacing_k = np.diff(energy_kn)[:, n - 1]
        far_apart = n != occupied and spacing_k.min() > np.ptp(spacing_k) / 3
        if far_apart or spacing_k.min() < CLOSED / 20:
            return float(spacing_k.min())
        return _descend(
            model, lambda k: np.diff(model.energies(k, count))[:, n - 1], k_kd, spacing_k
        )

    gap = closest(occupied)
    indirect = energy_kn[:, occupied].min() - energy_kn[:, occupied - 1].max()
    require_gap(model, gap, indirect, source)
    doubts = []
    if (bare := indirect - model.scissor) < NARROW:
        doubts.append(
            f"the gap is only {bare:.3f} eV, so check model.occupied. {guess_occupied(model)}"
        )
    points = special_points(model.lattice)
    special_kn = model.energies(
        model.lattice.reciprocal.fractional(np.array([*points.values()])), count
    )
    edges = [n for n in (window.bands.start, window.bands.stop) if 0 < n < model.band_count]
    return Survey(
        gap,
        float((energy_kn[:, window.bands.stop - 1] - energy_kn[:, window.bands.start]).max()),
        dict(zip(points, map(float, np.diff(special_kn)[:, occupied - 1]), strict=True)),
        [n for n in edges if closest(n) < CLOSED],
        doubts,
    )


def require_gap(model: Model, direct: float, indirect: float, source: Source) -> None:
    """A scissor cannot open a gap that is not there: the dipoles divide by the bare one."""
    scissor, n = model.scissor, model.occupied
    if direct - scissor < CLOSED:
        problem = f"the gap is closed: bands {n} and {n + 1} touch, as in a metal or semimetal"
    elif indirect - scissor < 0:
        problem = f"this is a metal: bands {n} and {n + 1} overlap by {scissor - indirect:.3f} eV"
    elif min(direct, indirect) < min(CLOSED, direct - scissor, indirect - scissor):
        raise source.error(
            "model.scissor", f"closes the gap of {indirect - scissor:.3f} eV. Raise it."
        )
    else:
        return
    raise source.error(
        "model.occupied", f"{problem}. Only insulators are treated. {guess_occupied(model)}"
    )


def guess_occupied(model: Model) -> str:
    count = min(model.band_count, model.occupied + 200 if model.occupied > 0 else 200)
    energy_kn = model.energies(_coarse_points(model), count)
    gap_n = energy_kn[:, 1:].min(axis=0) - energy_kn[:, :-1].max(axis=0)
    if 0 < model.occupied < count:
        gap_n[model.occupied - 1] = 0  # known to be wrong
    widest = [n for n in np.argsort(-gap_n)[:3] if gap_n[n] > 0.02]
    if not widest:
        return "No other filling has a gap."
    return "Try " + " or ".join(f"occupied = {n + 1} (gap {gap_n[n]:.2f} eV)" for n in widest) + "."
