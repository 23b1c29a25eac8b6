"""The response of a sheet along its normal."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import hpcexciton
from tests.helpers import WANNIER, difference, error, needs_wannier_samples, run_on, tables
from tests.oracles.crystals import keldysh
from tests.oracles.motion import predicted, propagate, tensor
from tests.oracles.orbitals import triclinic

slow = pytest.mark.slow
SHEET, MAGNET = triclinic(dimension=2), triclinic(dimension=2, magnetic=True)
SECOND_ORDER = ["shg", "rectification", "electro-optic", "sum-frequency"]


def with_z(model, size, **changes):
    defaults = {"response_components": "full", "solver_tolerance": 1e-6}
    every = {"valence": "all", "conduction": "all"}
    return tables(model, size, **defaults | changes) | {"bands": every}


@slow
@pytest.mark.parametrize("sheet", [SHEET, MAGNET], ids=["plain", "magnetic"])
def test_oblique_light_in_time(sheet):
    shape, eta, low, high = (18, 16), 1.6, 2.75, 7.0
    colours = [(low, np.array([0.4, -0.3j, 0.8])), (high, np.array([0.3j, 0.4, -0.8]))]
    given = with_z(
        sheet.table(),
        shape,
        response_processes=["linear", "shg", "rectification", "sum-frequency"],
        response_photon_energy=[low, high],
        response_pump_energy=[high, -low],
        response_broadening=eta,
        response_derivative_order=16,
    )
    results = hpcexciton.run(given)
    expected = propagate(sheet, shape, lambda r: keldysh(r, 10.0), colours, eta)
    errors = {
        (method, omega): error(found[omega], amplitudes[omega])
        for method in "ABCD"
        for found, amplitudes in zip(predicted(results, method, colours), expected, strict=True)
        for omega in amplitudes
    }
    print({key: f"{value:.1e}" for key, value in errors.items()})
    assert max(errors.values()) < 1e-3


@pytest.fixture(scope="module")
def free():
    return hpcexciton.run(
        with_z(
            MAGNET.table(),
            (30, 27),
            interaction_potential="none",
            response_processes=["linear", "electro-optic", "rectification"],
            response_methods=["A", "B"],
            response_photon_energy=[1.0, 6.5, 7.5, 9.0],
            response_broadening=0.5,
        )
    )


def test_free_particles_follow_kubos_formula(free):
    expected = MAGNET.kubo((30, 27), free.photon_energy + 0.5j)
    assert error(tensor(free, "linear"), expected) < 1e-6


def test_the_electro_optic_tensor_is_the_slope_under_a_gate(free):
    above, below = (
        MAGNET.gated(f).kubo((30, 27), free.photon_energy + 0.5j) for f in (1e-4, -1e-4)
    )
    slope = (above - below) / 2e-4 * 1e-10
    assert error(2 * tensor(free, "electro-optic")[:, :, 2], slope) < 1e-3


def test_the_shift_along_z_is_the_difference_of_the_bands_heights(free):
    energy, states, x = MAGNET.bands((30, 27))
    height = np.einsum("kgn,g->kn", abs(states) ** 2, MAGNET.sites[:, 2])
    gap, rise = ((n[:, 2:, None] - n[:, None, :2]).ravel() for n in (energy, height))
    lines = sum(0.5 / ((gap[:, None] - sign * free.photon_energy) ** 2 + 0.25) for sign in (1, -1))
    for axis, dipole in zip("xyz", x, strict=True):
        expected = -MAGNET.unit((30, 27), 2) * (abs(dipole.ravel()) ** 2 * rise) @ lines
        assert error(free[f"/currents/response/shift/z{axis}{axis}"], expected) < 1e-6
    # Nothing flows steadily across a sheet.
    along, across = (abs(free[f"/currents/response/injection/{a}xy"]).max() for a in "xz")
    assert across < 1e-6 * along


def test_the_electro_optic_effect_of_excitons_is_a_sum_over_their_states():
    shape, z = (5, 4), np.array([1.0, 5.0, 6.5]) + 0.3j
    _, states, x = SHEET.bands(shape)
    height = states.conj().swapaxes(1, 2) * SHEET.sites[:, 2] @ states
    apart = block_diag(
        *(np.kron(h[2:, 2:], np.eye(2)) - np.kron(np.eye(2), h[:2, :2].T) for h in height)
    )
    pairs = SHEET.pair_hamiltonian(shape, lambda r: keldysh(r, 10.0))

    def polarisation(field):
        """In a steady field, the ground state is one more level that the excitons mix with."""
        position = np.block(
            [[np.zeros((1, 1)), x[2].reshape(1, -1).conj()], [x[2].reshape(-1, 1), apart]]
        )
        energy, state = np.linalg.eigh(block_diag(0, pairs) + field * position)
        gap, weight = energy[1:] - energy[0], abs(state[:, 0].conj() @ position @ state[:, 1:]) ** 2
        return (2 * gap * weight) @ (1 / (z**2 - gap[:, None] ** 2))

    expected = SHEET.unit(shape, 2) * 1j * z * (polarisation(1e-4) - polarisation(-1e-4)) / 2e-4
    changes = {"response_components": "zzz", "response_processes": "electro-optic"}
    given = with_z(
        SHEET.table(), shape, response_photon_energy=z.real, response_broadening=0.3, **changes
    )
    assert (
        error(2 * hpcexciton.run(given).conductivity("electro-optic", "B", "zzz"), expected) < 1e-5
    )


def every_process(model, size, **changes):
    return with_z(
        model,
        size,
        response_processes=["linear", *SECOND_ORDER],
        response_photon_energy=[1.0, 3.2, 6.5],
        response_pump_energy=[0.8],
        response_broadening=0.3,
        **changes,
    )


def test_moving_a_sheet_along_z_changes_nothing():
    given = [
        every_process(
            sheet.table() | {"gate_field": 0.1},
            (3, 4),
            interaction_exchange=True,
            solver_method="dense",
            response_methods="B",
        )
        for sheet in (SHEET, SHEET.moved([0, 0, 37.0]))
    ]
    assert difference(*map(hpcexciton.run, given)) < 1e-6


@slow
@pytest.mark.parametrize(("solver", "ranks"), [("lanczos", 3), ("dense", 2)])
def test_both_solvers_on_other_ranks(tmp_path, solver, ranks):
    alone = hpcexciton.run(every_process(SHEET.table(), (8, 7)))
    shared = run_on(ranks, tmp_path, every_process(SHEET.table(), (8, 7), solver_method=solver))
    assert difference(shared, alone) < 1e-5


@slow
@needs_wannier_samples
@pytest.mark.parametrize("name", ["MoS2_hr.dat", "MoS2_tb.dat"])
def test_moving_mos2_to_half_the_cells_height_changes_nothing(name):
    def moved_to(place):
        path = WANNIER / "mos2-moved" / place / name
        model = {"kind": "wannier90", "path": str(path), "occupied": 7, "gate_field": 0.1}
        given = every_process(model, 4, response_methods="B", solver_method="dense")
        return hpcexciton.run(given)

    low, middle = moved_to("low"), moved_to("middle")
    errors = {}
    for process in ("linear", *SECOND_ORDER):
        keys = [key for key in low.spectra() if key[0] == process and "z" in key[2]]
        found, expected = (np.array([r.conductivity(*k) for k in keys]) for r in (middle, low))
        errors[process] = error(found, expected)
    print(difference(middle, low), errors)
    assert max(difference(middle, low), *errors.values()) < 1e-3
