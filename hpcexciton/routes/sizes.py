"""The bytes and seconds that the routes' costs are made of.

Bytes are on the busiest rank. Seconds are on one core, fitted to the jobs of docs/performance.md.
"""

import math

import numpy as np

from hpcexciton.bse.channels import batch_bytes
from hpcexciton.bse.displacement import in_real_space
from hpcexciton.bse.products import LARGE
from hpcexciton.bse.tiles import choose_tiling
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.resources import MEGABYTE
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import Job
from hpcexciton.planning.plan import Plan
from hpcexciton.solvers.third_order import point_count, state_counts


class Sizes(Frozen):
    job: Job
    plan: Plan
    ranks: int
    dtype: type
    team: Team  # that runs the job, or only plans it

    @property
    def word(self) -> int:
        return np.dtype(self.dtype).itemsize

    @property
    def points(self) -> int:
        return -(-self.job.mesh.size // self.ranks)

    @property
    def bands(self) -> int:
        return self.job.window.valence + self.job.window.conduction

    @property
    def excitons(self) -> int:
        return min(self.job.settings.solver.excitons, self.job.pairs)

    @property
    def chains(self) -> int:
        """One starts from each axis, for each family of methods."""
        request = self.job.request.low_orders
        return len(request.axes) * len(self.job.families_of(request))

    @property
    def channels(self) -> int:
        return math.prod(self.plan.factorisation.counts) if self.plan.factorisation else 0

    @property
    def driven_states(self) -> tuple[int, int]:
        """The most that the third order needs at one photon energy, of first and second order."""
        return state_counts(self.job.request.third_order)

    # Bytes

    @property
    def vector(self) -> int:
        """One electron-hole vector, in double precision."""
        return 16 * self.job.most_pairs(self.ranks)

    @property
    def states(self) -> int:
        """The window's Bloch states."""
        return 16 * self.points * self.bands * self.plan.state_length

    @property
    def links(self) -> int:
        """What X holds: overlaps, or in real space a kernel for each axis."""
        if in_real_space(self.job.model, self.job.mesh):
            sites = self.job.model.band_count
            each = self.word * self.points * sites * (1.5 * sites + self.bands)
            return int(max(len(self.job.request.axes), 1) * each)
        c, v = self.job.window.conduction, self.job.window.valence
        return self.points * self.job.links * (self.word * (c**2 + (v > 1) * v**2) + 4)

    @property
    def kernel(self) -> float:
        """The potential twice over, the factors of one tile, the FFT's buffers, and ψ fetched."""
        if self.plan.factorisation is None:
            return 0.0
        mesh, word, ranks = self.job.mesh, self.word, self.ranks
        c, v = self.job.window.conduction, self.job.window.valence
        rows, width = mesh.shape[0], math.prod(mesh.shape[1:])
        tiling = choose_tiling(self.plan.factorisation.counts, (c, v), rows, width, ranks)
        e, h = (sites.stop - sites.start for sites in tiling.tile(0))
        sharing = ranks // tiling.groups
        points = -(-rows // sharing) * width
        least_batch = max(batch_bytes(c, v, sharing), word * points * max(e, h))
        buffers = min(word * points * e * h, least_batch) * (1 + 2 * (sharing > 1))
        potential = 8 * self.channels * mesh.size / ranks + word / 2 * e * h * points
        return potential + word * points * (e * c + h * v + 2 * c * v) + buffers

    @property
    def exchange(self) -> float:
        """A site model's factors: a vector for each orbital, and copies while they are made."""
        if self.job.exchange_potential is None or self.job.model.orbitals is None:
            return 0.0
        return 4 * self.job.model.band_count * self.vector

    def matrices(self, states: int) -> float:
        """The observables between so many states, and what the spectra make of them."""
        axes = len(self.job.request.axes)
        return states**2 * axes * (16 + 32 / self.ranks) + 4 * MEGABYTE * axes**2

    def third_order(self, resolvent: float = 0.0) -> float:
        """Its stage, if there is one, given the bytes of the route's (z − H)⁻¹."""
        request, window = self.job.request.third_order, self.job.window
        if not request.processes:
            return 0.0
        (first, second), axes = self.driven_states, len(request.axes)
        lopsided = window.conduction / window.valence + window.valence / window.conduction
        # Each first-order state has its F and Xψ, and each two have densities and Σ of those.
        vectors = first * (2 + axes) + second * (1 + axes + 4 * lopsided) + 10
        kernels = self.links + 2 * self.kernel + self.exchange
        return kernels + vectors * self.vector * self.word / 16 + resolvent

    # Seconds

    @property
    def applying_seconds(self) -> float:
        """H on one folded vector."""
        job, per_product = self.job, 2e-10 if self.bands < 2 * LARGE else 1e-10
        return job.mesh.size * self.channels * (8e-9 + per_product * self.bands) + 2e-8 * job.pairs

    @property
    def unfolded_seconds(self) -> float:
        """A kernel on a vector that has no symmetry."""
        return 2e-4 + 2 * self.applying_seconds if self.channels else 0.0

    @property
    def position_seconds(self) -> float:
        """X on one vector."""
        if in_real_space(self.job.model, self.job.mesh):
            return self.unfolded_seconds
        return self.job.pairs * self.job.links * (1e-9 + 2e-10 * self.bands)

    @property
    def projecting_seconds(self) -> float:
        """X on one vector, and the products of that with the vectors that are stored."""
        axes = len(self.job.request.low_orders.axes)
        return self.position_seconds + 1e-10 * self.job.pairs * self.plan.krylov.stored * axes**2

    def third_order_seconds(self, resolvent: float = 0.0) -> float:
        """All photon energies, given the seconds of one (z − H)⁻¹. Free particles need none."""
        request, (first, second) = self.job.request.third_order, self.driven_states
        if not request.processes:
            return 0.0
        each = first * (2e-4 + self.position_seconds)
        each += len(list(request.wanted())) * (2e-4 + 2e-8 * self.job.pairs * self.bands)
        if resolvent:
            each += (first + second) * resolvent + second * self.unfolded_seconds
        return each * point_count(request)
