"""The Bethe-Salpeter Hamiltonian H = ε_c − ε_v + W + g V_x, as an operator."""

from dataclasses import field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, k_last
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels, Convolution
from hpcexciton.bse.fold import Fold, HalfMesh
from hpcexciton.bse.local_fields import LocalFields
from hpcexciton.bse.reversal import find_reversal
from hpcexciton.frozen import Frozen
from hpcexciton.models.protocol import Bloch, Model
from hpcexciton.models.sites import is_large_cell
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.screening.potential import Potential

LEAST_PART = 1e-11  # of ψ: one this small need not go through the kernel


class Hamiltonian(Frozen):
    """H on distributed vectors ψ_cvk. With no kernel it describes independent particles."""

    kpoints: KPoints
    transition_cvk: Array
    direct: Convolution | None = None
    exchange_xq: Array | None = None  # folded
    fold: Fold = field(default_factory=Fold)
    bright: Convolution | None = None  # a cheaper `direct`, for the states that light reaches
    local_fields: LocalFields | None = None  # in a large cell, in place of `exchange_xq`

    def for_light(self) -> "Hamiltonian":
        return replace(self, direct=self.bright or self.direct)

    @cached_property
    def energy_q(self) -> Array:
        """The transition energy of each folded coordinate. Collective."""
        return self.fold.diagonal(self.transition_cvk)

    def on_folded(self, folded_q: Array) -> Array:
        """H in the coordinates of `fold`, in double precision. Collective."""
        result_q = folded_q * self.energy_q
        if self.direct is not None:
            result_q += self.fold.kernel(self.direct, folded_q)
        if self.exchange_xq is not None:
            weight_x = self.kpoints.team.overlaps(self.exchange_xq, folded_q)
            result_q += weight_x @ self.exchange_xq
        if self.local_fields is not None:
            result_q += self.local_fields(folded_q)
        return result_q

    def __call__(self, psi_p: Array) -> Array:
        """Hψ, for this rank's part of any flattened vector. Collective."""
        fold = self.fold
        if self.direct is None or not isinstance(fold, HalfMesh):
            return self.on_folded(psi_p)
        # Any vector is a + ib, with a and b even. Often b is zero, but for a phase of the whole.
        phase, a_p, b_p = fold.even_parts(psi_p)
        squared_a, squared_b = self.kpoints.team.sum([np.vdot(x, x).real for x in (a_p, b_p)])
        round_off = max(float(np.finfo(self.direct.dtype).eps), LEAST_PART)
        image_p = fold.unfold(self.on_folded(fold.fold(a_p)))
        if squared_b <= round_off**2 * squared_a:
            other_p = self.transition_cvk.ravel() * b_p  # or else b would seem to cost nothing
        else:
            other_p = fold.unfold(self.on_folded(fold.fold(b_p)))
        return phase * (image_p + 1j * other_p)


def exchange_factors(
    model: Model,
    kpoints: KPoints,
    pair: tuple[Bloch, Bloch],
    potential: Potential,
    momentum_a: Array | None = None,
) -> Array:
    """F, such that the exchange kernel, with its spin factor g, is Σ_x F_xp F*_xp′."""
    momentum_a = np.zeros(len(kpoints.mesh.shape)) if momentum_a is None else momentum_a
    factor_cvxk = k_last(model.exchange(*pair, potential, momentum_a))
    count_c, count_v, count_x, _ = factor_cvxk.shape
    factor_xp = np.moveaxis(factor_cvxk, 2, 0).reshape(count_x, count_c * count_v * kpoints.size)
    return factor_xp * np.sqrt(model.spin_factor / kpoints.mesh.supercell.volume)


def optical_exchange(bands: Bands, potential: Potential | None) -> Array | None:
    """The exchange factors at Q = 0, if there is a potential for them."""
    if potential is None:
        return None
    return exchange_factors(
        bands.model, bands.kpoints, (bands.conduction, bands.valence), potential
    )


def assemble(
    bands: Bands, channels: Channels, exchange: Potential | None, dtype: Any
) -> Hamiltonian:
    """H at Q = 0, with time reversal put to use if it is a symmetry."""
    kpoints = bands.kpoints
    if (reversal := find_reversal(bands, channels)) is None:
        attracting = Hamiltonian(
            kpoints, bands.transition_cvk, Convolution(kpoints, channels, dtype)
        )
    else:
        attracting = Hamiltonian(
            kpoints,
            bands.transition_cvk,
            reversal.convolution(kpoints, channels, dtype),
            fold=HalfMesh(kpoints, reversal),
            bright=reversal.bright_convolution(bands, channels, dtype),
        )
    if exchange is None:
        return attracting
    fold = attracting.fold
    if is_large_cell(bands.model):
        return replace(attracting, local_fields=LocalFields(bands, fold, exchange, dtype))
    factor_xp = exchange_factors(bands.model, kpoints, (bands.conduction, bands.valence), exchange)
    return replace(
        attracting, exchange_xq=fold.factors(factor_xp) if isinstance(fold, HalfMesh) else factor_xp
    )
