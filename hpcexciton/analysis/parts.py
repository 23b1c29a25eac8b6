"""One value of the linear response or of SHG by method B, split into parts that add up to it.

Light drives the state ψ = G(z) X|0⟩, with G = (z − H)⁻¹, and its second harmonic G(2z) X ψ.
A pair's part is the polarisation that it carries. An exciton's part is its terms in the sums
of response/sums.py. docs/explain.md has the formulas.
"""

from collections.abc import Callable

import numpy as np

from hpcexciton.analysis.weights import sharing
from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.operators import Position, dipoles
from hpcexciton.frozen import Frozen
from hpcexciton.solvers.lowest import States
from hpcexciton.solvers.polarisability import levels_of


class Terms(Frozen):
    """Two ways to add up to the same sum, in eV and Å."""

    pair_p: Array  # of this rank's pairs
    # Of each listed level, and last of all other states. For SHG (l, l): the first index is the
    # level that one photon reaches, and the second that which the path goes on to.
    level_l: Array

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(self.pair_p + other.pair_p, self.level_l + other.level_l)

    def __mul__(self, factor: complex) -> "Terms":
        return Terms(factor * self.pair_p, factor * self.level_l)

    def conj(self) -> "Terms":
        return Terms(self.pair_p.conj(), self.level_l.conj())


class Splitter:
    """`resolvent(z, source_p)` is G(z) on a vector of pairs. All methods are collective."""

    def __init__(
        self, position: Position, resolvent: Callable[[complex, Array], Array], listed: States
    ) -> None:
        self._position, self._resolvent, self._listed = position, resolvent, listed
        self._dipole = dipoles(position.bands, position.axes)
        self._team = position.bands.kpoints.team
        self._known: dict[tuple[complex, str], Array] = {}

    def linear(self, component: str, z: complex) -> Terms:
        """R1 of `first_order`. The antiresonant term is the conjugate of that at −z*."""
        a, b = component[0], component[1]

        def at(z: complex) -> Terms:
            bra_p, psi_p = self._dipole[a].conj(), self._driven(z, b)
            return Terms(bra_p * psi_p, self._team.sum(self._by_level(psi_p) @ bra_p))

        return at(z) + at(-z.conjugate()).conj()

    def shg(self, component: str, z: complex) -> Terms:
        """R2 of `second_order`."""
        a, b, c = component[0], component[1], component[2]
        one_way = self._ordered(a, b, c, z)
        return one_way if b == c else (one_way + self._ordered(a, c, b, z)) * 0.5

    def _ordered(self, a: str, b: str, c: str, z: complex) -> Terms:
        def across_gap(z: complex) -> Terms:
            psi_p = self._driven(z, c)
            harmonic_p = self._resolvent(2 * z, self._moved(b, psi_p[None])[0])
            level_ll = self._between(self._driven(2 * z.conjugate(), a), b, psi_p)
            return Terms(self._dipole[a].conj() * harmonic_p, level_ll)

        # The polarisation within the bands. X holds a derivative in k, so both sides share it.
        left_p, right_p = self._driven(-z.conjugate(), b), self._driven(z, c)
        moved_left_p, moved_right_p = self._moved(a, np.array([left_p, right_p]))
        within = Terms(
            (left_p.conj() * moved_right_p + moved_left_p.conj() * right_p) / 2,
            self._between(left_p, a, right_p),
        )
        return across_gap(z) + across_gap(-z.conjugate()).conj() + within

    def _driven(self, z: complex, axis: str) -> Array:
        if (z, axis) not in self._known:
            self._known[z, axis] = self._resolvent(z, self._dipole[axis])
        return self._known[z, axis]

    def _moved(self, axis: str, psi_np: Array) -> Array:
        return self._position(psi_np, 4)[self._position.axes.index(axis)]

    def _by_level(self, psi_p: Array) -> Array:
        """Its projection on each listed level, and the rest."""
        state_np = self._listed.state_np
        share_n = self._team.overlaps(state_np, psi_p)
        parts = [share_n[level] @ state_np[level] for level in levels_of(self._listed.energy_n)]
        return np.array([*parts, psi_p - sum(parts)])

    def _between(self, left_p: Array, axis: str, right_p: Array) -> Array:
        """⟨left|X|right⟩ by the level of right, and then by that of left."""
        moved_lp = self._moved(axis, self._by_level(right_p))
        return self._team.sum(moved_lp @ self._by_level(left_p).conj().T)


def by_bands_and_k(bands: Bands, pair_p: Array) -> tuple[Array, Array]:
    """The sums over the whole mesh, (c, v), and over the bands at this rank's k-points."""
    pair_cvk, energy_kn = pair_p.reshape(bands.shape), bands.solution.energy_kn
    electron_kcc, hole_kvv = (sharing(energy_kn[:, n]) for n in (bands.window.c, bands.window.v))
    pair_kcv = electron_kcc @ np.moveaxis(pair_cvk, 2, 0) @ hole_kvv
    return bands.kpoints.team.sum(pair_kcv.sum(axis=0)), pair_cvk.sum(axis=(0, 1))
