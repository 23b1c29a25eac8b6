import numpy as np
import pytest
import scipy.linalg
from scipy import special

import hpcexciton
from hpcexciton.screening.stack import Stack
from tests.helpers import site_model, tables
from tests.oracles.crystals import COULOMB, HBN, Crystal, keldysh

THREE = Stack(np.array([3.0, -0.5, 6.5]), np.multiply.outer([40, 10, 0], np.eye(2)), 3.9, 2.0)


def job_tables(model, size, interaction, **changes):
    return tables(model, size, **changes) | {"interaction": interaction}


def poisson(q, step=0.005):
    """−(εφ′)′ + εq²φ + 2 Σ r_l q² φ δ(z − z_l) = 4πC₀ δ(z − z′), by finite differences."""
    count = round(7 / step) + 1
    node_l = np.rint((THREE.height_l + 0.5) / step).astype(int)
    diagonal = np.full(count, 2 / step + q**2 * step)
    diagonal[[0, -1]] = diagonal[0] / 2 + q * np.array([3.9, 2.0])  # φ ∝ exp(−q|z|) outside
    diagonal[node_l] += 2 * THREE.r0_laa[:, 0, 0] * q**2
    bands = [np.full(count, -1 / step), diagonal]
    return scipy.linalg.solveh_banded(bands, 4 * np.pi * COULOMB * np.eye(count)[:, node_l])[node_l]


@pytest.mark.parametrize("q", [0.002, 0.1, 1.5])
def test_three_layers_solve_poissons_equation(q):
    assert THREE.of_q(np.array([[0.6 * q, 0.8 * q]]))[0] == pytest.approx(poisson(q), rel=1e-4)


@pytest.mark.parametrize("r", [0.0, 2.0, 40.0])
def test_real_space_is_the_hankel_transform(r):
    q = np.arange(0.5, 40000) * 2e-4
    terms = THREE.of_q(np.outer(q, [1, 0]))[:, 1, [0, 2]].T * q * special.j0(q * r)
    found = THREE.of_r(np.array(1), np.array([0, 2]), np.full(2, r), np.zeros((2, 2)))
    assert found == pytest.approx(terms.sum(axis=1) * 2e-4 / (2 * np.pi), rel=1e-4)


def test_sheets_at_one_height_add_their_r0():
    stack = Stack(np.ones(2), np.multiply.outer([4, 26], np.eye(2)), substrate=4)
    r = np.geomspace(0.5, 500, 20)
    found = stack.of_r(np.array(0), np.array(1), r, np.zeros((20, 2)))
    assert found == pytest.approx(keldysh(r, 30, 2.5), rel=2e-6)


def test_turning_a_crystal_with_its_r0_changes_nothing():
    found = []
    for angle in (0, 0.7):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        crystal = Crystal(HBN.lattice @ turn.T, HBN.positions, HBN.hoppings)
        given = {"r0": turn @ np.array([[5, 3], [3, 30]]) @ turn.T, "exchange": True}
        results = hpcexciton.run(job_tables(site_model(crystal), 6, given, solver_method="dense"))
        found.append(np.einsum("ai,bj,abf->ijf", turn, turn, results.conductivity("linear", "B")))
    assert abs(found[1] - found[0]).max() < 1e-6 * abs(found[0]).max()
    assert abs(found[0][0, 0] - found[0][1, 1]).max() > 0.05 * abs(found[0]).max()


def wannier_binding(stiffness_a, r0_aa, epsilon):
    """The Wannier equation in a basis of elliptic Gaussians, with V taken in q-space."""
    size_i = np.geomspace(2e-4, 0.5, 9)
    shapes = [np.eye(2), np.diag([0.5, 1]), np.diag([1, 0.5]), [[1, 0.3], [0.3, 1]]]
    form_iaa = np.multiply.outer(size_i, shapes).reshape(-1, 2, 2)
    inverse = np.linalg.inv(form_iaa[:, None] + form_iaa)
    overlap = np.pi * np.sqrt(np.linalg.det(inverse))
    kinetic = 2 * np.einsum("a,iab,ijbc,jca->ij", stiffness_a, form_iaa, inverse, form_iaa)
    q, potential = np.exp(np.arange(-16, 3, 0.25)), 0
    for angle in np.arange(24) * np.pi / 24:
        unit = np.array([np.cos(angle), np.sin(angle)])
        density = np.exp(-(inverse @ unit @ unit)[..., None] * q**2 / 4)
        potential += density @ (COULOMB * q / (epsilon + q * (unit @ r0_aa @ unit))) * 0.25 / 24
    return -scipy.linalg.eigh((kinetic - potential) * overlap, overlap, eigvals_only=True)[0]


def test_an_anisotropic_exciton_solves_the_wannier_equation():
    hop_a, r0_aa = np.array([8.0, 2.0]), np.array([[80, 15], [15, 10]])
    sign, mixing = np.diag([1, -1]), np.array([[0, 0.01], [-0.01, 0]])
    blocks = {(0, 0): (1 + 2 * hop_a.sum()) * sign, (1, 0): mixing - hop_a[0] * sign}
    blocks[0, 1] = -hop_a[1] * sign
    model = hpcexciton.tight_binding(np.eye(2), np.zeros((2, 2)), blocks, 1)
    given = job_tables(model, [108, 60], {"r0": r0_aa, "epsilon": 2}, solver_excitons=1)
    given["response"] |= {"processes": ["linear"], "components": ["xx"], "photon_energy": [0.5]}
    binding = 2 - hpcexciton.run(given).exciton_energy[0]
    assert binding == pytest.approx(wannier_binding(2 * hop_a, r0_aa, 2), rel=0.02)
    assert binding != pytest.approx(wannier_binding(2 * hop_a, r0_aa[::-1, ::-1], 2), rel=0.04)
