"""Lanczos against the dense matrix, and one rank against several."""

import numpy as np
import pytest

import hpcexciton
from hpcexciton.solvers import slepc
from tests.helpers import (
    HONEYCOMB,
    OBLIQUE,
    PLANE_WAVES,
    compute,
    difference,
    error,
    run_on,
    site_model,
    tables,
)
from tests.oracles.crystals import MAGNETIC, STRAINED
from tests.physics.test_invariance import spinful

EVERYTHING = {
    "response_processes": ["linear", "shg", "rectification", "electro-optic", "sum-frequency"],
    "response_pump_energy": [-1.5, 2.5],
    "response_components": "all",
    "solver_excitons": 6,
}
JOBS = {
    "hbn": (PLANE_WAVES, [15, 12], {}),
    "hbn, split": (PLANE_WAVES, 12, {"response_momentum": "split"}),
    "hbn, cut window": (PLANE_WAVES, 6, {"bands_conduction": 2, "interaction_exchange": True}),
    "oblique, bare": (
        OBLIQUE,
        [7, 10],
        {"bands_conduction": 2, "interaction_potential": "coulomb", "interaction_epsilon": 6.0},
    ),
    "two valence bands": (
        PLANE_WAVES | {"occupied": 2},
        6,
        {"bands_valence": 2, "bands_conduction": 2, "interaction_epsilon": 4.0},
    ),
    "magnetic": (site_model(MAGNETIC), [20, 17], {"interaction_exchange": True}),
    "wse2": ({"preset": "wse2"}, [9, 12], {"interaction_r0": 45.0, "interaction_exchange": True}),
}
LONG = {("hbn", 1e-5), ("magnetic", 1e-5), ("wse2", 1e-5)}


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        pytest.param(name, tolerance, marks=[pytest.mark.slow] * ((name, tolerance) in LONG))
        for name in JOBS
        for tolerance in (1e-3, 1e-5)
    ],
)
def test_lanczos_meets_its_tolerance(name, tolerance):
    model, size, changes = JOBS[name]
    exact = compute(model, size, solver_method="dense", **EVERYTHING, **changes)
    fast = compute(model, size, solver_tolerance=tolerance, **EVERYTHING, **changes)
    assert difference(fast, exact) < tolerance
    assert fast.exciton_energy == pytest.approx(exact.exciton_energy, abs=0.1 * tolerance)


def test_single_precision_meets_the_tolerance():
    single, double = (
        compute(site_model(STRAINED), [72, 64], solver_tolerance=tolerance)
        for tolerance in (1e-3, 1e-6)
    )
    assert single["/basis/response/position/matrix/Xx"].dtype == np.complex64
    assert difference(single, double) < 1e-3


@pytest.mark.parametrize(
    ("model", "size", "count", "potential"),
    [
        (spinful(STRAINED), 12, 9, "keldysh"),
        ({"preset": "mos2"}, 12, 10, "keldysh"),
        (HONEYCOMB, 24, 5, "none"),
        (HONEYCOMB, 24, 1, "keldysh"),
    ],
)
def test_no_degenerate_partner_is_missed(model, size, count, potential):
    exact, fast = (
        compute(
            model,
            size,
            solver_method=method,
            solver_excitons=count,
            interaction_potential=potential,
            response_components="xx",
            response_photon_energy=[1.0],
        )
        for method in ("dense", "lanczos")
    )
    assert fast.exciton_energy == pytest.approx(exact.exciton_energy, abs=1e-6)
    assert fast["/excitons/degeneracy"].tolist() == exact["/excitons/degeneracy"].tolist()
    assert fast["/excitons/degeneracy"].max() > 1


@pytest.mark.parametrize("method", ["dense", "lanczos"])
@pytest.mark.parametrize(
    ("model", "size", "changes"),
    [
        (OBLIQUE, [7, 5], {"bands_conduction": 2}),
        (spinful(MAGNETIC), [11, 8], {"response_momentum": "split"}),
        (PLANE_WAVES, [2, 9], {}),
        (site_model(STRAINED), [2, 130], {}),
        (site_model(STRAINED), [130, 2], {}),
    ],
    ids=[
        "plane waves",
        "spinful",
        "more ranks than rows",
        "more ranks than rows, large",
        "more ranks than columns",
    ],
)
def test_ranks_agree(tmp_path, model, size, changes, method):
    job = tables(
        model,
        size,
        solver_method=method,
        solver_tolerance=1e-5,
        solver_excitons=4,
        interaction_exchange=True,
        response_broadening=0.4,
        **changes,
    )
    alone = hpcexciton.run(job)
    for ranks in (2, 3, 4) if model is OBLIQUE else (2, 3):  # on 4, each half is shared again
        shared = run_on(ranks, tmp_path, job)
        assert shared.attributes["ranks"] == ranks
        assert shared.attributes["writer"] == "parallel"
        assert difference(shared, alone) < (1e-9 if method == "dense" else 2e-5)
        for path in (
            "bands/k",
            "bands/energy",
            "excitons/energy",
            "excitons/radius",
            "excitons/density_k",
            "excitons/density_r",
        ):
            assert error(shared[path], alone[path]) < 1e-4, path
        assert np.linalg.norm(
            shared["excitons/wavefunction"].reshape(4, -1), axis=1
        ) == pytest.approx(1)


@pytest.mark.parametrize("size", [1, 2, [1, 3]])
def test_the_smallest_meshes(size):
    exact, fast = (
        compute(site_model(STRAINED), size, solver_method=method, solver_excitons=8)
        for method in ("dense", "lanczos")
    )
    assert len(fast.exciton_energy) == np.prod(np.broadcast_to(size, 2))
    assert error(fast.conductivity("linear"), exact.conductivity("linear")) < 1e-9


def test_a_crystal_that_light_cannot_excite():
    model = hpcexciton.tight_binding(
        np.eye(2) * 3, np.zeros((2, 2)), {(0, 0): np.diag([2, -2]), (1, 0): np.diag([-0.2, 0.2])}, 1
    )
    results = compute(model, 6, solver_excitons=1)
    assert results.converged
    assert not results.conductivity("shg").any()


def test_failure_to_converge_is_reported():
    with pytest.warns(RuntimeWarning, match="not converged.*max_steps"):
        results = compute(HONEYCOMB, 24, solver_max_steps=20)
    assert not results.converged
    assert "NOT CONVERGED" in results.summary()


def test_an_unreachable_kernel_tolerance_is_reported():
    with pytest.warns(RuntimeWarning, match="kernel is converged to"):
        compute(
            PLANE_WAVES,
            4,
            solver_tolerance=1e-12,
            response_broadening=1e-4,
            response_photon_energy=[1.0],
        )


@pytest.mark.parametrize("method", ["dense", "lanczos"])
def test_slepc_can_be_missing(monkeypatch, method):
    usual = compute(HONEYCOMB, 18, solver_excitons=6, solver_method=method)
    monkeypatch.setattr(slepc, "obstacle", lambda team: "it is not installed")
    fallback = compute(HONEYCOMB, 18, solver_excitons=6, solver_method=method)
    assert "Eigensolver: SLEPc" in usual.summary()
    assert "since it is not installed" in fallback.summary()
    assert fallback.exciton_energy == pytest.approx(usual.exciton_energy, abs=1e-6)
