"""χ⁽³⁾, the two-photon absorption and the nonlinear index, against their definitions in SI."""

import numpy as np
import pytest
from scipy import constants

from hpcexciton.errors import InputError
from hpcexciton.plots import measured, spectra
from hpcexciton.plots.kerr import _before_saturation
from hpcexciton.results import export
from hpcexciton.results.choice import Choice
from tests.helpers import HONEYCOMB
from tests.physics.test_third_order import BULK, third

PHOTON_F, ETA = np.array([1.0, 2.0, 2.7]), 0.1
OMEGA_F = PHOTON_F * constants.e / constants.hbar
WITH_LINEAR = {"response_processes": ["linear", "thg", "kerr"]}


@pytest.fixture(scope="module")
def sheet():
    return third(HONEYCOMB, 9, PHOTON_F.tolist(), **WITH_LINEAR)


@pytest.fixture(scope="module")
def bulk():
    more = {"interaction_r0": None, "interaction_epsilon": 3, "response_components": ["zz", "zzzz"]}
    return third(BULK, 4, PHOTON_F.tolist(), **WITH_LINEAR, **more)


def test_the_susceptibility_is_the_polarisation_whose_rate_is_the_current(sheet, bulk):
    rate_f = -3j * OMEGA_F * (1 + 1j * ETA / PHOTON_F) * constants.epsilon_0
    for results, name in ((sheet, "xxxx"), (bulk, "zzzz")):
        chi_f = results.susceptibility("thg", "B", name)
        assert rate_f * chi_f / results.conductivity("thg", "B", name) == pytest.approx(1)
    thick_f = sheet.susceptibility("thg", "B", "xxxx", thickness=3.3)
    assert 3.3e-10 * thick_f / sheet.susceptibility("thg", "B", "xxxx") == pytest.approx(1)


def test_they_are_the_slopes_of_the_index_and_the_absorption_with_intensity(bulk):
    field = 1e7  # V/m
    epsilon_f, chi_f = bulk.permittivity("zz"), bulk.susceptibility("kerr", "B", "zzzz")
    change_f = np.sqrt(epsilon_f + 0.75 * chi_f * field**2) - np.sqrt(epsilon_f)
    intensity_f = np.sqrt(epsilon_f).real * constants.epsilon_0 * constants.c * field**2 / 2
    in_cm2 = 1e-4 * intensity_f  # W/cm²
    assert bulk.nonlinear_index("z") * in_cm2 / change_f.real == pytest.approx(1, 1e-3)
    alpha_f = 2 * OMEGA_F / constants.c * change_f.imag / 100  # 1/cm
    assert bulk.two_photon_absorption("z") * in_cm2 / 1e9 / alpha_f == pytest.approx(1, 1e-3)


def test_a_sheet_loses_the_work_that_the_field_does_on_its_kerr_current():
    fine = {"response_broadening": 1e-3, "response_processes": ["kerr"], "solver_excitons": 2}
    half = third(HONEYCOMB, 9, [1.0], **fine).exciton_energy[0] / 2
    results = third(HONEYCOMB, 9, [half], **fine)
    for light in ("x", "+"):
        intensity = constants.epsilon_0 * constants.c / 2  # of a unit field
        work = 3 / 8 * results.polarised("kerr", light, light).real
        lost = results.two_photon_absorption(light) * 1e-9 * 1e-11 * intensity**2
        assert work > 0 and lost / work == pytest.approx(1, 0.01)


def test_thickness_and_index_scale_a_sheet(sheet):
    scaled_f = sheet.nonlinear_index(thickness=5.0, index=2.0)
    assert 0.5 * 4 * scaled_f / sheet.nonlinear_index() == pytest.approx(1)
    with pytest.raises(InputError, match="the index must be"):
        sheet.nonlinear_index(index=-1)
    with pytest.raises(InputError, match="holds no /response/kerr/B/zzzz"):
        sheet.two_photon_absorption("z")


def test_tables_and_pictures_hold_them(sheet, bulk):
    table = export.spectra(sheet, Choice())
    column_f = table["kerr B yyyy two-photon absorption [nm cm/GW]"]
    assert column_f / sheet.two_photon_absorption("y") == pytest.approx(1)
    assert "thg B xxyy Re chi [m^3/V^2]" in table
    assert "kerr B xxxx nonlinear index [cm^2/W]" in export.spectra(sheet, Choice(thickness=3.3))
    assert "kerr B zzzz Im chi [m^2/V^2]" in export.spectra(bulk, Choice())
    for results, draw, axis in (
        (sheet, measured.draw_absorbance, "x"),
        (bulk, measured.draw_permittivity, "z"),
    ):
        total_f, beta_f = draw({"a": results}, Choice()).axes[-2].lines[0].get_data()
        assert total_f[0] == 2 * PHOTON_F[0] and beta_f[0] == results.two_photon_absorption(axis)[0]
    axes = spectra.draw_spectra({"a": bulk}, Choice()).axes[1]
    assert "10⁻²⁰ m²/V²" in axes.get_ylabel()
    chi_f = np.abs(bulk.susceptibility("thg", "B", "zzzz"))
    assert axes.lines[0].get_ydata() == pytest.approx(1e20 * chi_f)


def test_pictures_end_where_one_photon_saturates():
    photon_f = np.array([3.0, 1, 2, 4])
    assert _before_saturation(photon_f, np.array([-9.0, 1, 2, 5])).tolist() == [1, 2]
    assert len(_before_saturation(photon_f, -photon_f)) == 4
