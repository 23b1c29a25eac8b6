"""How long the Lanczos chains will be, and how much of them is worth keeping."""

from enum import Enum, auto

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.planning.gaps import Survey
from hpcexciton.planning.job import Job
from hpcexciton.response import currents
from hpcexciton.solvers.convergence import stride
from hpcexciton.solvers.lanczos import loose_enough

CHEAP_FLOPS = 3e10  # to project every vector: under a second on one core
MOST_SHARE = 0.6  # of the vectors: if the spectra need more, compression gains too little

# Fitted to the jobs of `make bench ONLY="materials few_bands"`.
_FEWEST_STEPS = 48
_BOUND_VECTORS = 24  # for the bound states and everything far from resonance
_CROSSINGS = 1.5  # a window with crossing bands takes that many times the steps
_CURRENT_STEPS = 1.5  # for each broadening in half the range of the transitions


class Keeps(Enum):
    NOTHING = auto()  # linear response needs no vectors
    NEEDED = auto()  # the combinations that this request needs
    EVERYTHING = auto()  # then `respond` has all that the chains know


class KrylovSize(Frozen):
    """For one chain, on average."""

    steps: int
    needed: int  # combinations, for all energies of the request
    driven: int  # of these, for the incoming energies
    keeps: Keeps
    nodes: int  # energies in the basis for free particles

    @property
    def stored(self) -> int:
        """The most vectors that are held at one time."""
        if self.keeps is not Keeps.NEEDED:
            return self.steps * (self.keeps is Keeps.EVERYTHING)
        strides = -(-loose_enough(self.needed) // stride(self.steps))
        return min(self.needed + strides * stride(self.steps), self.steps)


def guess_size(job: Job, survey: Survey) -> KrylovSize:
    request, solver = job.request.low_orders, job.settings.solver
    if not request.processes:
        return KrylovSize(0, 0, 0, Keeps.NOTHING, 0)
    centre, half = (survey.widest + survey.gap) / 2, max((survey.widest - survey.gap) / 2, 1e-3)

    def angle(z: Array) -> Array:
        """A chain is a wave in this angle, which runs from 0 to π across the transitions. Its
        imaginary part is the rate at which a driven state dies away along the chain."""
        return np.arccos((centre - np.asarray(z, complex)) / half)

    # Bound states bring the edge of the spectrum nearer to the light below the gap.
    z_f, edge = request.energies(), survey.gap + 1j * request.broadening
    rate = np.abs(angle(np.where(abs(z_f.real / survey.gap - 0.85) < 0.15, edge, z_f)).imag).min()
    steps = _FEWEST_STEPS + np.log(0.3 / min(solver.tolerance, 0.05)) / (2 * rate)
    if request.nonlinear and (survey.touching or job.window.valence > 1):
        steps *= _CROSSINGS
    if currents.needed(request):  # they resolve the bound states, wherever the light is
        steps = max(steps, _FEWEST_STEPS + _CURRENT_STEPS * half / request.broadening)
    # A coarse mesh has few distinct levels, and Lanczos soon finds them all.
    steps = min(steps, _FEWEST_STEPS + job.pairs / 6, solver.max_steps)

    def needed(z_f: Array) -> int:
        inside_f = z_f[(z_f.real > survey.gap) & (z_f.real < survey.widest)]
        share = np.ptp(angle(inside_f).real) / np.pi if len(inside_f) else 0
        return int(min(_BOUND_VECTORS + min(1.2 * share * steps, 4 * len(inside_f)), steps))

    every, driven = (
        int(np.mean([needed(request.energies(driving, axis)) for axis in request.axes]))
        for driving in (False, True)
    )
    # Free particles take a node for every few samples within the transitions.
    nodes = _BOUND_VECTORS + 0.7 * ((z_f.real > survey.gap) & (z_f.real < survey.widest)).sum()
    nodes = min(nodes, job.pairs, solver.max_steps)
    return KrylovSize(int(steps), every, driven, _keeps(job, steps, every), int(nodes))


def _keeps(job: Job, steps: float, needed: int) -> Keeps:
    settings, bands = job.settings, job.window.valence + job.window.conduction
    flops = 8 * steps * len(job.request.low_orders.axes) * job.pairs * job.links * (bands + 4)
    wanted = settings.solver.store_basis
    if wanted or (wanted is None and flops < CHEAP_FLOPS) or currents.needed(job.request):
        return Keeps.EVERYTHING
    if not job.request.nonlinear:
        return Keeps.NOTHING
    if not job.request.lines.uniform:
        return Keeps.EVERYTHING
    # The split momentum is used to look at differences far below the tolerance.
    if settings.response.momentum == "split" or needed > MOST_SHARE * steps:
        return Keeps.EVERYTHING
    return Keeps.NEEDED
