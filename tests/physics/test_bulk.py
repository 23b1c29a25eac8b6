"""Bulk crystals, against references and calculations that share no code with the product."""

import numpy as np
import pytest

import hpcexciton
from tests.helpers import error, run_on, tables
from tests.oracles import hydrogen
from tests.oracles.crystals import COULOMB
from tests.oracles.motion import predicted, propagate
from tests.oracles.orbitals import triclinic, zincblende

slow = pytest.mark.slow


def bulk(crystal, size, **changes):
    given = tables(crystal.table(), size, **changes)
    del given["interaction"]["r0"]
    if "interaction_potential" not in changes:
        given["interaction"].setdefault("epsilon", 3.0)
    return given | {"bands": {"valence": "all", "conduction": "all"}}


@pytest.mark.parametrize(
    ("solver", "ranks"),
    [
        ("lanczos", 1),
        *(pytest.param("lanczos", ranks, marks=slow) for ranks in (2, 3)),
        *(pytest.param("dense", ranks, marks=slow) for ranks in (1, 2, 3)),
    ],
)
def test_the_bulk_reference(tmp_path, solver, ranks):
    given = bulk(
        zincblende(),
        14,
        solver_method=solver,
        solver_excitons=6,
        solver_tolerance=1e-4,
        response_methods="B",
        response_components=["xx", "xyz"],
        response_photon_energy=[2.0, 2.989, 5.979],
    )
    results = hpcexciton.run(given) if ranks == 1 else run_on(ranks, tmp_path, given)
    linear, shg = results["/response/linear/B/xx"], results["/response/shg/B/xyz"]
    found = np.r_[linear[[0, 2]], 1e6 * shg[:2]]
    expected = [1386.0 - 22295j, 1.6260e6 + 6385j, 0.24834 - 1.7557j, 24.536 + 0.547j]
    print(results.exciton_energy, abs(found / expected - 1))
    assert results.exciton_energy == pytest.approx([5.97867] * 3 + [6.92711] * 3, abs=2e-5)
    assert found == pytest.approx(expected, rel=1e-3)


@slow
@pytest.mark.parametrize(("magnetic", "shape"), [(False, (14, 12, 11)), (True, (18, 15, 14))])
def test_a_triclinic_crystal_in_time(magnetic, shape):
    crystal, eta, low, high = triclinic(magnetic=magnetic), 1.6, 2.75, 7.0
    colours = [(low, np.array([0.7, -0.4j, 0.6])), (high, np.array([0.3j, 0.8, -0.5]))]
    given = bulk(
        crystal,
        shape,
        solver_tolerance=1e-5,
        response_processes=["linear", "shg", "rectification", "sum-frequency"],
        response_methods=["A", "B", "C", "D"],
        response_photon_energy=[low, high],
        response_pump_energy=[high, -low],
        response_broadening=eta,
        response_derivative_order=16,
    )
    results = hpcexciton.run(given)
    expected = propagate(crystal, shape, lambda r: COULOMB / (3 * r), colours, eta)
    errors = {
        (method, omega): error(found[omega], amplitudes[omega])
        for method in "ABCD"
        for found, amplitudes in zip(predicted(results, method, colours), expected, strict=True)
        for omega in amplitudes
    }
    print({key: f"{value:.1e}" for key, value in errors.items()})
    assert max(errors.values()) < 1e-3


def wannier_mott(bohr, onsite, size, **changes):
    crystal, interaction = hydrogen.wannier_mott(bohr, onsite)
    given = bulk(crystal, size, response_methods="B", response_components="xx", **changes)
    return hpcexciton.run(given | {"interaction": interaction})


@slow
def test_a_wannier_mott_crystal_has_the_hydrogen_series():
    results = wannier_mott(2.5 * hydrogen.SPACING, hydrogen.MADELUNG, 72, solver_excitons=5)
    series = results["/excitons/binding_energy"] / hydrogen.RYDBERG
    print(series)
    assert series == pytest.approx(1 / np.array([1, 2, 2, 2, 2]) ** 2, rel=0.03)


@slow
def test_a_wannier_mott_crystal_has_elliotts_absorption():
    """The lines are wide enough for a supercell of 13 Bohr radii."""
    bohr, eta = 10 * hydrogen.SPACING, 0.8 * hydrogen.RYDBERG
    photon = hydrogen.GAP + hydrogen.RYDBERG * np.linspace(-2, 1, 31)
    results = wannier_mott(
        bohr, hydrogen.cusp_onsite(), 128, response_photon_energy=photon, response_broadening=eta
    )
    ratio = results["/response/linear/B/xx"].real / hydrogen.elliott(photon, bohr, eta)
    print(ratio)
    assert ratio == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("third", [(0, 0, 6.0), pytest.param((1.0, -0.6, 6.0), marks=slow)])
def test_uncoupled_sheets_give_the_sheets_response_over_their_spacing(third):
    sheet = triclinic(dimension=2, magnetic=True)
    changes = {
        "interaction_potential": "none",
        "solver_tolerance": 1e-6,
        "response_processes": ["linear", "shg", "rectification"],
        "response_components": "full",
        "response_photon_energy": [1.0, 3.5, 7.0],
        "response_broadening": 0.5,
    }
    alone = hpcexciton.run(bulk(sheet, (28, 25), **changes))
    stack = hpcexciton.run(bulk(sheet.stacked(third), (28, 25, 6), **changes))
    groups = {}
    spectra = [path for path in alone.paths("/response") if path.count("/") > 2]
    for path in [*spectra, *alone.paths("/currents")]:
        groups.setdefault(path.rpartition("/")[0], []).append(
            [stack[path] * third[2] * 1e-10, alone[path]]
        )
    errors = {group: error(*np.swapaxes(pairs, 0, 1)) for group, pairs in groups.items()}
    print(errors)
    assert max(errors.values()) < 1e-3
