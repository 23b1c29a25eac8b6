"""The excitons whose occupation a propagation follows."""

import numpy as np

from hpcexciton.analysis import diagnostics
from hpcexciton.analysis.excitons import add_excitons
from hpcexciton.arrays import Array
from hpcexciton.dynamics.snapshots import Watched, exciton_occupations
from hpcexciton.dynamics.trajectory import Trajectory
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.planning.job import Job
from hpcexciton.routes.start import start_route
from hpcexciton.solvers.polarisability import levels_of
from hpcexciton.stages import Stages
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.record import Record
from hpcexciton.tasks.run import checked_plan
from hpcexciton.tasks.session import Session


def find_excitons(session: Session, job: Job, checkpoint: Checkpoint, record: Record) -> Watched:
    """They are added to the record. Their search also refuses an unstable ground state."""
    kpoints = KPoints(job.mesh, session.team, session.threads)
    stages = Stages(session.progress, checkpoint)
    route = start_route(job, checked_plan(session, job), kpoints, stages)
    if (states := route.lowest(job.settings.solver.excitons)) is None:
        return Watched()
    add_excitons(record, job, states, route.problem.position(job.lattice_axes))
    diagnostics.check_excitons(record, states.residual)
    record.attributes["eigensolver"] = route.eigensolver
    bands, first_l = route.bands, [level.start for level in levels_of(states.energy_n)]

    def occupations(trajectory: Trajectory) -> Array:
        return np.add.reduceat(exciton_occupations(trajectory, bands, states.state_np), first_l)

    return Watched(states.energy_n[first_l], occupations)
