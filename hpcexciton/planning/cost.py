"""What a job will cost, worked out before it starts."""

from bisect import bisect
from dataclasses import dataclass, replace

import numpy as np

from hpcexciton.bse.factors import Factorisation, factorise
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.errors import RunError
from hpcexciton.parallel.resources import MEGABYTE
from hpcexciton.parallel.team import Team
from hpcexciton.planning.gaps import Survey, survey
from hpcexciton.planning.job import Job
from hpcexciton.solvers.lanczos import CHUNK
from hpcexciton.solvers.lowest import is_tiny

START_UP_BYTES = 115 * MEGABYTE  # Python, its libraries, MPI and BLAS buffers


@dataclass(frozen=True)
class Plan:
    survey: Survey
    factorisation: Factorisation | None  # none for the dense route, or with no interaction
    basis_size: int  # the length of one Bloch state


def make_plan(job: Job, team: Team) -> Plan:
    def look_at_bands() -> tuple[Survey, int]:
        found = survey(job.model, job.window, job.source)
        return found, job.model.solve(np.zeros((1, 2)), job.window).coeff_kng.shape[2]

    def factors() -> Factorisation | None:
        if job.potential is None or job.dense:
            return None
        accuracy = job.request.linewidth, job.settings.solver.tolerance
        return factorise(job.model, job.mesh, job.window, job.potential, *accuracy)

    (found, basis_size), factorisation = team.side_by_side(look_at_bands, factors)
    return Plan(found, factorisation, basis_size)


def lanczos_steps(job: Job, plan: Plan) -> int:
    """From the rate at which polynomials on the spectrum of H approach the resolvent."""
    bottom = plan.survey.gap * (0.8 if job.potential else 1)
    centre, half = (plan.survey.widest + bottom) / 2, max((plan.survey.widest - bottom) / 2, 1e-3)
    hardest = min(job.request.highest_resonance, centre) + 1j * job.request.broadening
    rate = 2 * abs(np.arccosh((hardest - centre) / half).real)
    steps = 32 + np.log(0.15 / min(job.settings.solver.tolerance, 0.05)) / rate
    # Fitted to runs: windows with crossings take longer, and so do whole tensors.
    if job.request.nonlinear:
        rough = plan.survey.touching or job.window.valence > 1
        whole = len(job.request.components) > 4
        steps *= (2.0 if rough else 1) * (1.3 if whole else 1)
    # A coarse mesh has few distinct levels, and Lanczos soon finds them all.
    return int(min(steps, 32 + job.pairs / 6, job.settings.solver.max_steps))


def memory_per_rank(job: Job, plan: Plan, ranks: int) -> float:
    """The peak in bytes: what lasts through the run, and the largest of the stages on top."""
    rows, columns = job.mesh.shape
    points, word = -(-rows // ranks) * columns, np.dtype(job.dtype).itemsize
    valence, conduction = job.window.valence, job.window.conduction
    bands, axes, free = (
        valence + conduction,
        len(job.request.axes),
        job.settings.response.independent_particles,
    )
    vector = 16 * points * valence * conduction
    states = 16 * points * bands * plan.basis_size
    links = (
        3
        * job.settings.response.derivative_order
        * points
        * (conduction**2 + (valence > 1) * valence**2)
    )
    spectra = len(list(job.request.wanted())) * job.request.photon_f.size * job.request.pump.size
    lasting = START_UP_BYTES + states + points * (64 * bands**2 + 64) + vector / 2 + 48 * spectra

    size = lanczos_steps(job, plan) * axes
    matrices = job.projects * axes * len("".join(job.families))
    stored = job.projects * word * ((size + CHUNK) * vector / 16 + links)
    projected = size**2 * (
        word * matrices * (1 + free) + 16 * job.projects * axes * (1 + 2 / ranks)
    )
    lanczos = stored + projected + (3 * axes + 6) * vector + 4 * MEGABYTE * axes**2
    stages = [lanczos]

    if job.dense:
        matrix = vector * job.pairs
        stages = [
            free * lanczos + matrices * matrix,
            4.2 * matrix + 30 * MEGABYTE,
            (1.5 + matrices) * matrix,
        ]
    elif plan.factorisation is not None:
        electrons, holes = plan.factorisation.counts
        sites = electrons * conduction + holes * valence
        stages.append(points * plan.factorisation.setup_bytes())
        lasting += (
            points * word * (electrons * holes / 2 + 2 * sites + 3 * holes + electrons * valence)
        )
    if excitons := min(job.settings.solver.excitons, job.pairs):
        lasting += (excitons + 1) * vector
        stages.append(3 * states + 16 * links + (2 * excitons + 10) * vector)
        stages.append(0 if job.dense else (10 * excitons + 30) * vector)
        stages.append(0 if job.dense else is_tiny(job.pairs, excitons) * 64 * job.pairs**2)
    return float(lasting + max(stages))


def seconds(job: Job, plan: Plan, ranks: int) -> float:
    """A rough wall time, from unit costs on the machine of docs/performance.md."""
    pairs, axes, operators = job.pairs, len(job.request.axes), len("".join(job.families))
    steps = lanczos_steps(job, plan) * axes
    work = job.mesh.size * (2e-6 + 7e-8 * job.model.band_count**2)
    chain = (
        steps * pairs * (4e-8 + job.projects * (6e-8 * axes + 5e-11 * steps * axes))
        + 1e-9 * steps**3 * axes
    )
    runs = len(job.families) * (job.settings.response.independent_particles + (not job.dense))
    work += runs * chain
    if job.dense:
        work += pairs**3 * (2e-9 + 2e-10 * operators * axes)
    elif plan.factorisation is not None:
        applications = steps * len(job.families) + 20 * job.settings.solver.excitons
        channels = int(np.prod(plan.factorisation.counts))
        work += applications * channels * job.mesh.size * (1.1e-8 + 2e-9 * job.window.valence)
    return float(1.5 + work / min(ranks, job.mesh.shape[0]))


def show_bytes(count: float) -> str:
    return f"{count / 2**30:,.1f} GB" if count >= 2**30 else f"{count / MEGABYTE:.0f} MB"


def require_memory(job: Job, plan: Plan, ranks: int, limit: float, reason: str) -> None:
    """Refuse a job that cannot fit in `limit` bytes per rank, and say what would."""
    needed = memory_per_rank(job, plan, ranks)
    if needed <= limit:
        return

    def shrunk(rows: int) -> Mesh:
        return Mesh(job.mesh.lattice, (rows, max(1, job.mesh.shape[1] * rows // job.mesh.shape[0])))

    sizes = range(1, job.mesh.shape[0])
    rows = bisect(
        sizes, limit, key=lambda n: memory_per_rank(replace(job, mesh=shrunk(n)), plan, ranks)
    )
    ways = [f"mesh.size = {list(shrunk(rows).shape)}"] if rows else []
    if job.dense:
        ways.append('probably solver.method = "lanczos"')
    for more in (ranks * 2**n for n in range(1, 17)):
        if more < 2 * job.mesh.shape[0] and memory_per_rank(job, plan, more) <= limit:
            ways.append(f"{more} ranks with {show_bytes(limit)} each, on more nodes")
            break
    raise RunError(
        f"{job.source.name}: not enough memory: "
        f"the job needs about {show_bytes(needed)} on each of "
        f"{ranks} rank(s), and {reason} allows {show_bytes(limit)}. "
        f"What would fit: {'; or '.join(ways) or 'only a larger allocation'}."
    )
