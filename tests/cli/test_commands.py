import os
import pty
import re
import subprocess
import sys
import tomllib

import ducc0
import pytest
import scipy

import hpcexciton
from hpcexciton.cli import doctor
from hpcexciton.cli.main import main, split_petsc_options
from hpcexciton.input.presets import PRESETS
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import load_job
from hpcexciton.solvers import slepc
from hpcexciton.storage import hdf5
from tests.helpers import (
    HONEYCOMB,
    PLANE_WAVES,
    ROOT,
    command,
    compute,
    error,
    finish,
    launch,
    run_on,
    site_model,
    tables,
    write_input,
)
from tests.oracles.crystals import STRAINED

ODD_NAME = "_$\\frac{<b>$ 50%"


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    path = tmp_path_factory.mktemp("rich") / f"{ODD_NAME}.h5"
    processes = ["linear", "shg", "rectification", "electro-optic", "sum-frequency"]
    hpcexciton.run(
        tables(
            site_model(STRAINED),
            9,
            solver_excitons=3,
            response_processes=processes,
            response_pump_energy=[1, 2, 3],
        ),
        output=path,
    )
    return path


@pytest.mark.parametrize("preset", PRESETS)
def test_init_departs_from_a_presets_defaults_only_as_the_manual_says(capsys, preset):
    assert main(["init", preset.upper()]) == 0
    printed = load_job(tomllib.loads(capsys.readouterr().out)).settings
    radius = 1.31 if preset.startswith("mo") else 1.35
    changes = {
        "hbn-pseudopotential": {},  # the paper's job
        "hbn-tight-binding": {"response.methods": "B", "mesh.size": 168},
    }.get(preset, {"response.methods": "B", "interaction.orbital_radius": radius})
    assert printed == load_job({"model": {"preset": preset}}, changes).settings


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset", ["hbn-tight-binding", "mos2", "wse2", "hbn-two-centre", "phosphorene", "gaas-10-band"]
)
def test_a_first_run_warns_of_nothing_but_the_terms(capsys, preset):
    assert main(["init", preset]) == 0
    results = hpcexciton.run(tomllib.loads(capsys.readouterr().out))
    assert not [text for text in results.warnings if "interaction.terms" not in text]


def test_run_prints_plain_progress_and_a_summary(tmp_path):
    done = command(
        "run",
        write_input(tmp_path, tables(HONEYCOMB, 18, solver_excitons=2)),
        "-eps_view",
        "-eps_ncv",
        "19",
        ranks=2,
        cwd=tmp_path,
    )
    assert done.returncode == 0
    assert "\r" not in done.stderr and "bands: done" in done.stderr
    for words in (
        "Direct gap: 7.2500",
        "binding (eV)",
        "1s K bright xy",
        "Time:",
        "Wrote job.h5",
        "(ncv): 19",
    ):
        assert words in done.stdout


def test_a_terminal_gets_a_bar(tmp_path):
    screen, terminal = pty.openpty()
    words = [
        ROOT / "scripts/mpirun.sh",
        "2",
        sys.executable,
        "-m",
        "hpcexciton",
        "run",
        write_input(tmp_path, tables(HONEYCOMB, 6)),
    ]
    subprocess.run(
        words,
        cwd=tmp_path,
        env=dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        check=True,
        timeout=60,
    )
    assert b"0%|" in os.read(screen, 4096)


def test_petsc_options_are_told_from_ours():
    words = ["run", "in.toml", "-o", "out.h5", "-options_left", "-eps_target", "-1.5", "--restart"]
    assert split_petsc_options(words) == (
        ["run", "in.toml", "-o", "out.h5", "--restart"],
        words[4:7],
    )


def test_an_unconverged_run_keeps_its_result_and_fails(tmp_path):
    done = command(
        "run", write_input(tmp_path, tables(HONEYCOMB, 24, solver_max_steps=10)), cwd=tmp_path
    )
    assert done.returncode == 1
    assert "NOT CONVERGED" in done.stdout
    assert not hpcexciton.load(tmp_path / "job.h5").converged


def test_viewing_and_checking_start_no_mpi(tmp_path, rich):
    job = write_input(tmp_path, tables(HONEYCOMB, 6))
    runs = [
        ["info", rich],
        ["plot", rich, "--only", "map"],
        ["export", rich],
        ["check", job],
        ["bands", job],
    ]
    script = (
        "import sys; from hpcexciton.cli.main import main; "
        f"assert not any(main(words) for words in {[list(map(str, words)) for words in runs]}); "
        "assert 'mpi4py.MPI' not in sys.modules"
    )
    done = finish(launch("-c", script, cwd=tmp_path))
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "job-bands.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_small_job_loads_little_and_ends_whole(tmp_path, ranks):
    solver = {"solver_eigensolver": "own", "solver_error_estimates": False}
    job = write_input(tmp_path, tables(HONEYCOMB, 24, response_processes=["linear"], **solver))
    words = ["-X", "importtime", "-m", "hpcexciton", "run", job]
    done = finish(launch(*words, ranks=ranks, cwd=tmp_path, env={"PYTHONUNBUFFERED": ""}))
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("Wrote job.h5\n") and "HDF5" not in done.stderr
    assert "hpcexciton.solvers.lanczos" in done.stderr
    for unused in ("scipy", "building.stacks", "estimates.probe"):
        assert unused not in done.stderr
    results = hpcexciton.load(tmp_path / "job.h5")
    assert results.converged
    for library in (scipy, ducc0):
        assert results.attributes[f"{library.__name__}_version"] == library.__version__


