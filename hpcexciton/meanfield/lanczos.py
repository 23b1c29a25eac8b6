"""Lanczos chains for L = JM, the linearised equation of motion with all terms.

L is not Hermitian, but it is self-adjoint in the inner product ⟨u|M|v⟩, which is positive for a
stable ground state (Grüning, Marini and Gonze). A chain starts from the commutator [r, P]. Its
matrices u_j are anti-Hermitian and Hermitian by turns, so their blocks cv say all, and

    L u_j = β_j−1 u_j−1 + β_j u_j+1

has no diagonal. The chain has an even length, since an odd one has a false pole at zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hpcexciton.arrays import Array, times
from hpcexciton.bse.fold import Fold, HalfMesh
from hpcexciton.frozen import Frozen
from hpcexciton.meanfield.self_energy import SelfEnergy, UnstableError
from hpcexciton.meanfield.spectra import Expansion
from hpcexciton.response.lines import Lines
from hpcexciton.response.processes import Request
from hpcexciton.solvers.chain import Chain
from hpcexciton.solvers.vectors import Vectors

NEGLIGIBLE = 1e-11  # a new direction this weak is round-off, and its chain has ended


@dataclass
class Growing:
    """One chain, with the two vectors that it goes on from."""

    chain: Chain
    vectors: Vectors
    norm: float  # of its start
    current_p: Array
    image_p: Array  # M on the current vector
    previous_p: Array

    @property
    def beta(self) -> float:
        """The coupling to the current vector, which is zero if the chain has ended."""
        return float(self.chain.coupling_j[-1]) if self.chain.steps else self.norm


class PairLanczos:
    """A chain from each axis's dipole. Collective.

    Vectors are stored only if there is a `fold` to hold them in. Time reversal halves them.
    """

    def __init__(self, sigma: SelfEnergy, dipoles: dict[str, Array], fold: Fold | None) -> None:
        self.sigma, self.team, self.fold = sigma, sigma.team, fold
        self._dipole_ap = list(dipoles.values())
        norm_a = self.team.lengths(np.array(self._dipole_ap))
        start_ap = [
            dipole_p / norm if norm > NEGLIGIBLE * norm_a.max() else 0 * dipole_p
            for dipole_p, norm in zip(self._dipole_ap, norm_a, strict=True)
        ]
        like_q = (fold or Fold()).fold(start_ap[0].astype(sigma.dtype))
        self.growing = {
            axis: Growing(
                Chain(np.zeros(0), np.zeros(0), np.zeros((0, len(dipoles)), complex)),
                Vectors(len(like_q), like_q.dtype),
                norm * length,
                current_p,
                image_p,
                np.zeros_like(current_p),
            )
            for axis, norm, (length, current_p, image_p) in zip(
                dipoles, norm_a, self._normalised(start_ap, -1), strict=True
            )
        }

    @property
    def steps(self) -> int:
        return max(one.chain.steps for one in self.growing.values())

    @property
    def exhausted(self) -> bool:
        return not any(one.beta for one in self.growing.values())

    def _normalised(self, rest_np: list[Array], sign: int) -> list[tuple[float, Array, Array]]:
        """For each ψ ± ψ†: its length in M's metric, and ψ and Mψ divided by that."""
        image_np = self.sigma.stiffness(rest_np, sign)
        squared_n = self.team.sum(
            [np.vdot(*both).real for both in zip(rest_np, image_np, strict=True)]
        )
        if np.any(squared_n < -NEGLIGIBLE):
            raise UnstableError
        found = []
        for squared, rest_p, image_p in zip(squared_n, rest_np, image_np, strict=True):
            length = float(np.sqrt(squared)) if squared > NEGLIGIBLE**2 else 0.0
            for vector_p in (rest_p, image_p):
                vector_p.view(float)[:] *= 1 / length if length else 0
            found.append((length, rest_p, image_p))
        return found

    def step(self) -> None:
        """Two more vectors in each chain."""
        for sign in (1, -1):
            going = [one for one in self.growing.values() if one.beta]
            rest_np = [one.image_p - one.beta * one.previous_p for one in going]
            overlap_na = self.team.sum(
                [[np.vdot(one.current_p, x_p) for x_p in self._dipole_ap] for one in going]
            )
            for one, overlap_a, (beta, current_p, image_p) in zip(
                going, overlap_na, self._normalised(rest_np, sign), strict=True
            ):
                if self.fold is not None:
                    one.vectors.append(self.fold.fold(one.current_p.astype(self.sigma.dtype)))
                one.chain = replace(
                    one.chain,
                    diagonal_j=np.zeros(one.chain.steps + 1),
                    coupling_j=np.append(one.chain.coupling_j, beta),
                    overlap_ja=np.vstack([one.chain.overlap_ja, overlap_a]),
                )
                one.previous_p, one.current_p, one.image_p = one.current_p, current_p, image_p

    def compress(self, request: Request, accuracy: float) -> None:
        """Keep only the span of the request's driven states, in the chains that have grown enough.
        No spectra can then be had from fewer steps than they have now."""

        def span(axis: str, chain: Chain) -> Array:
            z_f = request.energies(axes=axis)
            z_f = z_f[z_f.real >= 0]
            return chain.compression(np.r_[z_f, -z_f.conj()], request.broadening, accuracy)

        due = {axis: one for axis, one in self.growing.items() if _has_piled_up(one.chain)}
        mixings = self.team.side_by_side(*(partial(span, a, one.chain) for a, one in due.items()))
        for one, mixing_st in zip(due.values(), mixings, strict=True):
            one.vectors.compress(mixing_st)
            one.chain = replace(one.chain, kept_js=one.chain.from_stored(mixing_st))


