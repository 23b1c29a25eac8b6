"""Each path of the single passes against NumPy."""

import numpy as np
import pytest

from hpcexciton.native import elementwise, library


@pytest.fixture(params=["AVX512", "AVX2", "PLAIN"], autouse=True)
def path(request, monkeypatch):
    monkeypatch.setattr(library, "WIDEST", getattr(library, request.param))
    monkeypatch.setattr(elementwise, "_routine", elementwise._routine.__wrapped__)
    monkeypatch.setattr(elementwise, "BATCH", 40)


def noise(dtype, seed):
    values = np.random.default_rng(seed).normal(size=(3, 5, 14)).view(complex)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float64])
@pytest.mark.parametrize("some", [np.s_[:], np.s_[:, 1:4], np.s_[:0]])
def test_scale(dtype, some):
    values, weight = noise(dtype, 0), noise(dtype, 1).real.copy()
    expected = values.copy()
    expected[some] *= weight[some]
    elementwise.scale(values[some].swapaxes(0, 1), weight[some].swapaxes(0, 1))
    assert np.array_equal(values, expected)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float32, np.float64])
def test_add_multiple(dtype):
    values, others = noise(dtype, 0), noise(dtype, 1)
    expected = values - 0.25 * others
    elementwise.add_multiple(values, -0.25, others)
    assert np.array_equal(values, expected)
