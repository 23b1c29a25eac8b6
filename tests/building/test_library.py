"""The published models, against other programs' numbers and their symmetries."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from hpcexciton import InputError, Sample
from hpcexciton.building.harmonics import SHELLS, angular_momentum, two_centre
from hpcexciton.building.model import build
from hpcexciton.input.library import LIBRARY, read_data
from hpcexciton.input.presets import PRESETS
from hpcexciton.input.settings import read_settings
from hpcexciton.input.starter import catalogue, first_input
from hpcexciton.planning.job import load_job
from hpcexciton.units import COULOMB, HBAR2_OVER_M
from tests.building.common import K_POINT, bands_at, run
from tests.helpers import WANNIER, needs_wannier_samples

SAMPLES = Path(__file__).parents[2] / "inputs/samples"
GENERAL_K = np.array([0.1578817, 0.15392158])
# From tmdybinding, with spin-orbit coupling and spin flips: bands 0, 5, 10, 12 to 15, and 21.
PEER = {
    "mos2": [-5.3844, -2.7865, -0.8706, -0.175, -0.1747, 2.4632, 2.4645, 3.0984],
    "ws2": [-6.1401, -3.0804, -1.1764, -0.2608, -0.2596, 2.4481, 2.4513, 3.311],
    "mose2": [-5.163, -2.6054, -0.7768, -0.3376, -0.3374, 2.2584, 2.26, 3.0026],
    "wse2": [-5.9361, -2.8896, -1.0317, -0.4028, -0.4022, 2.2948, 2.2949, 3.1775],
}
# From Jorissen's pybinding: how far bands 5 to 7 move under the strain (0.01, −0.004, 0.007).
PEER_STRAINED = {
    "mos2": [-0.0265, -0.0014, -0.0612],
    "ws2": [-0.0323, -0.0049, -0.0661],
    "mose2": [-0.0343, -0.0005, -0.0633],
    "wse2": [-0.0413, -0.0029, -0.0676],
}
# Table 2 of Vogl et al.: Γ₁ᵛ, Γ₁ᶜ, Γ₁₅ᶜ, X₅ᵛ, X₁ᶜ and X₃ᶜ, from the top of the valence band.
VOGL = {
    "alas": [-11.73, 3.04, 4.57, -2.20, 2.30, 2.68],
    "gap": [-13.19, 2.88, 5.24, -2.73, 2.35, 2.90],
    "gaas": [-12.55, 1.55, 4.71, -2.89, 2.03, 2.38],
    "gasb": [-12.00, 0.78, 3.77, -2.37, 1.21, 1.28],
    "inp": [-11.42, 1.41, 4.92, -2.06, 2.44, 2.97],
    "inas": [-12.69, 0.43, 4.63, -2.37, 2.28, 2.66],
    "insb": [-11.71, 0.23, 3.59, -2.24, 1.71, 1.83],
    "znse": [-14.50, 2.68, 7.50, -2.65, 4.54, 5.17],
}


def near_k(sample, reach=np.inf):
    """The gap at K, the velocity across it, the valence band's Berry curvature, and both masses.

    Hoppings that reach further in the plane, in lattice constants, are left out.
    """
    site_ga, constant = sample.sites[:, :2], np.linalg.norm(sample.lattice[0])
    cell_ra = np.array(list(sample.hamiltonian)) @ sample.lattice
    apart_rgga = cell_ra[:, None, None] + site_ga - site_ga[:, None]
    is_near_rgg = np.linalg.norm(apart_rgga, axis=3) < reach * constant
    phase_rgg = np.exp(4j * np.pi / 3 * apart_rgga[..., 0] / constant)
    term_rgg = np.array(list(sample.hamiltonian.values())) * is_near_rgg * phase_rgg
    energy_n, state_gn = np.linalg.eigh(term_rgg.sum(axis=0))
    x_rgg, y_rgg = np.moveaxis(apart_rgga, 3, 0)
    x_nn, y_nn, xx_nn = (
        state_gn.conj().T @ (factor * term_rgg).sum(axis=0) @ state_gn
        for factor in (1j * x_rgg, 1j * y_rgg, -(x_rgg**2))
    )
    apart_nn = energy_n[:, None] - energy_n + np.diag(np.full(11, np.inf))
    berry = abs(2 * (x_nn * y_nn.T / apart_nn**2).imag[6].sum())
    mass_n = HBAR2_OVER_M / (xx_nn.diagonal().real + 2 * (abs(x_nn) ** 2 / apart_nn).sum(axis=1))
    return np.array([energy_n[7] - energy_n[6], abs(x_nn[7, 6]), berry, -mass_n[6], mass_n[7]])


@pytest.mark.parametrize("formula", PEER)
def test_dichalcogenides_have_the_bands_of_other_programs(formula):
    name = f"{formula}-11-band"
    energy_n = (
        Sample(name, scissor=0).bands(GENERAL_K) - read_data("dichalcogenides")[name]["vacuum"]
    )
    assert energy_n[[0, 5, 10, 12, 13, 14, 15, 21]] == pytest.approx(PEER[formula], abs=1e-4)
    sheet = Sample(name, spin_orbit=False)
    moved_n = sheet.strained([0.01, -0.004, 0.007]).bands(GENERAL_K) - sheet.bands(GENERAL_K)
    # That program starts from the later paper's hoppings, which differ by up to 17 meV.
    assert moved_n[5:8] == pytest.approx(PEER_STRAINED[formula], abs=3e-3)


def test_strained_mose2_has_the_papers_coefficients_at_k():
    """Table IV of Fang et al. (2018): the gap's middle and size, their slopes, and the velocity."""
    sheet = Sample("mose2-11-band", spin_orbit=False, scissor=0)
    edges, moved = (s.bands(K_POINT)[6:8] for s in (sheet, sheet.strained([5e-5, 5e-5, 0])))
    slope = (moved - edges) / 1e-4
    assert [edges.mean(), np.ptp(edges)] == pytest.approx([-4.59, 1.55], abs=0.02)
    assert [slope.mean(), np.diff(slope)[0] / 2] == pytest.approx([-5.01, -2.28], abs=0.06)
    assert near_k(sheet)[1] / 3.3174 == pytest.approx(0.88, abs=0.02)


