import numpy as np
import pytest

import hpcexciton
from tests.helpers import HONEYCOMB, compute


@pytest.mark.parametrize(("method", "excitons"), [("lanczos", 0), ("lanczos", 4), ("dense", 0)])
def test_binding_beyond_the_gap_fails_the_run(method, excitons):
    with pytest.raises(hpcexciton.RunError, match=r"ground state is unstable.*model.scissor"):
        compute(HONEYCOMB | {"scissor": -6.0}, 18, solver_method=method, solver_excitons=excitons)


def test_a_dark_exciton_is_enough():
    hamiltonian = {
        (0, 0): np.diag([1.0, -1.0]),
        (1, 0): np.diag([-0.1, 0.1]),
        (0, 1): np.diag([-0.1, 0.1]),
    }
    model = hpcexciton.tight_binding(np.eye(2) * 3, np.zeros((2, 2)), hamiltonian, 1)
    with pytest.raises(hpcexciton.RunError, match="unstable"):
        compute(model, 18)


def test_a_low_exciton_that_is_stable_runs():
    assert compute(HONEYCOMB | {"scissor": -5.0}, 18, response_photon_energy=[0.1]).converged