def test_plot_draws_all_that_a_file_holds(tmp_path, rich):
    assert main(["plot", str(rich), "-o", str(tmp_path / "all.pdf")]) == 0
    endings = ["", "-map", "-absorbance", "-currents", "-polar", "-excitons"]
    assert {path.name for path in tmp_path.iterdir()} == {f"all{ending}.pdf" for ending in endings}
    assert main(["plot", str(rich), "--only", "dispersion"]) == 2
    assert main(["plot", str(rich), "-o", str(tmp_path / "all.doc")]) == 2


def test_overlays_show_file_names_as_they_are(tmp_path, rich):
    files = [str(rich), str(ROOT / "tests/data/format-1.h5")]
    assert main(["plot", *files, "-o", str(tmp_path / "both.svg"), "--part", "real"]) == 0
    picture = (tmp_path / "both.svg").read_text()
    assert "format-1" in picture and ODD_NAME.replace("<", "&lt;").replace(">", "&gt;") in picture


def test_dispersion_on_two_ranks(tmp_path):
    job = tables(HONEYCOMB, 18, solver_excitons=2, dispersion_points=4, interaction_exchange=True)
    assert command("dispersion", write_input(tmp_path, job), ranks=2, cwd=tmp_path).returncode == 0
    path = tmp_path / "job-dispersion.h5"
    assert hpcexciton.load(path)["/dispersion/energy"] == pytest.approx(
        hpcexciton.dispersion(job)["/dispersion/energy"], abs=1e-6
    )
    assert [main([name, str(path)]) for name in ("plot", "export", "info")] == [0, 0, 0]


def test_converge_recommends_a_mesh_that_holds(tmp_path):
    changes = {"solver_excitons": 2, "response_broadening": 0.4}
    job = write_input(tmp_path, tables(HONEYCOMB, 6, **changes))
    done = command("converge", job, ranks=2, cwd=tmp_path)
    size = int(re.search(r"Recommended: mesh.size = \[(\d+)", done.stdout)[1])
    advised, fine = (
        compute(HONEYCOMB, n, **changes).conductivity("shg", "B", "xxx") for n in (size, 120)
    )
    assert 6 < size < 60 and error(advised, fine) < 0.01
    assert (tmp_path / "job-converge.png").exists()
    plain = command("converge", job, "--set=solver.excitons=0", "--tolerance=1", cwd=tmp_path)
    assert "of their peak." in plain.stdout and "and excitons" in done.stdout
    short = command("converge", job, "--max-runs", "2", cwd=tmp_path)
    assert short.returncode == 1 and "NOT CONVERGED" in short.stdout


def test_converge_over_bands(tmp_path):
    job = write_input(
        tmp_path, tables({"preset": "mos2"}, 6, solver_excitons=2, response_components="xx")
    )
    assert (
        "bands.conduction = 4, since it holds every band"
        in command("converge", job, "--over", "bands", cwd=tmp_path).stdout
    )


@pytest.mark.parametrize(
    ("size", "method", "variables", "words"),
    [
        (90_000, "lanczos", {}, "mesh.size = ["),
        (210, "dense", {}, '"lanczos"'),
        (1008, "lanczos", {"SLURM_MEM_PER_NODE": "1000"}, "SLURM"),
    ],
)
def test_a_job_that_cannot_fit_is_refused(tmp_path, size, method, variables, words):
    done = command(
        "run",
        write_input(tmp_path, tables(HONEYCOMB, size, solver_method=method)),
        env=variables,
        cwd=tmp_path,
    )
    assert done.returncode == 1
    assert "not enough memory" in done.stderr and words in done.stderr
    assert "bands: done" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "size", "method"),
    [
        (HONEYCOMB, 504, "lanczos"),
        (PLANE_WAVES, 144, "lanczos"),
        ({"preset": "mos2"}, 120, "lanczos"),
        (HONEYCOMB, 42, "dense"),
    ],
)
def test_check_foresees_the_peak_memory(tmp_path, model, size, method):
    job = tables(model, size, solver_method=method, solver_excitons=8)
    said = command("check", write_input(tmp_path, job), "--ranks", "2").stdout
    results = run_on(2, tmp_path, job)
    peak = max(results[path] for path in results.paths("/diagnostics/peak_memory"))
    assert int(re.search(r"about (\d+) MB", said)[1]) == pytest.approx(peak, rel=0.3)


def test_doctor_passes_here():
    done = command("doctor")
    assert done.returncode == 0
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["ok"] * 6


def test_doctor_finds_a_launcher_of_another_mpi(tmp_path):
    (tmp_path / "mpirun").write_text('#!/bin/sh\nshift 2\n"$@"\n"$@"\n')
    (tmp_path / "mpirun").chmod(0o755)
    done = command("doctor", env={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert done.returncode == 1
    assert "does not match mpi4py" in " ".join(done.stdout.split())


def test_doctor_says_how_to_mend_each_library(monkeypatch):
    def findings():
        team = Team()
        team.comm = "running"
        return " ".join(text for verdict, text in doctor._libraries(team) if verdict == "limited")

    compute(HONEYCOMB, 3, solver_method="dense")  # starts PETSc
    monkeypatch.setattr(hdf5, "is_parallel", lambda: False)
    monkeypatch.setattr(slepc, "has_scalapack", lambda: False)
    assert "--download-scalapack" in findings() and "HDF5_MPI=ON" in findings()
    monkeypatch.setattr(slepc._started["petsc"], "ScalarType", float)
    assert "real scalars" in findings() and "--with-scalar-type=complex" in findings()
