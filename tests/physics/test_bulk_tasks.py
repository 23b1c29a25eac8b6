"""Everything besides a plain run, for bulk crystals."""

import signal

import numpy as np
import psutil
import pytest

import hpcexciton
from tests.helpers import ROOT, command, difference, error, finish, launch, run_on, write_input
from tests.oracles.crystals import COULOMB
from tests.oracles.orbitals import triclinic, zincblende
from tests.physics.test_bulk import bulk

slow = pytest.mark.slow
LIGHT = {
    "response_methods": "B",
    "response_components": ["xx", "xyz"],
    "response_photon_energy": {"start": 0.5, "stop": 9, "step": 0.1},
    "response_broadening": 0.3,
}


def coulomb(r):
    return COULOMB / (3 * r)


def dispersion(crystal, shape, path, count, **changes):
    given = bulk(crystal, shape, solver_excitons=count, solver_tolerance=1e-6, **changes)
    results = hpcexciton.dispersion(given | {"dispersion": {"path": path, "points": 2}})
    return results["/dispersion/q"], results["/dispersion/energy"]


@pytest.mark.parametrize("magnetic", [False, pytest.param(True, marks=slow)])
def test_moving_excitons_are_those_of_a_dense_matrix(magnetic):
    crystal, shape = triclinic(magnetic=magnetic), (4, 3, 5)
    momenta, found = dispersion(crystal, shape, [[0, 0, 0], [0.13, -0.31, 0.4]], 3)
    matrices = [crystal.pair_hamiltonian(shape, coulomb, momentum) for momentum in momenta]
    assert found == pytest.approx(np.linalg.eigvalsh(matrices)[:, :3], abs=1e-6)


def test_exchange_lifts_the_longitudinal_exciton_alone():
    """Its own polarisation acts on it, as the term 4πC₀ g |x⟩⟨x| / εV."""
    crystal, shape = zincblende(), (6, 6, 6)
    path = [[0, 0, 0], [1e-4, 2e-4, 4e-4]]
    momenta, found = dispersion(crystal, shape, path, 3, interaction_exchange=True)
    along = np.tensordot(momenta[-1] / np.linalg.norm(momenta[-1]), crystal.bands(shape)[2], 1)
    field = 8 * np.pi * COULOMB / (3 * crystal.volume * 6**3) * np.outer(along, along.conj())
    pairs = crystal.pair_hamiltonian(shape, coulomb)
    expected = np.linalg.eigvalsh([pairs, pairs + field])[:, :3]
    assert expected[1, 2] - expected[1, 1] > 0.05
    assert found[[0, -1]] == pytest.approx(expected, abs=2e-4)


@slow
@pytest.mark.parametrize(("solver", "ranks"), [("lanczos", 2), ("lanczos", 3), ("dense", 3)])
def test_exchange_by_both_solvers_on_other_ranks(tmp_path, solver, ranks):
    def given(**changes):
        return bulk(triclinic(), (5, 4, 7), solver_tolerance=1e-5, **LIGHT, **changes)

    without = hpcexciton.run(given())
    alone = hpcexciton.run(given(interaction_exchange=True))
    shared = run_on(ranks, tmp_path, given(interaction_exchange=True, solver_method=solver))
    assert difference(without, alone) > 0.01
    assert difference(shared, alone) < 1e-4


@slow
def test_a_restart_on_other_ranks(tmp_path):
    given = bulk(triclinic(), (10, 9, 7), solver_excitons=2, interaction_exchange=True, **LIGHT)
    given["solver"] |= {"checkpoint_interval": 0.1, "tolerance": 1e-5}
    words = ["-m", "hpcexciton", "run", write_input(tmp_path, given)]
    process = launch(*words, ranks=2, cwd=tmp_path)
    while not (line := process.stderr.readline()).startswith("excitons"):
        assert line
    psutil.Process(process.pid).children()[-1].send_signal(signal.SIGUSR1)
    assert finish(process).returncode == 3
    done = finish(launch(*words, "--restart", ranks=3, cwd=tmp_path))
    assert done.returncode == 0, done.stderr
    restarted, whole = hpcexciton.load(tmp_path / "job.h5"), hpcexciton.run(given)
    assert difference(restarted, whole) < 1e-4
    assert restarted.exciton_energy == pytest.approx(whole.exciton_energy, abs=1e-6)


def test_respond_gives_what_a_new_run_would(tmp_path):
    given = bulk(zincblende(), (6, 5, 4), solver_tolerance=1e-6, **LIGHT)
    hpcexciton.run(given, output=tmp_path / "first.h5")
    changes = {"response.processes": ["linear", "electro-optic"], "response.broadening": 0.5}
    again = hpcexciton.respond(tmp_path / "first.h5", changes)
    assert difference(again, hpcexciton.run(given, overrides=changes)) < 1e-5
    assert again.units("/response/linear/B/xx") == "S/m"
    assert again.units("/response/electro-optic/B/xyz") == "S/V"


def test_the_example_passes_its_check():
    done = command("check", ROOT / "inputs/bulk.toml", "--ranks", 2)
    assert done.returncode == 0, done.stderr
    assert "13,824 electron-hole pairs, direct gap 8.000 eV" in done.stdout


@slow
def test_converge_recommends_a_mesh_that_is_good_enough(tmp_path):
    given = bulk(zincblende(), 6, solver_excitons=1, **LIGHT)
    done = command("converge", write_input(tmp_path, given), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    size = int(done.stdout.partition("Recommended: mesh.size = [")[2].partition(",")[0])
    chosen, fine = (hpcexciton.run(given, overrides={"mesh.size": n}) for n in (size, 48))
    print(done.stdout, difference(chosen, fine))
    assert 6 < size < 48
    assert difference(chosen, fine) < 0.015


@slow
@pytest.mark.parametrize("potential", ["coulomb", "none"])
def test_the_estimates_are_near_the_true_errors(potential):
    def compute(shape, bands, estimates=False):
        given = bulk(triclinic(), shape, solver_error_estimates=estimates, **LIGHT)
        given["response"]["broadening"] = 0.15
        if potential == "none":
            given["interaction"] = {"potential": "none"}
        return hpcexciton.run(given | {"bands": {"valence": bands, "conduction": bands}})

    rough = compute((8, 7, 6), 1, estimates=True)
    better = {"window": compute((8, 7, 6), "all"), "mesh": compute((30, 27, 24), 1)}
    for source, results in better.items():
        for process, component in (("linear", "xx"), ("shg", "xyz")):
            true = error(*(r.conductivity(process, "B", component) for r in (rough, results)))
            estimate = rough[f"/diagnostics/error/{process}/{source}"]
            print(source, process, true, estimate)
            assert true / 2 < estimate < 5 * true, (source, process)


@slow
def test_the_chosen_window_is_right():
    given = bulk(triclinic(), (6, 5, 4), **LIGHT)
    whole, chosen = hpcexciton.run(given), hpcexciton.run(given | {"bands": {}})
    narrow = hpcexciton.run(given | {"bands": {"valence": 1, "conduction": 1}})
    assert difference(narrow, whole) > 0.1
    assert difference(chosen, whole) < 0.02