def loose_vectors(kept: int) -> int:
    """A compression mixes all that is kept, so it waits until this many vectors have piled up."""
    return max(64, kept // 4)


def _has_piled_up(chain: Chain) -> bool:
    return chain.steps - len(chain.kept_js) >= loose_vectors(chain.kept_js.shape[1])


class ChainStates(Expansion, Frozen):
    """The driven states after so many steps: y(z) = (z − T)⁻¹ e₁, times the start's length."""

    lanczos: PairLanczos
    steps: int
    lines: Lines

    @cached_property
    def _ritz_pairs(self) -> dict[str, tuple[Array, Array]]:
        return {a: one.chain.ritz_pairs(self.steps) for a, one in self.lanczos.growing.items()}

    def _solved(self, axis: str, z_f: Array) -> Array:
        one = self.lanczos.growing[axis]
        if self.lines.uniform or not one.chain.steps:
            return one.norm * one.chain.on_first(self.lines.damped(z_f), self.steps)
        assert not len(one.chain.kept_js), "a compression holds resolvents only"
        energy_n, ritz_jn = self._ritz_pairs[axis]
        share_n1 = one.norm * ritz_jn[0, :, None]
        return times(ritz_jn, share_n1 / self.lines.denominator(z_f, energy_n[:, None]))

    def _both(self, axis: str, z_f: Array) -> tuple[Array, Array]:
        """With no diagonal in T, y(−z*) is y*(z) with the sign of every other entry turned."""
        resonant_jf = self._solved(axis, z_f)
        return resonant_jf, resonant_jf.conj() * -((-1) ** np.arange(len(resonant_jf)))[:, None]

    def combined(self, axis: str, y_xs: Array) -> Array:
        vectors, fold = self.lanczos.growing[axis].vectors, self.lanczos.fold
        assert fold is not None
        mixing_sx = np.pad(y_xs.T, ((0, vectors.count - y_xs.shape[1]), (0, 0)))
        real_xp, imaginary_xp = np.split(
            fold.unfold(vectors.combined(np.c_[mixing_sx.real, mixing_sx.imag])), 2
        )
        return real_xp + 1j * imaginary_xp

    def overlaps(self, axis: str, ket_xp: Array) -> Array:
        one, fold = self.lanczos.growing[axis], self.lanczos.fold
        count = one.chain.stored(self.steps)
        if not isinstance(fold, HalfMesh):
            return one.vectors.overlaps(ket_xp[None], count)[:, 0]
        # Any ket is a − ib, with a and b even under time reversal.
        a_sx, b_sx = np.hsplit(one.vectors.overlaps(fold.factors(ket_xp)[None], count)[:, 0], 2)
        return a_sx - 1j * b_sx

    def both(self, axis: str, z_f: Array) -> Array:
        return np.array(
            list(map(self.lanczos.growing[axis].chain.to_stored, self._both(axis, z_f)))
        )

    def dipoles(self, axis: str, z_f: Array) -> dict[str, Array]:
        growing, (resonant_jf, antiresonant_jf) = self.lanczos.growing, self._both(axis, z_f)
        overlap_aj = growing[axis].chain.overlap_ja[: self.steps].T.conj()
        dipole_af = overlap_aj @ resonant_jf + (overlap_aj @ antiresonant_jf).conj()
        return dict(zip(growing, dipole_af, strict=True))
