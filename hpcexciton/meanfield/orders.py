"""The equation of motion with all terms, order by order in the field.

With ψ the block cv of the density matrix, Σ = Σ[ψ + ψ† + ρ_e − ρ_h], and the rest as in
response/third_order.py:

    i dψ/dt = εψ + F + EXψ + Σ_cc ψ − ψ Σ_vv − ρ_e F − F ρ_h        F = Ex + Σ_cv

Each order solves (zJ − M) ρ = S for a source S that the lower orders make. M is symmetric, so the
polarisation along a is Tr ρ_a S, where ρ_a is the first-order state at minus the outgoing energy.
The second order thus needs first-order states only, and the third needs those of second order.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpcexciton.arrays import AXES, Array, product
from hpcexciton.bse.operators import Position
from hpcexciton.frozen import Frozen
from hpcexciton.meanfield.self_energy import SelfEnergy, as_column, as_pairs, metric
from hpcexciton.response.third_order import Carriers, Resolvent, Wave, dagger, remembered


class WholeMedium(Frozen):
    """All that the equation needs besides its resolvent, for the axes of `position`."""

    sigma: SelfEnergy
    position: Position

    def dipole_2cvk(self, axis: str) -> Array:
        dipole_cvk = self.position.bands.dipole_cvk(AXES.index(axis))
        return np.array([dipole_cvk] * 2, self.sigma.dtype)

    def driven(self, resolvent: Resolvent) -> "WholeDriven":
        return WholeDriven(self, resolvent)


class FirstOrder(Frozen):
    """The state that a unit field along `axis` drives, and what it does to other states."""

    medium: WholeMedium
    axis: str
    pairs_2cvk: Array

    @cached_property
    def sigma_nmk(self) -> Array:
        return self.medium.sigma.of_pairs(self.pairs_2cvk)

    @cached_property
    def moved(self) -> dict[str, Array]:
        """X on both amplitudes, by axis."""
        position = self.medium.position
        moved_a2p = position(self.pairs_2cvk.reshape(2, self.pairs_2cvk[0].size))
        return {
            axis: moved_2p.reshape(self.pairs_2cvk.shape)
            for axis, moved_2p in zip(position.axes, moved_a2p, strict=True)
        }

    def on(self, other: "FirstOrder") -> Array:
        """This field and this state's Σ on the other's pairs: Xψ + Σ_cc ψ − ψ Σ_vv."""
        felt = self.medium.sigma.within(self.sigma_nmk)
        resonant_cvk, antiresonant_cvk = other.pairs_2cvk
        return other.moved[self.axis] + [felt.on(resonant_cvk), felt.adjoint.on(antiresonant_cvk)]


def carriers(one_2cvk: Array, other_2cvk: Array) -> Carriers:
    """ρ_e = ψψ† and ρ_h = ψ†ψ, with one ψ from each of two states, in both orders."""
    one_vck, other_vck = dagger(one_2cvk[1]), dagger(other_2cvk[1])
    return Carriers(
        product(one_2cvk[0], other_vck) + product(other_2cvk[0], one_vck),
        product(other_vck, one_2cvk[0]) + product(one_vck, other_2cvk[0]),
    )


class Mixing(Frozen):
    """What two first-order states make together."""

    excited: Carriers
    felt: Carriers  # the blocks cc and vv of Σ of those carriers
    source_2cvk: Array  # of the second-order state

    @classmethod
    def of(cls, one: FirstOrder, other: FirstOrder) -> "Mixing":
        sigma, excited = one.medium.sigma, carriers(one.pairs_2cvk, other.pairs_2cvk)
        sigma_nmk = sigma.of_carriers(excited)
        moved_2cvk = 2 * one.on(one) if one is other else one.on(other) + other.on(one)
        return cls(excited, sigma.within(sigma_nmk), moved_2cvk + sigma.across(sigma_nmk))


def trace_terms(one_2cvk: Array, other_2cvk: Array) -> Array:
    """The terms of Tr AB, for two matrices that have only blocks across the gap."""
    return one_2cvk[1].conj() * other_2cvk[0] + other_2cvk[1].conj() * one_2cvk[0]


class WholeDriven:
    """The third order at one photon energy, as `Driven` gives it for the paper's terms.

    `resolvent` is (z − JM)⁻¹ on columns. The methods are collective.
    """

    def __init__(self, medium: WholeMedium, resolvent: Resolvent) -> None:
        self.medium, self.resolvent = medium, resolvent
        self.known: dict[object, object] = {}
        self.gross = 0.0

    def polarisation(self, axis: str, waves: Sequence[Wave]) -> complex:
        """This rank's part of ⟨X⟩ along `axis`, summed over the six orders of the waves."""
        s = sum(wave.z for wave in waves)
        out, total = Wave(-s.real, -s.imag, axis), 0j
        for last, count in Counter(waves).items():
            others = sorted(waves)
            others.remove(last)
            total += count * self._with_last(out, last, *others)
        return total

    @remembered
    def _with_last(self, out: Wave, last: Wave, *others: Wave) -> complex:
        """The second-order state on its way out, the carriers' interaction, and Pauli blocking."""
        outgoing, incoming = self._mixing(out, last), self._mixing(*others)
        blocked = carriers(self._first(out).pairs_2cvk, self._field(last))
        return (
            self._sum(trace_terms(outgoing.source_2cvk, self._second(*others)))
            + self._trace(outgoing.excited, incoming.felt)
            - self._trace(blocked, incoming.excited)
        )

    def _solve(self, z: complex, source_2cvk: Array) -> Array:
        bands = self.medium.sigma.bands
        return as_pairs(self.resolvent(z, metric(bands) * as_column(source_2cvk)), bands.shape)

    @remembered
    def _first(self, wave: Wave) -> FirstOrder:
        if wave.energy < 0:  # one solution holds the conjugate wave's too
            pairs_2cvk = self._first(wave.conjugate).pairs_2cvk[::-1]
        else:
            pairs_2cvk = self._solve(wave.z, self.medium.dipole_2cvk(wave.axis))
        return FirstOrder(self.medium, wave.axis, pairs_2cvk)

    @remembered
    def _field(self, wave: Wave) -> Array:
        """F = Ex + Σ_cv."""
        induced_2cvk = self.medium.sigma.across(self._first(wave).sigma_nmk)
        return self.medium.dipole_2cvk(wave.axis) + induced_2cvk

    @remembered
    def _mixing(self, one: Wave, other: Wave) -> Mixing:
        return Mixing.of(self._first(one), self._first(other))

    @remembered
    def _second(self, one: Wave, other: Wave) -> Array:
        return self._solve(one.z + other.z, self._mixing(one, other).source_2cvk)

    def _trace(self, one: Carriers, other: Carriers) -> complex:
        return sum(self._sum(a * b.swapaxes(0, 1)) for a, b in zip(one, other, strict=True))

    def _sum(self, terms: Array) -> complex:
        self.gross += float(np.abs(terms).sum())
        return complex(terms.sum())
