"""The whole calculation: model → bands → excitons → basis → tensors → errors → record."""

from hpcexciton.analysis import diagnostics
from hpcexciton.analysis.currents import add_currents
from hpcexciton.analysis.excitons import add_excitons, add_polarisabilities
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.planning.job import Job
from hpcexciton.planning.plan import Plan
from hpcexciton.routes.protocol import Route
from hpcexciton.routes.start import free_particles, start_route
from hpcexciton.solvers.currents import Photocurrents
from hpcexciton.solvers.outcome import Response
from hpcexciton.stages import Stages
from hpcexciton.storage.record import Record


def compute(job: Job, plan: Plan, kpoints: KPoints, stages: Stages) -> Record:
    record = Record(job.settings, job.model.lattice, job.notes)

    # The bands on this rank's k-points, and the route that solves for their pairs.
    route = start_route(job, plan, kpoints, stages)

    # The lowest excitons, as eigenstates of H.
    states = route.lowest(job.settings.solver.excitons)
    alpha_nab = route.polarisabilities(states, job.settings.polarisability.excitons)

    # The tensors. Up to second order the route makes an exciton basis, and `spectra` in
    # response/processes.py sums over it. The third order takes its (z − H)⁻¹ at each energy.
    responses = with_free_particles(route, route.response(job.request))

    with stages.timed("analysis"):
        record.add_bands(route.bands, plan.survey)
        record.add_point_group(job)
        if states is not None:
            add_excitons(record, job, states, route.problem.position(job.lattice_axes))
            diagnostics.check_excitons(record, states.residual)
        add_polarisabilities(record, alpha_nab)
        diagnostics.check_bands(record, route.bands, plan.survey)
        diagnostics.check_kernel(record, plan.factorisation)
    route.describe(record, states)  # in a static field: g-factors, shifts and widths
    if job.request.processes:
        add_spectra(record, route, responses)
    else:
        estimate_errors(record, route, {}, {})
    record.attributes |= route.report()
    return record


def with_free_particles(route: Route, response: Response) -> dict[str, Response]:
    """The spectra by their group in the result, with those of free particles if wanted."""
    job, responses = route.job, {"response": response}
    if job.settings.response.independent_particles:
        free = free_particles(route).response(job.request) if job.interacts else response
        responses["independent_particles"] = free
    return responses


def add_spectra(record: Record, route: Route, responses: dict[str, Response]) -> None:
    """The spectra, what follows from them, and how far they can be trusted."""
    job, bands = route.job, route.bands
    record.add_spectra(job.request, responses)
    if route.stores_basis(job):
        record.add_bases(responses, bands.crystal(), job.material.as_built)
    currents = add_currents(record, route, responses)
    estimate_errors(record, route, responses, currents)
    diagnostics.check_spectra(record, job.request, responses, job)


def estimate_errors(
    record: Record, route: Route, responses: dict[str, Response], currents: dict[str, Photocurrents]
) -> None:
    if route.job.settings.solver.error_estimates:
        from hpcexciton.estimates.estimate import add_estimates

        add_estimates(record, route, responses, currents)
