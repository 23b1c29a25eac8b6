import numpy as np
import pytest

from hpcexciton.response.poles import pole_sum
from tests.helpers import error

LINE = np.linspace(0, 1, 128)


@pytest.mark.parametrize(
    "z_f",
    [
        LINE + 0.05j,
        7 + LINE + 0.001j,
        -7 - LINE - 0.05j,
        30 * LINE[::-1] ** 2 + 0.05j,
        0j * LINE,
        7 + LINE * (1 + 1j) + 0.05j,
        np.array([7 + 0.05j]),
    ],
    ids=["below", "among", "negative", "wide", "static", "slanted", "single"],
)
@pytest.mark.parametrize("order", [np.sort, np.array], ids=["sorted", "unsorted"])
def test_interpolating_the_far_poles_costs_no_accuracy(z_f, order):
    random = np.random.default_rng(0)
    pole_m = order(random.uniform(5, 20, 300))
    matrix_rm, (weight_m,) = (random.normal(size=(n, 600)).view(complex) for n in (7, 1))
    expected = (weight_m / (z_f[:, None] - pole_m)) @ matrix_rm.T
    assert error(pole_sum(matrix_rm, weight_m, pole_m, z_f), expected) < 2e-14
