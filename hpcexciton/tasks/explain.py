"""`explain`: where one value of a finished run's linear or SHG spectrum comes from."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.analysis import diagnostics
from hpcexciton.analysis.excitons import add_excitons
from hpcexciton.analysis.parts import Splitter, Terms, by_bands_and_k
from hpcexciton.arrays import AXES, peak
from hpcexciton.crystal.symmetry import allowed_components
from hpcexciton.errors import InputError
from hpcexciton.findings import failure, warning
from hpcexciton.frozen import Frozen
from hpcexciton.input.settings import Source, check_settings, normal_key
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.planning.job import Job
from hpcexciton.response.measurements import conductivity_units, susceptibility_units
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.choice import Choice, components, nearest_energy
from hpcexciton.results.datasets import named
from hpcexciton.results.quantities import Shown
from hpcexciton.results.results import Results
from hpcexciton.routes.protocol import Advance, Route
from hpcexciton.routes.start import start_route
from hpcexciton.solvers.lowest import States
from hpcexciton.solvers.resolvents import Gmres
from hpcexciton.stages import Stages
from hpcexciton.storage.fingerprint import fingerprint_of
from hpcexciton.storage.record import Record
from hpcexciton.storage.splits import by_k
from hpcexciton.tasks.run import checked_plan
from hpcexciton.tasks.session import Session
from hpcexciton.tasks.stored_job import opened, stored_job

SPLIT = ("shg", "linear")  # by default, the first that the result holds
SHARE_OF_TOLERANCE = 0.02  # the residual of each driven state
_FREE = ("solver.excitons", "solver.max_steps", "solver.ignore_memory_estimate")


class Value(Frozen):
    """One point of a result's spectra."""

    process: str
    component: str
    photon_energy: float
    sigma: complex
    chi: complex
    peak: float  # of |σ|, over all components

    @classmethod
    def of(
        cls, results: Results, energy: float | None, process: str | None, component: str | None
    ) -> "Value":
        held = [one for one in SPLIT if results._held(one)]
        process = named(process, PROCESSES) if process else [*held, "linear"][0]
        if process not in held:
            raise InputError(
                f"explain splits the linear response and SHG, and {results._name} holds "
                f"{' and '.join(held) or 'neither'}. It cannot split {process}."
            )
        component = (component or components(results, process, Choice())[0]).lower()
        sigma_f, kind = results.conductivity(process, "B", component), PROCESSES[process]
        if component not in allowed_components(results._group, kind.rank, AXES, kind.equal_fields):
            raise InputError(
                f"{component} of {process} is forbidden in {results.point_group}, so it has no "
                "peak to explain. Give another process or component."
            )
        height_f = abs(Shown(results, process).values("B", component))  # as the summary has it
        f = height_f.argmax() if energy is None else nearest_energy(results, energy)
        top = max(peak(results.conductivity(process, "B", one)) for one in results._held(process))
        chi, photon = results.susceptibility(process, "B", component)[f], results.photon_energy[f]
        return cls(process, component, float(photon), complex(sigma_f[f]), complex(chi), top)


def explain_from(
    session: Session,
    result: Results | str | os.PathLike[str],
    overrides: Mapping[str, Any],
    *which: Any,
) -> Results:
    """`which` are the energy, process and component of `Value.of`."""
    old, path = opened(session, result)
    changes = {normal_key(key): value for key, value in overrides.items()}
    value, job = session.team.on_root(lambda: _question(old, path, changes, which))
    return session.produce(
        fingerprint_of("explain", old.attributes["run_id"], changes, repr(value)),
        lambda checkpoint: _answer(session, job, Stages(session.progress, checkpoint), old, value),
        job.settings.solver.checkpoint_interval,
    )


