"""What the benchmarks start under mpirun: python -m benchmarks.worker TASK INPUT."""

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def run(path: Path) -> None:
    """The command itself, after which each rank leaves its peak memory in a file."""
    from hpcexciton.cli.main import main
    from hpcexciton.parallel.resources import peak_memory

    status = main(["run", str(path), "-o", str(path.with_suffix(".h5"))])
    path.with_name(f"{os.getpid()}.peak").write_text(str(peak_memory() / 2**20))
    sys.exit(status)


def _median_seconds(action: Callable[[], Any], team: Any) -> float:
    samples = []
    for _ in range(41):
        team.collect(None)
        start = time.perf_counter()
        action()
        samples.append(time.perf_counter() - start)
    return team.max(sorted(samples)[20])


def step(path: Path) -> None:
    """One application of H beside its bare FFTs, and the traffic of one Lanczos step."""
    import numpy as np
    from ducc0.fft import c2c

    from hpcexciton.bse.operators import Observables, on_ground_state
    from hpcexciton.io.checkpoint import Checkpoint
    from hpcexciton.job import load_job
    from hpcexciton.parallel.fft import SlabFft
    from hpcexciton.parallel.slab import Slab
    from hpcexciton.solvers.lanczos import Lanczos
    from hpcexciton.stages import Stages
    from hpcexciton.tasks.run import checked_plan
    from hpcexciton.tasks.session import open_session

    with open_session(None, None, verbose=False) as session:
        job, team = load_job(path), session.team
        slab, plan = Slab(job.mesh, team), checked_plan(session, job)
        stages = Stages(job, slab, session.progress, Checkpoint(team))
        bands = stages.bands()
        hamiltonian = stages.hamiltonian(bands, plan.factorisation)
        start = on_ground_state(bands, "X", "x")
        electrons, holes = plan.factorisation.counts
        batches = -(-electrons // 2) if hamiltonian.reversal else electrons
        rows_sij = np.zeros((holes, *slab.shape), job.dtype)
        columns_isj = np.zeros((slab.shape[1], holes, slab.shape[0]), job.dtype)

        def bare_ffts() -> None:
            for _ in range(2 * batches):
                c2c(rows_sij, axes=(2,), out=rows_sij)
                c2c(columns_isj, axes=(0,), out=columns_isj)

        fft = SlabFft(slab, holes, job.dtype)

        def distributed_ffts() -> None:
            for _ in range(batches):
                fft.to_cells()
                fft.to_mesh()

        found = {
            "distributed": _median_seconds(distributed_ffts, team),
            "apply": _median_seconds(lambda: hamiltonian.on_even(start["Xx"]), team),
            "ffts": _median_seconds(bare_ffts, team),
            "transforms": 2 * batches * holes,
        }
        lanczos = Lanczos(hamiltonian, start, Observables(bands, "X", "x", 8, job.dtype))
        sent, sums, exchange, total = [], [], team.exchange, team.sum

        def counted_exchange(send: Any, send_r: Any, *rest: Any) -> None:
            sent.append((send_r.sum() - send_r[team.rank]) * send.itemsize)
            exchange(send, send_r, *rest)

        team.exchange, team.sum = counted_exchange, lambda values: sums.append(1) or total(values)
        lanczos.step()
        found["reductions"] = len(sums)
        lanczos.project()
        found |= {"exchanges": len(sent), "bytes": int(sum(sent))}
    if team.rank == 0:
        print(json.dumps(found))


def scalapack(path: Path) -> None:
    """The time of SLEPc's ScaLAPACK solve alone, on the job's own matrix."""
    from hpcexciton.bse.bands import solve_bands
    from hpcexciton.bse.matrix import fill_rows
    from hpcexciton.job import load_job
    from hpcexciton.parallel.slab import Slab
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
        seconds = team.max(time.perf_counter() - start)
    if team.rank == 0:
        print(json.dumps({"solve": seconds}))


if __name__ == "__main__":
    {"run": run, "step": step, "scalapack": scalapack}[sys.argv[1]](Path(sys.argv[2]))
