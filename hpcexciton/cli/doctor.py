"""`doctor`: what the MPI, PETSc, SLEPc and HDF5 installation can do, and how to mend it."""

import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from hpcexciton.bse import products
from hpcexciton.errors import RunError
from hpcexciton.parallel.launcher import launched_rank, launched_tasks
from hpcexciton.parallel.team import Team
from hpcexciton.solvers import slepc
from hpcexciton.storage import hdf5

Check = tuple[str, str]  # "ok", "limited" (a fallback takes over) or "broken", and the text

_COMPLEX = (
    "Install petsc4py and slepc4py on a PETSc configured with --with-scalar-type=complex: Debian's "
    "python3-petsc4py-complex and python3-slepc4py-complex, or conda-forge's petsc=*=complex*."
)


def doctor(_: Namespace) -> int:
    # A launcher cannot be started from a process in which MPI runs, so this comes first.
    checks = [] if launched_tasks() > 1 else [_try_launcher()]
    from hpcexciton.parallel import mpi

    if advice := mpi.launcher_mismatch():
        if launched_rank() == 0:
            _print([("broken", f"Launcher: {advice}")])
        return 1 if launched_rank() == 0 else 0
    with mpi.join() as team:
        checks = [
            ("ok", f"MPI: {mpi.library()}, {team.size} rank(s)"),
            *checks,
            *_libraries(team),
            _products(),
            *_folder(team),
        ]
    if team.rank == 0:
        _print(checks)
    return int(any(verdict == "broken" for verdict, _ in checks))


def _print(checks: list[Check]) -> None:
    for verdict, text in checks:
        print(
            textwrap.fill(text, 100, initial_indent=f"{verdict:9}", subsequent_indent=" " * 9),
            flush=True,
        )


def _try_launcher() -> Check:
    launcher = shutil.which("mpirun") or shutil.which("mpiexec")
    own = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
    mend = (
        f"Use {own}."
        if own
        else "Put the mpirun of mpi4py's MPI first on the PATH, or rebuild mpi4py for this one."
    )
    if launcher is None:
        return (
            "limited",
            f"Launcher: there is no mpirun on the PATH. {mend} Or run this check under srun.",
        )
    allowances = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    if os.geteuid() == 0:
        allowances |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    script = "from mpi4py import MPI; import os; os.write(1, b'size=%d ' % MPI.COMM_WORLD.size)"
    command = [launcher, "-n", "2", sys.executable, "-c", script]
    try:
        done = subprocess.run(
            command,
            env=allowances | os.environ,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=30,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return (
            "limited",
            f"Launcher: {launcher} did not answer, as on many login nodes. "
            "Run this check inside a job.",
        )
    if done.stdout.count("size=2") == 2:
        return "ok", f"Launcher: {launcher} starts two ranks that see each other"
    if "size=1" in done.stdout:
        return (
            "broken",
            f"Launcher: {launcher} does not match mpi4py: "
            f"it starts copies that each think they are rank 0. {mend}",
        )
    return (
        "broken",
        f"Launcher: {launcher} could not start two ranks ({done.stderr.strip()[-200:]}). {mend}",
    )


def _products() -> Check:
    if (path := products.path_in_use()) != "NumPy":
        return "ok", f"Products: {path}"
    return (
        "limited",
        "Products: NumPy, which is slower, since no compiled library could be loaded. With a C "
        "compiler as `cc` or in CC, run `make setup`, or install again with "
        "`pip install --force-reinstall --no-deps --no-cache-dir`.",
    )


def _folder(team: Team) -> Iterator[Check]:
    """What would go wrong with a result in the current folder, if anything."""
    try:
        scratch = Path(team.on_root(lambda: tempfile.mkdtemp(".checkpoint", dir=Path.cwd())))
    except OSError as error:
        yield (
            "limited",
            f"This folder was not tested ({error.strerror}). Run this where jobs write.",
        )
        return
    try:
        hdf5.probe(Path("result.h5"), team, scratch)
        if hdf5.obstacle(team, scratch) == hdf5.NO_LOCKS:
            yield "limited", "This folder has no file locks, so ranks write in turn."
    except RunError as error:
        yield "broken", f"This folder: {error}"
    team.on_root(lambda: shutil.rmtree(scratch, ignore_errors=True))


def _libraries(team: Team) -> Iterator[Check]:
    if obstacle := slepc.obstacle(team):
        yield (
            "limited",
            f"PETSc: {obstacle}, so SciPy does the dense route, on one rank. {_COMPLEX}",
        )
    else:
        yield "ok", "PETSc {petsc} with complex scalars, SLEPc {slepc}".format(**slepc.versions())
        if slepc.has_scalapack():
            yield "ok", "ScaLAPACK: the dense solver runs in parallel"
        else:
            yield (
                "limited",
                "ScaLAPACK is missing, so the dense solver runs on one rank. Configure PETSc with "
                "--download-scalapack or --with-scalapack-lib, and rebuild SLEPc.",
            )
    if hdf5.is_parallel():
        yield "ok", f"h5py {hdf5.library().__version__} with parallel HDF5"
    else:
        yield (
            "limited",
            "h5py is serial, so ranks write in turn. Install Debian's python3-h5py-mpi, "
            "conda-forge's h5py=*=mpi*, or build it: "
            "CC=mpicc HDF5_MPI=ON pip install --no-build-isolation --no-binary=h5py h5py.",
        )
