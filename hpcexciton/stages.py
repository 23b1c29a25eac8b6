"""The stages of a run. Each is timed, and is taken from the checkpoint if it is there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands, solve_bands
from hpcexciton.bse.channels import Convolution, EvenConvolution
from hpcexciton.bse.factors import Factorisation
from hpcexciton.bse.hamiltonian import Hamiltonian, exchange_factors
from hpcexciton.bse.operators import Observables, on_ground_state
from hpcexciton.bse.reversal import find_reversal
from hpcexciton.parallel.slab import Slab
from hpcexciton.planning.gaps import require_gap
from hpcexciton.planning.job import Job
from hpcexciton.progress import Progress
from hpcexciton.response.processes import Sheet, spectra
from hpcexciton.solvers import dense
from hpcexciton.solvers.convergence import Outcome, Response, assess, converge
from hpcexciton.solvers.lanczos import Lanczos, Projection
from hpcexciton.solvers.lowest import States, lowest_excitons
from hpcexciton.storage import packing
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.hdf5 import Fields

FAMILY_NAMES = {"X": "position", "P": "momentum"}
T = TypeVar("T")


@dataclass
class Stages:
    job: Job
    slab: Slab
    progress: Progress
    checkpoint: Checkpoint

    @contextmanager
    def timed(self, name: str) -> Iterator[Callable[[float], None]]:
        """Yields a collective function that shows progress and lets the checkpoint act."""
        with self.progress.stage(name) as show:

            def advance(done: float) -> None:
                show(done)
                self.checkpoint.poll()

            yield advance

    def _once(
        self,
        name: str,
        make: Callable[[], T],
        pack: Callable[[T], Fields],
        unpack: Callable[[Any], T],
    ) -> T:
        result = self.checkpoint.load(name, unpack)
        if result is not None:
            return result
        made = make()
        self.checkpoint.stage_done(name, lambda: pack(made))
        return made

    def bands(self) -> Bands:
        model, window, slab = self.job.model, self.job.window, self.slab

        def solve() -> Bands:
            bands = solve_bands(model, slab, window, advance)
            require_gap(model, *bands.gaps(), self.job.source)
            return bands

        with self.timed("bands") as advance:
            return self._once(
                "bands",
                solve,
                packing.pack_bands,
                lambda file: Bands(model, slab, window, packing.unpack_bands(file, slab)),
            )

    def _exchange(self, bands: Bands) -> Array | None:
        if self.job.potential is None or not self.job.settings.interaction.exchange:
            return None
        return exchange_factors(
            bands.model, self.slab, (bands.conduction, bands.valence), self.job.potential
        )

    def hamiltonian(self, bands: Bands, factorisation: Factorisation | None) -> Hamiltonian:
        if factorisation is None:
            return Hamiltonian(self.slab, bands.transition_cvk)
        with self.timed("kernel"):
            channels = self._once(
                "kernel",
                lambda: factorisation.channels(self.slab, bands.conduction, bands.valence),
                lambda channels: packing.pack_channels(channels, self.slab),
                lambda file: packing.unpack_channels(file, self.slab),
            )
            reversal = find_reversal(bands, channels)
            convolution = EvenConvolution if reversal else Convolution
            direct = convolution(self.slab, channels, self.job.dtype)
            return Hamiltonian(
                self.slab, bands.transition_cvk, direct, self._exchange(bands), reversal
            )

    def lowest(self, bands: Bands, hamiltonian: Hamiltonian) -> States | None:
        solver = self.job.settings.solver
        if not solver.excitons:
            return None
        with self.timed("excitons") as advance:
            dipole_ap = np.array(list(on_ground_state(bands, "X", "xy").values()))
            return self._once(
                "excitons",
                lambda: lowest_excitons(
                    hamiltonian, dipole_ap, solver.excitons, solver.residual, advance
                ),
                lambda states: packing.pack_states(states, bands),
                lambda file: packing.unpack_states(file, bands),
            )

    def sheet(self, bands: Bands) -> Sheet:
        return Sheet(
            bands.model.spin_factor / self.slab.mesh.supercell.area, bands.diamagnetic_ab()
        )

    def _observables(self, bands: Bands, kinds: str) -> Observables | None:
        job = self.job
        if not job.projects:
            return None
        return Observables(
            bands, kinds, job.request.axes, job.settings.response.derivative_order, job.dtype
        )

    def lanczos(self, bands: Bands, hamiltonian: Hamiltonian, group: str) -> Response:
        response = Response()
        for kinds in self.job.families:
            family = FAMILY_NAMES[kinds[0]]
            with self.timed(f"{group}_{family}") as advance:
                response.bases[family], response.outcomes[family] = self._chain(
                    f"{group}_{family}", bands, hamiltonian, kinds, advance
                )
        return response

    def _chain(
        self,
        name: str,
        bands: Bands,
        hamiltonian: Hamiltonian,
        kinds: str,
        advance: Callable[[float], None],
    ) -> tuple[Projection, Outcome]:
        job, team, checkpoint = self.job, self.slab.team, self.checkpoint
        request, sheet = job.request.family(kinds[0]), self.sheet(bands)
        finished = checkpoint.load(name, lambda file: packing.unpack_basis(file, team))
        if isinstance(finished, Projection):
            return finished, assess(finished, request, sheet, team, job.settings.solver.tolerance)
        start = on_ground_state(bands, kinds, job.request.axes)
        lanczos = Lanczos(hamiltonian, start, self._observables(bands, kinds))
        pieces = packing.LanczosPieces(name, lanczos, bands)
        pieces.restore(checkpoint)

        def stepped(done: float) -> None:
            checkpoint.offer(name, pieces)
            advance(done)

        solver = job.settings.solver
        projection, outcome = converge(
            lanczos, request, sheet, solver.tolerance, solver.max_steps, stepped
        )
        checkpoint.stage_done(name, lambda: packing.pack_basis(projection))
        return projection, outcome

    def dense(self, bands: Bands) -> tuple[States | None, Response]:
        job, team, kinds = self.job, self.slab.team, "".join(self.job.families)
        with self.timed("excitons") as advance:
            every = self._once(
                "excitons",
                lambda: dense.all_excitons(bands, job.potential, self._exchange(bands), advance),
                lambda states: packing.pack_states(states, bands),
                lambda file: packing.unpack_states(file, bands),
            )
        with self.timed("response") as advance:
            ground = on_ground_state(bands, kinds, job.request.axes)
            basis = dense.exciton_basis(
                every, ground, self._observables(bands, kinds), team, advance
            )
            listed = every.lowest(job.settings.solver.excitons)
            del every  # a whole matrix
            outcome = Outcome(spectra(basis, job.request, self.sheet(bands)), 0.0, 0)
        return listed if len(listed.energy_n) else None, Response({"all": basis}, {"all": outcome})
