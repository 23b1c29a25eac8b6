"""The default route: H is applied by FFT, and the spectra come from Krylov spaces."""

from functools import cached_property

from hpcexciton.bse.channels import Channels, Convolution
from hpcexciton.bse.factors import Factorisation
from hpcexciton.bse.hamiltonian import Hamiltonian, assemble, optical_exchange
from hpcexciton.bse.medium import make_medium
from hpcexciton.bse.operators import Family, on_ground_state
from hpcexciton.models.sites import is_large_cell
from hpcexciton.planning.krylov_size import Keeps
from hpcexciton.planning.plan import Plan
from hpcexciton.response.processes import Request
from hpcexciton.routes.matrix_free import MatrixFree, iterations_for
from hpcexciton.routes.protocol import Advance
from hpcexciton.routes.sizes import Sizes
from hpcexciton.solvers.convergence import assess, converge
from hpcexciton.solvers.currents import resolve_currents
from hpcexciton.solvers.lanczos import Focus, Lanczos, at_once
from hpcexciton.solvers.outcome import Outcome, Response
from hpcexciton.solvers.projection import Projection
from hpcexciton.solvers.resolvents import REMEMBERED, Iteration, room
from hpcexciton.solvers.third_order import ThirdOrder
from hpcexciton.storage import packing
from hpcexciton.storage.bases import pack_basis, unpack_basis
from hpcexciton.storage.lanczos_pieces import LanczosPieces

# As in the jobs of benchmarks/third_order.py.
STEPS_PER_STATE = 7  # of GMRES, on average
CHAIN_PER_STATE = 300  # the steps in its place, if the lines' width depends on the energy
USED_VECTORS = 80  # of GMRES, for the hardest state


