"""Each path of the FFTs along one axis against NumPy's."""

from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcexciton.native import library
from hpcexciton.parallel import transforms
from hpcexciton.parallel.transforms import from_real, in_place, to_real

LENGTHS = st.integers(1, 75) | st.sampled_from([96, 105, 128, 210, 243, 343, 625, 1008])
each_shape = given(
    shape=st.tuples(st.integers(1, 40), LENGTHS, st.just(1))
    | st.tuples(st.integers(1, 3), LENGTHS, st.integers(2, 70)),
    dtype=st.sampled_from([np.complex64, np.complex128]),
    forward=st.booleans(),
)
often = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)


@pytest.fixture(params=["AVX512", "AVX2", "ducc0"])
def path(request, monkeypatch):
    if request.param == "ducc0":
        monkeypatch.setattr(transforms, "compiled", lambda: None)
    else:
        assert transforms.compiled() is not None, "`make setup` builds the library"
        monkeypatch.setattr(library, "WIDEST", getattr(library, request.param))


def framed(shape, dtype):
    """Noise in a frame of NaN, which would spread if it were read and vanish if it were written."""
    frame = np.full(np.add(shape, (2, 2, 2 * (shape[2] > 1))), np.nan, dtype)
    inside = frame[1:-1, 1:-1, 1:-1] if shape[2] > 1 else frame[1:-1, 1:-1]
    real, imaginary = np.random.default_rng(shape).normal(size=(2, *shape))
    inside[...] = real + 1j * imaginary if np.iscomplexobj(frame) else real
    return frame, inside


def assert_holds(frame, found, expected):
    assert abs(found - expected).max() < 20 * np.finfo(found.dtype).eps * abs(expected).max()
    assert np.isnan(frame).sum() == frame.size - found.size


@often
@each_shape
def test_complex_lines(path, shape, dtype, forward):
    frame, values = framed(shape, dtype)
    expected = np.fft.fft(values, axis=1) if forward else np.fft.ifft(values, None, 1, "forward")
    in_place(values, forward)()
    assert_holds(frame, values, expected)


@often
@each_shape
def test_real_lines(path, shape, dtype, forward):
    planes, n, lines = shape
    real_frame, real = framed(shape, np.finfo(dtype).dtype)
    half_frame, half = framed((planes, n // 2 + 1, lines), dtype)
    if forward:
        from_real(real, half)()
        assert_holds(half_frame, half, np.fft.rfft(real, axis=1))
    else:
        expected = np.fft.irfft(half, n, 1, "forward")
        to_real(half, real)()
        assert_holds(real_frame, real, expected)


@pytest.mark.skipif(not library.instructions(transforms.compiled()), reason="the CPU has no AVX2")
@pytest.mark.parametrize(
    ("n", "threads", "by_ducc"), [(60, 1, False), (22, 1, True), (60, 4, True)]
)
def test_the_c_takes_smooth_lengths_on_few_threads(n, threads, by_ducc):
    transform = in_place(np.zeros((1, n, 16), complex), True, threads)
    assert isinstance(transform, partial) == by_ducc
