"""`respond`: new spectra from the exciton basis of a finished run."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcexciton.analysis import diagnostics
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.errors import InputError
from hpcexciton.input.settings import Source, check_settings, normal_key
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import make_request
from hpcexciton.response.processes import Request, Sheet, spectra
from hpcexciton.results.results import Results, load, read_fields
from hpcexciton.solvers.convergence import Outcome, Response, assess
from hpcexciton.solvers.lanczos import Projection
from hpcexciton.stages import FAMILY_NAMES
from hpcexciton.storage import hdf5
from hpcexciton.storage.packing import unpack_basis
from hpcexciton.storage.record import Record
from hpcexciton.tasks.run import warn_unless_converged
from hpcexciton.tasks.session import Session, open_session

_FIXED = ("response.momentum", "response.derivative_order")  # they are built into the basis
_KEPT = re.compile("bands/|excitons/|diagnostics/(energy_step|supercell$|window|kernel)")


def respond(
    result: str | os.PathLike[str],
    overrides: Mapping[str, Any],
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    verbose: bool = False,
) -> Results:
    """The result with other [response] settings, without solving again.

    respond("hbn.h5", {"response.processes": ["rectification"], "response.broadening": 0.1})
    """
    with open_session(comm, output, verbose) as session:
        results = respond_from(session, Path(result), overrides, overwrite)
    return warn_unless_converged(results)


def respond_from(
    session: Session, path: Path, overrides: Mapping[str, Any], overwrite: bool
) -> Results:
    team, changes = session.team, {normal_key(key): value for key, value in overrides.items()}
    old, source = team.on_root(lambda: load(path)), Source(str(path), overridden=tuple(changes))
    settings = check_settings(old.input, source, changes)
    for key in changes:
        if key in _FIXED or not key.startswith(("response.", "solver.tolerance")):
            raise source.error(key, "needs a new run, since the stored basis depends on it.")
    if not old.paths("basis"):
        raise InputError(
            f"{path} holds no exciton basis. Run again with solver.store_basis = true."
        )
    session.claim_output(overwrite)

    request = make_request(settings.response)
    sheet = Sheet(float(old["basis/spin_per_area"]), old["basis/diamagnetic"])
    record = Record(settings, Lattice(old["crystal/lattice"]), old.attributes["notes"].splitlines())
    record.model_warnings = old.attributes["model_warnings"].splitlines()
    groups = ["response"] + ["independent_particles"] * settings.response.independent_particles
    with session.progress.stage("response"), hdf5.reading(path) as file:
        responses = {
            group: _evaluate(file, group, request, sheet, team, settings.solver.tolerance)
            for group in groups
        }
        for name, field in read_fields(file, lazily=True).items():
            if _KEPT.match(name):
                record.fields[name] = _copied(field, file[name], team)
    if "diagnostics/exciton_residual" in old:
        diagnostics.check_excitons(record, float(old["diagnostics/exciton_residual"]))
    old_request = make_request(check_settings(old.input, source, {}).response)
    sharper = max(old_request.linewidth / request.linewidth, 1.0)
    diagnostics.check_kernel_error(record, float(old["diagnostics/kernel_error"]) * sharper)
    record.add_spectra(request, responses)
    record.add_bases(responses, sheet)
    diagnostics.check_spectra(record, request, responses)
    return session.store(record, eigensolver=old.attributes["eigensolver"])


def _evaluate(
    file: Any, group: str, request: Request, sheet: Sheet, team: Team, tolerance: float
) -> Response:
    stored = file["basis"].get(group, {})
    response = Response({name: unpack_basis(stored[name], team) for name in stored})
    for kind, family in FAMILY_NAMES.items():
        part, basis = request.family(kind), response.bases.get(family, response.bases.get("all"))
        if not any(part.wanted()):
            continue
        if basis is None or any(kind + axis not in basis.ground for axis in part.axes):
            raise InputError(
                f"{file.filename}: the stored basis does not cover /{group} by "
                f"{', '.join(part.methods)} along "
                f"{' and '.join(part.axes)}. Ask for less, "
                "or run again with those methods and components."
            )
        if isinstance(basis, Projection):
            response.outcomes[family] = assess(basis, part, sheet, team, tolerance)
        else:
            response.outcomes[family] = Outcome(spectra(basis, part, sheet), 0.0, 0)
    return response


def _copied(field: hdf5.Field, dataset: Any, team: Team) -> hdf5.Field:
    if "k" not in field.axes.split():
        return replace(field, data=dataset[()])
    axis = field.axes.split().index("k")
    split = hdf5.Split(axis, team.shares(dataset.shape[axis])[team.rank], dataset.shape[axis])
    return replace(field, data=dataset[split.index], split=split)
