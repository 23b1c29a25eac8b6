"""What the benchmarks start under mpirun: python -m benchmarks.worker TASK INPUT."""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def run(path: Path) -> None:
    """The command itself, after which each rank leaves its peak memory in a file."""
    from hpcexciton.cli.main import main
    from hpcexciton.parallel.resources import peak_memory

    sys.argv[1:] = ["run", str(path), "-o", str(path.with_suffix(".h5"))]
    status = main()
    path.with_name(f"{os.getpid()}.peak").write_text(str(peak_memory() / 2**20))
    sys.exit(status)


def _median_seconds(team: Any, *actions: Callable[[], Any]) -> list[float]:
    """The actions take turns, so that they meet the same machine."""
    samples: list[list[float]] = [[] for _ in actions]
    for _ in range(41):
        for action, seconds in zip(actions, samples, strict=True):
            team.collect(None)
            start = time.perf_counter()
            action()
            seconds.append(time.perf_counter() - start)
    return [team.max(sorted(seconds)[20]) for seconds in samples]


@contextmanager
def _prepared(path: Path) -> Iterator[tuple[Any, ...]]:
    """The job, its counts of electron and hole sites, its bands and its H."""
    from hpcexciton.parallel.slab import Slab
    from hpcexciton.planning.job import load_job
    from hpcexciton.stages import Stages
    from hpcexciton.storage.checkpoint import Checkpoint
    from hpcexciton.tasks.run import checked_plan
    from hpcexciton.tasks.session import open_session

    with open_session(None, None, verbose=False) as session:
        job, team = load_job(path), session.team
        factorisation = checked_plan(session, job).factorisation
        stages = Stages(job, Slab(job.mesh, team), session.progress, Checkpoint(team))
        bands = stages.bands()
        yield job, factorisation.counts, bands, stages.hamiltonian(bands, factorisation)


def _tell(team: Any, **found: float) -> None:
    if team.rank == 0:
        print(json.dumps(found))


def apply(path: Path) -> None:
    """One application of H, and the library calls that it needs, with nothing around them."""
    import numpy as np
    from ducc0.fft import c2c, c2r, r2c

    with _prepared(path) as (job, (electrons, holes), bands, hamiltonian):
        team, (rows, columns) = bands.slab.team, job.mesh.shape
        assert team.size <= 2 and hamiltonian.reversal, "each rank must have whole, real FFTs"
        half_hij = np.zeros((holes, rows // 2 + 1, columns), job.dtype)
        cells_hij = np.zeros((holes, rows, columns), half_hij.real.dtype)

        def bare_ffts() -> None:
            for _ in range(team.rank, electrons, team.size):
                c2c(half_hij, axes=(2,), out=half_hij, forward=False)
                c2r(half_hij, axes=(1,), out=cells_hij, lastsize=rows, forward=False)
                r2c(cells_hij, axes=(1,), out=half_hij)
                c2c(half_hij, axes=(2,), out=half_hij)

        psi_p = bands.dipole_cvk(0).ravel()
        whole, ffts = _median_seconds(team, lambda: hamiltonian.on_even(psi_p), bare_ffts)
        _tell(team, apply=whole, ffts=ffts)


def traffic(path: Path) -> None:
    """What the busiest rank sends in one Lanczos step, with its projection."""
    from unittest.mock import patch

    import numpy as np

    from hpcexciton.bse.operators import Observables, on_ground_state
    from hpcexciton.parallel.mpi import MpiTeam
    from hpcexciton.solvers.lanczos import Lanczos

    with _prepared(path) as (job, _, bands, hamiltonian):
        team, observables = bands.slab.team, Observables(bands, "X", "x", 8, job.dtype)
        lanczos = Lanczos(hamiltonian, on_ground_state(bands, "X", "x"), observables)
        counts: Counter[str] = Counter()
        exchange, total = MpiTeam.exchange, MpiTeam.sum

        def counted_exchange(self: Any, send: Any, send_r: Any, *rest: Any) -> None:
            away_r = np.delete(send_r, self.rank)
            counts["transposes" if self is not team else "neighbours"] += 1
            counts["messages"] += int(np.count_nonzero(away_r))
            counts["bytes"] += int(away_r.sum()) * send.itemsize
            exchange(self, send, send_r, *rest)

        def counted_sum(self: Any, values: Any) -> Any:
            counts["reductions"] += 1
            return total(self, values)

        with patch.object(MpiTeam, "exchange", counted_exchange):
            with patch.object(MpiTeam, "sum", counted_sum):
                lanczos.step()
            lanczos.project()  # its one reduction serves many steps
        names = ("transposes", "neighbours", "reductions", "messages", "bytes")
        _tell(team, **{name: team.max(counts[name]) for name in names})


def ideal(path: Path) -> None:
    """A perfectly parallel job: FFTs within the cache, and a barrier after every few ms.

    Short spells on one rank and on all take turns, and their times are added up.
    """
    import numpy as np
    from ducc0.fft import c2c

    from hpcexciton.parallel.mpi import join

    values = np.zeros((500, 108), np.complex64)

    def spell(ranks: int, meet: Callable[[], None]) -> float:
        start = time.perf_counter()
        for _ in range(20):
            for _ in range(80 // ranks):
                c2c(values, axes=(1,), out=values)
            meet()
        return time.perf_counter() - start

    with join() as team:
        alone = together = 0.0
        for _ in range(20):
            alone += spell(1, lambda: None) if team.rank == 0 else 0
            finished = team.comm.Ibarrier()
            while not finished.Test():
                time.sleep(0.002)  # a rank that spins would slow a core that it shares
            team.comm.Barrier()
            together += spell(team.size, team.comm.Barrier)
        _tell(team, alone=alone, together=together)


def scalapack(path: Path) -> None:
    """The time of SLEPc's ScaLAPACK solve alone, on the job's own matrix."""
    from hpcexciton.bse.bands import solve_bands
    from hpcexciton.bse.matrix import fill_rows
    from hpcexciton.parallel.slab import Slab
    from hpcexciton.planning.job import load_job
    from hpcexciton.solvers import slepc
    from hpcexciton.tasks.session import open_session

    with open_session(None, None, verbose=False) as session:
        job, team = load_job(path), session.team
        bands, (petsc, library) = (
            solve_bands(job.model, Slab(job.mesh, team), job.window),
            slepc.start(team),
        )
        sizes = (bands.transition_cvk.size, job.pairs)
        rows = petsc.Mat().createDense((sizes, sizes), comm=team.comm)
        rows.setUp()
        list(fill_rows(rows.getDenseArray(), bands, job.potential, None))
        rows.assemble()
        solver = library.EPS().create(team.comm)
        solver.setOperators(rows.convert("scalapack", petsc.Mat()))
        solver.setProblemType(library.EPS.ProblemType.HEP)
        solver.setType("scalapack")
        start = time.perf_counter()
        solver.solve()
        _tell(team, solve=team.max(time.perf_counter() - start))


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (run, apply, traffic, ideal, scalapack)}
    tasks[sys.argv[1]](Path(sys.argv[2]))
