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
    from hpcexciton.cli import main, process

    def measured() -> int:
        status = main.main()
        from hpcexciton.parallel.resources import peak_memory  # the command has loaded it by now

        path.with_name(f"{os.getpid()}.peak").write_text(str(peak_memory() / 2**20))
        return status

    sys.argv[1:] = ["run", str(path), "-o", str(path.with_suffix(".h5"))]
    process.main = measured
    process.command()


def _median_seconds(team: Any, *actions: Callable[[], Any]) -> list[float]:
    """The actions take turns, so that they meet the same machine."""
    samples: list[list[float]] = [[] for _ in actions]
    for _ in range(21):
        for action, seconds in zip(actions, samples, strict=True):
            team.collect(None)
            start = time.perf_counter()
            action()
            seconds.append(time.perf_counter() - start)
    return [team.max(sorted(seconds)[10]) for seconds in samples]


@contextmanager
def _prepared(path: Path) -> Iterator[tuple[Any, ...]]:
    """The job, its bands and its H."""
    from hpcexciton.parallel.kpoints import KPoints
    from hpcexciton.planning.job import load_job
    from hpcexciton.routes.start import start_route
    from hpcexciton.stages import Stages
    from hpcexciton.storage.checkpoint import Checkpoint
    from hpcexciton.tasks.run import checked_plan
    from hpcexciton.tasks.session import open_session

    with open_session(None, None, verbose=False) as session:
        job, team = load_job(path), session.team
        stages = Stages(session.progress, Checkpoint(team))
        route = start_route(job, checked_plan(session, job), KPoints(job.mesh, team), stages)
        yield job, route.bands, route.hamiltonian


def _tell(team: Any, **found: float) -> None:
    if team.rank == 0:
        print(json.dumps(found))


def apply(path: Path) -> None:
    """One application of H; the FFTs that it needs, with nothing around them; and its products
    at the rate of a large GEMM."""
    import numpy as np

    from hpcexciton.bse.products import sandwich
    from hpcexciton.parallel.fft import Fft

    with _prepared(path) as (job, bands, hamiltonian):
        team, hamiltonian = bands.kpoints.team, hamiltonian.for_light()
        layout, tiling = hamiltonian.direct.layout, hamiltonian.direct.tiling
        assert layout.team.size == 1, "each rank must have whole FFTs"
        # The mean share, so that an uneven one counts against H.
        fft = Fft(layout, round(np.prod(tiling.sites) / team.size), job.dtype)

        def bare_ffts() -> None:
            fft.to_cells()
            fft.to_mesh()

        psi_q, direct = hamiltonian.fold.fold(bands.dipole_cvk(0).ravel()), hamiltonian.direct
        psi_cvk, square = np.ones(direct.shape, job.dtype), np.ones((512, 512), np.complex64)
        fetched_cvk = 0 * direct._fetch(psi_cvk)

        def products() -> None:
            for batch in direct._batches:
                shape = 1, batch.electron.rows, batch.hole.columns, -1
                pair = batch.fft.values_sk.reshape(shape)
                sandwich(batch.electron, fetched_cvk[None], batch.hole, pair[None])
                sandwich(batch.electron, pair, batch.hole, fetched_cvk[None, None], adjoint=True)

        whole, ffts, gemm, real, moving = _median_seconds(
            team,
            lambda: hamiltonian.on_folded(psi_q),
            bare_ffts,
            lambda: square @ square,
            products,
            lambda: direct._fetch.add_up(direct._fetch(psi_cvk)),
        )
        (e, h), (c, v, _), rate = tiling.sites, bands.shape, 8 * len(square) ** 3 / gemm
        flops = 16 * min(e * v * (c + h), h * c * (v + e)) * layout.points.stop / team.size
        _tell(
            team,
            apply=whole,
            ffts=ffts,
            ideal=flops / rate,
            products=real,
            moving=moving,
            rate=rate,
        )


def traffic(path: Path) -> None:
    """What the busiest rank computes and sends in one step of one Lanczos chain."""
    from unittest.mock import patch

    import numpy as np

    from hpcexciton.bse.operators import on_ground_state
    from hpcexciton.parallel.fft import Fft
    from hpcexciton.parallel.mpi import MpiTeam
    from hpcexciton.solvers.lanczos import Lanczos

    with _prepared(path) as (_, bands, hamiltonian):
        team = bands.kpoints.team
        lanczos = Lanczos(hamiltonian, on_ground_state(bands, "X", "x"), None)
        counts: Counter[str] = Counter()
        all_to_all, to_cells = MpiTeam.all_to_all, Fft.to_cells

        def counted_all_to_all(self: Any, send: Any, send_r: Any, *rest: Any) -> None:
            away_r = np.delete(send_r, self.rank)
            counts["messages"] += int(np.count_nonzero(away_r))
            counts["bytes"] += int(away_r.sum()) * send.itemsize
            all_to_all(self, send, send_r, *rest)

        def counted_fft(self: Any) -> Any:
            counts["work"] += self.values_sk.size  # the products are in proportion
            return to_cells(self)

        with (
            patch.object(MpiTeam, "all_to_all", counted_all_to_all),
            patch.object(Fft, "to_cells", counted_fft),
        ):
            lanczos.step()
        most = {name: team.max(counts[name]) for name in ("messages", "bytes", "work")}
        share = most["work"] * team.size / team.sum(counts["work"])
        _tell(team, groups=hamiltonian.direct.tiling.groups, share=float(share), **most)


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


def gemm(_: Path) -> None:
    """The rate of a large single-precision product, on all ranks together."""
    import numpy as np

    from hpcexciton.tasks.session import open_session

    square = np.ones((1024, 1024), np.complex64)
    with open_session(None, None, verbose=False) as session:
        (seconds,) = _median_seconds(session.team, lambda: square @ square)
        if session.team.rank == 0:
            print(json.dumps({"flops": 8 * len(square) ** 3 * session.team.size / seconds}))


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (run, apply, traffic, ideal, gemm)}
    tasks[sys.argv[1]](Path(sys.argv[2]))
