"""What `respond` and `explain` begin with: a finished result, and the job that gave it."""

import os
from pathlib import Path
from typing import Any

from hpcexciton.building.model import build
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.input.schema import Settings
from hpcexciton.input.settings import Source
from hpcexciton.planning.job import Job, make_job
from hpcexciton.planning.material import make_material
from hpcexciton.results.results import Results, outline
from hpcexciton.storage.bases import unpack_model
from hpcexciton.tasks.session import Session


def opened(session: Session, result: Results | str | os.PathLike[str]) -> tuple[Results, Path]:
    """The result on every rank, and its name."""
    if isinstance(result, Results):
        return result, Path(result._name)
    return session.team.on_root(lambda: outline(Path(result))), Path(result)


def stored_job(file: Any, settings: Settings, source: Source) -> Job | None:
    """The job, with no excitons to list. A file of format 1 does not hold its model."""
    if file.attrs["format_version"] < 2:
        return None
    group, lattice = file.get("basis/model"), Lattice(file["crystal/lattice"][()])
    model = build(settings.model, source) if group is None else unpack_model(group, lattice)
    material = make_material(settings, model, source)
    return make_job(settings, source, material, []).changed({"solver.excitons": 0})
