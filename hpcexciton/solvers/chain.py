"""One Lanczos chain in its own coordinates, where H is a tridiagonal matrix T.

A spectrum needs only the driven states (z − H)⁻¹|start⟩ at its own energies z. Their coordinates
y(z) = (z − T)⁻¹ e₁ cost nothing, and span far fewer directions than the chain has vectors.
"""

from dataclasses import field

import numpy as np

from hpcexciton.arrays import Array, times
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy

SHORT = 200  # steps: up to here a dense eigensolver costs less than loading a banded one


class Chain(Frozen):
    """Of the first len(`kept_js`) vectors only the combinations s in `kept_js` are stored. Those
    after them are stored as they are. Together these are the chain's stored vectors."""

    diagonal_j: Array  # ⟨j|H|j⟩
    coupling_j: Array  # to the next vector
    overlap_ja: Array  # with the start of each chain
    kept_js: Array = field(default_factory=lambda: np.zeros((0, 0)))
    # If given, the observables have acted only on these combinations of the stored vectors.
    driven_st: Array | None = None

    @property
    def steps(self) -> int:
        return len(self.diagonal_j)

    @property
    def ended(self) -> bool:
        """Whether H leads to no new direction, so that the chain is exact."""
        return not self.steps or self.coupling_j[-1] == 0

    def stored(self, steps: int | None = None) -> int:
        """How many stored vectors the first `steps` steps take."""
        return len(self.diagonal_j[:steps]) - len(self.kept_js) + self.kept_js.shape[1]

    def to_stored(self, array_jx: Array) -> Array:
        """From the coordinates of the first len(array) vectors to those of the stored ones."""
        early = len(self.kept_js)
        return np.r_[times(self.kept_js.T, array_jx[:early]), array_jx[early:]]

    def from_stored(self, array_sx: Array) -> Array:
        early = self.kept_js.shape[1]
        return np.r_[times(self.kept_js, array_sx[:early]), array_sx[early:]]

    def ritz_pairs(self, steps: int | None = None) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors (s, n) of H among the stored vectors."""
        diagonal_j, coupling_j = self.diagonal_j[:steps], self.coupling_j[:steps]
        if len(diagonal_j) < 2:
            return diagonal_j, np.eye(len(diagonal_j))
        if not len(self.kept_js) and len(diagonal_j) > SHORT:
            return scipy.linalg.eig_banded([diagonal_j, coupling_j], lower=True)
        vector_js = self.from_stored(np.eye(self.stored(steps)))
        image_js = diagonal_j[:, None] * vector_js
        image_js[1:] += coupling_j[:-1, None] * vector_js[:-1]
        image_js[:-1] += coupling_j[:-1, None] * vector_js[1:]
        return np.linalg.eigh(self.to_stored(image_js))

    def solve(self, z_f: Array, steps: int | None = None) -> tuple[Array, Array]:
        """(z − T)⁻¹ on the first and on the last vector, each as (j, f)."""
        diagonal_j, between_j = self.diagonal_j[:steps], self.coupling_j[:steps][:-1]
        last_jf = _first_column(z_f, diagonal_j[::-1], between_j[::-1])[::-1]
        return self.on_first(z_f, steps), last_jf

    def on_first(self, z_f: Array, steps: int | None = None) -> Array:
        return _first_column(z_f, self.diagonal_j[:steps], self.coupling_j[:steps][:-1])

    def driven(self, z_f: Array, steps: int | None = None) -> Array:
        """The driven states, each of unit length, (j, f)."""
        driven_jf = self.on_first(z_f, steps)
        return driven_jf / np.linalg.norm(driven_jf, axis=0)

    def compression(self, z_f: Array, broadening: float, accuracy: float) -> Array:
        """The SVD compression (s, t) of the Krylov basis, which holds for any later steps too.

        However long the chain grows, the first part of y is (z − T)⁻¹(e₁ + β y_next e_last), with
        this shorter T. And |y_next| is at most 1/η times what drives the rest of the chain.
        """
        first_jf, last_jf = self.solve(z_f)
        coupling = self.coupling_j[-1]
        next_f = np.minimum(coupling * np.abs(first_jf[-1]), 1) / broadening
        norm_f = np.linalg.norm(first_jf, axis=0)
        return self.span([first_jf / norm_f, last_jf * coupling * next_f / norm_f], accuracy)

    def span(self, states: list[Array], accuracy: float) -> Array:
        """Real orthonormal combinations (s, t) of stored vectors that hold these states (j, f)
        and their conjugates. The start and H times it are in there too, for methods C and D."""
        length = max(map(len, states))
        states = [np.eye(length, 2), *(np.pad(s, ((0, length - len(s)), (0, 0))) for s in states)]
        wanted_sx = self.to_stored(np.hstack([part for s in states for part in (s.real, s.imag)]))
        triangle_xs = scipy.linalg.qr(wanted_sx.T, mode="r")[0][: len(wanted_sx)]
        _, weight_t, direction_ts = scipy.linalg.svd(
            triangle_xs, full_matrices=False, lapack_driver="gesvd"
        )
        return direction_ts[weight_t > accuracy].T

    def misfit(self, z_f: Array, acted_on: bool) -> float:
        """The largest part of any driven state that the stored vectors miss, or with `acted_on`
        that those miss which the observables have acted on."""
        basis_st = self.driven_st if acted_on else None
        if not len(z_f) or (not len(self.kept_js) and basis_st is None):
            return 0.0
        driven_jf = self.driven(z_f)
        held_sf = self.to_stored(driven_jf)
        if basis_st is not None:
            held_sf = times(basis_st, times(basis_st.T, held_sf))
        return float(np.linalg.norm(driven_jf - self.from_stored(held_sf), axis=0).max())


def _first_column(z_f: Array, diagonal_j: Array, between_j: Array) -> Array:
    """Of (z − T)⁻¹, by Haydock's continued fraction. No denominator is smaller than Im z."""
    z_f = z_f + 1e-100j * (z_f.imag == 0)  # a static field, with all terms, would divide by zero
    ratio_jf = z_f - diagonal_j[:, None]
    below_f = 0
    for ratio_f, coupling in zip(ratio_jf[::-1], [*between_j[::-1].tolist(), 1], strict=False):
        ratio_f -= below_f
        np.divide(coupling, ratio_f, out=ratio_f)
        below_f = coupling * ratio_f
    return np.cumprod(ratio_jf, axis=0, out=ratio_jf)
