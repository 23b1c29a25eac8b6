"""A Lanczos chain from each dipole vector, with the observables projected on their vectors.

The vectors are kept orthogonal only while that is cheap. After that H V = V T still holds, which
is all that a resolvent needs. The Ritz pairs give spectra; they are not physical excitons.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches, end_to_end, peak, times
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.bse.operators import Observables
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.native.elementwise import add_multiple
from hpcexciton.response.processes import Request
from hpcexciton.solvers.chain import Chain
from hpcexciton.solvers.projection import Projection
from hpcexciton.solvers.vectors import Vectors

ROUGH = 0.1  # of a driven state
NEGLIGIBLE = 1e-11  # a new direction this weak is round-off, and its chain has ended
ROUND_OFF = 100  # times the precision: the most that one step can lose of orthogonality
# Fitted to the jobs of `make bench ONLY=few_bands`: for each channel and k-point, and for Python.
_BYTES_PER_CHANNEL, _BYTES_PER_STEP = 40, 2**24


def at_once(vector_bytes: float) -> int:
    """How many products of an observable and a vector are held together. More make faster sums."""
    return int(np.clip(2**28 // vector_bytes, 8, 32))


def loose_enough(kept: int) -> int:
    """A compression mixes all that is kept, so it waits until this many vectors have piled up."""
    return max(16, kept // 4)


def _cheap_overlaps(hamiltonian: Hamiltonian, dtype: Any) -> float:
    """How many vectors can be read twice for about a fifth of the cost of a step."""
    c, v, _ = hamiltonian.transition_cvk.shape
    channels = math.prod(hamiltonian.direct.tiling.sites) if hamiltonian.direct else 0
    per_point = _BYTES_PER_CHANNEL * channels + _BYTES_PER_STEP / hamiltonian.kpoints.mesh.size
    return per_point / (c * v * np.dtype(dtype).itemsize)


class Focus(Frozen):
    """Keep only what this request needs, to within `accuracy` of each driven state."""

    request: Request
    accuracy: float


class Lanczos:
    """The recurrence H q_j = β_j−1 q_j−1 + α_j q_j + β_j q_j+1, for each chain in turn.

    It runs in double precision. The stored vectors have the precision of `observables`, and none
    are stored without them. All are folded, and so are real where H has time reversal.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        start: dict[str, Array],
        observables: Observables | None,
        focus: Focus | None = None,
    ) -> None:
        self.hamiltonian, self.observables = hamiltonian.for_light(), observables
        self.team, self.fold, self.names = hamiltonian.kpoints.team, hamiltonian.fold, list(start)
        # A compression holds resolvents only, which a width that varies with energy does not give.
        self.focus = focus if observables and focus and focus.request.lines.uniform else None
        self._axis_a = [name[1] for name in start]
        # P|0⟩ itself is odd under time reversal.
        self._phase_a = np.array([1j if name[0] == "P" else 1 for name in start])
        self._start_aq = [
            self.fold.fold(phase * start_p)
            for phase, start_p in zip(self._phase_a, start.values(), strict=True)
        ]
        norm_a = np.sqrt(self.team.sum([np.vdot(q, q).real for q in self._start_aq]))
        # β is zero for a chain that has ended, or that never began.
        self.beta_a = np.where(norm_a > NEGLIGIBLE * norm_a.max(), norm_a, 0.0)
        self.current_aq = [q / (norm or 1) for q, norm in zip(self._start_aq, norm_a, strict=True)]
        self.previous_aq = [np.zeros_like(vector_q) for vector_q in self.current_aq]
        self.chains = [Chain(np.zeros(0), np.zeros(0), np.zeros((0, len(start)), complex))] * len(
            start
        )
        dtype = observables.dtype if observables else complex
        stored = np.finfo(dtype).dtype if self.fold.dtype is float else dtype
        self.vectors_a = [Vectors(len(vector_q), stored) for vector_q in self.current_aq]
        self._orthogonal_until = 0 if self.focus else _cheap_overlaps(self.hamiltonian, dtype)
        # With no focus the matrices grow, and hold the first `projected_a` vectors of each chain.
        self.projected_a = np.zeros(len(start), int)
        self.matrix_oss = np.zeros((len(observables.names) if observables else 0, 0, 0), dtype)

    @property
    def _together(self) -> int:
        """The vectors that the observables act on in one go. All ranks must agree."""
        assert self.observables is not None
        kpoints, (c, v, _) = self.hamiltonian.kpoints, self.hamiltonian.transition_cvk.shape
        size = kpoints.longest * c * v * np.dtype(self.observables.dtype).itemsize
        return max(at_once(size) // len(self.observables.names), 1)

    @property
    def steps(self) -> int:
        return max(chain.steps for chain in self.chains)

    @property
    def exhausted(self) -> bool:
        return not self.beta_a.any()

    def step(self) -> None:
        for a in np.flatnonzero(self.beta_a):
            self._advance(int(a))

    def _advance(self, a: int) -> None:
        vector_q, chain = self.current_aq[a], self.chains[a]
        if self.observables is not None:
            self.vectors_a[a].append(vector_q)
        rest_q = self.hamiltonian.on_folded(vector_q)
        add_multiple(rest_q, -self.beta_a[a], self.previous_aq[a])
        # A chain's own start is its first vector. Measuring that overlap again would only
        # bring in the loss of orthogonality.
        overlap_a = [
            np.vdot(vector_q, start_q) if not chain.steps or b != a else 0
            for b, start_q in enumerate(self._start_aq)
        ]
        alpha, *overlap_a = self.team.sum([np.vdot(vector_q, rest_q).real, *overlap_a])
        add_multiple(rest_q, -alpha.real, vector_q)
        self._reorthogonalise(self.vectors_a[a], rest_q, abs(alpha))
        self.fold.clean(rest_q)
        beta = np.sqrt(self.team.sum(np.vdot(rest_q, rest_q).real))
        self.beta_a[a] = beta if beta > NEGLIGIBLE * abs(alpha) else 0.0
        rest_q.view(float)[:] *= 1 / (self.beta_a[a] or 1)
        self.previous_aq[a], self.current_aq[a] = vector_q, rest_q
        self.chains[a] = replace(
            chain,
            diagonal_j=np.append(chain.diagonal_j, alpha.real),
            coupling_j=np.append(chain.coupling_j, self.beta_a[a]),
            overlap_ja=np.vstack([chain.overlap_ja, overlap_a / self._phase_a]),
        )

    def _reorthogonalise(self, vectors: Vectors, rest_q: Array, scale: float) -> None:
        """Without this, converged states come back as copies, which waste a fifth of the steps."""
        if not 0 < vectors.count <= self._orthogonal_until:
            return
        overlap_s = self.team.overlaps(vectors[:], rest_q.astype(vectors.dtype))
        # More than round-off cannot be taken away, or H V = V T would fail. It can be left from
        # a checkpoint's earlier steps.
        if peak(overlap_s) < ROUND_OFF * np.finfo(vectors.dtype).eps * scale:
            rest_q -= overlap_s @ vectors[:]
        else:
            self._orthogonal_until = 0

    def compress(self) -> None:
        """With a focus, shrink the chains that have grown enough. No spectra can be had from fewer
        steps than they have now."""
        due = [
            (a, chain)
            for a, chain in enumerate(self.chains)
            if chain.steps - len(chain.kept_js) >= loose_enough(chain.kept_js.shape[1])
        ]
        if (focus := self.focus) is None or not due:
            return

        def compression(a: int, chain: Chain) -> Array:
            z_f = focus.request.energies(axes=self._axis_a[a])
            return chain.compression(z_f, focus.request.broadening, focus.accuracy)

        mixings = self.team.side_by_side(*(partial(compression, *one) for one in due))
        for (a, chain), mixing_st in zip(due, mixings, strict=True):
            self.vectors_a[a].compress(mixing_st)
            self.chains[a] = replace(chain, kept_js=chain.from_stored(mixing_st))

    def project(self, earlier: tuple[int, ...] = (), rough: bool = False) -> Projection:
        """The observables' matrices, good for the spectra now and after the `earlier` steps.

        With a focus, `rough` ones cost a third. They show only how much the spectra still change.
        """
        if self.observables is None:
            return Projection(dict(zip(self.names, self.chains, strict=True)), {})
        if self.focus is None:
            self._extend(self.observables)
            chains, matrix_oss = self.chains, self.matrix_oss
        else:
            focus = replace(self.focus, accuracy=ROUGH) if rough else self.focus
            chains, matrix_oss = self._on_driven(self.observables, focus, earlier)
        return Projection(
            dict(zip(self.names, chains, strict=True)),
            dict(zip(self.observables.names, matrix_oss, strict=True)),
        )

    def _columns(
        self,
        observables: Observables,
        ket_nq: Array,
        count_a: Array,
        wanted_ao: Array | None = None,
    ) -> Array:
        """This rank's part of ⟨s|O|n⟩, (o, s, n), for the first `count_a` vectors of each chain,
        and the observables that are wanted with it. All else is zero."""
        is_real = np.isrealobj(ket_nq)
        # Between even vectors position is real, and the momenta are imaginary.
        phase_o = np.array([1j if is_real and name[0] != "X" else 1 for name in observables.names])
        applied_onq = np.empty((len(phase_o), *ket_nq.shape), ket_nq.dtype)
        for some in batches(len(ket_nq), observables.together):
            applied_onp = observables(self.fold.unfold(ket_nq[some]), self.fold.reversal)
            for o in np.flatnonzero(phase_o != 1):
                applied_onp[o] *= 1j
            applied_onq[:, some] = self.fold.fold(applied_onp)
        places = end_to_end(vectors.count for vectors in self.vectors_a)
        shape = len(phase_o), places[-1].stop, len(ket_nq)
        column_osn = np.zeros(shape, float if is_real else complex)
        for a, (vectors, place) in enumerate(zip(self.vectors_a, places, strict=True)):
            o = np.arange(len(phase_o)) if wanted_ao is None else np.flatnonzero(wanted_ao[a])
            if len(o):
                some, count = slice(o[0], o[-1] + 1), count_a[a]  # a slice copies nothing
                found_son = vectors.overlaps(applied_onq[some], count)
                column_osn[some, place][:, :count] = found_son.swapaxes(0, 1)
        return column_osn / phase_o[:, None, None]

    def _extend(self, observables: Observables) -> None:
        """Add the rows and columns of the vectors that are new since the last call."""
        places = end_to_end(vectors.count for vectors in self.vectors_a)
        size, done_a = places[-1].stop, self.projected_a
        old_s = np.concatenate(
            [p.start + np.arange(n) for p, n in zip(places, done_a, strict=True)]
        )
        matrix_oss = np.zeros((len(observables.names), size, size), observables.dtype)
        matrix_oss[:, old_s[:, None], old_s] = self.matrix_oss
        for a, (vectors, place) in enumerate(zip(self.vectors_a, places, strict=True)):
            for first in range(done_a[a], vectors.count, self._together):
                # Each batch meets itself and the vectors before it. The rest is the adjoint.
                done_a[a] = last = min(first + self._together, vectors.count)
                here = slice(place.start + first, place.start + last)
                columns_osn = self.team.sum(self._columns(observables, vectors[first:last], done_a))
                columns_osn[:, here] = (columns_osn[:, here] + adjoint(columns_osn[:, here])) / 2
                matrix_oss[:, :, here], matrix_oss[:, here] = columns_osn, adjoint(columns_osn)
        self.matrix_oss = matrix_oss

    def _on_driven(
        self, observables: Observables, focus: Focus, earlier: tuple[int, ...]
    ) -> tuple[list[Chain], Array]:
        """Every term of a second-order spectrum has, on one side of the observable, a state that
        is driven at an incoming energy. So the observables act on those few states only. With K
        for their basis and M = ⟨stored|O|K⟩, the matrix M Kᵀ + K M† − K Kᵀ M Kᵀ serves as O."""

        def driven(chain: Chain, axis: str) -> Array:
            z_f = focus.request.energies(driving=True, axes=axis)
            if not (chain.steps and len(z_f)):
                return np.zeros((chain.stored(), 0))
            return chain.span([chain.driven(z_f, n) for n in (None, *earlier)], focus.accuracy)

        driven_ast = self.team.side_by_side(
            *(partial(driven, *one) for one in zip(self.chains, self._axis_a, strict=True))
        )
        count_a = np.array([vectors.count for vectors in self.vectors_a])
        columns = [np.zeros((len(observables.names), count_a.sum(), 0))]
        for vectors, driven_st, axis in zip(self.vectors_a, driven_ast, self._axis_a, strict=True):
            wanted_ao = np.array(
                [
                    [focus.request.couples(other + name[1] + axis) for name in observables.names]
                    for other in self._axis_a
                ]
            )
            for part in batches(driven_st.shape[1], self._together):
                ket_nq = vectors.combined(driven_st[:, part])
                columns.append(self._columns(observables, ket_nq, count_a, wanted_ao))
        basis_st = scipy.linalg.block_diag(*driven_ast)
        matrices = []
        for column_st in self.team.sum(np.concatenate(columns, axis=2)):
            column_st -= times(basis_st, times(basis_st.T, column_st)) / 2
            half_ss = times(basis_st, adjoint(column_st))
            matrices.append(half_ss + adjoint(half_ss))
        chains = [replace(c, driven_st=d) for c, d in zip(self.chains, driven_ast, strict=True)]
        return chains, np.array(matrices, observables.dtype)
