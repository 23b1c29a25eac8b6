"""The names of excitons, against hydrogen's shells and the states that the literature names."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special

import hpcexciton
from hpcexciton.analysis import envelopes
from tests.helpers import HONEYCOMB, PLANE_WAVES, compute, run_on, tables
from tests.oracles.crystals import HBN
from tests.results.samples import ZINCBLENDE, bilayer

HBN_LEVELS = ["1s", "1s", "2p", "2p", "2p", "2p", "2s", "2s"]  # Galvani et al., PRB 94, 125303


def listed(model, size, count, **more):
    return compute(model, size, solver_excitons=count, response_processes=[], **more)


def first_words(results):
    return [label.split()[0] for label in results.exciton_label]


@pytest.mark.parametrize(
    ("model", "size"), [(HONEYCOMB, [25, 20]), (HONEYCOMB, 120), (PLANE_WAVES, 18)]
)
def test_the_lowest_eight_of_hbn(model, size):
    hbn = listed(model, size, 8)
    assert first_words(hbn) == HBN_LEVELS and hbn.exciton_label[0] == "1s K bright xy"
    assert hbn.find_excitons("2P bright, 1").tolist() == [0, 3, 4]
    assert [line.split()[0] for line in hbn.summary("2p dark").splitlines() if "2p" in line] == [
        "3",
        "6",
    ]


@pytest.mark.slow
def test_names_do_not_depend_on_the_ranks(tmp_path):
    job = tables(HONEYCOMB, [19, 17], solver_excitons=8, response_processes=[])
    assert first_words(run_on(3, tmp_path, job)) == HBN_LEVELS


def test_the_rydberg_series_of_wse2():
    wse2 = listed({"preset": "wse2"}, 60, 36, interaction_r0=45.11)
    allowed = [wse2.exciton_label[n] for n in wse2.find_excitons("like-spin")[::2]]
    assert [label[:2] for label in allowed[:4]] == ["1s", "2p", "2p", "2s"]
    series = [label for label in allowed if label[1] == "s"]
    assert series == [f"{n}s K v1 like-spin bright xy" for n in (1, 2, 3)]
    assert wse2.exciton_label[0] == "1s K v1 spin-flip dark"
    titles = [axes.get_title() for axes in wse2.plot("excitons", excitons="3s bright").axes]
    assert titles[0].startswith("3s") and len(titles) == 2


@pytest.mark.slow
def test_a_parabolic_crystal_has_the_shells_of_hydrogen():
    steps = [
        {"from": 0, "to": 0, "cell": cell, "value": -0.7} for cell in np.eye(3, dtype=int).tolist()
    ]
    bonds = [{"from": 0, "to": 1, "cell": [n, 0, 0], "value": 0.1 + 0.2 * n} for n in (0, -1)]
    sites = [{"position": [0, 0, 0], "energy": 8}, {"position": [0.5, 0, 0], "energy": -2}]
    model = {"kind": "tight-binding", "lattice": (3 * np.eye(3)).tolist(), "occupied": 1}
    screening = {"interaction_r0": None, "interaction_epsilon": 2.5, "interaction_onsite": 3.0}
    crystal = listed(model | {"orbitals": sites, "hoppings": steps + bonds}, 24, 14, **screening)
    assert sorted(first_words(crystal)) == sorted(
        ["1s", "2s", "3s", *["2p", "3p"] * 3, *["3d"] * 5]
    )
    assert crystal.exciton_label[0] == "1s Gamma bright x"


def test_a_gap_that_is_least_along_lines_gives_no_envelope():
    crystal = listed(ZINCBLENDE, 8, 3, interaction_r0=None, interaction_epsilon=3.0)
    assert crystal.exciton_label == ["bright xyz"] * 3


def test_the_layers_of_a_stack_are_named():
    stack = listed(bilayer(0.02), 12, 6, bands_valence=2, bands_conduction=2)
    assert stack.find_excitons("intralayer").tolist() == [0, 1, 2, 3]
    (n, _) = stack.find_excitons("1s interlayer e1 h2")
    assert stack["/excitons/layer_weight"][n, 0, 1] > 0.75


def test_a_split_valley_is_named_with_the_circular_light_that_it_absorbs():
    """Haldane's hoppings narrow the gap in one valley."""
    hoppings = {cell: np.array(matrix, complex) for cell, matrix in HBN.hoppings.items()}
    for cell in ((1, 0), (-1, 1), (0, -1)):
        for sign in (1, -1):
            key = (sign * cell[0], sign * cell[1])
            hoppings[key] = hoppings.get(key, 0) + sign * np.diag([0.02j, -0.02j])
    model = hpcexciton.tight_binding(HBN.lattice, HBN.positions, hoppings, 1)
    job = {"solver_excitons": 2, "response_processes": ["linear"], "response_components": "all"}
    split = compute(model, 15, **job, response_broadening=0.02, response_methods="B")
    assert {label.split()[1] for label in split.exciton_label} == {"K", "K'"}
    for label, energy in zip(split.exciton_label, split.exciton_energy, strict=True):
        f, hand = abs(split.photon_energy - energy).argmin(), label[-1]
        assert split.absorbance(hand)[f] > 3 * split.absorbance("+-".replace(hand, ""))[f]


def test_an_exciton_within_one_moire_cell_has_no_envelope():
    sheet = {"preset": "hbn-two-centre"}
    job = {
        "model": {"kind": "stack", "sheets": [sheet, sheet | {"twist": 21.79}]},
        "mesh": {"size": 6},
        "bands": {"valence": 6, "conduction": 6},
        "solver": {"excitons": 2, "error_estimates": False},
        "response": {"processes": []},
    }
    names = hpcexciton.run(job).exciton_label
    assert len(names) and not any(name[0].isdigit() for name in names)


def test_a_ring_of_minima_gives_no_envelope():
    """Gated bilayer graphene. Its bright level is a 2p, which no one point of the ring shows."""
    changes = {"mesh.size": 240, "model.gate_field": 0.15, "response.processes": []}
    changes |= {"bands.valence": 1, "bands.conduction": 1, "solver.error_estimates": False}
    path = Path(__file__).parents[2] / "inputs/stacks/bilayer-graphene.toml"
    names = hpcexciton.run(path, overrides=changes).exciton_label
    assert len(names) and not any(name[0].isdigit() for name in names)


@pytest.mark.parametrize("largest", [0.1, 7.0, 900.0])
def test_bessels_integral_gives_scipys_functions(largest):
    x = np.linspace(0, largest, 500)
    assert abs(envelopes._bessel(x, 2) - special.jv(np.arange(5)[:, None], x)).max() < 1e-12
