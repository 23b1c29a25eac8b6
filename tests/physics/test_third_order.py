"""Third-harmonic generation and the Kerr effect against independent calculations and symmetry."""

from functools import cache

import numpy as np
import pytest

from hpcexciton import tight_binding
from hpcexciton.models.pseudopotential import Pseudopotential
from hpcexciton.models.sites import SiteModel
from hpcexciton.response.third_order import Driven
from tests.helpers import (
    HONEYCOMB,
    OBLIQUE,
    WANNIER,
    compute,
    error,
    needs_wannier_samples,
    site_model,
)
from tests.oracles.crystals import MAGNETIC, STRAINED
from tests.oracles.third_order import four_bands, free_thg, propagate
from tests.physics.test_invariance import scramble, spinful

BOTH = ["thg", "kerr"]
ALL_BANDS = {"bands_valence": "all", "bands_conduction": "all"}
FOUR_BANDS = four_bands()
FOUR_BAND_MODEL = tight_binding(FOUR_BANDS.lattice, FOUR_BANDS.positions, FOUR_BANDS.hoppings, 2)
# An fcc crystal with one hopping stronger, so that little symmetry is left.
BULK = {
    "kind": "tight-binding",
    "lattice": [[0, 1.8, 1.8], [1.8, 0, 1.8], [1.8, 1.8, 0]],
    "occupied": 1,
    "orbitals": [{"position": [0, 0, 0], "energy": 4}, {"position": [0.25] * 3, "energy": -4}],
    "hoppings": [
        {"from": 0, "to": 1, "cell": cell, "value": -1.5 - 0.4 * cell[0]}
        for cell in ([0, 0, 0], [-1, 0, 0], [0, -1, 0], [0, 0, -1])
    ],
}


def third(model, size, energies, **changes):
    defaults = {"response_processes": BOTH, "response_methods": ["B"], "response_components": "all"}
    return compute(model, size, response_photon_energy=energies, **defaults | changes)


def difference(results, reference, independent=False):
    """The largest of any process, over its own peak however small that is in SI units."""

    def tensor(source, process):
        keys = [key for key in reference.spectra(independent) if key[:2] == (process, "B")]
        return np.array([source.conductivity(*key, independent=independent) for key in keys])

    processes = {key[0] for key in reference.spectra(independent)}
    return max(error(tensor(results, name), tensor(reference, name)) for name in processes)


def test_hbn_gives_the_reference_values():
    results = third(HONEYCOMB, 42, [1.0, 1.78, 2.67], response_components=["xxxx"])
    for process, expected in (
        ("thg", [7.973 - 33.003j, 667.6 + 111.9j, -442.1 - 29.5j]),
        ("kerr", [2.525 - 7.403j, 5.287 - 20.585j, 79.12 - 75.80j]),
    ):
        assert 1e27 * results.conductivity(process, "B", "xxxx") == pytest.approx(expected, 1e-3)


# Light along y gives σ_xyyy. Elliptical light tells the conjugate field from the other two.
PROPAGATED = {
    "strained": (STRAINED, site_model(STRAINED), (20, 18), np.array([0, 1]), 2.2),
    "four bands": (FOUR_BANDS, FOUR_BAND_MODEL, (18, 16), np.array([0.8, 0.3 + 0.5j]), 2.0),
}


@cache
def in_time(name):
    crystal, _, shape, light, omega = PROPAGATED[name]
    return propagate(crystal, shape, 10.0, light, omega, 0.8)


def distances_from_propagation(name):
    _, model, shape, light, omega = PROPAGATED[name]
    sharp = {"response_broadening": 0.8, "response_derivative_order": 16, "solver_tolerance": 1e-4}
    results = third(model, list(shape), [omega], **ALL_BANDS, **sharp)
    return [
        np.abs(results.conductivity(p, "B")[..., 0] @ last @ light @ light / in_time(name)[p] - 1)
        for p, last in (("thg", light), ("kerr", light.conj()))
    ]


@pytest.mark.parametrize("name", [pytest.param("strained", marks=pytest.mark.slow), "four bands"])
def test_time_propagation_agrees(name):
    assert np.max(distances_from_propagation(name)) < 1e-3


@pytest.mark.parametrize(
    "term", ["ρ_e F", "F ρ_h", "Σ[ρ_e] ψ", "ψ Σ[ρ_h]", "Wψ in F", "Ex in F", "EXψ"]
)
def test_time_propagation_disagrees_without_any_one_term(monkeypatch, term):
    def without(side, method):
        def changed(self, *waves):
            whole = method(self, *waves)
            return whole._replace(**{side: 0 * getattr(whole, side)})

        return changed

    def bare(self, wave):
        return self.medium.dipoles[wave.axis].reshape(self.medium.transition_cvk.shape)

    def whole_exchange(self, ket, bra):
        """Σ must go on seeing both densities."""
        electrons, holes = found = density(self, ket, bra)
        return type(found)(self.medium.among_electrons(electrons), self.medium.among_holes(holes))

    density, field = Driven._density, Driven._field
    monkeypatch.setattr(Driven, "_exchange", whole_exchange)
    name, method = {
        "ρ_e F": ("_density", without("electron_cck", density)),
        "F ρ_h": ("_density", without("hole_vvk", density)),
        "Σ[ρ_e] ψ": ("_exchange", without("electron_cck", whole_exchange)),
        "ψ Σ[ρ_h]": ("_exchange", without("hole_vvk", whole_exchange)),
        "Wψ in F": ("_field", bare),
        "Ex in F": ("_field", lambda self, wave: field(self, wave) - bare(self, wave)),
        "EXψ": ("_second", lambda self, *waves: 0 * self._moved(*waves)),
    }[term]
    monkeypatch.setattr(Driven, name, method)
    assert np.max(distances_from_propagation("four bands"), axis=1).min() > 5e-3


