"""The search for the lowest states, against whole matrices."""

import numpy as np
import pytest

from hpcexciton.parallel.team import Team
from hpcexciton.solvers import davidson, slepc
from tests.helpers import HONEYCOMB, compute, site_model
from tests.oracles.crystals import honeycomb


def searched(dtype, count, residual):
    """A matrix in which every level is double, and what the search makes of it."""
    random = np.random.default_rng(count)
    half = random.normal(size=(150, 150 * np.dtype(dtype).itemsize // 8)).view(dtype)
    diagonal = np.tile(np.linspace(1, 20, 150), 2)
    matrix = np.diag(diagonal) + np.kron(np.eye(2), 0.03 * (half + half.conj().T))
    guesses = random.normal(size=(count + davidson.SPARE, 300)).astype(dtype)
    return matrix, *davidson.lowest_states(
        Team(), matrix.dot, lambda rest, _: rest / diagonal, guesses, count, residual
    )


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("count", [1, 4, 13])
def test_the_search_finds_the_lowest_states(dtype, count):
    matrix, energies, states = searched(dtype, count, 1e-10)
    assert states.dtype == dtype
    assert energies == pytest.approx(np.linalg.eigvalsh(matrix)[:count], abs=1e-11)
    assert np.allclose(states.conj() @ states.T, np.eye(count), rtol=0, atol=1e-11)
    assert np.linalg.norm(states @ matrix.T - energies[:, None] * states, axis=1).max() < 2e-10


def test_a_search_that_cannot_converge_gives_no_states(monkeypatch):
    monkeypatch.setattr(davidson, "MOST_ROUNDS", 3)
    assert not len(searched(float, 2, 1e-10)[1])


@pytest.mark.parametrize("size", [[1, 401], [2, 203]])
def test_the_rows_that_hold_both_k_and_minus_k_add_no_states(monkeypatch, size):
    """An odd part there would pass for an unbound pair, and these states lie above the gap."""
    monkeypatch.setattr(slepc, "obstacle", lambda team: "it would mend a wrong start")
    exact, found = (
        compute(
            HONEYCOMB,
            size,
            interaction_epsilon=300.0,
            solver_method=method,
            solver_excitons=14,
            response_processes=["linear"],
        )
        for method in ("dense", "lanczos")
    )
    assert exact["/excitons/binding_energy"][-1] < 0
    assert found.exciton_energy == pytest.approx(exact.exciton_energy, abs=1e-5)


@pytest.mark.parametrize(
    ("crystal", "size", "epsilon", "count"),
    [
        pytest.param(honeycomb(hops=(0, 0, 0)), 19, 1.0, 13, id="flat bands"),
        pytest.param(honeycomb(hops=(-0.1,) * 3), 19, 2.5, 20, id="bound by more than their width"),
        pytest.param(honeycomb(hops=(-5,) * 3, onsite=1.5), 21, 1e3, 30, id="few pairs at the gap"),
        pytest.param(honeycomb(hops=(-5,) * 3, onsite=1.5), 25, 1e3, 13, id="far above the gap"),
        pytest.param(honeycomb(), 20, 1e3, 13, id="a level close above the last"),
    ],
)
def test_awkward_spectra_are_found_whole(monkeypatch, crystal, size, epsilon, count):
    monkeypatch.setattr(slepc, "obstacle", lambda team: "it would mend a wrong start")
    changes = {"interaction_epsilon": epsilon, "response_processes": ["linear"]}
    exact, found = (
        compute(site_model(crystal), size, solver_method=method, solver_excitons=count, **changes)
        for method in ("dense", "lanczos")
    )
    assert found.exciton_energy == pytest.approx(exact.exciton_energy, abs=1e-5)


def test_slepc_finishes_states_that_are_left_rough(monkeypatch):
    model, changes = {"preset": "mos2"}, {"solver_excitons": 4, "response_processes": ["linear"]}
    usual, search = compute(model, 18, **changes), davidson.lowest_states
    monkeypatch.setattr(
        davidson, "lowest_states", lambda *given: search(*given[:5], 3e-3, given[6])
    )
    finished = compute(model, 18, **changes)
    assert finished.converged
    assert finished.exciton_energy == pytest.approx(usual.exciton_energy, abs=1e-6)
    monkeypatch.setattr(slepc, "obstacle", lambda team: "it is not installed")
    with pytest.warns(RuntimeWarning, match="residual"):
        compute(model, 18, **changes)
