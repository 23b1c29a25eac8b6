"""Each path of the products against einsum."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcexciton.bse import products
from hpcexciton.bse.products import Factors, sandwich
from hpcexciton.native import library


@pytest.fixture(params=["AVX512", "AVX2", "PLAIN", "NumPy"])
def path(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(products, "compiled", lambda: None)
    else:
        assert products.compiled() is not None, "`make setup` builds the library"
        monkeypatch.setattr(library, "WIDEST", getattr(library, request.param))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(
    sizes=st.tuples(*[st.integers(1, 5)] * 7, st.integers(0, 37) | st.integers(64, 100)),
    flags=st.tuples(*[st.booleans()] * 5),
    sides=st.sampled_from(["left", "right", "left right"]),
    dtype=st.sampled_from([np.complex64, np.complex128]),
)
def test_sandwich(path, sizes, flags, sides, dtype):
    (a, n, t, i, j, m, last, k), (adjoint, conjugate, add, weighted, indexed) = sizes, flags
    a, t = (a, t) if weighted else (1, 1)
    i, last = i if "left" in sides else j, last if "right" in sides else m
    random = np.random.default_rng(sizes)

    def noise(*shape):
        return (random.normal(size=shape) + 1j * random.normal(size=shape)).astype(dtype)

    def factor(side, rows, columns):
        if side not in sides:
            return None, np.broadcast_to(np.eye(rows), (t, k, rows, rows))
        matrix_tkij = noise(t, k, rows, columns)
        given_tkij = matrix_tkij.conj().swapaxes(2, 3) if adjoint else matrix_tkij
        factors = Factors(t, given_tkij.shape[1:], dtype)
        for term, given_kij in enumerate(given_tkij):
            factors.put(term, np.moveaxis(given_kij, 0, -1))
        return factors, matrix_tkij

    (left, left_tkij), (right, right_tkml) = factor("left", i, j), factor("right", m, last)
    middle_njmk = noise(m, n, j, k + 5 * indexed).transpose(1, 2, 0, 3)
    # Runs of neighbours, with a jump in each.
    index_tk = (np.arange(k) + indexed * random.integers(0, 40, (t, 1))) % (k + 5 * indexed or 1)
    weight_ta = random.normal(size=(t, a)) if weighted else np.ones((1, 1))
    whole_anilk = noise(a, n, i, last, k + 3)
    expected = whole_anilk.astype(complex)
    taken_njmtk = (middle_njmk.conj() if conjugate else middle_njmk)[..., index_tk]
    expected[..., :k] = add * expected[..., :k] + np.einsum(
        "ta,tkij,njmtk,tkml->anilk", weight_ta, left_tkij, taken_njmtk, right_tkml
    )
    sandwich(
        left,
        middle_njmk,
        right,
        whole_anilk[..., :k],
        index_tk=index_tk if indexed else None,
        weight_ta=weight_ta if weighted else None,
        adjoint=adjoint,
        conjugate=conjugate,
        add=add,
    )
    assert np.abs(whole_anilk - expected).max() < 1000 * np.finfo(dtype).eps


def test_a_library_built_from_other_source_is_not_loaded(tmp_path, monkeypatch):
    for built in products.Path(products.__file__).parent.glob("_products-*.so"):
        (tmp_path / built.name).write_bytes(built.read_bytes())
    (tmp_path / "products.c").write_text("/* changed */")
    monkeypatch.setattr(products, "__file__", str(tmp_path / "products.py"))
    assert products.compiled.__wrapped__() is None
