"""Exciton analysis, dispersion and the dichalcogenides."""

import numpy as np
import pytest

import hpcexciton
from hpcexciton.planning.job import load_job
from tests.helpers import HONEYCOMB, PLANE_WAVES, compute, error, site_model, tables
from tests.oracles.crystals import E2_OVER_HBAR, HBAR2_OVER_M, HBN, MAGNETIC, honeycomb

QUICK = {"response_components": "xx", "response_methods": "B", "response_photon_energy": [1.0]}
# ε₁, ε₂, t₀, t₁₁, t₁₂, t₂₂ and λ of Liu et al. The energies at K have a closed form.
LIU = {
    "mos2": (1.046, 2.104, -0.184, 0.218, 0.338, 0.057, 0.073),
    "ws2": (1.130, 2.275, -0.206, 0.286, 0.384, -0.061, 0.211),
    "mose2": (0.919, 2.065, -0.188, 0.211, 0.290, 0.130, 0.091),
    "wse2": (0.943, 2.179, -0.207, 0.263, 0.329, 0.034, 0.228),
}


@pytest.mark.parametrize("preset", LIU)
def test_dichalcogenide_bands_at_k(preset):
    e1, e2, t0, t11, t12, t22, spin_orbit = LIU[preset]
    pair = [
        e2 - 1.5 * (t11 + t22) + sign * 27**0.5 * t12 + s * spin_orbit
        for sign in (1, -1)
        for s in (1, -1)
    ]
    model = load_job({"model": {"preset": preset}}).model
    assert model.energies(np.array([[2 / 3, 1 / 3]]), 6)[0] == pytest.approx(
        sorted([*pair, e1 - 3 * t0, e1 - 3 * t0])
    )


def test_mos2_has_bright_a_and_b_excitons_with_dark_partners():
    results = compute({"preset": "mos2"}, 36, solver_excitons=8, interaction_r0=41.47, **QUICK)
    bright = results["/excitons/strength"] > 1e-3
    assert bright.tolist() == [False, False, True, True, True, True, False, False]
    assert np.trace(results["/excitons/spin_weight"], axis1=1, axis2=2) == pytest.approx(
        bright * 1.0, abs=1e-4
    )
    a, b = results.exciton_energy[[2, 4]]
    assert 0.11 < b - a < 2 * LIU["mos2"][-1]
    assert (
        results["/excitons/band_weight"][2, :, 1].sum() > 0.95
    )  # A lives in the upper valence band
    assert results["/excitons/band_weight"][4, :, 0].sum() > 0.95


@pytest.mark.parametrize("model", [HONEYCOMB, PLANE_WAVES], ids=["sites", "plane waves"])
def test_pictures_keep_the_threefold_symmetry(model):
    results = compute(
        model, 24, solver_excitons=1, solver_tolerance=1e-5, **QUICK
    )  # half of a doublet
    (density_k,), (density_p,), point_pa = (
        results[f"/excitons/density_{name}"] for name in ("k", "r", "r_point")
    )
    i, j = np.indices((24, 24))
    assert error(density_k.reshape(24, 24)[-j, (i - j) % 24], density_k.reshape(24, 24)) < 1e-4
    near = np.flatnonzero(np.linalg.norm(point_pa, axis=1) < 4)
    place = point_pa[near] @ [1, 1j]
    turned = np.abs(place[:, None] * np.exp(2j * np.pi / 3) - place).argmin(axis=1)
    assert error(density_p[near][turned], density_p[near]) < 1e-4


def test_the_real_space_picture_matches_the_radius_and_the_bond():
    results = compute(HONEYCOMB, 36, solver_excitons=2, **QUICK)
    (density_p,), point_pa = results["/excitons/density_r"], results["/excitons/density_r_point"]
    assert results["/excitons/hole_position"][:2] == pytest.approx(
        HBN.positions[1] @ HBN.lattice
    )  # nitrogen
    assert np.linalg.norm(point_pa[density_p.argmax()]) == pytest.approx(2.5 / 3**0.5)
    assert np.sqrt(density_p @ (point_pa**2).sum(axis=1) / density_p.sum()) == pytest.approx(
        results["/excitons/radius"][0], rel=0.1
    )


def test_listed_dipoles_are_those_of_the_whole_basis():
    exact, fast = (
        compute(
            site_model(MAGNETIC), 18, solver_excitons=4, solver_method=method, solver_tolerance=1e-5
        )
        for method in ("dense", "lanczos")
    )
    for a, axis in enumerate("xy"):
        between = exact[f"/basis/response/all/matrix/X{axis}"][:4, :4]
        assert error(exact["/excitons/transition_dipole"][..., a], between) < 1e-10
        assert error(np.abs(fast["/excitons/transition_dipole"][..., a]), np.abs(between)) < 1e-4
    dipole = (
        np.array([exact[f"/basis/response/all/ground/X{axis}"][:4] for axis in "xy"]).T.conj() / 18
    )
    assert error(exact["/excitons/dipole"], dipole) < 1e-10
    assert fast["/excitons/strength"] == pytest.approx(
        2 * exact.exciton_energy * (abs(dipole) ** 2).sum(axis=1) / HBAR2_OVER_M, abs=1e-5
    )


