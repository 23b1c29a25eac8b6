"""Relations between the processes, and the measured quantities."""

import numpy as np
import pytest
from scipy import constants

from hpcexciton import InputError
from tests.helpers import HONEYCOMB, compute, error, site_model
from tests.oracles.crystals import E2_OVER_HBAR, MAGNETIC, STRAINED

PHOTON = np.array([1.0, 2.7, 5.3, 7.5])
ALL = ["linear", "shg", "rectification", "electro-optic", "sum-frequency"]


@pytest.fixture(scope="module")
def results():
    return compute(
        site_model(MAGNETIC),
        [12, 10],
        solver_method="dense",
        response_processes=ALL,
        response_photon_energy=PHOTON,
        response_pump_energy=np.r_[PHOTON, -PHOTON],
        interaction_substrate=4.0,
    )


@pytest.mark.parametrize("method", ["A", "B", "C", "D", "C'"])
def test_the_map_holds_the_other_processes(results, method):
    whole, f = results.conductivity("sum-frequency", method), np.arange(4)
    assert error(whole[..., f, f], results.conductivity("shg", method)) < 1e-12
    assert error(whole[..., f, f + 4], results.conductivity("rectification", method)) < 1e-12
    assert error(whole[..., :4], whole[..., :4].transpose(0, 2, 1, 4, 3)) < 1e-12


def test_a_large_map_equals_its_rows():
    grid = {"start": 0.1, "stop": 7, "step": 0.1}
    whole, one = (
        compute(
            HONEYCOMB,
            9,
            solver_method="dense",
            response_processes="sum-frequency",
            response_photon_energy=grid,
            response_pump_energy=pump,
        ).conductivity("sum-frequency", "C", "xxx")
        for pump in (grid, 6.0)
    )
    assert (whole.shape, one.shape) == ((70, 70), (70,))
    assert error(whole[:, 59], one) < 1e-12


def test_the_static_field_has_no_velocity_gauge(results):
    assert {key[1] for key in results.spectra() if key[0] == "electro-optic"} == {"A", "B"}


def test_electro_optic_is_the_slope_of_the_linear_response(results):
    """The ground state and all excitons, in one matrix with the static field F·X added."""
    stored, field = "/basis/response/all", 1e-5
    x = []
    for axis in "xy":
        ground = results[f"{stored}/ground/X{axis}"]
        x.append(
            np.block(
                [
                    [np.zeros((1, 1)), ground.conj()[None]],
                    [ground[:, None], results[f"{stored}/matrix/X{axis}"]],
                ]
            )
        )
    x, z = np.array(x), PHOTON[:, None] + 0.1j

    def sigma(c, strength):
        energy, state = np.linalg.eigh(
            np.diag(np.r_[0, results[f"{stored}/energy"]]) + strength * x[c]
        )
        dipole, gap = state[:, 0].conj() @ x @ state[:, 1:], energy[1:] - energy[0]
        weight = dipole[:, None, None] * dipole.conj()[:, None]
        return (1j * z * (weight / (z - gap) - weight.conj() / (z + gap))).sum(axis=-1)

    unit = E2_OVER_HBAR * results["/basis/spin_per_area"]
    assert error(unit * sigma(0, 0), results.conductivity("linear")) < 1e-7
    slope = np.stack([(sigma(c, field) - sigma(c, -field)) / (2 * field) for c in (0, 1)], axis=2)
    assert error(2 * results.conductivity("electro-optic"), unit * 1e-10 * slope) < 1e-5


def test_kleinman_symmetry_in_the_static_limit():
    slow = compute(
        site_model(STRAINED),
        [12, 10],
        response_photon_energy=[0.0, 3.0],
        response_broadening=1e-4,
        response_processes=["shg"],
        response_methods="B",
        solver_method="dense",
    )
    static, fast = np.moveaxis(slow.susceptibility("shg"), -1, 0)
    assert (
        error(static, static.transpose(1, 0, 2))
        < 1e-7
        < 0.01
        < error(fast, fast.transpose(1, 0, 2))
    )
    assert np.abs(static.imag).max() < 1e-9 * np.abs(static).max()


def test_susceptibilities_and_their_units(results):
    omega = (PHOTON + 0.1j) * constants.e / constants.hbar
    first = 1j * results.conductivity("linear", "B", "xy") / (constants.epsilon_0 * omega)
    second = 1j * results.conductivity("shg", "B", "xxy") / (constants.epsilon_0 * 2 * omega)
    assert results.susceptibility("linear", "B", "xy") == pytest.approx(first * 1e9)
    assert results.susceptibility("linear", "B", "xy", thickness=3.3) == pytest.approx(
        first / 3.3e-10
    )
    assert results.susceptibility("shg", "B", "xxy") == pytest.approx(second * 1e18)
    assert results.susceptibility("shg", "B", "xxy", thickness=3.3) == pytest.approx(
        second / 3.3e-10 * 1e12
    )


@pytest.mark.parametrize("substrate", [None, 1.0])
def test_absorbance_is_what_fresnel_leaves_over(substrate):
    isotropic = compute(HONEYCOMB, 9, solver_method="dense", interaction_substrate=4.0)
    n, sheet = (
        (substrate or 4.0) ** 0.5,
        isotropic.conductivity("linear", "B", "xx") * constants.mu_0 * constants.c,
    )
    through = 2 / (1 + n + sheet)
    assert isotropic.absorbance(substrate=substrate) == pytest.approx(
        1 - abs(through - 1) ** 2 - n * abs(through) ** 2
    )


def test_circular_light(results):
    assert error(results.absorbance("+"), results.absorbance("-")) > 0.05
    hbn = compute(
        HONEYCOMB, 9, solver_method="dense", response_components="all", response_processes=ALL[:3]
    )
    assert error(hbn.absorbance("+"), hbn.absorbance("x")) < 1e-9
    # Two photons of one hand give one of the other, and C₃ allows no injection current.
    assert (
        np.abs(hbn.polarised("shg", "+", "+")).max()
        < 1e-9 * np.abs(hbn.polarised("shg", "+", "-")).max()
    )
    assert (
        error(hbn.polarised("shg", 0.3, 0.3), np.cos(0.9) * hbn.conductivity("shg", "B", "xxx"))
        < 1e-9
    )
    assert (
        np.abs(hbn.injection_current("xxy")).max()
        < 1e-6 * np.abs(results.injection_current("xxy")).max()
    )


def test_a_missing_spectrum_says_how_to_get_it():
    with pytest.raises(InputError, match='components = "all"'):
        compute(HONEYCOMB, 3).conductivity("shg")