@needs_wannier_samples
def test_mos2_is_a_wannier90_model_that_is_cut_to_the_same_neighbours():
    """That cut, and not a misplaced site, is why its masses and its SHG are off."""
    path = WANNIER / "mos2/mos2_hr.dat"
    whole = Sample(kind="wannier90", path=path, occupied=7, snap_to_atoms=True)
    ours = near_k(Sample("mos2-11-band", spin_orbit=False))
    assert ours == pytest.approx(near_k(whole, reach=1.2), rel=0.04)
    assert ours[4] > 1.9 * near_k(whole)[4]


@pytest.mark.parametrize("name", ["ws2-11-band", "ws2"])
def test_the_valence_band_at_k_has_two_units_of_angular_momentum(name):
    model = load_job({"model": {"preset": name}}).model
    hamiltonian_gg = np.tensordot(
        np.exp(2j * np.pi * model.cell_rd @ K_POINT), model.hopping_rgg, 1
    )
    top_g, bottom_g = np.linalg.eigh(hamiltonian_gg)[1][:, model.occupied - 1 :].T[:2]
    orbital, spin = (
        top_g.conj() @ model.angular_gg @ top_g,
        (abs(top_g) ** 2) @ (model.spin_up_g - 0.5),
    )
    assert 1.3 < abs(orbital) < 2.001 and abs(bottom_g.conj() @ model.angular_gg @ bottom_g) < 0.2
    assert orbital.real * spin > 0.6  # λ L·S with λ > 0 raises the state with both alike


def test_angular_momentum_obeys_its_algebra():
    for l, shell in enumerate("spd"):  # noqa: E741
        x, y, z = angular_momentum(SHELLS[shell])
        assert x @ y - y @ x == pytest.approx(1j * z)
        assert x @ x + y @ y + z @ z == pytest.approx(l * (l + 1) * np.eye(2 * l + 1))


def test_two_centre_hoppings_are_those_of_slater_and_kosters_table():
    x, y, z = bond_a = np.array([2, -3, 6]) / 7
    assert two_centre("s", "p", [1.3], bond_a)[0] == pytest.approx(1.3 * bond_a)
    assert two_centre("p", "s", [1.3], bond_a)[:, 0] == pytest.approx(-1.3 * bond_a)
    x_xy = 3**0.5 * x * x * y * 1.3 + y * (1 - 2 * x * x) * 0.4
    assert two_centre("p", "d", [1.3, 0.4], bond_a)[0, 2] == pytest.approx(x_xy)
    xy_yz = x * z * (3 * y * y * 1.3 + (1 - 4 * y * y) * 0.4 + (y * y - 1) * 0.2)
    assert two_centre("d", "d", [1.3, 0.4, 0.2], bond_a)[2, 1] == pytest.approx(xy_yz)