def branches(path, model=HONEYCOMB, size=18, **changes):
    job = tables(
        model,
        size,
        solver_excitons=3,
        solver_tolerance=1e-5,
        dispersion_path=path,
        dispersion_points=2,
        **changes,
    )
    results = hpcexciton.dispersion(job)
    assert len(results["/dispersion/energy"]) >= len(path)
    return results["/dispersion/energy"][
        np.isin(results["/dispersion/distance"], results["/dispersion/corner"])
    ]


@pytest.mark.parametrize("exchange", [False, True])
def test_dispersion_has_the_crystals_symmetry(exchange):
    at_rest, *moving = branches(
        ["Gamma", [0.13, 0.04], [-0.13, -0.04], [-0.04, 0.09]], interaction_exchange=exchange
    )
    assert at_rest == pytest.approx(
        compute(HONEYCOMB, 18, solver_excitons=3, interaction_exchange=exchange).exciton_energy,
        abs=1e-6,
    )
    assert np.ptp(moving, axis=0).max() < 1e-6
    assert np.abs(moving[0] - at_rest).min() > 1e-3


def test_exchange_splits_the_doublet_into_a_linear_and_a_quadratic_branch():
    at_rest, near, twice = branches(["Γ", [4e-4, 0], [8e-4, 0]], interaction_exchange=True)
    assert np.log2((twice - at_rest)[:2] / (near - at_rest)[:2]) == pytest.approx([2, 1], abs=0.05)


def test_dispersion_matches_a_matrix_built_here():
    shape, q = (5, 4), np.array([0.31, 0.12])
    k = MAGNETIC.mesh(shape)
    momentum = q @ (2 * np.pi * np.linalg.inv(MAGNETIC.lattice).T)
    phases = [
        np.exp(1j * at @ (MAGNETIC.positions @ MAGNETIC.lattice).T) for at in (k + momentum, k)
    ]
    (upper, c), (lower, v) = (np.linalg.eigh(MAGNETIC.hamiltonian(at)) for at in (k + momentum, k))
    cells = np.indices(shape).reshape(2, -1).T @ MAGNETIC.lattice
    pair = np.einsum(
        "kg,kh,kr->ghrk",
        c[:, :, 1] * phases[0],
        (v[:, :, 0] * phases[1]).conj(),
        np.exp(1j * k @ cells.T),
    ).reshape(-1, len(k))
    matrix = np.diag(upper[:, 1] - lower[:, 0]) - pair.conj().T * MAGNETIC.attraction(
        shape, 10.0
    ).ravel() @ pair / len(k)
    assert branches(["G", q], site_model(MAGNETIC), shape)[1] == pytest.approx(
        np.linalg.eigvalsh(matrix)[:3], abs=1e-6
    )


def test_dispersion_refuses_plane_waves():
    with pytest.raises(hpcexciton.InputError, match="tight-binding or wannier90"):
        branches(["Γ", "K"], PLANE_WAVES)


def test_a_window_that_cuts_a_degeneracy_warns():
    results = compute(PLANE_WAVES, 11, bands_conduction=2, response_photon_energy=[1.0])
    assert ["bands 3 and 4 touch" in warning for warning in results.warnings] == [True]


@pytest.mark.parametrize(("size", "cramped"), [(6, True), (42, False)])
def test_an_exciton_too_large_for_its_mesh_is_noted(size, cramped):
    results = compute(HONEYCOMB, size, solver_excitons=1, response_photon_energy=[1.0])
    assert ("too little for exciton 1" in results.attributes["notes"]) == cramped


def haldane():
    crystal = honeycomb(onsite=0.2, second=0.4j)
    for cell, block in crystal.hoppings.items():
        block[1, 1] -= block[0, 0] * any(cell)  # the other sublattice circulates the other way
    return crystal


def test_a_chern_insulator_is_flagged():
    results = compute(
        site_model(haldane()),
        24,
        interaction_potential="none",
        response_processes="linear",
        response_photon_energy=[0.01, 5.0],
    )
    assert abs(results.conductivity("linear", "A", "xy")[0]) == pytest.approx(
        E2_OVER_HBAR / np.pi, rel=0.01
    )
    assert any("Chern" in warning for warning in results.warnings)
