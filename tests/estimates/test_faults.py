"""Errors that one figure for a whole tensor hides, and physics that the equation leaves out."""

import re

import numpy as np
import pytest

import hpcexciton
from hpcexciton.planning.job import load_job
from hpcexciton.tasks.converge import converge
from hpcexciton.tasks.converge_table import table
from hpcexciton.tasks.session import open_session
from tests.helpers import HONEYCOMB, compute, error, tables
from validation import crystals

ESTIMATED = {"solver_error_estimates": True, "response_methods": "B"}


def warned(results, *words):
    return any(all(word in line for word in words) for line in results.warnings)


def test_the_window_serves_a_weak_component():
    """In a puckered sheet xx is far stronger than yy, and only yy needs the outer bands."""
    light = {
        "response_photon_energy": np.arange(0.05, 3, 0.03),
        "response_components": ["xx", "yy"],
    }
    job = {"interaction_r0": [28, 22], "interaction_substrate": 3.9, **light, **ESTIMATED}
    chosen = compute(crystals.puckered(), 24, **job)
    narrow = compute(crystals.puckered(), 24, bands_valence=1, bands_conduction=1, **job)
    assert chosen.input["bands"] == {"valence": 2, "conduction": 2}
    ours, whole = (r.conductivity("linear", "B", "yy") for r in (narrow, chosen))
    assert error(ours, whole) > 0.1 and narrow["/diagnostics/error/linear/window"] < 0.02
    assert warned(narrow, "window is too narrow", "linear yy")
    assert narrow["/errors/response/linear/yy"].max() > abs(ours - whole).max() / 2


def test_a_valley_of_the_third_harmonic_has_its_own_error():
    photon_f = np.r_[np.arange(0.5, 1.11, 0.1), 1.165, 1.25]
    job = {"interaction_r0": 41.5, "interaction_substrate": 3.9, "response_broadening": 0.05}
    job |= {"response_components": "xxxx", "response_processes": "thg", "response_methods": "B"}
    found = compute(crystals.valleys(), 60, response_photon_energy=photon_f, **job | ESTIMATED)
    better = compute(crystals.valleys(), 144, response_photon_energy=[1.165], **job)
    sigma_f, error_f = found.conductivity("thg", "B", "xxxx"), found["/errors/response/thg/xxxx"]
    true = abs(sigma_f[-2] - better.conductivity("thg", "B", "xxxx")[0])
    assert true > 0.1 * abs(sigma_f[-2]) and found["/diagnostics/error/thg/mesh"] < 0.03
    assert true / 2 < error_f[-2] < 2 * true
    assert error_f[0] < 0.01 * abs(sigma_f[0])


def weakly_bound(size, **changes):
    """Hydrogen's 1s, with this mass and ε, is bound by 4.09 meV and is 140 Å in radius."""
    job = tables(crystals.light_mass(), size, solver_excitons=1, response_processes=[], **changes)
    return job | {"interaction": {"epsilon": 12.9}}


def test_an_exciton_that_fills_the_supercell_is_marked():
    found = hpcexciton.run(weakly_bound(16, solver_error_estimates=True))
    true = found["/excitons/binding_energy"][0] - 4.09e-3
    assert true / 1.5 < found["/excitons/energy_error"][0] < 1.5 * true
    assert found["/excitons/feels_supercell"][0] and warned(found, "too small for exciton 1")


def test_converge_is_not_deceived_by_a_weak_binding():
    with open_session(None, None, verbose=False) as session:
        study = converge(session, load_job(weakly_bound(24)), "mesh", 0.01, 0.01, 3)
    assert study.steps[-1].energy_change < 0.01
    assert study.recommended is None and "of its binding" in study.reason
    binding = float(re.search(r"\n +1 +\S+ +(\S+) +\S+\n", table(study))[1])
    last = 1e3 * study.steps[-1].results["/excitons/binding_energy"][0]
    assert abs(binding - 4.09) < abs(last - 4.09) / 3


def test_only_the_excitons_that_feel_the_supercell_are_marked():
    job = {"interaction_r0": 41.5, "interaction_substrate": 3.9, "solver_excitons": 6}
    found, better = (
        compute(crystals.valleys(), n, response_processes=[], **job, **ESTIMATED) for n in (36, 108)
    )
    assert found["/excitons/feels_supercell"].tolist() == [0, 0, 1, 1, 1, 1]
    assert not better["/excitons/feels_supercell"].any() and not better.warnings
    apart_n = abs(found["/excitons/radius"] / better["/excitons/radius"] - 1)
    assert apart_n[:2].max() < 0.03 < apart_n[2:].min()
    ratio_n = found["/excitons/energy_error"] / abs(found.exciton_energy - better.exciton_energy)
    assert (ratio_n[2:] > 1 / 3).all() and (ratio_n[2:] < 3).all()


def test_a_level_that_two_meshes_agree_on_by_chance_is_marked():
    """On 24² another level lies where the 2s does on 36², which is 9 % of its binding off."""
    job = {"interaction_r0": 41.5, "interaction_substrate": 3.9, "solver_excitons": 8}
    found, better = (
        compute(crystals.valleys(), n, response_processes=[], **job, solver_error_estimates=n < 99)
        for n in (36, 108)
    )
    true_n = abs(found.exciton_energy - better.exciton_energy)
    assert true_n[7] > 0.08 * found["/excitons/binding_energy"][7]
    assert true_n[7] / 2 < found["/excitons/energy_error"][7] < 2 * true_n[7]
    assert found["/excitons/feels_supercell"][7] and warned(found, "supercell", "too small")


