"""A Lanczos chain from each dipole vector, with the observables projected on their vectors.

The vectors are not reorthogonalised. They lose orthogonality, but H V = V T still holds, and
that is all a resolvent needs. The Ritz pairs give spectra; they are not physical excitons.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eig_banded
from scipy.linalg.blas import zaxpy

from hpcexciton.arrays import Array, adjoint, batches, end_to_end, real_if_exact, times
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.bse.operators import Observables
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis

CHUNK = 32  # vectors that are stored, projected and checkpointed together
NEGLIGIBLE = 1e-11  # a new direction this weak is round-off, and its chain has ended


@dataclass(frozen=True)
class Projection:
    """H and the observables between Lanczos vectors. Its size does not depend on the mesh."""

    chain_j: Array  # which entry of `ground` each vector's chain starts from
    tridiagonal_js: Array  # ⟨j|H|j⟩, and the coupling to the next vector of the chain
    ground: dict[str, Array]  # ⟨j|O|0⟩
    matrices: dict[str, Array]

    @property
    def steps(self) -> int:
        return _longest(self.chain_j)

    @property
    def exhausted(self) -> bool:
        """Whether every chain has ended, so that the spectra are exact."""
        return int((self.tridiagonal_js[:, 1] == 0).sum()) == len(set(self.chain_j))

    def basis(self, team: Team, steps: int | None = None) -> ExcitonBasis:
        """The Ritz pairs of the first `steps` steps, one chain after another."""
        members = [np.flatnonzero(self.chain_j == a)[:steps] for a in range(len(self.ground))]
        # One rank diagonalises each chain, since all must agree on the signs.
        solved = team.side_by_side(
            *(partial(_diagonalise, self.tridiagonal_js[j]) for j in members)
        )
        energy_n = np.concatenate([energies for energies, _ in solved])
        spans = end_to_end(map(len, members))
        rows = team.shares(len(energy_n))[team.rank]
        every = slice(0, len(energy_n))

        def to_ritz(array_jx: Array, wanted: slice = every) -> Array:
            parts = []
            for member_j, (_, ritz_jn), span in zip(members, solved, spans, strict=True):
                some = slice(max(wanted.start - span.start, 0), max(wanted.stop - span.start, 0))
                parts.append(times(ritz_jn[:, some].T, array_jx[member_j]))
            return np.concatenate(parts)

        ground = {name: to_ritz(ground_j[:, None])[:, 0] for name, ground_j in self.ground.items()}
        matrices = {
            name: to_ritz(to_ritz(real_if_exact(matrix_jj), rows).T).T
            for name, matrix_jj in self.matrices.items()
        }
        return ExcitonBasis(
            energy_n, ground, matrices, rows, team.sum, dict(zip(ground, spans, strict=True))
        )


def _longest(chain_j: Array) -> int:
    return int(np.bincount(chain_j).max(initial=0))


def _diagonalise(tridiagonal_js: Array) -> tuple[Array, Array]:
    if len(tridiagonal_js) < 2:
        return tridiagonal_js[:, 0], np.eye(len(tridiagonal_js))
    return eig_banded(tridiagonal_js.T, lower=True)


class Lanczos:
    """The recurrence H q_j = β_j−1 q_j−1 + α_j q_j + β_j q_j+1, for each chain in turn.

    It runs in double precision. The stored vectors have the precision of `observables`.
    Where H has time-reversal symmetry, all vectors are kept even under it.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, start: dict[str, Array], observables: Observables | None
    ) -> None:
        self.hamiltonian, self.observables = hamiltonian, observables
        self.team, self.start = hamiltonian.slab.team, start
        norm_a = np.sqrt(self.team.sum([np.vdot(p, p).real for p in start.values()]))
        # β is zero for a chain that has ended, or that never began.
        self.beta_a = np.where(norm_a > NEGLIGIBLE * norm_a.max(), norm_a, 0.0)
        phase_a = [1j if name[0] == "P" else 1 for name in start]  # P|0⟩ itself is odd
        self.current_ap = [
            vector_p * (phase / (norm or 1))
            for vector_p, phase, norm in zip(start.values(), phase_a, norm_a, strict=True)
        ]
        self.previous_ap = [np.zeros_like(vector_p) for vector_p in self.current_ap]
        # For each vector: its chain, α, β, and its overlap with each start vector.
        self.log_js: Array = np.zeros((0, 3 + len(start)), complex)
        self.chunks: list[Array] = []
        count = len(observables.names) if observables else 0
        self.matrix_ojj = np.zeros((count, 0, 0), observables.dtype if observables else complex)

    @property
    def size(self) -> int:
        return len(self.log_js)

    @property
    def chain_j(self) -> Array:
        return self.log_js[:, 0].real.astype(int)

    @property
    def steps(self) -> int:
        return _longest(self.chain_j)

    @property
    def exhausted(self) -> bool:
        return not self.beta_a.any()

    def step(self) -> None:
        for chain in np.flatnonzero(self.beta_a):
            self._advance(int(chain))

    def _advance(self, chain: int) -> None:
        vector_p, is_first = self.current_ap[chain], chain not in self.chain_j
        self._store(vector_p)
        rest_p = self.hamiltonian.on_even(vector_p)
        _subtract(rest_p, self.beta_a[chain], self.previous_ap[chain])
        # A chain's own start is its first vector. Measuring that overlap again would only
        # bring in the loss of orthogonality.
        overlap_a = [
            np.vdot(vector_p, start_p) if is_first or a != chain else 0
            for a, start_p in enumerate(self.start.values())
        ]
        alpha, *overlap_a = self.team.sum([np.vdot(vector_p, rest_p).real, *overlap_a])
        _subtract(rest_p, alpha.real, vector_p)
        if reversal := self.hamiltonian.reversal:
            rest_p += reversal(rest_p)
            rest_p *= 0.5
        beta = np.sqrt(self.team.sum(np.vdot(rest_p, rest_p).real))
        self.beta_a[chain] = beta if beta > NEGLIGIBLE * abs(alpha) else 0.0
        rest_p *= 1 / (self.beta_a[chain] or 1)
        self.previous_ap[chain], self.current_ap[chain] = vector_p, rest_p
        self.log_js = np.vstack([self.log_js, [chain, alpha, self.beta_a[chain], *overlap_a]])

    def _store(self, vector_p: Array) -> None:
        if self.observables is not None:
            if self.size % CHUNK == 0:
                self.chunks.append(np.empty((CHUNK, len(vector_p)), self.observables.dtype))
            self.chunks[-1][self.size % CHUNK] = vector_p

    def project(self) -> Projection:
        """Extend the observables' matrices to the vectors that are new since the last call."""
        matrices = {}
        if self.observables is not None:
            self._extend(self.observables)
            matrices = dict(zip(self.observables.names, self.matrix_ojj, strict=True))
        ground = dict(zip(self.start, self.log_js[:, 3:].T, strict=True))
        return Projection(self.chain_j, self.log_js[:, 1:3].real, ground, matrices)

    def _extend(self, observables: Observables) -> None:
        done, size = self.matrix_ojj.shape[1], self.size
        count, length = len(observables.names), len(self.current_ap[0])
        columns_ojj = np.zeros((count, size, size - done), complex)
        for part in batches(size - done, CHUNK // count):
            new = range(done + part.start, done + part.stop)
            applied_ojp = observables([self.chunks[j // CHUNK][j % CHUNK] for j in new])
            np.conjugate(applied_ojp, out=applied_ojp)
            for chunk_jp, rows in zip(self.chunks, batches(new.stop, CHUNK), strict=False):
                stored_jp = chunk_jp[: rows.stop - rows.start]
                block_jo = stored_jp @ applied_ojp.reshape(count * len(new), length).T
                columns_ojj[:, rows, part] = block_jo.reshape(-1, count, len(new)).swapaxes(0, 1)
        if self.hamiltonian.reversal:  # then position is real, which halves the work that follows
            columns_ojj.imag[[name[0] == "X" for name in observables.names]] = 0
        rows_ojj = self.team.sum(columns_ojj).swapaxes(1, 2)
        # Of the corner between new vectors only one triangle is whole.
        corner_ojj = np.tril(rows_ojj[:, :, done:])
        rows_ojj[:, :, done:] = corner_ojj + adjoint(np.tril(corner_ojj, -1))
        matrix_ojj = np.pad(self.matrix_ojj, ((0, 0), (0, size - done), (0, size - done)))
        matrix_ojj[:, done:], matrix_ojj[:, :, done:] = rows_ojj, adjoint(rows_ojj)
        matrix_ojj.imag[:, np.arange(size), np.arange(size)] = 0
        self.matrix_ojj = matrix_ojj


def _subtract(target_p: Array, weight: float, vector_p: Array) -> None:
    """In place, and with no temporary."""
    if target_p.size:
        zaxpy(vector_p, target_p, a=-weight)
