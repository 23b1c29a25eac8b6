"""All estimates of one run. They share two meshes: a coarser one, and the small probe."""

from dataclasses import replace

import numpy as np

from hpcexciton.bse.factors import Factorisation
from hpcexciton.estimates.mesh import CoarseMesh
from hpcexciton.estimates.probe import Probe
from hpcexciton.estimates.relaxation import relaxation_errors
from hpcexciton.estimates.report import add_errors, add_peaks
from hpcexciton.estimates.sensitivity import add_sensitivities
from hpcexciton.estimates.supercell import add_energy_errors, energy_errors
from hpcexciton.estimates.trials import as_curves
from hpcexciton.estimates.window import window_errors
from hpcexciton.estimates.yardstick import NOTABLE, Curves, Yardstick
from hpcexciton.planning.plan import factors_for
from hpcexciton.response.currents import KINDS
from hpcexciton.routes.protocol import Route
from hpcexciton.solvers.currents import Photocurrents
from hpcexciton.solvers.outcome import Response
from hpcexciton.storage.record import Record

NO_CURRENTS = Photocurrents({}, {})


def add_estimates(
    record: Record,
    route: Route,
    responses: dict[str, Response],
    currents: dict[str, Photocurrents],
) -> None:
    """Fill /errors and /sensitivities, and judge the listed excitons. Collective."""
    job, team = route.job, route.problem.team
    with route.stages.timed("error_estimates") as advance:
        route.release()  # so that the estimates fit where the run did
        route.problem.forget_observables()
        kernel = route.problem.kernel or team.on_root(lambda: factors_for(job))
        coarse, probe = CoarseMesh(route.problem, advance), Probe(job, team, advance)

        if kernel and job.settings.solver.excitons and "excitons/energy" in record.fields:
            energy_n, gap = record.fields["excitons/energy"].data, record.value("bands/gap")
            error_n = energy_errors(coarse, kernel, energy_n, gap, advance)
            add_energy_errors(record, job.mesh, error_n)

        for group, response in responses.items():
            if group == "response":
                run = _judge(record, group, response, currents, kernel, coarse, probe)
                add_sensitivities(record, probe, _as_probed(run, probe))
            elif job.interacts:
                _judge(record, group, response, currents, None, coarse, probe)
            else:
                _copy_errors(record, group)


def _as_probed(run: Yardstick, probe: Probe) -> Yardstick:
    """The probe has no static field, so a component that only the field allows is noise there."""
    return replace(run, group=probe.job.point_group.matrix_oaa)


def _judge(
    record: Record,
    group: str,
    response: Response,
    currents: dict[str, Photocurrents],
    kernel: Factorisation | None,
    coarse: CoarseMesh,
    probe: Probe,
) -> Yardstick:
    """Store the errors of one group's curves. With no kernel its particles are free."""
    job, own_currents, free = coarse.job, currents.get(group, NO_CURRENTS), kernel is None
    run = Yardstick(
        as_curves(response.spectra) | own_currents.values,
        job.request,
        job.point_group.matrix_oaa,
        job.mesh.lattice.dimension,
    )
    errors = {
        "window": window_errors(probe, free, _as_probed(run, probe)),
        "mesh": coarse.errors(response, kernel, run),
    }
    errors["solver"] = _solver_errors(record, response, own_currents, run, free)
    errors["relaxation"] = relaxation_errors(coarse.run.bands, job.request, response, own_currents)
    add_errors(record, group, job, run, errors)
    if group == "response":
        for source in ("window", "mesh"):
            sizes = run.over_tensor_peaks(errors[source])
            add_peaks(record, "error", source, sizes, f"estimated error from the {source}")
        what = "estimated distance from the limit of slow relaxation"
        add_peaks(record, "error", "relaxation", run.over_tensor_peaks(errors["relaxation"]), what)
    return run


def _solver_errors(
    record: Record, response: Response, currents: Photocurrents, run: Yardstick, free: bool
) -> Curves:
    """The solvers bound their error over the peak. It is less where the curve is small."""
    least = 0.0 if free else record.value("diagnostics/kernel_error")
    shares = dict.fromkeys(KINDS, max(currents.solver, least))
    for outcome in response.outcomes.values():
        for process, _, _ in outcome.spectra:
            shares[process] = max(outcome.error, shares.get(process, least))
    return {
        key: shares[key[0]] * np.minimum(run.peaks[key], abs(values_x) / NOTABLE)
        for key, values_x in run.curves.items()
    }


def _copy_errors(record: Record, group: str) -> None:
    """With no interaction, both groups hold the same curves."""
    for path in [path for path in record.fields if path.startswith("errors/")]:
        record.fields[path.replace("/response/", f"/{group}/")] = record.fields[path]
