"""Position and momentum between electron-hole states."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, batches, k_last, product
from hpcexciton.bse.bands import Bands
from hpcexciton.crystal.mesh import central_differences
from hpcexciton.models.protocol import Bloch
from hpcexciton.parallel.slab import Halo

AXES = "xy"


class Position:
    """X = r_e − r_h as a covariant k-derivative, in Å:

        (X_a ψ)(k) = i Σ_b Σ_j w_b b_a c_j S_c(k, k + jb) ψ(k + jb) S_v(k + jb, k)

    The overlaps S make it Hermitian, free of the states' phases and safe at degeneracies.
    """

    def __init__(self, bands: Bands, order: int, axes: str = AXES, dtype: Any = complex) -> None:
        self.bands, self.dtype = bands, dtype
        self.axes = [AXES.index(axis) for axis in axes]
        steps_sd, weight_sa = bands.slab.mesh.gradient()
        weight_sa = weight_sa[:, self.axes]
        used_s = np.abs(weight_sa).max(axis=1) > 1e-12 * np.abs(weight_sa).max()
        self._weight_sa = weight_sa[used_s].astype(np.finfo(dtype).dtype)
        self._halo = Halo(bands.slab, steps_sd[used_s] * (order // 2))
        near = [
            self._halo.around(array, 0) for array in (bands.states.k_kd, bands.states.coeff_kng)
        ]
        self._links_s = [
            [self._link(near, j * step_d, c_j) for j, c_j in central_differences(order).items()]
            for step_d in steps_sd[used_s]
        ]
        position_kanm = bands.solution.position_kanm
        on_site = self.axes if position_kanm.shape[1] else []
        self._on_site = [OneBody(bands, position_kanm[:, axis], dtype) for axis in on_site]

    def _link(
        self, near: list[Callable[[Array], Array]], step_d: Array, weight: float
    ) -> tuple[Array, Array, Array | None]:
        here, window, slab = self.bands.states, self.bands.window, self.bands.slab
        (count_k, count_n, count_g), (rows, columns) = here.coeff_kng.shape, slab.shape
        overlap_knm = np.empty((count_k, count_n, count_n), complex)
        for some in batches(rows, 2**16 // (columns * count_n * count_g)):  # to stay in the cache
            part = slice(some.start * columns, some.stop * columns)
            k_ijd, coeff_ijng = (shifted(step_d)[some] for shifted in near)
            there = Bloch(k_ijd.reshape(-1, 2), coeff_ijng.reshape(-1, count_n, count_g))
            overlap_knm[part] = self.bands.model.overlap(
                here.select(part), there, step_d / slab.mesh.shape
            )
        overlap_nm1ij = k_last(overlap_knm).reshape(count_n, count_n, 1, rows, columns)
        electron_cc1ij = 1j * weight * overlap_nm1ij[window.c, window.c]
        hole_vv1ij = overlap_nm1ij[window.v, window.v].conj().swapaxes(0, 1)
        if window.valence == 1:  # a number, so it can join the other factor
            return step_d, (electron_cc1ij * hole_vv1ij).astype(self.dtype), None
        return step_d, electron_cc1ij.astype(self.dtype), hole_vv1ij.astype(self.dtype, order="C")

    def __call__(self, psi_np: Array) -> Array:
        """X_a ψ_n for each axis and vector, (a, n, p). Collective."""
        psi_cvnk = _by_band(psi_np.astype(self.dtype, copy=False), self.bands.shape)
        shifted = self._halo.around(psi_cvnk, 3)
        rows, columns = self.bands.slab.shape
        result_acvnij = np.zeros((len(self.axes), *psi_cvnk.shape[:3], rows, columns), self.dtype)
        for some in batches(rows, 2**14 // (columns * len(psi_cvnk))):  # to stay in the cache
            here = np.s_[..., some, :]
            term = np.empty_like(result_acvnij[0][here])
            for links, weight_a in zip(self._links_s, self._weight_sa, strict=True):
                along = np.zeros_like(term)
                for step_d, electron, hole in links:
                    product(electron[here], shifted(step_d)[here], out=term)
                    along += term if hole is None else product(term, hole[here])
                for result_cvnij, weight in zip(result_acvnij, weight_a, strict=True):
                    result_cvnij[here] += weight * along
        result_anp = np.moveaxis(result_acvnij, 3, 1).reshape(len(self.axes), *psi_np.shape)
        for a, on_site in enumerate(self._on_site):
            result_anp[a] += on_site(psi_np)
        return result_anp


class OneBody:
    """An operator that is diagonal in k, on the electron less on the hole: o_cc ψ − ψ o_vv."""

    def __init__(self, bands: Bands, operator_knm: Array, dtype: Any = complex) -> None:
        self._shape, window = bands.shape, bands.window
        self._electron_cc1k = k_last(operator_knm[:, window.c, window.c, None], dtype)
        self._hole_vv1k = k_last(operator_knm[:, window.v, window.v, None], dtype)

    def __call__(self, psi_np: Array) -> Array:
        psi_cvnk = _by_band(psi_np, self._shape)
        result_cvnk = product(self._electron_cc1k, psi_cvnk) - product(psi_cvnk, self._hole_vv1k)
        return np.moveaxis(result_cvnk, 2, 0).reshape(psi_np.shape)


def _by_band(psi_np: Array, shape: tuple[int, int, int]) -> Array:
    return np.moveaxis(psi_np.reshape(len(psi_np), *shape), 0, 2)


class Observables:
    """The operators that an exciton basis is projected on, by name.

    "Xx" is position along x and "Px" momentum. "Dx" is P − i[ε, X], which turns the commutator
    i[H, X] into the split momentum P + i[W, X]. It vanishes as the k-derivative becomes exact.
    """

    def __init__(
        self, bands: Bands, kinds: str, axes: str, order: int, dtype: Any = complex
    ) -> None:
        self.bands, self.kinds, self.axes, self.dtype = bands, kinds, axes, dtype
        self.names = [kind + axis for kind in kinds for axis in axes]
        # Stacks of vectors save calls, messages and reads of the overlaps. All ranks must agree.
        self._together = max(2**14 // int(bands.slab.team.max(bands.transition_cvk.size)), 2)
        if "X" in kinds:
            self._position = Position(bands, order, axes, dtype)
        if kinds.strip("X"):
            velocity_kanm = bands.solution.velocity_kanm
            self._momenta = [OneBody(bands, velocity_kanm[:, AXES.index(a)], dtype) for a in axes]

    def __call__(self, psi_np: Sequence[Array] | Array) -> Array:
        """Each operator on each vector, as (o, n, p) in the order of `names`. Collective."""
        result_onp = np.empty((len(self.names), len(psi_np), len(psi_np[0])), self.dtype)
        for some in batches(len(psi_np), self._together):
            for result_np, applied_np in zip(
                result_onp, self._apply(np.asarray(psi_np[some])), strict=True
            ):
                result_np[some] = applied_np
        return result_onp

    def _apply(self, psi_np: Array) -> list[Array]:
        applied = {}
        if "X" in self.kinds:
            applied["X"] = list(self._position(psi_np))
        if self.kinds.strip("X"):
            applied["P"] = [momentum(psi_np) for momentum in self._momenta]
        if "D" in self.kinds:
            energy_p = self.bands.transition_cvk.ravel()
            commutator_anp = energy_p * np.array(applied["X"]) - self._position(energy_p * psi_np)
            applied["D"] = list(np.array(applied["P"]) - 1j * commutator_anp)
        return [vector_np for kind in self.kinds for vector_np in applied[kind]]


def on_ground_state(bands: Bands, kinds: str, axes: str) -> dict[str, Array]:
    """X_a|0⟩ and P_a|0⟩, by name, for those of the two that are among `kinds`."""
    sources = {"X": bands.dipole_cvk, "P": bands.momentum_cvk}
    return {
        kind + axis: source(AXES.index(axis)).ravel()
        for kind, source in sources.items()
        if kind in kinds
        for axis in axes
    }
