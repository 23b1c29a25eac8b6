"""The electron-hole distance as a derivative in k."""

import math
from copy import copy
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.products import Factors, sandwich
from hpcexciton.bse.reversal import Reversal
from hpcexciton.crystal.mesh import central_differences
from hpcexciton.models.protocol import Bloch
from hpcexciton.parallel.kpoints import Neighbours


class Derivative:
    """A covariant central difference, along the axes with these `numbers`:

        (X_a ψ)(k) = i Σ_b Σ_j w_b b_a c_j S_c(k, k + jb) ψ(k + jb) S_v(k + jb, k)

    The overlaps S make it Hermitian, free of the states' phases and safe at degeneracies.
    """

    def __init__(self, bands: Bands, order: int, numbers: list[int], dtype: Any) -> None:
        self.bands, self.dtype = bands, dtype
        steps_sd, weight_sa = bands.kpoints.mesh.gradient()
        least = 1e-12 * np.abs(weight_sa).max()
        weight_sa = np.pad(weight_sa, ((0, 0), (0, 3 - weight_sa.shape[1])))  # none across a sheet
        weight_sa = np.transpose([bands.along(axis, weight_sa) for axis in numbers])
        used_s = np.abs(weight_sa).max(axis=1) > least
        j_j, c_j = np.transpose(list(central_differences(order).items()))
        j_jsd, c_jsa = j_j.astype(int)[:, None, None], c_j[:, None, None]
        order_j = np.argsort(j_j < 0, kind="stable")  # the steps forwards come first
        steps_td = (j_jsd * steps_sd[used_s])[order_j].reshape(-1, steps_sd.shape[1])
        self._weight_ta = (c_jsa * weight_sa[used_s])[order_j].reshape(-1, len(numbers))
        self._near = Neighbours(bands.kpoints, steps_td)
        self._electron, self._hole = self._links(steps_td)
        self._index_tk = self._near.index_tk

    def at(self, point_w: Array) -> "Derivative":
        """One that gives its result at only some of this rank's points."""
        some = copy(self)
        some._electron, some._hole = (
            self._electron.at(point_w),
            self._hole and self._hole.at(point_w),
        )
        some._index_tk = np.ascontiguousarray(self._index_tk[:, point_w])
        return some

    def _links(self, steps_td: Array) -> tuple[Factors, Factors | None]:
        """i S_c(k, k + step) and S_v(k + step, k). If S_v is a number, it joins S_c."""
        bands, near, (count_c, count_v, count_k) = self.bands, self._near, self.bands.shape
        count_t = len(steps_td)
        electron = Factors(count_t, (count_k, count_c, count_c), self.dtype)
        hole = Factors(count_t, (count_k, count_v, count_v), self.dtype) if count_v > 1 else None
        here = bands.states
        around = Bloch(*(np.ascontiguousarray(near.fetch(x.T).T) for x in vars(here).values()))
        number = {tuple(step_d): t for t, step_d in enumerate(steps_td)}
        for t, step_d in enumerate(steps_td):
            # A step back from k is the adjoint of the step that leads to k.
            if (back := number[tuple(-step_d)]) < t:
                continue
            electron_cck, hole_vvk = self._overlaps(around, near.index_tk[t], step_d)
            if hole is None:
                electron_cck *= hole_vvk
            else:
                hole.put(t, hole_vvk)
                hole.put(back, _returning(near, back, hole_vvk))
            electron.put(t, 1j * electron_cck)
            electron.put(back, 1j * _returning(near, back, electron_cck))
        return electron, hole

    def _overlaps(self, around: Bloch, index_k: Array, step_d: Array) -> tuple[Array, Array]:
        """S_c(k, k + step) and S_v(k + step, k), where k + step is at `index_k` of `around`."""
        bands, window, (count_c, count_v, count_k) = self.bands, self.bands.window, self.bands.shape
        electron_cck = np.empty((count_c, count_c, count_k), self.dtype)
        hole_vvk = np.empty((count_v, count_v, count_k), self.dtype)
        _, count_n, count_g = around.coeff_kng.shape
        for part in batches(count_k, 2**16 // (count_n * count_g)):  # to stay in the cache
            there = Bloch(*(x.take(index_k[part], axis=0) for x in vars(around).values()))
            overlap_knm = bands.model.overlap(
                bands.states.select(part), there, step_d / bands.kpoints.mesh.shape
            )
            electron_cck[..., part] = overlap_knm[:, window.c, window.c].transpose(1, 2, 0)
            hole_vvk[..., part] = overlap_knm[:, window.v, window.v].conj().T
        return electron_cck, hole_vvk

    def __call__(
        self, psi_ncvk: Array, result_ancvk: Array, even_under: Reversal | None = None
    ) -> None:
        """If ψ is even under time reversal, that turns the steps forwards into those backwards."""
        count = len(self._weight_ta) // (1 if even_under is None else 2)
        if not count:  # z alone takes no steps in a sheet
            return
        sandwich(
            self._electron,
            self._near.fetch(psi_ncvk),
            self._hole,
            result_ancvk,
            index_tk=self._index_tk[:count],
            weight_ta=self._weight_ta[:count],
        )
        if even_under is not None:
            for result_ncvk in result_ancvk:
                result_np = result_ncvk.reshape(len(result_ncvk), math.prod(self.bands.shape))
                result_ncvk += even_under(result_np).reshape(result_ncvk.shape)


def _returning(near: Neighbours, t: int, matrix_ijk: Array) -> Array:
    """The adjoint of the matrices at each point's neighbour t."""
    return near.fetch(matrix_ijk).take(near.index_tk[t], axis=-1).conj().swapaxes(0, 1)
