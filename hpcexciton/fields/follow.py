"""Follows excitons from one magnetic field to another, for their g-factors and shifts."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hpcexciton.arrays import Array, adjoint
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.solvers.search import Edge

MOST_ROUNDS = 60
SAME_STATE = 0.7  # the least weight of a state in its successor's level
ONE_LEVEL = 1e-4  # eV
HALVINGS = 3  # of the step in the field, if a state changes too much in one


class Followed(Frozen):
    energy_n: Array  # NaN where a state was lost
    state_np: Array


def settle(
    hamiltonian: Hamiltonian, start: Followed, residual: float, advance: Callable[[], None]
) -> Followed:
    """The eigenstates that are most like the given ones. Collective.

    It is a locally optimal block iteration that keeps the Ritz vectors of most overlap, not the
    lowest: a state's successor need not be among those.
    """
    team, count = hamiltonian.kpoints.team, len(start.energy_n)

    def applied(psi_xp: Array) -> Array:
        advance()
        return np.array([hamiltonian(psi_p) for psi_p in psi_xp]).reshape(psi_xp.shape)

    edge = Edge.of(hamiltonian, hamiltonian, start.state_np[:1])
    space_sp, image_sp = start.state_np, applied(start.state_np)
    for _ in range(MOST_ROUNDS):
        bra_sp = space_sp.conj()
        matrices = [team.sum(bra_sp @ ket.T) for ket in (space_sp, image_sp, start.state_np)]
        del bra_sp
        energy_n, mixing_ns, weight_n, centre_n = team.on_root(partial(_most_alike, *matrices))
        state_np, image_np = mixing_ns @ space_sp, mixing_ns @ image_sp
        rest_np = image_np - energy_n[:, None] * state_np
        size_n = team.lengths(rest_np)
        if not (open_n := size_n > residual).any():
            break
        new_xp = rest_np[open_n]
        for new_p, energy in zip(new_xp, energy_n[open_n], strict=True):
            new_p *= edge.inverse(hamiltonian.energy_q, energy)
        new_xp -= team.sum(new_xp @ adjoint(state_np)) @ state_np
        moved_xs = mixing_ns[open_n, count:]  # the direction of the last step
        space_sp = np.concatenate([state_np, moved_xs @ space_sp[count:], new_xp])
        image_sp = np.concatenate([image_np, moved_xs @ image_sp[count:], applied(new_xp)])
    is_found_n = (size_n < 10 * residual) & (weight_n > SAME_STATE) & np.isfinite(start.energy_n)
    return Followed(np.where(is_found_n, centre_n, np.nan), state_np)


def _most_alike(gram_ss: Array, matrix_ss: Array, start_sn: Array) -> tuple[Array, ...]:
    """For each start a Ritz pair of its own, and the start's weight and mean energy in that pair's
    level. The mean does not show a few µeV by which the products' cut may split a doublet."""
    scale_s = 1 / np.sqrt(np.maximum(gram_ss.diagonal().real, 1e-200))
    length_t, basis_st = np.linalg.eigh(gram_ss * np.outer(scale_s, scale_s))
    kept_t = length_t > 1e-5  # any less would magnify the noise of single precision
    basis_st = scale_s[:, None] * basis_st[:, kept_t] / np.sqrt(length_t[kept_t])
    matrix_tt = adjoint(basis_st) @ matrix_ss @ basis_st
    energy_m, ritz_tm = np.linalg.eigh((matrix_tt + adjoint(matrix_tt)) / 2)
    ritz_sm = basis_st @ ritz_tm
    weight_nm = abs(start_sn.T @ ritz_sm.conj()) ** 2
    chosen_n = scipy.optimize.linear_sum_assignment(weight_nm, maximize=True)[1]
    weight_nm *= abs(energy_m[chosen_n, None] - energy_m) < ONE_LEVEL
    weight_n = np.maximum(weight_nm.sum(axis=1), 1e-200)
    return energy_m[chosen_n], ritz_sm[:, chosen_n].T, weight_n, weight_nm @ energy_m / weight_n


def to_no_field(
    step: Callable[[float, Followed], Followed], start: Followed, field: float
) -> Followed:
    """`step` settles states at a field. A wide state swells as the field falls, and may then be
    more like another than like itself. So it takes more and shorter steps if any is lost."""
    found = step(0.0, start)
    energy_n = found.energy_n.copy()
    for halving in range(1, HALVINGS + 1):
        lost_n = np.isnan(energy_n) & np.isfinite(start.energy_n)
        if not lost_n.any():
            break
        found = start
        for strength in np.linspace(field, 0, 2**halving + 1)[1:]:
            found = step(float(strength), found)
        energy_n[lost_n] = found.energy_n[lost_n]
    return Followed(energy_n, found.state_np)
