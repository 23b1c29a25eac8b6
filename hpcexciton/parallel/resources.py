"""The cores and memory that this process may use."""

import os
import resource
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from hpcexciton.parallel.team import Team

MEGABYTE = 2**20
START_UP_BYTES = 125 * MEGABYTE  # Python, its libraries, MPI, and buffers for BLAS and the bands
START_UP_SECONDS = 1.5
_THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"


def show_bytes(count: float) -> str:
    return f"{count / 2**30:,.1f} GB" if count >= 2**30 else f"{count / MEGABYTE:.0f} MB"


def threads_per_rank(team: Team) -> int:
    """This rank's share of the cores that it may run on, capped by OMP_NUM_THREADS."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))
    cores_r = team.collect_on_node(cores)
    users = Counter(core for theirs in cores_r for core in theirs)
    limits = [sum(1 / users[core] for core in cores)]
    limits += [quota / len(cores_r) for quota in _cpu_quotas()]
    for name in _THREAD_VARIABLES:
        if os.environ.get(name, "").isdigit():
            limits.append(int(os.environ[name]))
    return max(1, int(min(limits) + 1e-6))


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Limit the libraries that are loaded, and those that load later, as PETSc's BLAS does."""
    before = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    try:
        with threadpool_limits(threads):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def reuse_freed_memory() -> None:
    """glibc hands large blocks back to the system, and each temporary array then pays for new
    pages. It stops that for blocks up to the largest that it has seen freed."""
    np.empty(16 * MEGABYTE, np.uint8)
    # So this one is kept, with the huge pages that NumPy asks for. Small arrays then get those.
    np.empty(15 * MEGABYTE, np.uint8)


def memory_per_rank(ranks_on_node: int) -> tuple[float, str]:
    """The bytes that each rank on this node may use, and what sets that limit."""
    node = [(psutil.virtual_memory().total, "the machine's memory")]
    for name in ("memory.max", "memory.limit_in_bytes"):
        values = [words[0] for words in _cgroup_values("memory", name)]
        node += [(int(value), "the cgroup limit") for value in values if value.isdigit()]
    per_node, per_core, cores = (
        int(value) if (value := os.environ.get(name, "")).isdigit() else 0
        for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE")
    )
    if granted := per_node or per_core * (cores or ranks_on_node):
        node.append((granted * MEGABYTE, "the SLURM allocation"))
    limits = [(size / ranks_on_node, source) for size, source in node]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append((address_space, "ulimit -v"))
    return min(limits)


def peak_memory() -> int:
    """The most bytes that this process has held."""
    try:
        # ru_maxrss would count the parent's memory from before exec.
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024
    except (OSError, IndexError):
        most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return most if sys.platform == "darwin" else most * 1024


def _cpu_quotas() -> list[float]:
    """In cores. Version 2 of cgroups keeps quota and period in one file, and version 1 in two."""
    quotas, periods = (_cgroup_values("cpu", f"cpu.cfs_{name}_us") for name in ("quota", "period"))
    pairs = [quota + period for quota, period in zip(quotas, periods, strict=False)]
    pairs += _cgroup_values("cpu", "cpu.max")
    return [int(quota) / int(period) for quota, period in pairs if quota.isdigit()]


def _cgroup_values(controller: str, name: str, root: Path = Path("/")) -> Iterator[list[str]]:
    """The words of a cgroup (v1 or v2) file, for this process's group and all above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        below = Path(group.lstrip("/"))
        for folder in (below, *below.parents):
            try:
                words = (root / "sys/fs/cgroup" / controllers / folder / name).read_text().split()
            except OSError:
                continue
            if words:
                yield words
