"""What mpirun or srun tells a process through its environment. MPI is not started."""

import os
import sys
from pathlib import Path

# SLURM comes last: mpirun inside a job inherits the variables of the step that started it.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]

_OF_ANY_LAUNCHER = "OMPI_COMM_", "PMI", "SLURM_PROCID", "FLUX_", "ALPS_", "PALS_"
_ALONE = {
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
    "HWLOC_COMPONENTS": "-linux:io",
    "HWLOC_PLUGINS_BLACKLIST": "hwloc_gl,hwloc_opencl,hwloc_pci,hwloc_xml_libxml",
}


def skip_networks_if_alone() -> None:
    """Open MPI would start a daemon and probe networks and devices, which outlasts a small job."""
    if not any(name.startswith((*_OF_ANY_LAUNCHER, *_ALONE)) for name in os.environ):
        os.environ.update(_ALONE)


def _launch() -> tuple[int, int]:
    for size, rank in _LAUNCHERS[:-1] if _typed_in_slurm_shell() else _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


def _typed_in_slurm_shell() -> bool:
    """The shell of `srun --pty` has the variables of all its tasks, but runs alone.

    An srun typed there hands SLURM_PTY_PORT on to its own tasks, but not the terminal.
    """
    processes = "self", os.environ.get("SLURM_TASK_PID", "self")
    return "SLURM_PTY_PORT" in os.environ and any(map(_has_terminal, processes))


def _has_terminal(process: str) -> bool:
    try:
        status = Path("/proc", process, "stat").read_bytes()
    except OSError:
        return False
    _state, _parent, _group, _session, terminal, *_ = status.rpartition(b")")[2].split()
    return terminal != b"0"


def launched_tasks() -> int:
    return _launch()[0]


def launched_rank() -> int:
    return _launch()[1]


def on_terminal() -> bool:
    """Whether a person watches stderr. mpirun hides that, so look at mpirun's own stderr."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return sys.stderr.isatty()
    try:
        return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
