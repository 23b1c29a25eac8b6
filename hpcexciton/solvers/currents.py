"""The shift and injection currents of a basis, and the Lanczos steps that they need.

A spectrum needs only the states that its light drives. The currents need more: the filter Λ of
response/currents.py compares the energies of all bright states, far from the light too. So no
compressed basis serves them, and a chain whose spectra have settled may still be too short.
"""

from collections.abc import Callable

import numpy as np

from hpcexciton.arrays import AXES, Array, peak
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.operators import OneBody, Position, dipoles
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.kpoints import Neighbours
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.currents import (
    Currents,
    Moments,
    current_scales,
    currents,
    exciton_moments,
    needed,
    one_energy,
)
from hpcexciton.response.processes import Request
from hpcexciton.solvers.energy_table import EnergyTable
from hpcexciton.solvers.lanczos import Lanczos
from hpcexciton.solvers.outcome import Response
from hpcexciton.solvers.projection import Projection

FREE_WIDTH = 0.005  # eV: bands this close count as degenerate
NARROWEST = 0.5  # of the broadening: the width of Λ between bound states
STEPS = 2.5  # mesh steps of energy within Λ, so that no pair travels round the supercell
WIDER = 1.25  # the ratio of the widths that show how far the limit is
# The width of Λ has a kink at the gap, which a chain resolves only slowly. So no tolerance counts
# below FINEST. And once a chain is long, it need only be well within the distance from the limit.
FINEST = 5e-4
LONG, LEAST_LONG = 4, 400  # steps for each broadening in the range of the transitions, and in all
SHARE_OF_DISTANCE = 0.01
WEAK = 0.05  # of the strongest component: the least that a weak one is measured against


class Photocurrents(Frozen):
    values: Currents
    relaxation: Currents  # the estimated |error| from the width of Λ
    solver: float = 0.0  # the estimated error from the length of the chains, over the peaks
    converged: bool = True


def free_currents(bands: Bands, position: Position, request: Request) -> Currents:
    """Without the interaction the limit is taken exactly, at each k. Of X it leaves the covariant
    derivative, and of Π the bands' own velocities."""
    team, energy_p = bands.kpoints.team, bands.transition_cvk.ravel()
    x_ap = np.array(list(dipoles(bands, request.axes).values()))
    table = EnergyTable(team, energy_p, request.energies(), 1e-6)
    energy_kn = bands.solution.energy_kn
    apart_knm = energy_kn[:, :, None] - energy_kn[:, None]
    same_knm = one_energy(apart_knm, FREE_WIDTH)
    moments: tuple[dict[str, Array], ...] = ({}, {})
    for a, moved_bp in zip(request.axes, position(x_ap), strict=True):
        velocity_knm = bands.solution.velocity_kanm[:, AXES.index(a)]
        between_knm = velocity_knm * (1 - same_knm) / (1j * np.where(same_knm < 1, apart_knm, 1))
        applied = (
            moved_bp - OneBody(bands, between_knm)(x_ap),
            OneBody(bands, velocity_knm * same_knm)(x_ap),
        )
        for found, applied_bp in zip(moments, applied, strict=True):
            binned_ctb = team.sum(table.binned(x_ap, applied_bp))
            for abc in (abc for abc in needed(request) if abc[0] == a):
                found[abc] = binned_ctb[request.axes.index(abc[2]), :, request.axes.index(abc[1])]
    return currents(Moments(table.energy_t, *moments), request, bands.crystal())


