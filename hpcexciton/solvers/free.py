"""Spectra without the interaction, with no iteration and no stored vectors.

H is then diagonal, so a driven state is x_p/(z − E_p). A few functions ℓ_n(E) interpolate every
such resolvent (see `rational.py`). The vectors ℓ_n(E_p) x_p, with the nodes E_n as their energies,
therefore take the place of excitons. They are not orthonormal: x holds each of them once.
"""

from collections.abc import Callable

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches, end_to_end, times
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.operators import Observables
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.processes import Request
from hpcexciton.solvers.rational import Rational, chebyshev, panel_edges

# Shares of the tolerance for each resolvent. X takes the slope of those at incoming energies.
SHARE, DRIVING_SHARE = 0.05, 0.01
FEW_PAIRS = 1024  # up to here the table holds the transition energies themselves


class _Table:
    """A short list of energies E_t. On each of its panels the resolvents are polynomials, so
    their values there give those at this rank's transitions E_p."""

    def __init__(self, team: Team, energy_p: Array, z_f: Array, accuracy: float) -> None:
        if team.sum(len(energy_p)) <= FEW_PAIRS:
            self.energy_t = np.unique(np.concatenate(team.collect(energy_p)).round(13))
            panel_p, self.order = np.searchsorted(self.energy_t, energy_p.round(13)), 1
            self._sorting_p = np.argsort(panel_p, kind="stable")
            self._weight_pt = np.ones((len(energy_p), 1))
        else:
            edge_s = panel_edges(
                team.min(energy_p.min(initial=np.inf)), team.max(energy_p.max(initial=0)), z_f
            )
            self.order = int(np.ceil(1 - np.log(accuracy) / np.log(5)))  # each gains a factor of 5
            panel_p = np.searchsorted(edge_s, energy_p, "right") - 1
            used_s = np.flatnonzero(team.sum(np.bincount(panel_p, minlength=len(edge_s))))
            panel_p = np.searchsorted(used_s, panel_p)
            half_s = np.diff(edge_s)[used_s] / 2
            middle_s = edge_s[used_s] + half_s
            self._sorting_p = np.argsort(panel_p, kind="stable")
            x_p = ((energy_p - middle_s[panel_p]) / half_s[panel_p])[self._sorting_p]
            point_t, self._weight_pt = chebyshev(self.order, x_p)
            self.energy_t = (middle_s[:, None] + half_s[:, None] * point_t).ravel()
        count_s = np.bincount(panel_p, minlength=len(self.energy_t) // self.order)
        self._panels = [
            (slice(s * self.order, (s + 1) * self.order), span)
            for s, span in enumerate(end_to_end(count_s.tolist()))
            if span.stop > span.start
        ]
        self._unsorting_p = np.empty_like(self._sorting_p)
        self._unsorting_p[self._sorting_p] = np.arange(len(energy_p))

    def at_pairs(self, value_tn: Array, dtype: np.dtype) -> Array:
        """Real functions of the energy, from the table to the transitions, (n, p)."""
        value_np = np.empty((value_tn.shape[1], len(self._sorting_p)), dtype)
        for points, pairs in self._panels:
            value_np[:, pairs] = value_tn[points].T @ self._weight_pt[pairs].T
        return value_np.take(self._unsorting_p, axis=1)

    def binned(self, bra_ap: Array, ket_np: Array) -> Array:
        """B, (a, t, n), such that Σ_p bra*_p f(E_p) ket_p = Σ_t f(E_t) B_t on this rank."""
        binned_atn = np.zeros((len(bra_ap), len(self.energy_t), len(ket_np)), complex)
        for points, pairs in self._panels:
            for part in batches(pairs.stop - pairs.start, 2**14):
                some_p, weight_pt = self._sorting_p[pairs][part], self._weight_pt[pairs][part]
                left_atp = bra_ap[:, None, some_p].conj() * weight_pt.T
                right_pn = ket_np.take(some_p, axis=1).T
                binned_atn[:, points] += left_atp.astype(ket_np.dtype) @ right_pn
        return binned_atn


def free_basis(
    bands: Bands,
    start: dict[str, Array],
    observables: Observables | None,
    request: Request,
    tolerance: float,
    most: int,
    advance: Callable[[float], None] = lambda _: None,
) -> tuple[ExcitonBasis, float]:
    """A basis for this request alone, with at most about `most` energies, and its error."""
    team, start_ap = bands.slab.team, np.array(list(start.values()))
    every_f, driving_f = request.energies(), request.energies(driving=True)
    table = _Table(team, bands.transition_cvk.ravel(), every_f, DRIVING_SHARE * tolerance)

    def interpolate() -> tuple[list[int], Array, Array, float]:
        rational = Rational(table.energy_t)
        error = rational.refine(driving_f, DRIVING_SHARE * tolerance, most)
        driven_tm = rational.functions()
        error = max(error, rational.refine(every_f, SHARE * tolerance, most))
        return rational.nodes, driven_tm, rational.functions(), error

    nodes, driven_tm, function_tn, error = team.on_root(interpolate)
    # Sums over poles are fastest with the energies in order.
    order_n = np.argsort(nodes)
    node_n, function_nt = np.array(nodes)[order_n], function_tn.T[order_n]
    driven_m = np.argsort(order_n)[: driven_tm.shape[1]]

    def overlaps(ket_xp: Array) -> Array:
        binned_atx = table.binned(start_ap, ket_xp)
        return team.sum(np.concatenate([times(function_nt, part_tx) for part_tx in binned_atx]))

    ground = dict(zip(start, overlaps(start_ap).T, strict=True))
    spans, size = end_to_end([len(node_n)] * len(start)), len(node_n) * len(start)
    rows, matrices = team.shares(size)[team.rank], {}
    if observables is not None:
        columns, real = [], np.finfo(observables.dtype).dtype
        for a, start_p in enumerate(start_ap.astype(observables.dtype)):
            for part in batches(len(driven_m), max(observables.together, 8)):
                applied_onp = observables(table.at_pairs(driven_tm[:, part], real) * start_p)
                shape = applied_onp.shape[:2]
                ket_xp = applied_onp.reshape(shape[0] * shape[1], len(start_p))
                columns.append(overlaps(ket_xp).reshape(size, *shape))
                advance((a + part.stop / len(driven_m)) / len(start))
        column_onm = np.moveaxis(np.concatenate(columns, axis=2), 1, 0)
        for name, column_nm in zip(observables.names, column_onm, strict=True):
            matrices[name] = _completed(column_nm, driven_tm[node_n], driven_m, spans, rows)
    energy_n = np.tile(table.energy_t[node_n], len(start))
    named = dict(zip(start, spans, strict=True))
    return ExcitonBasis(energy_n, ground, matrices, rows, team.sum, named, np.ones(size)), error


def _completed(
    column_nm: Array, driven_nm: Array, driven_m: Array, spans: list[slice], rows: slice
) -> Array:
    """Rows of a Hermitian matrix that is right wherever one side is a driven state.

    Such a state is known from its values at the nodes `driven_m`, through the functions
    `driven_nm`. The columns give the observable on those functions, and their adjoint gives it on
    the other side. Where both sides are driven, that counts twice.
    """
    place_m = np.concatenate([span.start + driven_m for span in spans])
    both_mm = np.concatenate([times(driven_nm.T, column_nm[span]) for span in spans])
    half_nm = column_nm.copy()
    half_nm[place_m] -= both_mm / 2
    matrix_rn = np.zeros((rows.stop - rows.start, len(half_nm)), complex)
    matrix_rn[:, place_m] = half_nm[rows]
    mine_m = (place_m >= rows.start) & (place_m < rows.stop)
    matrix_rn[place_m[mine_m] - rows.start] += adjoint(half_nm[:, mine_m])
    return matrix_rn
