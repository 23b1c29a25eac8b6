"""Estimates of each process's error, from the solver, the band window and the mesh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcexciton.bse.bands import Bands, solve_bands
from hpcexciton.crystal.mesh import Mesh
from hpcexciton.planning.job import Job
from hpcexciton.planning.plan import Plan, factors_for
from hpcexciton.planning.rough import rough_spectra
from hpcexciton.planning.window import widest_window, window_errors
from hpcexciton.response.comparison import distance
from hpcexciton.response.processes import spectra
from hpcexciton.solvers.convergence import Response
from hpcexciton.stages import Stages
from hpcexciton.storage.record import Record

MOST_ERROR = 0.05  # of a process's peak
COARSER = 1.5  # the ratio of the run's mesh to the one that it is compared with


def mesh_errors(
    stages: Stages, plan: Plan, bands: Bands, response: Response, advance: Callable[[float], None]
) -> dict[str, float]:
    """The job again on a coarser mesh, with lines that are wider in the same ratio.

    A mesh fails when a pair can travel round the supercell within its lifetime. The coarser job
    lets it go just as far, so it errs about as much as this one does. With those wider lines this
    mesh is the better one, and serves as the reference.
    """
    job, team = stages.job, stages.slab.team
    request = job.request.probe(COARSER)
    family = "position" if "B" in request.methods else "momentum"
    reference = spectra(response.basis(family, team), request, bands.crystal())

    shape = tuple(round(n / COARSER) if n > 1 else 2 for n in job.mesh.shape)
    slab = replace(stages.slab, mesh=Mesh(job.mesh.lattice, shape))
    coarse = solve_bands(job.model, slab, job.window, advance, with_z="z" in request.axes)
    factorisation = team.on_root(lambda: factors_for(job)) if job.dense else plan.factorisation
    return distance(
        reference, rough_spectra(job, coarse, request, factorisation, advance), len(shape)
    )


def estimate_errors(
    stages: Stages, plan: Plan, bands: Bands, response: Response
) -> dict[str, dict[str, float]]:
    """By source, and then by process."""
    with stages.timed("error_estimates") as advance:
        stages.forget_observables()  # so that the estimates fit where the run did
        return {
            "window": window_errors(stages.job, stages.slab.team, advance),
            "mesh": mesh_errors(stages, plan, bands, response, advance),
        }


def check_errors(record: Record, job: Job, errors: dict[str, dict[str, float]]) -> None:
    """Store the estimates, and warn of the large ones."""
    for source, by_process in errors.items():
        for process, error in by_process.items():
            what = f"estimated error from the {source}, over the peak"
            record.diagnose(f"error/{process}/{source}", error, "1", what)
        large = {process: error for process, error in by_process.items() if not error <= MOST_ERROR}
        if large:
            listed = ", ".join(f"{error:.0%} of the {name} peak" for name, error in large.items())
            cure = (
                _wider_window(job) if source == "window" else _finer_mesh(job, max(large.values()))
            )
            fault = (
                "the band window is too narrow" if source == "window" else "the mesh is too coarse"
            )
            record.warnings.append(f"{fault}: its error is about {listed}. {cure}")


def _wider_window(job: Job) -> str:
    widest, model = widest_window(job), job.model
    there = {"valence": model.occupied, "conduction": model.band_count - model.occupied}
    keys = [
        f"bands.{side} = " + ('"all"' if wider == there[side] else str(wider))
        for side in there
        if (wider := getattr(widest, side)) > getattr(job.window, side)
    ]
    return f"Set {' and '.join(keys)}."


def _finer_mesh(job: Job, error: float) -> str:
    # The error falls about as exp(−size) once it is below the peak.
    growth = np.clip(np.log(0.01) / np.log(min(error, 0.3)), 1.5, 2.5) if np.isfinite(error) else 2
    size = [6 * int(np.ceil(growth * n / 6)) for n in job.mesh.shape]
    return f"Try mesh.size = {size}, or a larger response.broadening."
