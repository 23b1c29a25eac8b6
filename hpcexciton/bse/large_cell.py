"""The direct kernel of a cell with many orbitals, on a mesh of few points.

There k is the short axis. So it comes first, where BLAS wants it, and the FFTs run along it
with the channels side by side.
"""

import math
from functools import partial

import numpy as np

from hpcexciton.arrays import Array, grid_indices, real_if_exact
from hpcexciton.bse.products import is_large, left_first
from hpcexciton.native.elementwise import scale
from hpcexciton.native.library import aligned_zeros
from hpcexciton.parallel.fft import FftLayout
from hpcexciton.parallel.transforms import Transform, from_real, in_place, to_real

MOST_POINTS = 36  # beyond these, all channels at once would take too much memory


class LargeCell:
    """One tile of the channels of `channels.Convolution`, on a rank that holds the whole mesh."""

    @staticmethod
    def suits(layout: FftLayout, electron_eck: Array, hole_hvk: Array) -> bool:
        is_small_mesh = layout.team.size == 1 and math.prod(layout.shape) <= MOST_POINTS
        return is_small_mesh and any(is_large(*x.shape[:2]) for x in (electron_eck, hole_hvk))

    def __init__(
        self, layout: FftLayout, electron_eck: Array, hole_hvk: Array, potential_ehr: Array
    ) -> None:
        dtype, shape = electron_eck.dtype, layout.shape
        index_kd = grid_indices(shape)[layout.points]
        self._twins = _twins(index_kd, shape, electron_eck, hole_hvk) if layout.half else {}
        # Where k is its own twin the states are real, and their products cost a quarter.
        self._factors = {
            k: [
                real_if_exact(factor) if self._twins.get(k) == k else factor
                for factor in (electron_eck[..., k].copy(), hole_hvk[..., k].T.conj().copy())
            ]
            for k in range(len(index_kd))
            if k <= self._twins.get(k, k)
        }
        self._pair_keh = aligned_zeros((len(index_kd), *potential_ehr.shape[:2]), dtype)
        self._steps = _convolution(layout, self._pair_keh, potential_ehr)

    def __call__(self, psi_cvk: Array, result_cvk: Array) -> None:
        psi_kcv, pair_keh = psi_cvk.transpose(2, 0, 1).copy(), self._pair_keh
        for k, (electron_ec, hole_vh) in self._factors.items():
            if (twin := self._twins.get(k, k)) != k:  # only the real part counts on the cells
                psi_kcv[k] += psi_kcv[twin].conj()
                pair_keh[twin] = 0
            _triple_product(electron_ec, psi_kcv[k], hole_vh, pair_keh[k])
        for step in self._steps:
            step()
        # C† M D is the conjugate of Cᵀ M* D*, and NumPy hands transposes to BLAS with no copy.
        for k, (electron_ec, hole_vh) in self._factors.items():
            np.conjugate(pair_keh[k], out=pair_keh[k])
            _triple_product(electron_ec.T, pair_keh[k], hole_vh.T, psi_kcv[k])
            result_cvk[..., self._twins.get(k, k)] = psi_kcv[k]
            np.conjugate(psi_kcv[k], out=result_cvk[..., k])


def _convolution(layout: FftLayout, pair_keh: Array, potential_ehr: Array) -> list[Transform]:
    """The steps that take the channels to the cells, multiply them by V, and take them back."""
    shape, count = layout.shape, pair_keh[0].size
    potential_1il = potential_ehr.reshape(count, -1).T.copy().reshape(1, shape[0], -1)
    cells_1il = pair_1il = pair_keh.reshape(1, -1, layout.width * count)
    if layout.half:
        cells_1il = aligned_zeros(potential_1il.shape, potential_1il.dtype)
        there, back = to_real(pair_1il, cells_1il), from_real(cells_1il, pair_1il)
    else:
        there, back = in_place(pair_1il, forward=False), in_place(pair_1il, forward=True)
    steps: list[Transform] = [there, partial(scale, cells_1il, potential_1il), back]
    for d in range(1, len(shape)):
        pair_pjl = pair_keh.reshape(-1, shape[d], math.prod(shape[d + 1 :]) * count)
        steps = [in_place(pair_pjl, forward=False), *steps, in_place(pair_pjl, forward=True)]
    return steps


def _twins(index_kd: Array, shape: tuple[int, ...], *factors_xk: Array) -> dict[int, int]:
    """For each point its −k, if that is held too and has exactly the conjugate states."""
    opposite_k = np.ravel_multi_index(tuple(-index_kd.T), shape, "wrap").tolist()
    return {
        k: twin
        for k, twin in enumerate(opposite_k)
        if twin < len(index_kd)
        and all(np.array_equal(x[..., k], x[..., twin].conj()) for x in factors_xk)
    }


def _triple_product(left_ij: Array, middle_jm: Array, right_ml: Array, out_il: Array) -> None:
    """In the cheaper order. Between real factors, only the real part counts."""
    if left_ij.dtype.kind == "f":
        middle_jm = middle_jm.real.copy()
    if left_first(*left_ij.shape, *right_ml.shape):
        np.matmul(left_ij @ middle_jm, right_ml, out=out_il)
    else:
        np.matmul(left_ij, middle_jm @ right_ml, out=out_il)
