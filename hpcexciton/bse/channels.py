"""The form to which every model reduces its direct kernel, and its action by FFT."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, k_last, product
from hpcexciton.parallel.fft import SlabFft
from hpcexciton.parallel.halves import Halves
from hpcexciton.parallel.slab import Slab


@dataclass(frozen=True)
class Channels:
    """The direct kernel as one convolution for each electron site e and hole site h:

        (Wψ)_cv(k) = −Σ_eh C*_ec(k) D_hv(k) Σ_k′ V_eh(k−k′) Σ_c′v′ C_ec′(k′) D*_hv′(k′) ψ_c′v′(k′)

    with V_eh(q) = (1/N) Σ_R V_eh(R) exp(−iq·R).
    """

    electron_kce: Array  # C
    hole_kvh: Array  # D
    potential_eihj: Array  # V(R) in eV, on the cells (i, j) that `SlabFft` gives this rank


class Convolution:
    """Applies W in N log N time. One electron site at a time keeps the work in the cache."""

    def __init__(self, slab: Slab, channels: Channels, dtype: Any = complex) -> None:
        self.dtype = np.dtype(dtype)
        self._fft = SlabFft(slab, channels.hole_kvh.shape[2], dtype)
        self._electron_eck = k_last(channels.electron_kce.swapaxes(1, 2), dtype)
        self._hole_vhk = k_last(channels.hole_kvh, dtype)
        self._conjugate_cek = self._electron_eck.conj().swapaxes(0, 1)
        self._conjugate_vhk = self._hole_vhk.conj()
        self._potential_eihj = []
        for given_ihj in channels.potential_eihj:
            potential_ihj = np.empty_like(self._fft.cells_isj.real)  # in the same memory order
            self._potential_eihj.append(np.divide(given_ihj, -slab.mesh.size, out=potential_ihj))

    def __call__(self, psi_cvk: Array) -> Array:
        fft = self._fft
        on_site_evk = product(self._electron_eck, psi_cvk.astype(self.dtype, copy=False))
        for on_site_vk, potential_ihj in zip(on_site_evk, self._potential_eihj, strict=True):
            product(on_site_vk[None], self._conjugate_vhk, out=fft.values_sk[None])
            pair_ihj = fft.to_cells()
            pair_ihj *= potential_ihj
            np.einsum("vhk,hk->vk", self._hole_vhk, fft.to_mesh(), out=on_site_vk)
        return np.einsum("cek,evk->cvk", self._conjugate_cek, on_site_evk)


class EvenConvolution:
    """Applies W to a vector that is even under time reversal, and so is real in real space.

    That takes only half of the mesh, so each half takes every second electron site. The result
    is Wψ plus a part that is odd under time reversal, which the caller must remove.
    """

    def __init__(self, slab: Slab, channels: Channels, dtype: Any = complex) -> None:
        self.dtype, self._halves = np.dtype(dtype), Halves(slab)
        halves, real = self._halves, np.finfo(dtype).dtype
        mine = slice(halves.group, None, halves.groups)
        electron_eck, hole_hvk = (
            halves.take(factor.T.astype(dtype))
            for factor in (channels.electron_kce, channels.hole_kvh)
        )
        potential_eihj = [
            # Doubled, since the even part of g is half of g + Tg.
            halves.take_cells(np.multiply(potential_ihj, 2, dtype=real), e % halves.groups)
            for e, potential_ihj in enumerate(channels.potential_eihj)
        ]
        on_half = Channels(electron_eck[mine].T, hole_hvk.T, np.array(potential_eihj[mine]))
        del potential_eihj
        self._convolution = Convolution(halves.slab, on_half, dtype)

    def __call__(self, psi_cvk: Array) -> Array:
        half_cvk = self._halves.take(psi_cvk.astype(self.dtype, copy=False))
        return self._halves.give_back(self._convolution(half_cvk))