class ExcitonCurrents:
    """The currents with the narrowest Λ that the mesh resolves. Its methods are collective."""

    def __init__(self, bands: Bands, request: Request) -> None:
        self.request, self.team, self.crystal = request, bands.kpoints.team, bands.crystal()
        self._energy_s, self._step_s = _energy_steps(bands)

    def of(self, basis: ExcitonBasis, widening: float = 1.0) -> Currents:
        step_n = np.interp(basis.energy_n, self._energy_s, self._step_s)
        width_n = widening * np.maximum(NARROWEST * self.request.broadening, STEPS * step_n)
        return currents(exciton_moments(basis, self.request, width_n), self.request, self.crystal)

    def with_errors(self, response: Response, tolerance: float) -> Photocurrents:
        """Bound states reach the limit of slow relaxation; a continuum needs a fine mesh."""
        basis = response.basis("position", self.team)
        found, wider, widest = (self.of(basis, WIDER**n) for n in range(3))
        relaxation = {key: _remainder(found[key], wider[key], widest[key]) for key in found}
        chains = response.bases.get("position")
        if isinstance(chains, Projection) and chains.focused:
            return Photocurrents(found, relaxation, np.inf, converged=False)
        if not isinstance(chains, Projection) or chains.exhausted:  # every state is known
            return Photocurrents(found, relaxation)
        before = self.of(chains.basis(self.team, max(chains.steps - _stride(chains.steps), 1)))
        drift = self._over_peaks({key: found[key] - before[key] for key in found}, found)
        allowed = max(tolerance, FINEST)
        if chains.steps >= max(LONG * np.ptp(self._energy_s) / self.request.broadening, LEAST_LONG):
            allowed = max(allowed, SHARE_OF_DISTANCE * self._over_peaks(relaxation, found))
        return Photocurrents(found, relaxation, drift, drift <= allowed)

    def _over_peaks(self, errors: Currents, found: Currents) -> float:
        """Each over its component's peak. A forbidden one has none, and takes a stand-in."""
        scales = current_scales(found, self.request.broadening, self.crystal.dimension)
        return max(
            peak(errors[key]) / max(peak(found[key]), WEAK * scales[key[0]]) for key in found
        )


def _remainder(first_f: Array, second_f: Array, third_f: Array) -> Array:
    """What is left at no width, if the error is a power of the width, and at least the first."""
    near_f, far_f = abs(second_f - first_f), abs(third_f - second_f)
    growth_f = np.maximum(far_f / np.maximum(near_f, 1e-300), WIDER)
    return np.asarray(near_f / (growth_f - 1))


def _stride(steps: int) -> int:
    return max(24, steps // 5)


def resolve_currents(
    lanczos: Lanczos,
    bands: Bands,
    request: Request,
    tolerance: float,
    max_steps: int,
    stepped: Callable[[float], None],
) -> None:
    """Step until the request's currents, if it has any, stop changing. Collective."""
    if not needed(request):
        return
    judge = ExcitonCurrents(bands, request)
    while lanczos.steps < max_steps and not lanczos.exhausted:
        goal = min(lanczos.steps + _stride(lanczos.steps), max_steps)
        while lanczos.steps < goal and not lanczos.exhausted:
            lanczos.step()
            stepped(0.0)
        found = judge.with_errors(Response({"position": lanczos.project()}), tolerance)
        if judge.team.broadcast(found.converged):
            return


def reaches_currents(response: Response, bands: Bands, request: Request, tolerance: float) -> bool:
    """Whether a stored basis serves the request's currents, if it has any. Collective."""
    if not needed(request):
        return True
    found = ExcitonCurrents(bands, request.family("X")).with_errors(response, tolerance)
    return bands.kpoints.team.broadcast(found.converged)


def _energy_steps(bands: Bands) -> tuple[Array, Array]:
    """Energies, and the rms change per mesh step of the bright transitions below each."""
    team, energy_cvk = bands.kpoints.team, bands.transition_cvk
    near = Neighbours(bands.kpoints, bands.kpoints.mesh.gradient()[0])
    squared_cvk = np.max([(there - energy_cvk) ** 2 for there in near(energy_cvk)], axis=0)
    bright_cvk = sum(np.abs(bands.dipole_cvk(axis)) ** 2 for axis in range(bands.axis_count))
    edge_s = np.linspace(bands.gaps()[0], team.max(energy_cvk.max(initial=0)) + 1e-6, 257)
    total_s, weight_s = (
        team.sum(np.histogram(energy_cvk, edge_s, weights=weights)[0]).cumsum()
        for weights in (bright_cvk * squared_cvk, bright_cvk)
    )
    return edge_s, np.r_[0, np.sqrt(total_s / np.maximum(weight_s, 1e-300))]
