from itertools import product

import numpy as np
import pytest

import hpcexciton
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.input.settings import Source
from hpcexciton.models.protocol import Window
from hpcexciton.planning.gaps import survey
from hpcexciton.planning.job import load_job, survey_of
from tests.oracles.crystals import HBN, honeycomb


def graphene_bilayer(coupled, bias=0.0, hop=0.35):
    """Two sheets of graphene, with `hop` between the `coupled` orbitals."""
    sheet = honeycomb((-2.7,) * 3, onsite=0.0)
    blocks = {cell: np.kron(np.eye(2), block) for cell, block in sheet.hoppings.items()}
    blocks[0, 0] += bias / 2 * np.diag([1, 1, -1, -1])
    for g, h in coupled:
        blocks[0, 0][g, h] = blocks[0, 0][h, g] = hop
    model = hpcexciton.tight_binding(HBN.lattice, np.r_[HBN.positions, HBN.positions], blocks, 2)
    return load_job({"model": model, "interaction": {"r0": 10}}).model


class Bands:
    """A model of which only the energies are known. Padding makes the search's mesh coarse."""

    orbitals = None
    scissor = 0.0

    def __init__(self, dimension, occupied, energies, padding=14):
        self.lattice = Lattice((3 * np.eye(3) + np.tri(3, k=-1))[:dimension, :dimension])
        self.occupied, self._energies, self._padding = occupied, energies, padding
        self.band_count = self.energies(np.zeros((1, dimension)), None).shape[1]

    def energies(self, k_kd, count):
        bands = np.broadcast_arrays(*self._energies(2 * np.pi * k_kd), *(90.0,) * self._padding)
        return np.sort(np.transpose(bands))[:, :count]


def bowl(angle_kd, centre_d):
    return (1 - np.cos(angle_kd - centre_d)).sum(axis=1)


def look(model):
    return survey(model, Window(model.occupied, 1, 1), Source())


@pytest.mark.parametrize("bias", [0.02, 0.2, 0.6, 1.5])
def test_the_mexican_hat_of_gated_graphene(bias):
    exact = bias * 0.35 / np.hypot(bias, 0.35)
    assert look(graphene_bilayer([(1, 2)], bias)).gap == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("hop", [0.01, 0.35, 1.3])
def test_the_nodal_ring_of_aa_graphene(hop):
    with pytest.raises(hpcexciton.InputError, match="the gap is closed"):
        look(graphene_bilayer([(0, 2), (1, 3)], hop=hop))


@pytest.mark.parametrize(("dimension", "seed"), list(product((2, 3), range(2))))
class TestAnywhereInTheZone:
    @pytest.fixture
    def centre_d(self, dimension, seed):
        return np.random.default_rng(seed).uniform(0, 2 * np.pi, dimension)

    def test_a_tilted_hat(self, dimension, centre_d):
        def energies(angle_kd):
            # The brim is at bowl = 0.1, and is lowest where it crosses the first axis.
            across_k = bowl(angle_kd[:, 1:], centre_d[1:])
            half_k = np.hypot(4 * (bowl(angle_kd, centre_d) - 0.1), 0.05 + 0.3 * across_k)
            return -half_k, half_k

        assert look(Bands(dimension, 1, energies)).gap == pytest.approx(0.1, abs=2e-4)

    def test_a_nodal_ring(self, dimension, centre_d):
        def energies(angle_kd):
            across_k = np.sin(angle_kd[:, 2:] - centre_d[2:]).sum(axis=1)
            half_k = np.hypot(3 * (bowl(angle_kd, centre_d) - 0.07), across_k)
            return -half_k, half_k

        with pytest.raises(hpcexciton.InputError, match="the gap is closed"):
            look(Bands(dimension, 1, energies))

    def test_a_steep_band_that_dips_under_flat_ones(self, dimension, centre_d):
        def energies(angle_kd):
            flat_k = 1 + 0.01 * bowl(angle_kd, 0)
            return 0.0, flat_k, flat_k + 0.1, 0.6 + 30 * bowl(angle_kd, centre_d)

        assert look(Bands(dimension, 1, energies)).gap == pytest.approx(0.6, abs=2e-4)

    def test_pockets_that_overlap_make_a_metal(self, dimension, centre_d):
        def energies(angle_kd):
            return 0.01 - 6 * bowl(angle_kd, centre_d + 2), 9 * bowl(angle_kd, centre_d) - 0.01

        with pytest.raises(hpcexciton.InputError, match=r"overlap by 0\.020 eV"):
            look(Bands(dimension, 1, energies))

    def test_a_cone_at_the_windows_edge(self, dimension, centre_d):
        def energies(angle_kd):
            cone_k = np.sqrt(bowl(angle_kd, centre_d))
            return 0.0, 6 - cone_k, 6 + cone_k

        assert look(Bands(dimension, 1, energies)).touching == [2]


@pytest.mark.parametrize(("more", "doubts"), [({}, 0), ({"occupied": 4}, 1)])
def test_a_narrow_gap_casts_doubt_on_a_filling_that_the_user_gave(more, doubts):
    model = {"preset": "insb-10-band"} | more
    job = load_job({"model": model, "mesh": {"size": 4}})
    assert len(survey_of(job).doubts) == doubts
