"""The job scripts themselves, on the private SLURM that `make test-slurm` starts."""

import os
import pty
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import hpcexciton
from tests.helpers import HONEYCOMB, ROOT, difference, run_on, tables, write_input

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("HPCEXCITON_TEST_SLURM" not in os.environ, reason="run `make test-slurm`"),
]
SMALL = tables(HONEYCOMB, [30, 24], solver_excitons=2)
LONG = tables(HONEYCOMB, 600, response_broadening=0.05)


def slurm(*words, cwd=None):
    env = dict(os.environ, HPCEXCITON=str(Path(sys.executable).with_name("hpcexciton")))
    return subprocess.run(
        list(map(str, words)),
        cwd=cwd,
        env=env,
        capture_output=True,
        text=True,
        check=True,
        timeout=300,
    ).stdout.strip()


def submit(folder, script, options, *arguments):
    return slurm(
        "sbatch",
        "--parsable",
        "--nodes=1",
        *options,
        ROOT / "jobscripts" / script,
        *arguments,
        cwd=folder,
    )


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, "the job hangs"
        time.sleep(0.2)


def log(folder):
    return "".join(path.read_text() for path in folder.glob("slurm-*.out"))


@pytest.mark.parametrize(
    ("script", "options"),
    [
        ("one-node.sbatch", ["--ntasks=2"]),
        ("multi-node.sbatch", ["--ntasks-per-node=2", "--cpus-per-task=1"]),
    ],
)
def test_plain_jobs(tmp_path, script, options):
    name = "my $(touch oops) job"
    submit(tmp_path, script, ["--wait", *options], write_input(tmp_path, SMALL, f"{name}.toml"))
    results = hpcexciton.load(tmp_path / f"{name}.h5")
    assert (results.attributes["ranks"], results.attributes["writer"]) == (2, "parallel")
    assert difference(results, hpcexciton.run(SMALL)) < 1e-3
    assert not (tmp_path / "oops").exists()


def test_sweep(tmp_path):
    options = ["--wait", "--ntasks=2", "--array=0-2"]
    submit(
        tmp_path,
        "sweep.sbatch",
        options,
        write_input(tmp_path, SMALL),
        "interaction.epsilon",
        1,
        2.5,
        4,
    )
    for task, epsilon in enumerate([1, 2.5, 4]):
        expected = hpcexciton.run(SMALL, overrides={"interaction.epsilon": epsilon})
        assert difference(hpcexciton.load(tmp_path / f"job-{task}.h5"), expected) < 1e-3


def test_the_job_requeues_itself_before_its_limit(tmp_path):
    # SLURM looks at time limits every half minute, so it signals within that time. The ranks
    # are held still until then (SLURM wakes them), to have work left on a machine of any speed.
    options = ["--ntasks=2", "--time=3", "--signal=USR1@140"]
    job = submit(tmp_path, "requeue.sbatch", options, write_input(tmp_path, LONG))
    wait_until(lambda: "kernel: done" in log(tmp_path))
    listed = [
        int(line.split()[0]) for line in slurm("scontrol", "listpids", f"{job}.0").splitlines()[1:]
    ]
    ranks = [process for process in map(psutil.Process, listed) if process.name() == "hpcexciton"]
    assert len(ranks) == 2
    for rank in ranks:
        rank.suspend()
    wait_until(lambda: "Requeueing" in log(tmp_path) or "Wrote" in log(tmp_path))
    wait_until(lambda: not slurm("squeue", "--noheader"))
    for words in ("stopped by SIGUSR1", "Requeueing", "Going on from the checkpoint", "Wrote"):
        assert words in log(tmp_path)
    assert difference(hpcexciton.load(tmp_path / "job.h5"), run_on(2, tmp_path, LONG)) < 1e-3


def test_a_cancelled_job_stays_cancelled(tmp_path):
    job = submit(tmp_path, "requeue.sbatch", ["--ntasks=2"], write_input(tmp_path, LONG))
    wait_until(lambda: "kernel: done" in log(tmp_path))
    slurm("scancel", job)
    wait_until(lambda: not slurm("squeue", "--noheader"))
    assert not (tmp_path / "job.h5").exists()
    assert (tmp_path / "job.h5.checkpoint/bands.h5").exists()


def test_the_launcher_guard_inside_an_interactive_allocation(tmp_path):
    write_input(tmp_path, SMALL)
    run = f"{sys.executable} -m hpcexciton run job.toml"
    count = "from hpcexciton.parallel.launcher import launched_tasks as n; print('tasks', n())"
    (tmp_path / "typed.sh").write_text(
        '[ "$SLURM_PROCID" = 0 ] || exit 0\nexec > said.txt\necho "port $SLURM_PTY_PORT"\n'
        f'{sys.executable} -c "{count}"\n'
        f'srun --overlap --mpi=none -n 2 {sys.executable} -c "{count}"\n'
        f"srun --overlap --mpi=pmix -n 2 {run}\n"
    )
    keyboard, terminal = pty.openpty()
    subprocess.run(
        ["srun", "--pty", "--ntasks=2", "bash", "typed.sh"],
        cwd=tmp_path,
        env=dict(os.environ),
        stdin=terminal,
        stdout=terminal,
        timeout=120,
    )
    said = (tmp_path / "said.txt").read_text()
    os.close(keyboard)
    os.close(terminal)
    assert re.match(r"port \d", said), said
    assert re.findall(r"tasks (\d)", said) == ["1", "2", "2"], said
    assert hpcexciton.load(tmp_path / "job.h5").attributes["ranks"] == 2
