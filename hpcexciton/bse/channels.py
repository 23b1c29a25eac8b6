"""The form to which every model reduces its direct kernel, and its action by FFT."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.large_cell import LargeCell
from hpcexciton.bse.products import Factors, sandwich
from hpcexciton.bse.tiles import choose_tiling, parts
from hpcexciton.frozen import Frozen
from hpcexciton.native.elementwise import scale
from hpcexciton.parallel.fetch import Fetch
from hpcexciton.parallel.fft import Fft, FftLayout, half_rows, own_mirrors
from hpcexciton.parallel.kpoints import FromHalf, KPoints

# Channels are transformed together up to this size. Large batches read the factors less often
# and send fewer messages. Where neither matters, small ones stay in the cache.
BATCH_BYTES, CACHE_BYTES = 2**25, 2**19


def batch_bytes(count_c: int, count_v: int, sharing: int) -> int:
    return BATCH_BYTES if sharing > 1 else min(CACHE_BYTES * (count_c * count_v) ** 2, BATCH_BYTES)


class Channels(Frozen):
    """The direct kernel as one convolution for each electron site e and hole site h:

        (Wψ)_cv(k) = −Σ_eh C*_ec(k) D_hv(k) Σ_k′ V_eh(k−k′) Σ_c′v′ C_ec′(k′) D*_hv′(k′) ψ_c′v′(k′)

    with V_eh(q) = (1/N) Σ_R V_eh(R) exp(−iq·R).
    """

    electron_kce: Array  # C
    hole_kvh: Array  # D
    potential_ehr: Array  # V(R) in eV. Cells are numbered and shared out as k-points are.


class _Batch(Frozen):
    """Channels that are transformed together."""

    electron: Factors  # C, as (e, c)
    hole: Factors  # D†, as (v, h)
    potential_isj: Array  # −V(R)/N
    fft: Fft
    is_first: bool

    def __call__(self, psi_cvk: Array, result_cvk: Array) -> None:
        """The first batch sets the result, and the others add to it."""
        electron, hole = self.electron, self.hole
        pair_ehk = self.fft.values_sk.reshape(electron.rows, hole.columns, electron.points)
        sandwich(electron, psi_cvk[None], hole, pair_ehk[None, None])
        scale(self.fft.to_cells(), self.potential_isj)
        self.fft.to_mesh()
        sandwich(
            electron,
            pair_ehk[None],
            hole,
            result_cvk[None, None],
            adjoint=True,
            add=not self.is_first,
        )


class Convolution:
    """Applies W in N log N time. Each group of ranks fetches ψ, and does its tile of channels.

    If ψ is `folded`, it and the result are held as `fold.HalfMesh` holds them. With `real`, the
    channels are real in real space too, so the FFTs need only that half of the mesh. Otherwise
    the rest of ψ is filled in as ψ*(−k), and the result there is added to that at −k.
    """

    def __init__(
        self,
        kpoints: KPoints,
        channels: Channels,
        dtype: Any = complex,
        folded: bool = False,
        real: bool = False,
    ) -> None:
        self.dtype, team, shape = np.dtype(dtype), kpoints.team, kpoints.mesh.shape
        (_, count_c, count_e), (_, count_v, count_h) = (
            channels.electron_kce.shape,
            channels.hole_kvh.shape,
        )
        rows, width = half_rows(shape[0]) if real else shape[0], kpoints.mesh.size // shape[0]
        self.tiling = choose_tiling((count_e, count_h), (count_c, count_v), rows, width, team.size)
        group_r = self.tiling.group_r
        self.layout = layout = FftLayout(team.split(group_r), shape, real)
        owned_r = team.shares((half_rows(shape[0]) if folded else rows) * width)
        self._fetch = (
            FromHalf(team, shape, layout.rows)
            if folded and not real
            else Fetch(team, owned_r, [layout.points])
        )
        self.shape = (count_c, count_v, owned_r[team.rank].stop - owned_r[team.rank].start)
        # These rows weigh √2 less than the rest. The factors make up for it on the way in, and
        # so double them on the way out. With spin, that stands for the channels left out.
        own_i = np.arange(layout.rows.start, layout.rows.stop)
        light_i = np.flatnonzero(folded & own_mirrors(own_i, shape[0]))
        self._light = [slice(row * width, (row + 1) * width) for row in light_i]

        precision = np.finfo(dtype).dtype
        for group in range(self.tiling.groups):
            (e, h), mine = self.tiling.tile(group), group == group_r[team.rank]
            points, cells = (
                kpoints.fetch(mine * spans) for spans in ([layout.points], layout.cells)
            )
            found = (
                points(channels.electron_kce[:, :, e].T.astype(dtype)),
                points(channels.hole_kvh[:, :, h].T.astype(dtype)),
                cells(
                    np.multiply(
                        channels.potential_ehr[e, h], -1 / kpoints.mesh.size, dtype=precision
                    )
                ),
            )
            if mine:
                for row in self._light:
                    found[0][..., row] *= np.sqrt(2)
                self._batches = self._in_batches(*found, kpoints.threads)

    def _in_batches(
        self, electron_eck: Array, hole_hvk: Array, potential_ehr: Array, threads: int
    ) -> Sequence[_Batch | LargeCell]:
        layout, dtype = self.layout, self.dtype
        if LargeCell.suits(layout, electron_eck, hole_hvk):
            return [LargeCell(layout, electron_eck, hole_hvk, potential_ehr)]
        (count_e, count_c, _), (count_h, count_v, _) = electron_eck.shape, hole_hvk.shape
        size = count_e * count_h * layout.rows_r[0].stop * layout.width * dtype.itemsize
        number = -(-size // batch_bytes(count_c, count_v, layout.team.size))
        # Each batch contracts ψ with its own few sites first, so cut the side with more bands.
        cuts = (min(number, count_e), 1) if count_c >= count_v else (1, min(number, count_h))
        electrons = [
            (e, Factors.of(electron_eck[e].transpose(2, 0, 1), dtype))
            for e in parts(count_e, cuts[0])
        ]
        holes = [(h, Factors.of(hole_hvk[h].T.conj(), dtype)) for h in parts(count_h, cuts[1])]
        fft_for = cache(lambda count: Fft(layout, count, dtype, threads))
        batches: list[_Batch] = []
        for e, electron in electrons:
            for h, hole in holes:
                fft = fft_for(electron.rows * hole.columns)
                rows, count, columns = fft.cells_isj.shape
                potential_isj = fft.like_cells(fft.cells_isj.shape, potential_ehr.dtype)
                potential_isj.swapaxes(0, 1)[...] = potential_ehr[e, h].reshape(
                    count, rows, columns
                )
                batches.append(_Batch(electron, hole, potential_isj, fft, is_first=not batches))
        return batches

    def __call__(self, psi_cvk: Array) -> Array:
        psi_cvk = self._fetch(psi_cvk.astype(self.dtype, order="C", copy=False))
        result_cvk = np.empty_like(psi_cvk)
        for batch in self._batches:
            batch(psi_cvk, result_cvk)
        for row in self._light if self.layout.half else ():
            result_cvk[..., row] *= 0.5
        return self._fetch.add_up(result_cvk)