@pytest.mark.parametrize("crystal", [STRAINED, MAGNETIC], ids=["strained", "magnetic"])
def test_free_particles_agree_with_the_bloch_equation(crystal):
    photon_f, components = np.array([0.7, 2.5, 3.9, 8.0]), ["xxxx", "xyyy"]
    results = third(
        site_model(crystal),
        [48, 44],
        photon_f.tolist(),
        interaction_potential="none",
        interaction_r0=None,
        response_components=components,
        response_broadening=0.6,
        response_derivative_order=16,
    )
    for component in components:
        expected = free_thg(crystal, (48, 44), photon_f + 0.6j, *component[:2])
        assert error(results.conductivity("thg", "B", component), expected) < 1e-4


@pytest.mark.parametrize(
    ("model", "size", "more"),
    [
        (FOUR_BAND_MODEL, [7, 5], ALL_BANDS | {"interaction_exchange": True}),
        pytest.param(
            OBLIQUE,
            [6, 7],
            {"bands_conduction": 2, "interaction_exchange": True},
            marks=pytest.mark.slow,
        ),
        (
            BULK,
            [4, 5, 3],
            {"interaction_r0": None, "interaction_epsilon": 3, "response_processes": ["thg"]},
        ),
        pytest.param(
            {"kind": "wannier90", "path": str(WANNIER / "mos2/mos2_hr.dat"), "occupied": 7},
            [4, 3],
            ALL_BANDS | {"interaction_r0": 41.47, "response_components": ["yyyy", "zzxx", "xxzz"]},
            marks=[needs_wannier_samples, pytest.mark.slow],
        ),
    ],
    ids=["four bands", "plane waves", "bulk", "MoS2"],
)
def test_iteration_agrees_with_the_dense_route(model, size, more):
    found, exact = (
        third(model, size, [0.9, 2.6, 2.61, 6.0], solver_method=method, **more)
        for method in ("lanczos", "dense")
    )
    assert found.converged and difference(found, exact) < 1e-3


@pytest.mark.parametrize(
    ("kind", "model", "conduction"),
    [
        pytest.param(Pseudopotential, OBLIQUE, 2, marks=pytest.mark.slow),
        (SiteModel, spinful(STRAINED), 2),
    ],
    ids=["plane waves", "spinful sites"],
)
def test_random_phases_change_nothing(monkeypatch, kind, model, conduction):
    more = {"bands_conduction": conduction, "response_components": ["xxxx", "xyxy"]}
    plain = third(model, [5, 6], [1.1, 2.9], solver_tolerance=1e-4, **more)
    scramble(monkeypatch, kind)
    assert difference(third(model, [5, 6], [1.1, 2.9], solver_tolerance=1e-4, **more), plain) < 1e-4


def test_two_spins_written_out_count_as_a_factor_of_two():
    plain, doubled = (
        third(model, [6, 5], [2.9], response_components=["xyxy"])
        for model in (site_model(STRAINED), spinful(STRAINED))
    )
    assert difference(doubled, plain) < 1e-3


def test_a_hexagonal_sheet_is_isotropic_and_makes_no_harmonic_of_circular_light():
    sigma = third(HONEYCOMB, 18, [1.78, 2.67, 4.0], solver_tolerance=1e-6).conductivity("thg", "B")
    assert error(3 * sigma[0, 0, 1, 1], sigma[0, 0, 0, 0]) < 1e-5
    circular = np.array([1, 1j]) / np.sqrt(2)
    made = np.einsum("abcdf,b,c,d->af", sigma, *[circular] * 3)
    assert np.abs(made).max() < 1e-5 * np.abs(sigma).max()


def test_the_susceptibility_has_one_finite_static_limit():
    photon_f, eta = np.array([0.0, 1e-4, 1e-2]), 1e-5
    results = third(
        site_model(MAGNETIC), 18, photon_f.tolist(), response_broadening=eta, solver_tolerance=1e-5
    )
    thg, kerr = (
        results.conductivity(process, "B") / (n * photon_f + 3j * eta)
        for process, n in (("thg", 3), ("kerr", 1))
    )
    static = thg[..., :1]
    assert max(error(thg[..., :2], static), error(kerr[..., :2], static)) < 1e-3
    assert error(thg, static) < 2e-2
    assert error(static, static.transpose(1, 0, 2, 3, 4)) < 1e-3  # Kleinman's symmetry
