"""Harmonics, occupations, THz and transient absorption, and the commands that show them."""

import numpy as np
import pytest

import hpcexciton
from hpcexciton.cli.main import main
from tests.dynamics.jobs import RESONANT, lopsided, propagate, pulsed, quietly
from tests.helpers import write_input

DRIVE = {"photon_energy": 1.5, "field": 0.25, "duration": 4.5}
EXCITONS = {"solver_excitons": 6, "propagation_step": 0.1}


@pytest.mark.slow
def test_circular_light_obeys_the_threefold_selection_rules():
    """Orders 3n + 1 turn with the light, 3n + 2 against it, and 3n are forbidden."""
    pulse = DRIVE | {"polarisation": "+", "photon_energy": 0.9, "duration": 9}
    found = propagate(size=18, pulse=pulse, propagation_step=0.12, solver_error_estimates=True)
    found = found.time.harmonics()
    assert found["helicity"][[0, 1, 3]] == pytest.approx([1, -1, 1], abs=0.01)
    assert found["yield"][2] < 1e-3 * found["yield"][1]  # the wing of the second order
    assert found["trusted"][:4].tolist() == [1, 1, 0, 1]
    assert not found["trusted"][-1]


def test_harmonics_share_out_the_current_and_lie_along_their_axes():
    """Across the mirror plane of hBN, the odd orders follow the light and the even ones do not."""
    time = propagate(pulse=DRIVE | {"polarisation": 90, "duration": 7}, propagation_step=0.12).time
    found = time.harmonics()
    assert abs(found["angle"][:3]) == pytest.approx([90, 0, 90], abs=1)
    assert found["yield"].sum() == pytest.approx(0.12 * (time.current**2).sum(), rel=1e-3)
    time_t, energy_f, power_tf = time.time_frequency(4.0)
    t, f = np.unravel_index(power_tf.argmax(), power_tf.shape)
    assert (time_t[t], energy_f[f]) == pytest.approx((0, 1.5), abs=0.15)


def test_a_weak_resonant_pulse_leaves_its_pairs_in_one_level():
    pulse = RESONANT | {"field": 0.003, "duration": 8}
    results = propagate(pulse=pulse, propagation_snapshots=[0, 12], **EXCITONS)
    time, area = results.time, 2.5**2 * 3**0.5 / 2 * 1e-16  # cm²
    time_s, energy_l, density_sl = time.exciton_occupations()
    pairs_s = np.interp(time_s, time.t, time.pairs)
    assert energy_l[0] == results.exciton_energy[0]
    assert density_sl[1, 0] == pytest.approx(pairs_s[1], rel=0.01)
    occupation_skn = time.band_occupations()[2]
    assert occupation_skn.sum(axis=2) == pytest.approx(1)
    assert 2 * occupation_skn[:, :, 1].mean(axis=1) / area == pytest.approx(pairs_s, rel=1e-3)
    assert time.absorbed[-1] / time.pairs[-1] == pytest.approx(energy_l[0], rel=0.01)


def test_circular_light_fills_one_valley():
    pulse, found = RESONANT | {"photon_energy": 7.3, "duration": 3}, []
    for turn in "+-":
        changes = {"propagation_snapshots": 5, "interaction_potential": "none"}
        time = propagate(size=6, pulse=pulse | {"polarisation": turn}, **changes).time
        _, k_ska, occupation_skn = time.band_occupations()
        at_corner_k = np.isclose(np.linalg.norm(k_ska[0], axis=1), 4 * np.pi / 7.5)
        found.append(occupation_skn[0, :, 1].reshape(6, 6)[[2, 4], [4, 2]])
        assert at_corner_k.any()
    assert found[0] == pytest.approx(found[1][::-1], rel=1e-6)
    assert found[0].max() > 100 * found[0].min()


def test_the_slow_field_carries_the_charge_that_has_moved():
    """A sheet in vacuum emits −Z₀J/2, and real pairs in hBN leave a lasting polarisation."""
    changes = {"propagation_dephasing_time": 2, "propagation_stop": 40, "propagation_step": 0.12}
    dark = RESONANT | {"field": 0, "delay": -15}
    time = propagate(size=9, pulse=[RESONANT, dark], **changes).time
    time_t, field_ta = time.terahertz(0.5)
    charge = np.interp(time_t[-1], time.t, time.polarisation[:, 0])
    assert 0.12e-15 * field_ta[:, 0].sum() == pytest.approx(-376.73 / 2 * charge, rel=0.01)