class Krylov(MatrixFree):
    """Lanczos chains for the first and second order, and GMRES for the third."""

    title = "Krylov spaces"

    @classmethod
    def bytes(cls, sizes: Sizes) -> float:
        assert sizes.plan.factorisation is not None
        return max(
            sizes.points * sizes.plan.factorisation.setup_bytes(),
            sizes.kernel + (0 if is_large_cell(sizes.job.model) else 1.5 * sizes.exchange),
            cls.search_bytes(sizes),
            sizes.kernel + _lanczos_bytes(sizes),
            sizes.third_order(_gmres_bytes(sizes)),
        )

    @classmethod
    def seconds(cls, sizes: Sizes) -> float:
        job, guess, axes = sizes.job, sizes.plan.krylov, len(sizes.job.request.low_orders.axes)
        steps, applying = guess.steps * sizes.chains, sizes.applying_seconds
        projected = {
            Keeps.NOTHING: 0,
            Keeps.NEEDED: 2 * guess.driven * axes,
            Keeps.EVERYTHING: steps,
        }[guess.keeps]
        lanczos = steps * applying + projected * sizes.projecting_seconds
        ritz_pairs = 1e-9 * guess.stored**3 * axes
        search = 20 * sizes.excitons * (applying + 1e-7 * job.pairs)
        each = STEPS_PER_STATE if job.request.lines.uniform else CHAIN_PER_STATE
        third_order = sizes.third_order_seconds(each * sizes.unfolded_seconds)
        return lanczos + ritz_pairs + search + third_order

    @classmethod
    def assumes(cls, plan: Plan) -> str:
        return f" The estimate rests on a guess of {plan.krylov.steps} Lanczos steps."

    @property
    def kernel(self) -> Factorisation:
        assert self.problem.kernel is not None
        return self.problem.kernel

    def _make_channels(self) -> Channels:
        return self.kernel.channels(self.bands.kpoints, self.bands.conduction, self.bands.valence)

    @cached_property
    def channels(self) -> Channels:
        return self._make_channels()

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        kpoints, dtype = self.bands.kpoints, self.problem.accuracy.dtype
        with self.stages.timed("kernel"):
            channels = self.stages.once(
                "kernel",
                self._make_channels,
                lambda channels: packing.pack_channels(channels, kpoints),
                lambda file: packing.unpack_channels(file, kpoints),
            )
            return assemble(self.bands, channels, self.job.exchange_potential, dtype)

    def release(self) -> None:
        vars(self).pop("hamiltonian", None)  # the third order has kernels of its own

    def report(self) -> dict[str, str]:
        return super().report() | {"solver": iterations_for(self.job.request)}

    def basis(self, request: Request) -> Response:
        response, hamiltonian = Response(), self.hamiltonian
        # Position comes last, since the next stages use it too.
        for family, part in reversed(self.job.families_of(request)):
            name = f"{self.label}_{family.name}"
            with self.stages.timed(name) as advance:
                response.bases[family.name], response.outcomes[family.name] = self._chains(
                    name, hamiltonian, family, part, request.axes, advance
                )
        return response

    def _chains(
        self,
        name: str,
        hamiltonian: Hamiltonian,
        family: Family,
        request: Request,
        axes: str,
        advance: Advance,
    ) -> tuple[Projection, Outcome]:
        problem, accuracy, checkpoint = self.problem, self.problem.accuracy, self.stages.checkpoint
        crystal, keeps = self.bands.crystal(), accuracy.keeps
        finished = checkpoint.load(name, lambda file: unpack_basis(file, problem.team))
        if isinstance(finished, Projection):
            return finished, assess(finished, request, crystal, problem.team, accuracy.tolerance)
        lanczos = Lanczos(
            hamiltonian,
            on_ground_state(self.bands, family.kinds, axes),
            None if keeps is Keeps.NOTHING else problem.observables(family.kinds, axes),
            Focus(request, accuracy.dropped) if keeps is Keeps.NEEDED else None,
        )
        pieces = LanczosPieces(name, lanczos, self.bands, checkpoint)
        pieces.restore()

        def stepped(done: float) -> None:
            checkpoint.offer(name, pieces)
            advance(done)

        resolve_currents(
            lanczos, self.bands, request, accuracy.tolerance, accuracy.max_steps, stepped
        )
        projection, outcome = converge(
            lanczos, request, crystal, accuracy.tolerance, accuracy.max_steps, stepped
        )
        checkpoint.stage_done(name, lambda: pack_basis(projection))
        return projection, outcome

    def sweep(self, work: ThirdOrder, advance: Advance) -> Outcome:
        medium = make_medium(self.bands, self.problem.position(work.request.axes), self.kernel)
        return work.iteratively(medium, self.resolvent(), advance)

    def resolvent(self) -> Iteration:
        bands, accuracy = self.bands, self.problem.accuracy
        # Driven states are not even under time reversal, so this H makes no use of it.
        unfolded = Hamiltonian(
            bands.kpoints,
            bands.transition_cvk,
            Convolution(bands.kpoints, self._make_channels(), accuracy.dtype),
            optical_exchange(bands, self.job.exchange_potential),
        )
        return Iteration(unfolded, accuracy.dtype, accuracy.max_steps)


def _lanczos_bytes(sizes: Sizes) -> float:
    guess, axes, vector = sizes.plan.krylov, len(sizes.job.request.axes), sizes.vector
    folded = vector / 2 if sizes.plan.folds else vector
    running = (3 * axes + 3) * folded + 2 * vector + 16 * guess.steps**2
    if guess.keeps is Keeps.NOTHING:
        return running
    count, share = axes * guess.stored, sizes.word / 16
    stored = ((count + 1.5 * at_once(vector * share)) * folded + 4 * vector) * share
    return running + sizes.links + sizes.states + stored + sizes.matrices(count)


def _gmres_bytes(sizes: Sizes) -> float:
    """Its kernel, its search space, and the solutions that it guesses the next ones from."""
    pairs, solver = sizes.job.most_pairs(sizes.ranks), sizes.job.settings.solver
    space = min(room(pairs, sizes.dtype, solver.max_steps), USED_VECTORS)
    earlier = 2 * REMEMBERED * (sum(sizes.driven_states) + 16 / sizes.word)
    return sizes.kernel + sizes.word * pairs * (space + earlier)
