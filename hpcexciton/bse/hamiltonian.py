"""The Bethe-Salpeter Hamiltonian H = ε_c − ε_v + W + g V_x, as an operator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcexciton.arrays import Apply, Array, k_last
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels, Convolution
from hpcexciton.bse.products import scale
from hpcexciton.bse.reversal import Reversal, find_reversal
from hpcexciton.models.protocol import Bloch, Model
from hpcexciton.parallel.slab import Slab
from hpcexciton.screening.potential import Potential


@dataclass(frozen=True)
class Hamiltonian:
    """H on distributed vectors ψ_cvk. With no kernel it describes independent particles."""

    slab: Slab
    transition_cvk: Array
    direct: Apply | None = None
    exchange_xp: Array | None = None
    reversal: Reversal | None = None  # given if `direct` takes only even vectors
    bright: Apply | None = None  # a cheaper `direct`, for the states that light reaches
    round_off: float = 1e-11  # of the kernel: a part of ψ this small need not go through it

    def for_light(self) -> "Hamiltonian":
        return replace(self, direct=self.bright or self.direct)

    def __call__(self, psi_p: Array) -> Array:
        """Hψ, for this rank's part of a flattened vector. Collective."""
        if self.reversal is None:
            return self.on_even(psi_p)
        # Any vector is a + ib, with a and b even. Often b is zero, but for a phase of the whole.
        phase, a_p, b_p = self.even_parts(psi_p)
        image_p = self.on_even(a_p)
        squared_a, squared_b = self.slab.team.sum([np.vdot(x, x).real for x in (a_p, b_p)])
        if squared_b <= self.round_off**2 * squared_a:
            rest_p = 1j * self.transition_cvk.ravel() * b_p  # or else b would seem to cost nothing
            return phase * ((image_p + self.reversal(image_p)) / 2 + rest_p)
        other_p = 1j * self.on_even(b_p)
        return phase / 2 * (image_p + other_p + self.reversal(image_p - other_p))

    def even_parts(self, psi_p: Array) -> tuple[complex, Array, Array]:
        """ψ = phase (a + ib), with the phase that makes b least."""
        assert self.reversal is not None
        turned_p = self.reversal(psi_p)
        phase = complex(np.exp(0.5j * np.angle(self.slab.team.sum(np.vdot(turned_p, psi_p)))))
        psi_p, turned_p = psi_p * (0.5 / phase), turned_p * (0.5 * phase)
        return phase, psi_p + turned_p, -1j * (psi_p - turned_p)

    def on_even(self, psi_p: Array) -> Array:
        """Hψ. If there is a `reversal`, ψ must be even under it, and only the even part holds."""
        psi_cvk = psi_p.reshape(self.transition_cvk.shape)
        result_cvk = np.array(psi_cvk, complex, order="C")
        scale(result_cvk, self.transition_cvk)
        if self.direct is not None:
            result_cvk += self.direct(psi_cvk)
        result_p = result_cvk.ravel()
        if self.exchange_xp is not None:
            weight_x = self.slab.team.sum(self.exchange_xp @ psi_p.conj()).conj()
            result_p += weight_x @ self.exchange_xp
        return result_p


def exchange_factors(
    model: Model,
    slab: Slab,
    pair: tuple[Bloch, Bloch],
    potential: Potential,
    momentum_a: Array | None = None,
) -> Array:
    """F, such that the exchange kernel, with its spin factor g, is Σ_x F_xp F*_xp′."""
    momentum_a = np.zeros(len(slab.mesh.shape)) if momentum_a is None else momentum_a
    factor_cvxk = k_last(model.exchange(*pair, potential, momentum_a))
    count_c, count_v, count_x, _ = factor_cvxk.shape
    factor_xp = np.moveaxis(factor_cvxk, 2, 0).reshape(count_x, count_c * count_v * slab.size)
    return factor_xp * np.sqrt(model.spin_factor / slab.mesh.supercell.volume)


def optical_exchange(bands: Bands, potential: Potential | None) -> Array | None:
    """The exchange factors at Q = 0, if there is a potential for them."""
    if potential is None:
        return None
    return exchange_factors(bands.model, bands.slab, (bands.conduction, bands.valence), potential)


def assemble(
    bands: Bands, channels: Channels, exchange: Potential | None, dtype: Any
) -> Hamiltonian:
    """H at Q = 0, with time reversal put to use if it is a symmetry."""
    reversal = find_reversal(bands, channels)
    direct = (reversal.convolution if reversal else Convolution)(bands.slab, channels, dtype)
    exchange_xp = optical_exchange(bands, exchange)
    round_off = max(float(np.finfo(dtype).eps), Hamiltonian.round_off)
    bright = reversal.bright_convolution(bands, channels, dtype) if reversal else None
    return Hamiltonian(
        bands.slab, bands.transition_cvk, direct, exchange_xp, reversal, bright, round_off
    )
