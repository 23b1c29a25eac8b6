"""What a cluster sets around the program: launchers, quotas and libraries."""

import os
import pickle
import pty
import subprocess

import pytest

from hpcexciton.bse import products
from hpcexciton.cli import doctor
from hpcexciton.parallel import resources
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import load_job
from tests.helpers import HONEYCOMB, ROOT, compute, finish, launch, tables

INTERACTIVE = {"SLURM_PTY_PORT": "40000", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
COUNT_TASKS = "from hpcexciton.parallel.launcher import launched_tasks; print(launched_tasks())"


def test_a_job_that_was_only_unpickled_can_be_written(tmp_path):
    settings = load_job(tables(HONEYCOMB, 6)).settings
    (tmp_path / "settings").write_bytes(pickle.dumps(settings))
    script = (
        "import pickle; settings = pickle.load(open('settings', 'rb'));"
        "assert type(settings).__pydantic_complete__; print(settings.toml(), end='')"
    )
    done = finish(launch("-c", script, cwd=tmp_path))
    assert done.stdout == settings.toml(), done.stderr


def test_an_interactive_shell_runs_alone_but_its_srun_does_not():
    def tasks(first="", **more):
        process = launch("-c", first + COUNT_TASKS, env=INTERACTIVE | more, start_new_session=True)
        return int(finish(process).stdout)

    keyboard, terminal = pty.openpty()
    take_terminal = f"import os; os.open({os.ttyname(terminal)!r}, os.O_RDWR); "
    assert tasks() == 4
    assert tasks(take_terminal) == 1
    # A notebook's kernel has no terminal, though the shell that started it has.
    script = take_terminal + "print(flush=True); import time; time.sleep(60)"
    with launch("-c", script, start_new_session=True) as shell:
        shell.stdout.readline()
        found = tasks(SLURM_TASK_PID=str(shell.pid))
        shell.kill()
    os.close(keyboard)
    os.close(terminal)
    assert found == 1


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core allows only one thread")
def test_a_blas_that_loads_late_keeps_to_the_thread_limit():
    script = """
import os
del os.environ["OMP_NUM_THREADS"]
from hpcexciton.parallel.resources import limited_threads
from threadpoolctl import threadpool_info
import ctypes, shutil, tempfile
def blas():
    return [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
known = blas()
with limited_threads(1), tempfile.TemporaryDirectory() as folder:
    ctypes.CDLL(shutil.copy(known[0]["filepath"], folder))
    assert len(blas()) > len(known)
    print({pool["num_threads"] for pool in blas()})
assert "OMP_NUM_THREADS" not in os.environ
"""
    done = finish(launch("-c", script))
    assert (done.returncode, done.stdout) == (0, "{1}\n"), done.stderr


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}),
        (
            "3:cpu,cpuacct:/job/step",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "150000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "50000",
                "cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_cpu_quota_limits_the_threads(tmp_path, monkeypatch, line, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    read = resources._cgroup_values
    monkeypatch.setattr(resources, "_cgroup_values", lambda *names: read(*names, root=tmp_path))
    monkeypatch.setattr(resources, "_THREAD_VARIABLES", ())
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))
    assert resources.threads_per_rank(Team()) == 3


def test_the_job_is_requeued_where_a_bad_exit_kills_the_other_ranks(tmp_path):
    stand_ins = {
        "srun": 'case "$*" in *--kill-on-bad-exit=0*) exit 3;; *) exit 137;; esac',
        "scontrol": 'echo "scontrol $*"',
    }
    for name, text in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    done = subprocess.run(
        ["bash", ROOT / "jobscripts/requeue.sbatch", "job.toml"],
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 3 and "scontrol requeue 7" in done.stdout


def test_doctor_and_the_result_say_when_numpy_does_the_products(monkeypatch):
    monkeypatch.setattr(products, "compiled", lambda: None)
    verdict, text = doctor._products()
    assert verdict == "limited" and "make setup" in text
    assert compute(HONEYCOMB, 3).attributes["products"] == "NumPy"
