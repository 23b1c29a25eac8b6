"""The gap and the window's edges, found between mesh points too, so that no mesh can hide them."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.kpath import special_points
from hpcexciton.frozen import Frozen
from hpcexciton.input.settings import Source
from hpcexciton.models.band_search import BandSearch, Ladder
from hpcexciton.models.protocol import Model, Window

CLOSED = 1e-3  # eV: bands this close touch
NARROW = 0.3  # eV: a gap this small is more often a wrong filling
_RUNGS = 5  # bands on each side of the gap that are watched for a steep dip
_NO_OTHER = "No other filling has a gap."


class Survey(Frozen):
    gap: float  # the smallest direct gap
    widest: float  # the highest transition in the window
    special_gaps: dict[str, float]
    touching: list[int]  # band n is listed if the window parts it from band n + 1, which it touches
    doubts: list[str]


def _spacings(n: int, rungs: int = _RUNGS) -> Ladder:
    """The spacing of bands n and n + 1, counted from 1, and then of the pairs further out."""
    rung_m = np.arange(rungs)

    def ladder(energy_kn: Array) -> Array:
        above_m, below_m = np.minimum(n + rung_m, energy_kn.shape[1] - 1), (n - 1 - rung_m).clip(0)
        return energy_kn[:, above_m] - energy_kn[:, below_m]

    return ladder


def _indirect_gap(search: BandSearch, occupied: int, matters: float) -> float:
    """From the top of the filled bands to the bottom of the empty, exact if below `matters`."""

    def empty(energy_kn: Array) -> Array:
        return energy_kn[:, occupied:][:, :_RUNGS]

    def filled(energy_kn: Array) -> Array:
        return -energy_kn[:, occupied - 1 :: -1][:, :_RUNGS]

    ceiling = matters - search.reach(empty)
    top = -search.lowest(filled, ceiling=ceiling, alarm=ceiling - NARROW)
    return search.lowest(empty, ceiling=top + matters, alarm=top + matters - NARROW) - top


def survey(model: Model, window: Window, source: Source, is_published: bool = False) -> Survey:
    """Search the zone for the gaps, and refuse a crystal that has none.

    A narrow gap casts doubt on the filling, unless that is a published model's own.
    """
    occupied, scissor = model.occupied, model.scissor
    count = min(max(window.bands.stop + 1, occupied + _RUNGS), model.band_count)
    search = BandSearch(model, count)
    energy_kn = search.energy_kn
    indirect = _indirect_gap(search, occupied, NARROW + max(scissor, 0))
    gap = search.lowest(_spacings(occupied), floor=scissor + CLOSED / 2, alarm=scissor + CLOSED)
    indirect = min(indirect, gap)
    require_gap(model, gap, indirect, source)
    doubts = []
    bare = indirect - scissor
    if bare < NARROW and not is_published and (guess := guess_occupied(model)) != _NO_OTHER:
        doubts.append(f"the gap is only {bare:.3f} eV, so check model.occupied. {guess}")
    points = special_points(model.lattice)
    special_kn = model.energies(
        model.lattice.reciprocal.fractional(np.array([*points.values()])), count
    )
    edges = [n for n in (window.bands.start, window.bands.stop) if 0 < n < model.band_count]
    special_k = np.diff(special_kn)[:, occupied - 1]
    return Survey(
        min(gap, float(special_k.min())),
        float((energy_kn[:, window.bands.stop - 1] - energy_kn[:, window.bands.start]).max()),
        dict(zip(points, special_k.tolist(), strict=True)),
        [n for n in edges if search.lowest(_spacings(n, 1), CLOSED, CLOSED, CLOSED) < CLOSED],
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
    energy_kn = BandSearch(model, count).energy_kn
    gap_n = energy_kn[:, 1:].min(axis=0) - energy_kn[:, :-1].max(axis=0)
    if 0 < model.occupied < count:
        gap_n[model.occupied - 1] = 0  # known to be wrong
    widest = [n for n in np.argsort(-gap_n)[:3] if gap_n[n] > 0.02]
    if not widest:
        return _NO_OTHER
    return "Try " + " or ".join(f"occupied = {n + 1} (gap {gap_n[n]:.2f} eV)" for n in widest) + "."
