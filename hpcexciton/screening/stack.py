"""The electrostatics of polarisable layers between a substrate and a cover."""

from functools import cached_property

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.screening import hankel
from hpcexciton.screening.anisotropic import AnisotropicBulk
from hpcexciton.screening.screen import Screen
from hpcexciton.units import COULOMB

_ANGLES = 64  # directions of q in half a turn, for anisotropic layers


class Stack(Screen, Frozen, eq=False):
    """Layers l with screening lengths r_l, and the potential W between their middles.

    A layer is a sheet, or a slab of thickness t with ε = 1 + 2r/t in the plane and its own ε_z.
    The substrate begins under the lowest layer and the cover on the highest. `inside` is the
    permittivity between the layers.
    """

    height_l: Array
    r0_laa: Array
    substrate: float = 1.0
    cover: float = 1.0
    inside: float = 1.0
    thickness: tuple[float, ...] = ()  # of each layer, with 0 for a sheet; or none, for all sheets
    epsilon_z: tuple[float, ...] = ()

    @property
    def isotropic(self) -> bool:
        return bool((self.r0_laa == self.r0_laa[:, :1, :1] * np.eye(2)).all())

    @property
    def stretch_aa(self) -> Array:
        """A slight stretch, which chooses between equally near images by the axes of r₀.

        An anisotropic W differs between them, and round-off would break the symmetry.
        """
        r0_aa = self.r0_laa.sum(axis=0)
        return np.eye(2) if self.isotropic else np.eye(2) + 1e-7 * r0_aa / np.trace(r0_aa)

    def kinds(self, site_sa: Array) -> Array:
        """The layer nearest to each site."""
        return np.abs(site_sa[:, 2:] - self.height_l).argmin(axis=1)

    def of_q(self, q_xa: Array) -> Array:
        """W(q) in eV Å², (x, l, l), for q ≠ 0."""
        own_lx, decay_lx = self._solution(q_xa)
        rank_l = self.height_l.argsort().argsort()
        upper_ll = np.where(rank_l[:, None] > rank_l, *np.indices((len(rank_l),) * 2))
        return (own_lx[upper_ll] * np.exp(-abs(decay_lx[:, None] - decay_lx))).T

    def _solution(self, q_xa: Array) -> tuple[Array, Array]:
        """W_ll, and exponents d such that W_lm = W_ll exp(d_m − d_l) in a lower layer m.

        A charge sees what lies below it, and what lies above, each as one half space with a
        permittivity that depends on q. So W_ll = 4πC₀ / q(ε_below + ε_above).
        """
        q_x, rising_l = np.linalg.norm(q_xa, axis=1), self.height_l.argsort()
        r0_lx = np.einsum("xa,lab,xb->lx", q_xa, self.r0_laa, q_xa) / q_x**2
        below_lx, decay_lx = self._looking_back(q_x, r0_lx, rising_l, self.substrate)
        above_lx, _ = self._looking_back(q_x, r0_lx, rising_l[::-1], self.cover)
        return 4 * np.pi * COULOMB / (q_x * (below_lx + above_lx)), decay_lx

    def _looking_back(
        self, q_x: Array, r0_lx: Array, order_l: Array, outside: float
    ) -> tuple[Array, Array]:
        """Walk through the layers from `outside`. At each one's middle, note the permittivity of
        all that lies behind, and the exponent by which a potential decays on the way out."""
        thickness_l = self.thickness or np.zeros(len(order_l))
        behind_lx, decay_lx = np.empty(r0_lx.shape), np.empty(r0_lx.shape)
        state = np.full(len(q_x), float(outside)), np.zeros(len(q_x))

        def through_half(layer: int) -> tuple[Array, Array]:
            if not thickness_l[layer]:
                return state[0] + q_x * r0_lx[layer], state[1]
            along_x, across = 1 + 2 * r0_lx[layer] / thickness_l[layer], self.epsilon_z[layer]
            depth_x = q_x * thickness_l[layer] / 2 * np.sqrt(along_x / across)
            return _through(*state, np.sqrt(along_x * across), depth_x)

        for last, layer in zip(np.r_[order_l[0], order_l[:-1]], order_l, strict=True):
            gap = abs(self.height_l[layer] - self.height_l[last])
            gap -= (thickness_l[layer] + thickness_l[last]) / 2
            state = _through(*state, self.inside, q_x * max(gap, 0))
            behind_lx[layer], decay_lx[layer] = state = through_half(layer)
            state = through_half(layer)
        return behind_lx, decay_lx

    @cached_property
    def _table_mpj(self) -> Array:
        """The harmonics of W(r) for the pairs p of layers, which `_row` numbers."""
        angle_s = np.pi * np.arange(1 if self.isotropic else _ANGLES) / _ANGLES
        q_sja = hankel.GRID_J[:, None] * np.c_[np.cos(angle_s), np.sin(angle_s)][:, None]
        own_lx, decay_lx = self._solution(q_sja.reshape(-1, 2))
        rising_l, parts = self.height_l.argsort(), []
        for rank, upper in enumerate(rising_l):  # one layer at a time, to save memory
            values_px = own_lx[upper] * np.exp(decay_lx[rising_l[: rank + 1]] - decay_lx[upper])
            parts.append(hankel.harmonics(values_px.reshape(-1, *q_sja.shape[:2]).swapaxes(0, 1)))
        most = max(map(len, parts))
        return np.hstack([np.pad(part, [(0, most - len(part)), (0, 0), (0, 0)]) for part in parts])

    def _row(self, first: Array, second: Array) -> Array:
        rank_l = self.height_l.argsort().argsort()
        lower, upper = np.sort(np.broadcast_arrays(rank_l[first], rank_l[second]), axis=0)
        return upper * (upper + 1) // 2 + lower

    def table_bytes(self) -> int:
        """Three copies of the tables while they are joined, and W(q) of a layer with all others."""
        angles = 1 if self.isotropic else _ANGLES
        return 3 * self._table_mpj.nbytes + 64 * angles * len(hankel.GRID_J) * len(self.height_l)

    def of_r(self, first: Array, second: Array, r: Array, plane_a: Array) -> Array:
        """W in eV between the layers `first` and `second`, at the distance r.

        `plane_a` is the part of that distance which lies in the plane. It gives the direction,
        and where it is zero the result is the mean over directions.
        """
        turn: Array | float = 0.0
        if not self.isotropic:
            turn = ((plane_a[..., 0] + 1j * plane_a[..., 1]) / np.maximum(r, hankel.NEAREST)) ** 2
        return hankel.look_up(self._table_mpj, self._row(first, second), r, turn)

    def between(self, first_pa: Array, second_pa: Array, apart_pra: Array) -> Array:
        """Within a layer the whole distance counts. Between two, W already holds their heights."""
        first_p1, second_p1 = self.kinds(first_pa)[:, None], self.kinds(second_pa)[:, None]
        x_pr, y_pr, z_pr = np.moveaxis(apart_pra, -1, 0)
        r_pr = np.sqrt(x_pr**2 + y_pr**2 + z_pr**2 * (first_p1 == second_p1))
        return self.of_r(first_p1, second_p1, r_pr, apart_pra)

    def near(self, first_pa: Array, second_pa: Array, r_pr: Array) -> Array:
        row_p = self._row(self.kinds(first_pa), self.kinds(second_pa))
        return hankel.look_up(self._table_mpj[:1], row_p[:, None], r_pr)

    def loss_by_depth(self, site_pa: Array, width_p: Array) -> Array:
        """By how much two Gaussian charges attract less than if they were flat, in a slab.

        Near a charge the slab is a bulk crystal, where both values are known in closed form.
        `width_p` is the standard deviation of their distance along one axis.
        """
        loss_p, layer_p = np.zeros(len(site_pa)), self.kinds(site_pa)
        for layer in np.intersect1d(layer_p, np.flatnonzero(self.thickness)):
            thickness, across = self.thickness[layer], self.epsilon_z[layer]
            x, y = 1 + 2 * np.linalg.eigvalsh(self.r0_laa[layer]) / thickness
            flat = np.sqrt(2 / (np.pi * across)) * scipy.special.elliprf(0, x, y)
            full = np.sqrt(2 / np.pi) / AnisotropicBulk(np.diag([x, y, across])).mean_epsilon
            width_s = width_p[layer_p == layer]
            inside_s = scipy.special.erf(thickness / (2 * width_s)) ** 2  # both charges
            loss_p[layer_p == layer] = COULOMB * (flat - full) / width_s * inside_s
        return loss_p

    def in_vacuum(self, site_sa: Array) -> "Stack":
        held_l = np.unique(self.kinds(site_sa))
        thickness, epsilon_z = (
            tuple(values[layer] for layer in held_l if values)
            for values in (self.thickness, self.epsilon_z)
        )
        return Stack(self.height_l[held_l], self.r0_laa[held_l], 1, 1, 1, thickness, epsilon_z)

    def probe(self, site_sa: Array, matrix_aa: Array) -> Array:
        """W(q) between the layers that hold orbitals, whose order a flip reverses."""
        held_l = np.unique(self.kinds(site_sa))
        order_l = held_l[np.argsort(self.height_l[held_l] * np.copysign(1, matrix_aa[2, 2]))]
        q_xa = np.array([[0.1, 0.02], [0.05, 0.11], [-0.08, 0.07]])
        return self.of_q(q_xa @ matrix_aa[:2, :2].T)[:, order_l][:, :, order_l].ravel()


def _through(
    behind_x: Array, decay_x: Array, epsilon_x: Array | float, depth_x: Array
) -> tuple[Array, Array]:
    """The permittivity that lies behind, and the exponent of decay, after one more medium.

    In it the potential goes as exp(±κz), and `depth_x` is κ times its thickness.
    """
    tanh_x, ratio_x = np.tanh(depth_x), behind_x / epsilon_x
    growth_x = np.cosh(np.minimum(depth_x, 50)) * (1 + ratio_x * tanh_x)
    return epsilon_x * (ratio_x + tanh_x) / (1 + ratio_x * tanh_x), decay_x + np.log(growth_x)
