"""The third-order conductivity at three general frequencies, by method B.

With the field E along the axis of X, x = X|0⟩, and matrices in the bands at each k:

    i dψ/dt = Hψ + E(x + Xψ) − ρ_e F − F ρ_h − Σ[ρ_e] ψ − ψ Σ[ρ_h]
    F = Wψ + Ex      ρ_e = ψψ†      ρ_h = ψ†ψ      ⟨X⟩ = x†ψ + ψ†x + ψ†Xψ

Each order of ψ is G(z) = (z − H)⁻¹ on a source that the lower orders make. The third is needed
only as x†ψ, so its G acts on x instead.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import wraps
from itertools import permutations
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcexciton.arrays import Apply, Array, product
from hpcexciton.frozen import Frozen
from hpcexciton.response.lines import Lines


class Resolvent(Protocol):
    def __call__(self, z: complex, source_p: Array) -> Array:
        """G(z) on this rank's part of a vector."""

    def damping(self, z: complex, source_p: Array, psi_p: Array) -> Array:
        """Γψ, for the ψ that G(z) has made of the source. Without dephasing Γ is Im z."""


class Medium(Frozen):
    """All that the equation needs besides G, on this rank's k-points."""

    transition_cvk: Array
    dipoles: dict[str, Array]  # x, by axis
    position: Callable[[Array], dict[str, Array]]  # Xψ, by axis
    # Σ[ρ_e] and Σ[ρ_h]. Free particles have neither.
    among_electrons: Apply | None = None
    among_holes: Apply | None = None

    def driven(self, resolvent: Resolvent) -> "Driven":
        return Driven(self, resolvent)


class Wave(NamedTuple):
    """A unit field along an axis that varies as exp(−izt), with z = energy + i width."""

    energy: float
    width: float
    axis: str

    @property
    def z(self) -> complex:
        return complex(self.energy, self.width)

    @property
    def conjugate(self) -> "Wave":
        """The complex conjugate field. So ψ† for a wave is the adjoint of ψ for this one."""
        return self._replace(energy=-self.energy)


class Excited(Protocol):
    """A crystal in the light of one photon energy: `Driven`, or its like for another equation."""

    gross: float  # the sum of all terms' magnitudes, which errors are in proportion to

    def polarisation(self, axis: str, waves: Sequence[Wave]) -> complex: ...


class Drivable(Protocol):
    def driven(self, resolvent: Resolvent) -> Excited: ...


def cubic(driven: Excited, component: str, z: Sequence[complex], lines: Lines) -> complex:
    """This rank's part of σ_abcd/(g e⁴/ħA), with the fields b, c and d at the three z."""
    waves = [Wave(z.real, z.imag, axis) for z, axis in zip(z, component[1:], strict=True)]
    return 1j * lines.frequency(sum(z)) * driven.polarisation(component[0], waves) / 6


class Carriers(NamedTuple):
    """What two waves excite together: ρ_e and ρ_h, or else Σ of each."""

    electron_cck: Array
    hole_vvk: Array

    @property
    def adjoint(self) -> "Carriers":
        return Carriers(*map(dagger, self))

    def on(self, psi_cvk: Array) -> Array:
        return product(self.electron_cck, psi_cvk) + product(psi_cvk, self.hole_vvk)


def remembered(method: Callable[..., Any]) -> Callable[..., Any]:
    """Like `functools.cache`, but the long vectors are freed with their object."""

    @wraps(method)
    def once(self: Any, *waves: Wave) -> Any:
        if (method, waves) not in self.known:
            self.known[method, waves] = method(self, *waves)
        return self.known[method, waves]

    return once


