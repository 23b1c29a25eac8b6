"""The sums over excitons that all five methods share."""

from functools import cached_property
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.response.basis import ExcitonBasis, Operator
from hpcexciton.response.lines import BROADENED, Lines
from hpcexciton.response.poles import pole_sum


class Frequency:
    """Complex photon energies z, of any shape, with the resolvents that they need."""

    def __init__(self, basis: ExcitonBasis, z: Array, lines: Lines = BROADENED) -> None:
        self.basis, self.z, self.frequency = basis, lines.damped(z), lines.frequency(z)
        self._lines = lines
        self._driven: dict[tuple[Operator, Operator, int], Array] = {}

    @cached_property
    def _poles(self) -> dict[int, Array]:
        at: Any = ...
        z, energy_r = self.z, self.basis.energy_n[self.basis.rows]
        if z.ndim > 1:  # most sums of a map's two energies occur many times
            _, first_u, at_x = np.unique(z.round(13), return_index=True, return_inverse=True)
            z, at = z.ravel()[first_u], at_x.reshape(z.shape)
        return {
            sign: np.reciprocal(self._lines.denominator(z[..., None], sign * energy_r))[at]
            for sign in (1, -1)
        }

    @property
    def resonant(self) -> Array:
        """1/(z − E_n), for this rank's n."""
        return self._poles[1]

    @property
    def antiresonant(self) -> Array:
        """1/(z + E_n), for this rank's n."""
        return self._poles[-1]

    def driven(self, u: Operator, v: Operator, sign: int) -> Array:
        """Σ_m U_nm V_m0/(z − E_m), or for sign = −1, Σ_m V_0m U_mn/(z + E_m)."""
        if (u, v, sign) not in self._driven:
            self._driven[u, v, sign] = self._drive(u, v, sign)
        return self._driven[u, v, sign]

    def _drive(self, u: Operator, v: Operator, sign: int) -> Array:
        """Matrix products are the whole cost of a spectrum. Those with Π = i[H, X] follow from
        those with X, since E/(z − E) = z/(z − E) − 1."""
        basis, z = self.basis, self.z[..., None]

        def undriven(u: Operator, v: Operator) -> Array:
            product_r = basis.apply(u, v.source_n)
            return product_r if sign > 0 else product_r.conj()

        if x := v.rate_of:
            return 1j * (z * self.driven(u, x, sign) - undriven(u, x))
        result: Array = np.zeros(())
        if u.matrix_rn is not None:
            z_f = self.z.ravel() if sign > 0 else self.z.ravel().conj()
            energy_m = basis.energy_n[v.span]
            pole_m = sign * (energy_m - 1j * self._lines.excess(energy_m))
            result = pole_sum(u.matrix_rn[:, v.span], v.source_n[v.span], pole_m, z_f)
            result = result.reshape(*self.z.shape, -1)
            result = result if sign > 0 else result.conj()
        if x := u.rate_of:
            detuning = z - sign * basis.energy_n[basis.rows]
            result = result + 1j * (undriven(x, v) - detuning * self.driven(x, v, sign))
        return result


def first_order(o: Operator, u: Operator, z: Frequency) -> Array:
    """R1(O; U; z) = Σ_n [O_0n U_n0/(z − E_n) − U_0n O_n0/(z + E_n)]."""
    o_n, u_n = (o.ground_n, u.source_n) if u.span else (o.source_n, u.ground_n)
    weight_r = (o_n.conj() * u_n)[z.basis.rows]
    return z.basis.total(z.resonant @ weight_r - z.antiresonant @ weight_r.conj())


def second_order(
    o: Operator, u: Operator, v: Operator, p: Frequency, q: Frequency, s: Frequency
) -> Array:
    """R2(O; U, V), with U driven at z_p and V at z_q, and s = z_p + z_q."""
    one_way = _ordered(o, u, v, p, q, s)
    other_way = one_way if u is v and p is q else _ordered(o, v, u, q, p, s)
    return s.basis.total(one_way + other_way) / 2


def _ordered(
    o: Operator, u: Operator, v: Operator, p: Frequency, q: Frequency, s: Frequency
) -> Array:
    """This rank's part of

    Σ_nm [ O_0n U_nm V_m0 / (s − E_n)(z_q − E_m) + V_0m U_mn O_n0 / (s + E_n)(z_q + E_m)
           − U_0n O_nm V_m0 / (z_p + E_n)(z_q − E_m) ]
    """
    o_r, u_r = o.source_n[s.basis.rows], u.source_n[s.basis.rows]
    return (
        _dot(s.resonant, o_r.conj() * q.driven(u, v, 1))
        + _dot(s.antiresonant, o_r * q.driven(u, v, -1))
        - _dot(u_r.conj() * p.antiresonant, q.driven(o, v, 1))
    )


def _dot(left: Array, right: Array) -> Array:
    return (left[..., None, :] @ right[..., None])[..., 0, 0]
