"""What is worked out before a job starts: its gap, its kernel and the size of its basis."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcexciton.bse.bands import solve_bands
from hpcexciton.bse.factors import Factorisation, factorise
from hpcexciton.bse.reversal import has_reversal
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.frozen import Frozen
from hpcexciton.models.sites import is_large_cell
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.parallel.team import Team
from hpcexciton.planning.gaps import Survey
from hpcexciton.planning.job import Job, survey_of
from hpcexciton.planning.krylov_size import KrylovSize, guess_size
from hpcexciton.planning.symmetry import reduction_for
from hpcexciton.response.processes import Request


class Plan(Frozen):
    survey: Survey
    factorisation: Factorisation | None  # if the route needs one
    krylov: KrylovSize
    state_length: int  # the length of one Bloch state
    solved: Request  # the components that symmetry leaves to be solved for
    folds: bool  # whether time reversal is likely to halve the solvers' vectors


def factors_for(job: Job) -> Factorisation | None:
    if job.potential is None:
        return None
    accuracy = job.request.linewidth, job.settings.solver.tolerance
    return factorise(job.model, job.mesh, job.window, job.potential, *accuracy)


def _will_fold(job: Job) -> bool:
    """Tried on a small mesh. It has the job's special points, since that is where a window most
    often cuts a degeneracy."""
    model = job.model
    if model.orbitals is not None and is_large_cell(model):
        return model.orbitals.is_real  # solving would cost as much as the run's own bands
    shape = tuple(min(n, {1: 5, 2: 4, 3: 3, 6: 6}[math.gcd(n, 6)]) for n in job.mesh.shape)
    bands = solve_bands(model, KPoints(Mesh(model.lattice, shape), Team()), job.window)
    with np.errstate(all="ignore"):  # a metal is refused by the survey
        return has_reversal(bands)


def _state_length(job: Job) -> int:
    model = job.model
    if model.orbitals is not None:
        return model.band_count
    return int(model.solve(np.zeros((1, model.lattice.dimension)), job.window).coeff_kng.shape[2])


def make_plan(job: Job, team: Team, factorise: Callable[[Job], Factorisation | None]) -> Plan:
    def look_at_kernel() -> tuple[Factorisation | None, bool]:
        factors = factorise(job)
        return factors, factors is not None and _will_fold(job)

    found, (factors, folds) = team.side_by_side(lambda: survey_of(job), look_at_kernel)
    reduction = reduction_for(job, job.request, job.mesh, bool(found.touching))
    solved = reduction.reduced(job.request) if reduction else job.request
    krylov = guess_size(replace(job, request=solved), found)
    return Plan(found, factors, krylov, _state_length(job), solved, folds)
