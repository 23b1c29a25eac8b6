"""Signs, prefactors and limits, against calculations that share no code with the product."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

from hpcexciton import tight_binding
from tests.helpers import HONEYCOMB, PLANE_WAVES, compute, error, site_model
from tests.oracles import two_band
from tests.oracles.crystals import COULOMB, CRYSTALS, E2_OVER_HBAR, HBAR2_OVER_M, keldysh
from tests.oracles.propagation import propagate
from tests.oracles.radial import binding_energy

ETA, SHAPE = 0.8, (42, 36)
INVARIANT = ["A", "B", "C", "D"]


def assert_close(found, expected, tolerance, what):
    print(f"{what}: {error(found, expected):.1e}")
    assert error(found, expected) < tolerance, what


@pytest.mark.parametrize("name", CRYSTALS)
def test_two_colours_in_time(name):
    """One run gives σ⁽¹⁾, SHG, the sum and the difference, with x and y mixed."""
    low, high, x, y = 2.75, 6.5, np.array([1, 0]), np.array([0, 1])
    first, second = propagate(CRYSTALS[name], SHAPE, 10.0, [(low, x), (high, y)], ETA)
    results = compute(
        site_model(CRYSTALS[name]),
        SHAPE,
        solver_tolerance=1e-6,
        response_processes=["linear", "shg", "sum-frequency"],
        response_methods=INVARIANT,
        response_photon_energy=[low, high],
        response_pump_energy=[high, -low],
        response_broadening=ETA,
    )
    for method in INVARIANT:
        linear, shg, mixed = (
            results.conductivity(p, method) for p in ("linear", "shg", "sum-frequency")
        )
        assert_close(
            [linear[:, 0, 0], linear[:, 1, 1]], np.array([first[low], first[high]]), 1e-3, "linear"
        )
        # J = ¼ Σ_pq σ E E has one term for a harmonic and two for a mixed frequency.
        assert_close(
            [shg[:, 0, 0, 0] / 2, shg[:, 1, 1, 1] / 2],
            np.array([second[2 * low], second[2 * high]]),
            1e-3,
            "SHG",
        )
        assert_close(mixed[:, 0, 1, 0, 0], second[low + high], 1e-3, "sum")
        assert_close(mixed[:, 1, 0, 1, 1], second[high - low], 1e-3, "difference")


@pytest.mark.parametrize("name", ["strained", "magnetic"])
def test_rectified_elliptical_light_in_time(name):
    omega, light, shape = 6.0, np.array([0.8, 0.3 + 0.52j]), (54, 48)
    light /= np.linalg.norm(light)
    _, second = propagate(CRYSTALS[name], shape, 10.0, [(omega, light)], ETA)
    results = compute(
        site_model(CRYSTALS[name]),
        shape,
        solver_tolerance=1e-6,
        response_processes=["rectification", "shg"],
        response_methods=["B"],
        response_photon_energy=[omega],
        response_broadening=ETA,
    )
    for process, frequency in (("rectification", 0.0), ("shg", 2 * omega)):
        current = [results.polarised(process, light, axis)[0] / 2 for axis in "xy"]
        assert_close(current, second[frequency], 1e-3, process)


@pytest.mark.parametrize("name", CRYSTALS)
def test_closed_form_without_the_interaction(name):
    shape, photon = (120, 108), np.arange(0.5, 12, 0.5)
    results = compute(
        site_model(CRYSTALS[name]),
        shape,
        interaction_potential="none",
        solver_tolerance=1e-5,
        response_methods=INVARIANT,
        response_photon_energy=photon,
        response_broadening=0.3,
    )
    components = ["xxx", "xyy", "yxy", "yyx"]
    linear, shg = np.swapaxes(
        [two_band.conductivities(CRYSTALS[name], shape, photon + 0.3j, c) for c in components], 0, 1
    )
    for method in INVARIANT:
        assert_close(
            [results.conductivity("linear", method, c[:2]) for c in components],
            linear,
            1e-3,
            "linear",
        )
        assert_close([results.conductivity("shg", method, c) for c in components], shg, 1e-3, "SHG")


def parabolic_bands(hop):
    """Two orbitals on one site of a square lattice with a = 1 Å, so ħ²/2μ = 2 t a²."""
    band = np.diag([-hop, hop])
    blocks = {
        (0, 0): np.diag([10.0, -10.0]) - 4 * band,
        (1, 0): band + [[0, 0.01], [-0.01, 0]],
        (0, 1): band,
    }
    return tight_binding(np.eye(2), np.zeros((2, 2)), blocks, occupied=1)


def binding_energies(size, count, **interaction):
    quick = {"response_components": "xx", "response_methods": "B", "response_photon_energy": [1.0]}
    return compute(parabolic_bands(5.0), size, solver_excitons=count, **quick, **interaction)[
        "/excitons/binding_energy"
    ]


def test_wannier_mott_limit_of_the_keldysh_potential():
    expected = [
        binding_energy(10.0, lambda r: keldysh(r, 30.0), angular, 100.0) for angular in (0, 1, 1)
    ]
    found = binding_energies(144, 3, interaction_r0=30.0)
    print(found, expected)
    assert found == pytest.approx(expected, rel=0.02)


def test_wannier_mott_limit_is_the_2d_hydrogen_series():
    # −4ζ(½)β(½) = 3.90026 is what a square lattice's sum of 1/r lacks, against the integral.
    epsilon = 10.0
    found = binding_energies(
        288,
        4,
        interaction_potential="coulomb",
        interaction_epsilon=epsilon,
        interaction_onsite=3.90026 * COULOMB / epsilon,
    )
    rydberg = (COULOMB / epsilon) ** 2 / (4 * 10.0)
    expected = rydberg / (np.array([1, 2, 2, 2]) - 0.5) ** 2
    print(found, expected)
    assert found == pytest.approx(expected, rel=0.02)


def test_f_sum_rule_fills_as_bands_are_added():
    """Far above all transitions σ tends to that of free electrons, i n e²/mω."""
    omega, filled = 1e6, []
    for conduction in (1, 3, 11, 84):
        results = compute(
            PLANE_WAVES,
            18,
            bands_conduction=conduction,
            interaction_potential="none",
            solver_store_basis=False,
            response_components="xx",
            response_methods="B",
            response_photon_energy=[omega],
        )
        free = 2 / (3**0.5 / 2 * 2.51**2) * E2_OVER_HBAR * HBAR2_OVER_M / omega
        filled.append(results.conductivity("linear", "B", "xx")[0].imag / free)
    print(filled)
    assert filled == sorted(filled)
    assert filled[0] < 0.9
    assert filled[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("process", "component"), [("linear", "xx"), ("shg", "xxx")])
def test_kramers_kronig(process, component):
    step = 0.02
    results = compute(
        HONEYCOMB,
        18,
        solver_method="dense",
        response_methods="B",
        response_broadening=0.3,
        response_photon_energy={"start": 0, "stop": 400, "step": step},
    )
    omega, sigma = results.photon_energy, results.conductivity(process, "B", component)
    # Points between those of the sum take the principal value.
    at = omega[1:1000:2]
    rebuilt = (
        -2
        / np.pi
        * at
        * trapezoid(sigma[::2].real / (omega[::2] ** 2 - at[:, None] ** 2), dx=2 * step)
    )
    assert_close(rebuilt, sigma[1:1000:2].imag, 1e-3, "Kramers-Kronig")
