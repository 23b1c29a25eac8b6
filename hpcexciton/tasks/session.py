"""What every parallel command does around its calculation: start, limit threads, store."""

import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import hpcexciton
from hpcexciton.bse import products
from hpcexciton.errors import RunError
from hpcexciton.parallel import mpi
from hpcexciton.parallel.resources import limited_threads, reuse_freed_memory, threads_per_rank
from hpcexciton.parallel.team import Team
from hpcexciton.progress import Progress
from hpcexciton.results.results import Results, as_written
from hpcexciton.solvers import dense, slepc
from hpcexciton.storage import checkpoint, hdf5
from hpcexciton.storage.layout import FORMAT_VERSION
from hpcexciton.storage.record import Record


class Session:
    def __init__(self, team: Team, threads: int, output: Path | None, verbose: bool) -> None:
        self.team, self.threads, self.output = team, threads, output
        self.progress = Progress(team, verbose)
        self.keeps_mesh_data = True  # in results that are not written

    def eigensolver(self, all_states: bool) -> str:
        if not all_states:
            obstacle = slepc.obstacle(self.team)
            return f"Davidson alone, since {obstacle}" if obstacle else "SLEPc (Davidson)"
        obstacle = dense.obstacle(self.team)
        return f"SciPy on one rank, since {obstacle}" if obstacle else "SLEPc (ScaLAPACK)"

    def claim_output(self, overwrite: bool) -> None:
        """For commands that take no checkpoints."""
        if (output := self.output) is not None:
            self.team.on_root(lambda: checkpoint.adopt(output, "", False, overwrite))
            hdf5.probe(output, self.team, checkpoint.folder_for(output))

    def store(self, record: Record, **more: str) -> Results:
        """Write the result, or with no output path hand all of it to every rank."""
        team, output = self.team, self.output
        folder = None if output is None else checkpoint.folder_for(output)
        obstacle = hdf5.obstacle(team, folder)
        record.add_costs(self.progress)
        versions = {
            name: sys.modules[name].__version__ for name in ("numpy", "scipy", "mpi4py", "ducc0")
        }
        versions |= slepc.versions() | {"h5py": hdf5.library().__version__, "mpi": mpi.library()}
        attributes = team.broadcast(
            {
                "format_version": FORMAT_VERSION,
                "program_version": hpcexciton.__version__,
                **{f"{name}_version": version for name, version in versions.items()},
                "input": record.settings.toml(),
                "ranks": team.size,
                "threads": self.threads,
                "run_id": uuid.uuid4().hex,
                "converged": int(not record.failures),
                **record.messages(),
                "stages": " ".join(self.progress.seconds),
                "writer": f"{obstacle}, so ranks write in turn" if obstacle else "parallel",
                "products": products.path_in_use(),
                **more,
            }
        )
        if output is None or folder is None:
            kept = {
                name: f for name, f in record.fields.items() if self.keeps_mesh_data or not f.split
            }
            return Results(hdf5.gathered(kept, team), attributes)
        hdf5.write(output, record.fields, attributes, team, folder)
        team.on_root(lambda: checkpoint.remove(folder))
        return as_written(record.fields, attributes, output)


@contextmanager
def open_session(comm: Any, output: Any, verbose: bool) -> Iterator[Session]:
    if advice := mpi.launcher_mismatch():
        raise RunError(advice)
    path = None if output is None else Path(output)
    reuse_freed_memory()
    with mpi.join(comm) as team:
        threads = threads_per_rank(team)
        try:
            with limited_threads(threads):
                yield Session(team, threads, path, verbose)
        finally:
            if path is not None and path.name and team.rank == 0:
                with suppress(OSError):
                    checkpoint.folder_for(path).rmdir()  # only if it is empty
