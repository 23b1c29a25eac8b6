"""What must not matter, and what symmetry demands."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group

from hpcexciton import tight_binding
from hpcexciton.models.pseudopotential import Pseudopotential
from hpcexciton.models.sites import SiteModel
from tests.helpers import HONEYCOMB, OBLIQUE, PLANE_WAVES, compute, difference, error, site_model
from tests.oracles.crystals import HBN, MAGNETIC, STRAINED, Crystal

EXACT = {"solver_method": "dense", "response_components": "all", "solver_excitons": 4}
BOTH_SOLVERS = pytest.mark.parametrize("method", ["dense", "lanczos"])


def spinful(crystal):
    blocks = {cell: np.kron(np.eye(2), block) for cell, block in crystal.hoppings.items()}
    spins = ["up", "up", "down", "down"]
    return tight_binding(
        crystal.lattice, np.tile(crystal.positions, (2, 1)), blocks, 2, spinful=True, spins=spins
    )


def scramble(monkeypatch, kind):
    """Give every state a random phase, and mix degenerate ones at random."""
    solve, random, mixed = kind.solve, np.random.default_rng(1), []

    def scrambled(self, *arguments):
        solution = solve(self, *arguments)
        count = solution.energy_kn.shape[1]
        mix_knn = np.exp(2j * np.pi * random.random((len(solution.energy_kn), count, 1))) * np.eye(
            count
        )
        for k, n in np.argwhere(np.diff(solution.energy_kn) < 1e-9):
            mix_knn[k, :, n : n + 2] = mix_knn[k, :, n : n + 2] @ unitary_group.rvs(
                2, random_state=random
            )
            mixed.append(k)
        turned = {
            name: np.einsum("kin,kaij,kjm->kanm", mix_knn.conj(), getattr(solution, name), mix_knn)
            for name in ("velocity_kanm", "position_kanm")
        }
        return replace(
            solution, coeff_kng=np.einsum("kin,kig->kng", mix_knn, solution.coeff_kng), **turned
        )

    monkeypatch.setattr(kind, "solve", scrambled)
    return mixed


@BOTH_SOLVERS
@pytest.mark.parametrize(
    ("kind", "model", "conduction"),
    [(Pseudopotential, PLANE_WAVES, 3), (SiteModel, spinful(STRAINED), 2)],
    ids=["plane waves", "spinful sites"],
)
def test_phases_and_degenerate_rotations_change_nothing(
    monkeypatch, kind, model, conduction, method
):
    settings = EXACT | {
        "solver_method": method,
        "solver_tolerance": 1e-5,
        "bands_conduction": conduction,
        "interaction_exchange": True,
        "response_broadening": 0.3,
    }
    plain = compute(model, [6, 9], **settings)
    mixed = scramble(monkeypatch, kind)
    other = compute(model, [6, 9], **settings)
    assert mixed
    assert difference(other, plain) < (1e-9 if method == "dense" else 2e-5)
    for name in ("energy", "radius", "density_k"):
        assert other[f"/excitons/{name}"] == pytest.approx(plain[f"/excitons/{name}"], abs=1e-4)


@pytest.mark.parametrize(
    ("model", "size", "method"),
    [(PLANE_WAVES, 12, "dense"), (PLANE_WAVES, 18, "lanczos"), (HONEYCOMB, 66, "lanczos")],
)
def test_hbn_has_threefold_symmetry(model, size, method):
    results = compute(model, size, solver_method=method, response_components="all")
    for name in ("A", "B", "C", "D", "C'"):
        shg, linear = results.conductivity("shg", name), results.conductivity("linear", name)
        pattern = np.array([[[1, 0], [0, -1]], [[0, -1], [-1, 0]]])[..., None]
        assert error(shg, pattern * shg[0, 0, 0]) < (1e-8 if method == "dense" else 1e-3)
        assert error(linear, np.eye(2)[..., None] * linear[0, 0]) < (
            1e-8 if method == "dense" else 1e-3
        )
    assert results["/diagnostics/spread/shg"] < 1e-6
    assert results["/diagnostics/symmetry/shg/C3"] < 1e-3


def test_the_symmetry_report_sees_a_slight_distortion():
    crystal = replace(HBN, positions=np.array([[0, 0], [0.34, 1 / 3]]))
    results = compute(site_model(crystal), 12, **EXACT)
    assert 1e-3 < results["/diagnostics/symmetry/shg/C3"] < 0.2
    assert "C3" in results.summary()


@BOTH_SOLVERS
def test_inversion_symmetry_forbids_shg(method):
    # An even potential, with its centre moved off the origin so that nothing is real by accident.
    factors = [
        {
            "g": entry["g"],
            "value": entry["value"][0] * np.exp(2j * np.pi * np.dot(entry["g"], [1 / 6, 1 / 3])),
        }
        for entry in OBLIQUE["form_factors"]
    ]
    even, uneven = (
        compute(model, [8, 6], solver_method=method)
        for model in (OBLIQUE | {"form_factors": factors}, OBLIQUE)
    )
    assert even.gap > 1
    for name in ("A", "B", "C", "D", "C'"):
        assert (
            np.abs(even.conductivity("shg", name)).max()
            < 1e-6 * np.abs(uneven.conductivity("shg", name)).max()
        )


@pytest.fixture(scope="module")
def magnetic():
    return compute(site_model(MAGNETIC), 9, interaction_exchange=True, **EXACT)


def test_moving_an_orbital_by_a_lattice_vector(magnetic):
    move, blocks = np.array([[0, 0], [2, -1]]), {}
    for cell, block in MAGNETIC.hoppings.items():
        for g, h in np.ndindex(2, 2):
            blocks.setdefault(tuple(cell + move[g] - move[h]), np.zeros((2, 2), complex))[g, h] = (
                block[g, h]
            )
    moved = Crystal(MAGNETIC.lattice, MAGNETIC.positions + move, blocks)
    assert (
        difference(compute(site_model(moved), 9, interaction_exchange=True, **EXACT), magnetic)
        < 1e-9
    )


@pytest.mark.parametrize("change", [[[1, 0], [3, 1]], [[0, 1], [1, 0]], [[2, 1], [1, 1]]])
def test_other_lattice_vectors(magnetic, change):
    back = np.rint(np.linalg.inv(change)).astype(int)
    blocks = {tuple(cell @ back): block for cell, block in MAGNETIC.hoppings.items()}
    other = Crystal(change @ MAGNETIC.lattice, MAGNETIC.positions @ back, blocks)
    assert (
        difference(compute(site_model(other), 9, interaction_exchange=True, **EXACT), magnetic)
        < 1e-9
    )


def test_other_lattice_vectors_for_plane_waves():
    change = np.array([[1, 0], [2, 1]])
    factors = [entry | {"g": change @ entry["g"]} for entry in OBLIQUE["form_factors"]]
    other = OBLIQUE | {"lattice": change @ OBLIQUE["lattice"], "form_factors": factors}
    assert difference(compute(other, 8), compute(OBLIQUE, 8, solver_method="dense")) < 1e-3


@pytest.mark.parametrize("angle", [0.4, np.pi], ids=["rotation", "inversion"])
def test_the_tensors_turn_with_the_crystal(magnetic, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turned = compute(
        site_model(replace(MAGNETIC, lattice=MAGNETIC.lattice @ turn.T)),
        9,
        interaction_exchange=True,
        **EXACT,
    )
    for method in ("A", "B", "C", "D", "C'"):
        linear, shg = magnetic.conductivity("linear", method), magnetic.conductivity("shg", method)
        assert (
            error(
                turned.conductivity("linear", method),
                np.einsum("ai,bj,ijf->abf", turn, turn, linear),
            )
            < 1e-9
        )
        assert (
            error(
                turned.conductivity("shg", method),
                np.einsum("ai,bj,cl,ijlf->abcf", turn, turn, turn, shg),
            )
            < 1e-9
        )


@BOTH_SOLVERS
@pytest.mark.parametrize("exchange", [False, True])
def test_a_spinful_copy_conducts_the_same(exchange, method):
    settings = {
        "solver_method": method,
        "solver_tolerance": 1e-7,
        "interaction_exchange": exchange,
        "response_broadening": 0.3,
    }
    assert (
        difference(
            compute(spinful(STRAINED), [9, 6], **settings),
            compute(site_model(STRAINED), [9, 6], **settings),
        )
        < 1e-6
    )


def test_exchange_raises_the_singlet_and_leaves_the_triplet():
    bare, singlet = (
        compute(
            site_model(STRAINED), 12, solver_excitons=1, interaction_exchange=on
        ).exciton_energy[0]
        for on in (False, True)
    )
    both = compute(spinful(STRAINED), 12, solver_excitons=4, interaction_exchange=True)
    assert singlet > bare + 1e-4
    assert both.exciton_energy == pytest.approx([bare] * 3 + [singlet], abs=1e-6)
    assert both["/excitons/strength"][:3].max() < 1e-8 < both["/excitons/strength"][3]


def test_substrate_and_cover_screen_by_their_mean():
    one = compute(HONEYCOMB, 9, interaction_substrate=4.0, interaction_cover=2.0, **EXACT)
    assert difference(one, compute(HONEYCOMB, 9, interaction_epsilon=3.0, **EXACT)) < 1e-12
    assert difference(one, compute(HONEYCOMB, 9, **EXACT)) > 0.1


def test_a_scissor_moves_the_excitons_and_keeps_their_dipoles():
    plain, opened = (
        compute(site_model(STRAINED) | {"scissor": shift}, 9, **EXACT) for shift in (0.0, 1.5)
    )
    assert opened.exciton_energy == pytest.approx(plain.exciton_energy + 1.5)
    assert np.abs(opened["/excitons/dipole"]) == pytest.approx(np.abs(plain["/excitons/dipole"]))


def test_independent_particles_are_the_run_without_a_potential():
    free = compute(PLANE_WAVES, 9, interaction_potential="none", solver_method="dense")
    both = compute(PLANE_WAVES, 9, response_independent_particles=True, solver_tolerance=1e-5)
    for key in (("linear", "C'", "xx"), ("shg", "B", "xxx")):
        assert error(both.conductivity(*key, independent=True), free.conductivity(*key)) < 1e-5
