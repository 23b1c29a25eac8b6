"""Every mode of the linearised equation, from the matrix M = [[A, B], [B*, A*]].

A is the Tamm-Dancoff Hamiltonian, and B makes two pairs out of the ground state. The modes solve
Mv = EJv. With M = UΛU† that is the Hermitian problem √Λ U†JU √Λ w = Ew, and v ∝ U w/√Λ.
"""

from collections.abc import Callable
from dataclasses import field, replace

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.hamiltonian import exchange_factors, optical_exchange
from hpcexciton.bse.matrix import fill_rows
from hpcexciton.frozen import Frozen
from hpcexciton.meanfield.self_energy import UnstableError, metric
from hpcexciton.meanfield.spectra import Expansion
from hpcexciton.parallel.team import Team
from hpcexciton.response.lines import BROADENED, Lines
from hpcexciton.screening.potential import Potential
from hpcexciton.solvers import fallback, slepc
from hpcexciton.solvers.functions import Function
from hpcexciton.solvers.resolvents import Spectral


def all_modes(
    bands: Bands,
    potential: Potential,
    exchange: Potential | None,
    in_parallel: bool,
    advance: Callable[[float], None],
) -> tuple[Array, Array]:
    """The positive energies, and this rank's part of the columns (X, Y), with X†X − Y†Y = 1."""
    team, sign_p = bands.kpoints.team, metric(bands)
    solver = slepc if in_parallel else fallback
    span_r = team.spans(len(sign_p))

    def fill(rows_pp: Array) -> None:
        _fill_stiffness(rows_pp, bands, potential, exchange)
        advance(0.1)

    value_m, vector_mp = solver.all_states(team, len(sign_p), fill)
    if value_m[0] <= 0:
        raise UnstableError
    advance(0.5)
    vector_mp *= np.sqrt(value_m)[:, None]

    def fill_turned(rows_mm: Array) -> None:
        for rank, span in enumerate(span_r):
            block_mm = team.sum((vector_mp[span].conj() * sign_p) @ vector_mp.T)
            if rank == team.rank:
                rows_mm[...] = block_mm

    energy_n, mixing_nm = solver.all_states(team, len(sign_p), fill_turned)
    positive = slice(len(energy_n) // 2, None)
    energy_n, mixing_nm = energy_n[positive], mixing_nm[positive]
    column_np = np.zeros((len(energy_n), len(sign_p)), complex)
    for rank, span in enumerate(span_r):
        column_np += (team.broadcast(mixing_nm, rank) / value_m[span]) @ vector_mp[span]
    return energy_n, column_np * np.sqrt(energy_n)[:, None]


def _fill_stiffness(
    rows_pp: Array, bands: Bands, potential: Potential, exchange: Potential | None
) -> None:
    """This rank's rows. Each rank's X come before its Y, in the rows and in the columns."""
    team, count = bands.kpoints.team, bands.transition_cvk.size
    span_r = team.spans(count)
    resonant_pp = np.empty((count, span_r[-1].stop), complex)
    for _ in fill_rows(resonant_pp, bands, potential, optical_exchange(bands, exchange)):
        pass
    for rank, span in enumerate(span_r):
        a_pp, b_pp = resonant_pp[:, span], _coupling(bands, potential, exchange, rank)
        rows_pp[:, 2 * span.start : 2 * span.stop] = np.block(
            [[a_pp, b_pp], [b_pp.conj(), a_pp.conj()]]
        )


def _coupling(bands: Bands, potential: Potential, exchange: Potential | None, rank: int) -> Array:
    """B between this rank's pairs and those of `rank`: the kernel from a block vc to a block cv."""
    team, window, (count_c, count_v, count_k) = bands.kpoints.team, bands.window, bands.shape
    theirs = team.broadcast(bands.states, rank)
    right = theirs.select(bands=window.v), theirs.select(bands=window.c)
    count_l, direct = len(theirs.k_kd), bands.model.direct(bands.kpoints.mesh, potential)
    block_cvkvcl = np.zeros((*bands.shape, count_v, count_c, count_l), complex)
    for part in batches(
        count_k if count_l else 0, 2**17 // ((count_c * count_v) ** 2 * count_l + 1)
    ):
        left = bands.conduction.select(part), bands.valence.select(part)
        block_cvkvcl[:, :, part] = -direct(left, right)
    if exchange is not None:
        forwards_xp, backwards_xp = (
            exchange_factors(bands.model, bands.kpoints, pair, exchange)
            for pair in ((bands.conduction, bands.valence), (bands.valence, bands.conduction))
        )
        hartree_pp = forwards_xp.T @ team.broadcast(backwards_xp, rank).conj()
        block_cvkvcl += hartree_pp.reshape(block_cvkvcl.shape)
    shape = bands.transition_cvk.size, count_c * count_v * count_l
    return block_cvkvcl.swapaxes(3, 4).reshape(shape)


class ModeStates(Expansion, Frozen):
    """ψ(z) = Σ_n [X_n c_n/(z − E_n) − Y*_n c*_n/(z + E_n)], with c_n = X†_n x + Y†_n x*."""

    team: Team
    pole_s: Array  # the E_n, and then the −E_n
    vector_sp: Array  # the X_n, and then the Y*_n
    bright: dict[str, Array] = field(default_factory=dict)  # x†ψ_s, by axis
    lines: Lines = BROADENED

    @classmethod
    def of(cls, team: Team, energy_n: Array, column_np: Array) -> "ModeStates":
        forward_np, backward_np = np.hsplit(column_np, 2)
        return cls(team, np.r_[energy_n, -energy_n], np.r_[forward_np, backward_np.conj()])

    def driven_by(self, dipoles: dict[str, Array], lines: Lines) -> "ModeStates":
        bright = {a: self.team.sum(self.vector_sp @ x_p.conj()) for a, x_p in dipoles.items()}
        return replace(self, bright=bright, lines=lines)

    def combined(self, axis: str, y_xs: Array) -> Array:
        return y_xs @ self.vector_sp

    def overlaps(self, axis: str, ket_xp: Array) -> Array:
        return (self.vector_sp @ adjoint(ket_xp)).conj()

    def both(self, axis: str, z_f: Array) -> Array:
        forward_n, backward_n = np.split(self.bright[axis], 2)
        share_n = forward_n.conj() + backward_n
        z_21f, pole_s1 = np.array([z_f, -z_f.conj()])[:, None], self.pole_s[:, None]
        return np.r_[share_n, -share_n.conj()][:, None] / self.lines.denominator(z_21f, pole_s1)

    def dipoles(self, axis: str, z_f: Array) -> dict[str, Array]:
        resonant_sf, antiresonant_sf = self.both(axis, z_f)
        return {
            along: overlap_s @ resonant_sf + (overlap_s @ antiresonant_sf).conj()
            for along, overlap_s in self.bright.items()
        }

    def columns(self, count: int) -> Array:
        forward_np, backward_np = np.split(self.vector_sp, 2)
        return np.c_[forward_np[:count], backward_np[:count].conj()]

    def resolvent(self) -> Spectral:
        """(z − JM)⁻¹ on columns. The mode at −E_n is (Y*_n, X*_n)."""
        vector_sp, sign_s = self.vector_sp, np.sign(self.pole_s)
        half = len(sign_s) // 2

        def apply(function: Function, source_p: Array) -> Array:
            upper_p, lower_p = np.split(source_p, 2)
            share_s = (vector_sp @ upper_p.conj()).conj() - np.roll(vector_sp @ lower_p, half)
            weight_s = sign_s * self.team.sum(share_s) * function(self.pole_s)
            return np.r_[weight_s @ vector_sp, (np.roll(weight_s, half).conj() @ vector_sp).conj()]

        return Spectral(apply)