def _question(
    old: Results, path: Path, changes: Mapping[str, Any], which: tuple[Any, ...]
) -> tuple[Value, Job]:
    value, source = Value.of(old, *which), Source(str(path), overridden=tuple(changes))
    for key in changes.keys() - {*_FREE}:
        raise source.error(key, f"cannot change here. Only {', '.join(_FREE)} can.")
    settings = check_settings(old.input, source, changes)
    with old._opened() as file:
        job = stored_job(file, settings, source)
    if job is None:
        raise InputError(f"{path} is of format 1, which holds no model. Run its input again.")
    if job.has_all_terms:
        raise source.error("interaction.terms", 'must be "paper" for explain. Run again with that.')
    if settings.in_field:
        raise source.error("field", "is not available in explain. Run again with no static field.")
    one_value = {
        "response.processes": value.process,
        "response.components": value.component,
        "response.methods": "B",
        "response.photon_energy": value.photon_energy,
        "response.independent_particles": False,
        "solver.excitons": settings.solver.excitons,
        "solver.store_basis": False,
    }
    return value, job.changed(one_value)


def _answer(session: Session, job: Job, stages: Stages, old: Results, value: Value) -> Results:
    with stages.timed("plan"):
        plan = checked_plan(session, job)
    route = start_route(job, plan, KPoints(job.mesh, session.team, session.threads), stages)
    doubts = [warning(text) for text in old.attributes["warnings"].splitlines()]
    record, bands = Record(job.settings, job.model.lattice, doubts), route.bands
    listed = route.lowest(job.settings.solver.excitons)
    with stages.timed("analysis"):
        record.add_bands(bands, plan.survey)
        record.add_point_group(job)
        if listed is not None:
            add_excitons(record, job, listed, route.problem.position(job.lattice_axes))
            diagnostics.check_excitons(record, listed.residual)
    listed = listed or States(np.zeros(0), np.zeros((0, bands.transition_cvk.size)), 0.0)
    with stages.timed("parts") as advance:
        terms, solver = _split(route, listed, value, advance)
    _add_parts(record, route, value, terms)
    about = {"parts": f"{value.process} {value.component}", "solver": solver}
    return session.store(record, eigensolver=route.eigensolver, **about)


def _split(route: Route, listed: States, value: Value, advance: Advance) -> tuple[Terms, str]:
    """The parts of σ in SI units, and who found the driven states."""
    request, resolvent, solver = route.job.request, route.resolvent(), route.title
    if isinstance(resolvent, Gmres):
        resolvent.lines, resolvent.advance = request.lines, lambda: advance(0)
        resolvent.begin(SHARE_OF_TOLERANCE * route.problem.accuracy.tolerance)
        solver = "GMRES" if request.lines.uniform else "Lanczos"
    else:
        resolvent = replace(resolvent, lines=request.lines)
    splitter = Splitter(route.problem.position(request.axes), resolvent, listed)
    z, order = value.photon_energy + 1j * request.broadening, PROCESSES[value.process].rank - 1
    factor = 1j * request.lines.frequency(order * z) * route.bands.crystal().unit(order)
    return getattr(splitter, value.process)(value.component, z) * factor, solver


def _add_parts(record: Record, route: Route, value: Value, terms: Terms) -> None:
    bands, rank = route.bands, PROCESSES[value.process].rank
    band_cv, zone_k = by_bands_and_k(bands, terms.pair_p)
    units = conductivity_units(rank, record.lattice.dimension)
    record.add("parts/photon_energy", value.photon_energy, "eV", "ħω of the incoming light")
    record.add("parts/total", value.sigma, units, "the run's own σ, by method B")
    chi_units = susceptibility_units(rank, record.lattice.dimension)
    record.add("parts/susceptibility", value.chi, chi_units, "the same as χ")
    what = "σ by listed level, and last from all other states"
    record.add("parts/by_exciton", terms.level_l, units, what, " ".join(["part"] * (rank - 1)))
    record.add("parts/by_bands", band_cv, units, "σ by pair of bands", "conduction valence")
    record.add("parts/by_k", zone_k, units, "σ by k-point", "k", by_k(bands.kpoints))
    misfit = max(abs(one.sum() - value.sigma) for one in (band_cv, terms.level_l)) / value.peak
    record.add("parts/misfit", misfit, "1", "how far their sums are from that, over the peak")
    if not misfit <= 3 * record.settings.solver.tolerance:
        text = (
            f"the parts miss the run's value by {misfit:.1e} of its peak. Either one of the two "
            "needs a higher solver.max_steps, or the run imposed a symmetry that the model lacks, "
            "or the model has changed since."
        )
        record.report(failure(text))