def test_bright_levels_that_the_filter_of_the_currents_takes_for_one(monkeypatch):
    """A bound state injects nothing in the limit, unless it is degenerate."""
    model = crystals.random_crystal(np.random.default_rng(100), 2, 2)
    job = {"interaction_r0": 15, "response_processes": "rectification", **ESTIMATED}
    job |= {"response_components": "xxy", "response_photon_energy": np.arange(2.5, 4, 0.1)}
    job |= {"response_broadening": 0.1, "solver_excitons": 0}
    found, path = compute(model, 16, **job), "currents/response/injection/xxy"
    monkeypatch.setattr("hpcexciton.solvers.currents.NARROWEST", 0.2)
    true_f = abs(found[path] - compute(model, 16, **job)[path])
    assert true_f.max() > 0.1 * abs(found[path]).max()
    assert (found[f"errors/{path}"] > true_f / 4).all()


def test_errors_have_the_shape_and_units_of_every_curve(tmp_path):
    """Maps, currents and free particles too, with the energies in any order."""
    job = tables(
        HONEYCOMB,
        [12, 10],
        response_processes=["linear", "sum-frequency", "rectification"],
        response_components=["xx", "xxx"],
        response_photon_energy=[8.0, 2.0, 8.3, 5.3],
        response_pump_energy=[1.0, 0.2, 0.6],
        response_independent_particles=True,
        **ESTIMATED,
    )
    found = hpcexciton.run(job, output=tmp_path / "run.h5")
    curves = [path for path in found.paths() if "/B/" in path] + found.paths("currents")
    assert len(curves) == 12
    for path in curves:
        error_path = "/errors" + path.replace("/B/", "/")
        assert found[error_path].shape == found[path].shape and (found[error_path] >= 0).all()
        assert found.units(error_path) == found.units(path)
    share_f = found["/errors/response/linear/xx"] / abs(found["/response/linear/B/xx"])
    assert share_f[1] < 0.002 and share_f[0] > 0.1
    assert warned(found, "mesh is too coarse for the free particles")
    later = hpcexciton.respond(tmp_path / "run.h5", {"response.photon_energy": [2.0]})
    assert later["/errors/response/linear/xx"].shape == (1,)
    assert not warned(later, "too coarse", "linear")


def test_a_trial_that_misses_its_tolerance_adds_to_the_estimate(monkeypatch):
    job = {"response_components": "xx", "response_broadening": 0.3, **ESTIMATED}
    usual = compute(HONEYCOMB, 48, **job)["/diagnostics/error/linear/mesh"]
    monkeypatch.setattr("hpcexciton.routes.start.TRIAL_STEPS", 4)
    assert compute(HONEYCOMB, 48, **job)["/diagnostics/error/linear/mesh"] > 0.05 > 10 * usual


POLAR = {"response_components": ["xx", "xxx"], "response_photon_energy": [0.8], **ESTIMATED}


@pytest.mark.parametrize(
    ("name", "key", "other", "declined"),
    [
        (
            "terms",
            "interaction.terms",
            {"interaction_terms": "all"},
            {"interaction_terms": "paper"},
        ),
        (
            "local_fields",
            "interaction.exchange",
            {"interaction_orbital_radius": 1.0, "interaction_onsite": 1.4},
            {"interaction_exchange": False},
        ),
    ],
)
def test_a_polar_sheet_is_told_what_its_equation_lacks(name, key, other, declined):
    job = {"interaction_r0": 10.0, **POLAR}
    if name == "local_fields":
        job["interaction_onsite"] = 1.4
    found, changed, told = (
        compute(crystals.polar(), 18, **job | more) for more in ({}, other, declined)
    )
    ours, theirs = (r.conductivity("shg", "B", "xxx") for r in (found, changed))
    assert error(theirs, ours) > 0.1
    estimate_f = found[f"/sensitivities/{name}/response/shg/xxx"]
    assert estimate_f == pytest.approx(abs(ours - theirs), rel=0.3, abs=0)
    assert warned(found, "would change", "shg xxx", key)
    assert f"/diagnostics/sensitivity/shg/{name}" not in changed
    assert f"/diagnostics/sensitivity/shg/{name}" in told and not warned(told, key)


def test_a_large_cell_is_told_of_its_on_site_attraction():
    job = {"interaction_r0": 20, "response_components": "xx", **ESTIMATED}
    job["response_photon_energy"] = np.arange(0.5, 3, 0.05)
    found = compute(crystals.large_cell(), 9, **job)
    sized = compute(
        crystals.large_cell(), 9, interaction_orbital_radius=1.0, interaction_exchange=False, **job
    )
    true = error(*(r.conductivity("linear", "B", "xx") for r in (sized, found)))
    assert found["/diagnostics/sensitivity/linear/onsite"] == pytest.approx(true, rel=0.3)
    assert warned(found, "on-site attraction", "interaction.onsite")
    assert not warned(compute(crystals.large_cell(), 9, interaction_onsite=1.0, **job), "on-site")
