"""The attributes of a result file, which say what made it."""

import uuid
from pathlib import Path
from typing import Any

import hpcexciton
from hpcexciton import lazy
from hpcexciton.bse import products
from hpcexciton.parallel import mpi
from hpcexciton.parallel.team import Team
from hpcexciton.solvers import slepc
from hpcexciton.storage import hdf5
from hpcexciton.storage.layout import FORMAT_VERSION
from hpcexciton.storage.record import Record


def provenance(record: Record, team: Team, threads: int, folder: Path | None) -> dict[str, Any]:
    obstacle = hdf5.obstacle(team, folder)
    versions = {name: lazy.version(name) for name in ("numpy", "scipy", "mpi4py", "ducc0")}
    versions |= slepc.versions() | {"h5py": hdf5.library().__version__, "mpi": mpi.library()}
    return {
        "format_version": FORMAT_VERSION,
        "program_version": hpcexciton.__version__,
        **{f"{name}_version": version for name, version in versions.items()},
        "input": record.settings.toml(),
        "ranks": team.size,
        "threads": threads,
        "run_id": uuid.uuid4().hex,
        "converged": int(not record.failures),
        **record.messages(),
        "writer": f"{obstacle}, so ranks write in turn" if obstacle else "parallel",
        "products": products.path_in_use(),
    }
