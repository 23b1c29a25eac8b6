"""Who is excited at one time: the occupation of the bands, and that of some excitons."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches, matrix_product
from hpcexciton.bse.bands import Bands
from hpcexciton.dynamics.commutator import BATCH, unpacked
from hpcexciton.dynamics.hoppings import Hoppings
from hpcexciton.dynamics.trajectory import Trajectory

DEGENERATE = 1e-8  # eV


class Watched(NamedTuple):
    """The levels of excitons whose occupation is wanted. By default there are none."""

    energy_l: Array = np.zeros(0)
    occupations: Callable[[Trajectory], Array] = lambda _: np.zeros(0)


def band_occupations(trajectory: Trajectory) -> Array:
    """⟨n|ρ|n⟩ at k + κ on this rank's rows, (k, n). Degenerate bands get their mean. Collective."""
    hamiltonian_tk = trajectory.equation.hopping.on_mesh(trajectory.light_now()[1])
    count = trajectory.equation.system.model.band_count
    occupation_kn = np.empty((hamiltonian_tk.shape[1], count))
    for part in batches(len(occupation_kn), BATCH // count**2):
        energy_kn, vector_kgn = np.linalg.eigh(unpacked(hamiltonian_tk[:, part]))
        applied_kgn = matrix_product(unpacked(trajectory.rho_tk[:, part]), vector_kgn)
        diagonal_kn = np.einsum("kgn,kgn->kn", vector_kgn.conj(), applied_kgn).real
        same_knm = abs(energy_kn[:, :, None] - energy_kn[:, None]) < DEGENERATE
        occupation_kn[part] = (same_knm * diagonal_kn[:, None]).sum(axis=2) / same_knm.sum(axis=2)
    return occupation_kn


def exciton_occupations(trajectory: Trajectory, bands: Bands, state_np: Array) -> Array:
    """|Σ ψ*_n(c, v, k) ρ_cv(k)|² for each cell and spin: the coherent excitons. Collective."""
    equation, shift_a = trajectory.equation, trajectory.light_now()[1]
    change_tk = trajectory.rho_tk - equation.projector.on_mesh(shift_a)
    # The excitons are known on the mesh, so ρ − P is moved back to it from k + κ.
    change_tk = Hoppings.of_mesh(equation.supercell, change_tk).on_mesh(-shift_a)
    change_kt = equation.team.regroup(change_tk.T, bands.kpoints.points)
    coherence_kcv = np.empty((bands.kpoints.size, *bands.shape[:2]), complex)
    for part in batches(len(change_kt), BATCH // bands.model.band_count**2):
        empty_kgc = bands.conduction.coeff_kng[part].swapaxes(1, 2)
        filled_kgv = bands.valence.coeff_kng[part].swapaxes(1, 2)
        coherence_kcv[part] = adjoint(empty_kgc) @ unpacked(change_kt[part].T) @ filled_kgv
    amplitude_n = equation.team.sum(state_np @ np.moveaxis(coherence_kcv, 0, -1).conj().ravel())
    return abs(amplitude_n) ** 2 / bands.kpoints.mesh.size