class Driven:
    """The crystal in the light of one photon energy. All components share its states.

    The methods are collective. What they return is the sum over all orders of their waves.
    """

    def __init__(self, medium: Medium, resolvent: Resolvent) -> None:
        self.medium, self.resolvent = medium, resolvent
        self.known: dict[Any, Any] = {}
        self.gross = 0.0

    def polarisation(self, axis: str, waves: Sequence[Wave]) -> complex:
        """This rank's part of ⟨X⟩ along `axis`, summed over the six orders of the waves."""
        s = sum(wave.z for wave in waves)
        # x†G(s) is the adjoint of the first-order state at s*.
        out = Wave(s.real, -s.imag, axis)
        forwards = self._half(out, *sorted(waves))
        backwards = self._half(out.conjugate, *sorted(wave.conjugate for wave in waves))
        return forwards + backwards.conjugate()

    @remembered
    def _half(self, out: Wave, *waves: Wave) -> complex:
        """x†ψ⁽³⁾ + ψ⁽¹⁾†Xψ⁽²⁾. The rest of ⟨X⟩ is the conjugate of this for the conjugate waves."""
        total = -self._dot(self._first(out), self._blocking(*waves))
        for last, count in Counter(waves).items():
            others = list(waves)
            others.remove(last)
            total += count * self._dot(self._moved(out, last.conjugate), self._second(*others))
        return total

    @remembered
    def _first(self, wave: Wave) -> Array:
        psi_p = self.resolvent(wave.z, self.medium.dipoles[wave.axis])
        return psi_p.reshape(self.medium.transition_cvk.shape)

    @remembered
    def _position(self, wave: Wave) -> dict[str, Array]:
        return self.medium.position(self._first(wave).ravel())

    def _moved(self, one: Wave, other: Wave) -> Array:
        """EXψ⁽¹⁾: each wave moves the pairs that the other has made."""
        return self._position(one)[other.axis] + self._position(other)[one.axis]

    @remembered
    def _second(self, one: Wave, other: Wave) -> Array:
        return self.resolvent(one.z + other.z, self._moved(one, other))

    @remembered
    def _field(self, wave: Wave) -> Array:
        """F = Wψ + Ex, which the first-order equation gives without W."""
        psi_cvk, medium = self._first(wave), self.medium
        lost_p = self.resolvent.damping(wave.z, medium.dipoles[wave.axis], psi_cvk.ravel())
        detuning_cvk = (wave.energy - medium.transition_cvk).astype(psi_cvk.real.dtype)
        return detuning_cvk * psi_cvk + 1j * lost_p.reshape(psi_cvk.shape)

    @remembered
    def _density(self, ket: Wave, bra: Wave) -> Carriers:
        psi_cvk, dagger_vck = self._first(ket), dagger(self._first(bra))
        return Carriers(product(psi_cvk, dagger_vck), product(dagger_vck, psi_cvk))

    @remembered
    def _exchange(self, ket: Wave, bra: Wave) -> Carriers:
        if bra < ket:  # Σ[ρ†] = Σ[ρ]†, which saves half of the convolutions
            return self._exchange(bra, ket).adjoint
        medium, density = self.medium, self._density(ket, bra)
        assert medium.among_electrons is not None and medium.among_holes is not None
        return Carriers(
            medium.among_electrons(density.electron_cck), medium.among_holes(density.hole_vvk)
        )

    @remembered
    def _blocking(self, *waves: Wave) -> Array:
        """ρ_e F + F ρ_h + Σ[ρ_e] ψ + ψ Σ[ρ_h]."""
        total_cvk = np.zeros_like(self._first(waves[0]))
        for (ket, bra, last), count in Counter(permutations(waves)).items():
            total_cvk += count * self._density(ket, bra.conjugate).on(self._field(last))
            if self.medium.among_electrons is not None:
                total_cvk += count * self._exchange(ket, bra.conjugate).on(self._first(last))
        return total_cvk

    def _dot(self, bra: Array, ket: Array) -> complex:
        """NumPy sums in pairs, which keeps a long sum accurate in single precision."""
        term_p = bra.conj().ravel() * ket.ravel()
        self.gross += float(np.abs(term_p).sum())
        return complex(term_p.sum())


def dagger(matrix_ijk: Array) -> Array:
    """The adjoint at each k, for an array with k last."""
    return matrix_ijk.conj().swapaxes(0, 1)
