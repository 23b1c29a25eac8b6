"""The memory and time that the third-order processes of a job will take."""

import math
from collections.abc import Callable

import numpy as np

from hpcexciton.bse.factors import Factorisation
from hpcexciton.planning.job import Job
from hpcexciton.solvers.resolvents import REMEMBERED, room

# As in the jobs of benchmarks/third_order.py.
STEPS_PER_STATE = 7  # on average
USED_VECTORS = 80  # of GMRES, for the hardest state


def _counts(job: Job) -> tuple[int, int]:
    """The first-order and the second-order states at each photon energy, at most."""
    request = job.request.third_order
    axes, kerr = len(request.axes), "kerr" in request.processes
    return 2 * axes * (1 + len(request.processes)), axes * (axes + 1) + kerr * axes**2


def third_order_bytes(
    job: Job,
    factorisation: Factorisation | None,
    ranks: int,
    links: float,
    kernel_bytes: Callable[[Job, Factorisation, int], float],
) -> float:
    """On the busiest rank, given the bytes of X and those of one kernel."""
    request, word = job.request.third_order, np.dtype(job.dtype).itemsize
    if not request.processes:
        return 0.0
    (first, second), axes, pairs = _counts(job), len(request.axes), job.most_pairs(ranks)
    c, v = job.window.conduction, job.window.valence
    kernel = kernel_bytes(job, factorisation, ranks) if factorisation else 0
    # Each first-order state has its F and Xψ, and each two have densities and Σ of those.
    vectors = first * (2 + axes) + second * (1 + axes + 4 * (c / v + v / c)) + 10
    if job.dense:
        return links + 2 * kernel + pairs * (word * vectors + 16 * job.pairs)
    if job.potential is not None:
        space = min(room(pairs, job.dtype, job.settings.solver.max_steps), USED_VECTORS)
        vectors += space + 2 * REMEMBERED * (first + second + 16 / word)
    return links + 3 * kernel + word * pairs * vectors


def third_order_seconds(job: Job, factorisation: Factorisation | None) -> float:
    """On one core."""
    request, bands = job.request.third_order, job.window.valence + job.window.conduction
    if not request.processes:
        return 0.0
    first, second = _counts(job)
    free = first * (2e-4 + job.pairs * job.links * (1e-9 + 2e-10 * bands))
    free += len(list(request.wanted())) * (2e-4 + 2e-8 * job.pairs * bands)
    each = free * (1 + job.settings.response.independent_particles)
    if factorisation is not None:
        channels = math.prod(factorisation.counts)
        step = 2e-4 + job.mesh.size * channels * (1.6e-8 + 4e-10 * bands) + 4e-8 * job.pairs
        solving = 3e-9 * job.pairs**2 if job.dense else STEPS_PER_STATE * step
        each += (first + second) * solving + second * step
    return each * len(request.photon_f)