@pytest.mark.slow
def test_a_circular_pump_shifts_one_valley_of_a_dichalcogenide():
    model, changes = (
        {"preset": "ws2", "gap": 2.55},
        {"interaction_r0": 38, "response_broadening": 0.1},
    )
    content = pulsed(model, 12, solver_excitons=4, response_processes=[], **changes)
    results = quietly(hpcexciton.run, content)
    line = results.exciton_energy[results["excitons/strength"].argmax()]
    pump = {"photon_energy": line - 0.35, "field": 0.003, "duration": 25, "envelope": "cos2"}
    changes |= {"response_photon_energy": [line - 0.06, line + 0.06], "probe_duration": 5}
    changes |= {"probe_delay": [-5, 60], "probe_polarisation": ["+", "-"]}
    time = propagate(model, 12, pump | {"polarisation": "+"}, **changes).time
    (same_f, late_f), (other_f, _) = time.transient_absorption()[2]
    assert same_f[0] < 0 < same_f[1]  # the line moves up
    assert abs(other_f).max() < 0.1 * abs(same_f).max()
    assert abs(late_f).max() < 0.1 * abs(same_f).max()


def test_a_delay_does_not_depend_on_the_others():
    changes = {"size": 4, "response_photon_energy": [5.0, 6.0], "response_broadening": 1.0}
    changes |= {"propagation_step": 0.1, "propagation_dephasing_time": 2}
    many, one = (propagate(probe_delay=d, **changes).time for d in ([-14, -1, 0.33, 4], 0.33))
    change_df, wanted_f = many.transient_absorption()[2][0], one.transient_absorption()[2][0, 0]
    assert change_df[2] == pytest.approx(wanted_f, rel=1e-3)
    assert abs(change_df[0]).max() < 0.01 * abs(wanted_f).max()  # long before the pump
    assert change_df[3, 0] < 0  # the pairs that are left block the exciton


@pytest.mark.parametrize(
    "dimension", [2, *(pytest.param(d, marks=pytest.mark.slow) for d in (1, 3))]
)
def test_every_picture_and_table(tmp_path, monkeypatch, dimension):
    monkeypatch.chdir(tmp_path)
    changes = {"propagation_snapshots": [0, 2], "solver_excitons": 2, "propagation_step": 0.08}
    changes |= {"probe_delay": [0, 1], "probe_beams": "collinear", "response_broadening": 1.5}
    content = pulsed(lopsided(dimension, 2), 4, response_photon_energy=[6.0, 7.0], **changes)
    time = quietly(hpcexciton.propagate, content, output="a.h5").time
    assert main(["plot", "a.h5"]) == main(["export", "a.h5"]) == 0
    views = "time", "harmonics", "time-frequency", "terahertz", "occupations", "exciton-occupations"
    wanted = {
        f"{name}.{kind}" for name in ("a", *(f"a-{v}" for v in views)) for kind in ("png", "csv")
    }
    assert wanted <= {path.name for path in tmp_path.iterdir()}
    table_tx = np.loadtxt("a-time.csv", delimiter=",", skiprows=1)
    assert table_tx[:, 4:7] == pytest.approx(time.current)
    # With no estimates no harmonic is marked as trusted, so no legend speaks of that mark.
    assert hpcexciton.load("a.h5").plot("harmonics").axes[0].get_legend() is None


def test_check_and_converge_know_pulses(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = write_input(tmp_path, pulsed(size=6, propagation_dephasing_time=2))
    assert main(["check", str(path)]) == 0
    assert "For `propagate`: 36 k-points, 2 bands" in capsys.readouterr().out
    assert main(["converge", str(path)]) == 0
    assert "Recommended: mesh.size = [12, 12], since refining it changes the current" in (
        capsys.readouterr().out
    )
    assert main(["converge", str(path), "--over", "bands", "--overwrite"]) != 0
    assert "converge it --over mesh" in capsys.readouterr().err
