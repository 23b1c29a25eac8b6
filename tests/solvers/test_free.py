"""Free particles by interpolation in the energy, against sums over every transition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcexciton.solvers import energy_table
from hpcexciton.solvers.rational import Rational
from tests.helpers import HONEYCOMB, OBLIQUE, compute, difference, site_model
from tests.oracles.crystals import MAGNETIC


@settings(max_examples=25)
@given(
    top=st.floats(2.5, 120),
    light=st.floats(0.1, 4),
    broadening=st.floats(0.02, 0.5),
    accuracy=st.sampled_from([1e-3, 1e-6, 1e-9]),
)
def test_the_interpolation_keeps_its_promise(top, light, broadening, accuracy):
    energy_t = np.geomspace(2, top, 900)
    z_f = np.linspace(-light, light, 200) + 1j * broadening
    rational = Rational(energy_t)
    promised = rational.refine(z_f, accuracy, 10**4)
    exact_tf, function_tn = 1 / (z_f - energy_t[:, None]), rational.functions()
    assert promised <= accuracy
    assert np.abs(function_tn @ exact_tf[rational.nodes] / exact_tf - 1).max() < promised + 1e-10
    assert np.allclose(function_tn @ energy_t[rational.nodes], energy_t, rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("model", "size", "tolerance", "changes"),
    [
        (site_model(MAGNETIC), [19, 16], 1e-3, {"response_momentum": "split"}),
        (OBLIQUE, [9, 13], 1e-7, {"bands_conduction": 3}),
        ({"preset": "mos2"}, [7, 6], 1e-4, {"bands_valence": 2, "bands_conduction": 4}),
    ],
)
def test_every_process_and_method(monkeypatch, model, size, tolerance, changes):
    monkeypatch.setattr(energy_table, "FEW_PAIRS", 0)  # as on a large mesh
    changes = {
        "interaction_potential": "none",
        "response_processes": ["linear", "shg", "rectification", "electro-optic", "sum-frequency"],
        "response_pump_energy": -1.5,
        "response_components": ["xy", "yy", "xxy", "yyy"],
        "response_photon_energy": {"start": 0.1, "stop": 8, "step": 0.3},
        **changes,
    }
    exact = compute(model, size, solver_method="dense", **changes)
    assert (
        difference(compute(model, size, solver_tolerance=tolerance, **changes), exact) < tolerance
    )


def test_too_few_energies_are_reported():
    with pytest.warns(RuntimeWarning, match="not converged.*max_steps"):
        compute(HONEYCOMB, 48, interaction_potential="none", solver_max_steps=20)