@pytest.mark.parametrize("formula", VOGL)
def test_vogls_crystals_have_the_levels_of_his_paper(formula):
    crystal = Sample(f"{formula}-10-band")
    gamma_n, x_n = crystal.bands([[0, 0, 0], [0, 0.5, 0.5]])
    assert np.r_[gamma_n[[0, 4, 6]], x_n[3:6]] == pytest.approx(VOGL[formula], abs=1e-3)
    assert gamma_n[1:4] == pytest.approx(0, abs=1e-3)
    k_a = np.array([0.31, 0.17, 0.08])
    energy_kn = bands_at(
        crystal, np.array([k_a, np.roll(k_a, 1), k_a * [-1, -1, 1], k_a[[1, 0, 2]]])
    )
    assert np.ptp(energy_kn, axis=0).max() < 1e-10


def test_jancus_gaas_has_the_measured_edges():
    gamma_n, x_n, l_n = Sample("gaas-40-band").bands([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0.5, 0.5]])
    top = gamma_n[7]
    assert [gamma_n[8] - top, top - gamma_n[2]] == pytest.approx([1.519, 0.341], abs=2e-3)
    assert [x_n[8] - top, l_n[8] - top] == pytest.approx([1.981, 1.815], abs=0.025)


def test_the_pi_sheets_have_their_sources_gaps():
    assert Sample("hbn-two-centre", scissor=0).gap == pytest.approx(4.617, abs=0.005)  # of DFT
    assert Sample("hbn-two-centre").gap == pytest.approx(7.738, abs=1e-4)
    bilayer = Sample.stack(["hbn-two-centre"] * 2, stacking="AA", scissor=0)
    assert bilayer.gap == pytest.approx(3.663, abs=0.015)
    assert Sample("phosphorene").gap == pytest.approx(1.84, abs=0.005)
    assert np.ptp(Sample("graphene").bands(K_POINT)) < 1e-9
    bernal_n = Sample.stack(["graphene"] * 2, stacking="AB").bands(K_POINT)
    assert (
        np.diff(bernal_n)[1] < 1e-9 and 0.3 < np.ptp(bernal_n) / 2 < 0.48
    )  # γ₁, less the far bonds


def test_a_preset_brings_its_screening_unless_the_input_has_its_own():
    def interaction(model=(), **keys):
        tables = {"model": {"preset": "ws2-11-band", **dict(model)}, "interaction": keys}
        return load_job(tables).settings.interaction

    (layer,) = interaction().layers
    assert (layer.r0, layer.epsilon_z) == (40.04, 6.1) and interaction().orbital_radius == "spreads"
    assert interaction(r0=30.0).layers is None and interaction(potential="none").layers is None
    # The library's gap is that in vacuum. The user's own is taken as it is.
    assert not interaction().renormalise_gap
    assert interaction({"spin_orbit": False}, substrate=2.1).renormalise_gap
    assert not interaction({"gap": 2.2}, substrate=2.1).renormalise_gap


def test_init_knows_every_preset():
    listed = catalogue()
    assert (
        all(f"{name}\n" in listed for name in PRESETS | LIBRARY) and "no rule for strain" in listed
    )
    for name in ("wse2-11-band", "graphene", "phosphorene", "znse-10-band"):
        assert load_job(tomllib.loads(first_input(name))).settings.model.preset == name


def test_effective_masses_give_parabolas():
    masses = {"electron_mass": [0.2, 0.8], "hole_mass": 0.5}
    k_a = np.array([0.05, -0.08])
    energy_n = bands_at(Sample(kind="effective-mass", gap=2.0, **masses), k_a)
    hole, electron = HBAR2_OVER_M / 2 * k_a @ k_a / 0.5, HBAR2_OVER_M / 2 * k_a**2 @ [5, 1.25]
    assert energy_n == pytest.approx([-hole, -hole, 2 + electron], abs=1e-7)
    with pytest.raises(InputError, match=r"model.hole_mass: must be one number, or 3"):
        Sample(kind="effective-mass", gap=2.0, dimensions=3, electron_mass=1, hole_mass=[1, 2])


def test_effective_masses_give_the_hydrogen_series_of_the_plane():
    model = {
        "kind": "effective-mass",
        "gap": 2.0,
        "electron_mass": 0.4,
        "hole_mass": 0.4,
        "grid": 6.0,
    }
    keys = {
        "interaction_potential": "coulomb",
        "interaction_epsilon": 20.0,
        "interaction_exchange": False,
    }
    results = run(model, 120, solver_excitons=8, response_processes=[], **keys)
    rydberg = 0.2 * (COULOMB / 20) ** 2 / (2 * HBAR2_OVER_M)
    binding_n = (2 - results.exciton_energy) / rydberg
    # The 1s level has a cusp, which a grid meets only slowly.
    assert binding_n[:2] == pytest.approx(4, rel=0.15)
    assert binding_n[2:] == pytest.approx(4 / 9, rel=0.06)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_builds_from_ten_lines(path):
    settings, source = read_settings(path)
    assert len(path.read_text().splitlines()) <= 10 and build(settings.model, source).occupied
