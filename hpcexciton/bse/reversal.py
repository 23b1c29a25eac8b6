"""Time reversal on electron-hole vectors, which halves the work of the solvers."""

import math
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, adjoint, matrix_product, peak
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels, Convolution
from hpcexciton.bse.products import Factors, sandwich
from hpcexciton.models.sites import MANY_ORBITALS
from hpcexciton.parallel.fft import half_rows
from hpcexciton.parallel.kpoints import KPoints, Neighbours, mirror

EXACT = 1e-9
FIRST_POINTS = 32
Pairing = tuple[slice, slice] | None  # the spin-up orbitals, and their partners


class Reversal:
    """(Tψ)(k) = B_c(k) ψ*(−k) B†_v(k), the complex conjugate of ψ(r_e, r_h).

    The matrices B undo the arbitrary phases between the states at k and at −k. With spin, T also
    turns the spins of electron and hole, and `pairing` says which orbitals those are.
    """

    def __init__(
        self, opposite: Neighbours, electron_kcc: Array, hole_kvv: Array, pairing: Pairing
    ) -> None:
        self._opposite, self.sewings, self.pairing = opposite, (electron_kcc, hole_kvv), pairing
        self.shape = (electron_kcc.shape[1], hole_kvv.shape[1], len(hole_kvv))
        self._is_conjugation = all(map(_is_unit, self.sewings))
        self._factors = cache(partial(_laid_out, electron_kcc, hole_kvv))

    def __call__(self, psi_p: Array) -> Array:
        return self._apply(psi_p, np.empty(psi_p.shape, psi_p.dtype), add=False)

    def plus_reversed(self, psi_xp: Array) -> Array:
        """ψ + Tψ, for one vector or a stack."""
        return self._apply(psi_xp, psi_xp.copy(), add=True)

    def _apply(self, psi_xp: Array, result_xp: Array, add: bool) -> Array:
        shape = (math.prod(psi_xp.shape[:-1]), *self.shape)
        around_xcvk = self._opposite.fetch(np.ascontiguousarray(psi_xp).reshape(shape))
        if self._is_conjugation:
            turned_xp = around_xcvk.take(self._opposite.index_tk[0], axis=-1).reshape(psi_xp.shape)
            np.conjugate(turned_xp, out=turned_xp)
            return np.add(result_xp, turned_xp, out=result_xp) if add else turned_xp
        electron, hole = self._factors(psi_xp.dtype)
        sandwich(
            electron,
            around_xcvk,
            hole,
            result_xp.reshape(1, *shape),
            index_tk=self._opposite.index_tk,
            conjugate=True,
            add=add,
        )
        return result_xp

    def convolution(self, kpoints: KPoints, channels: Channels, dtype: Any) -> Convolution:
        """W for even vectors at half the cost. Without spin, half of the mesh is enough. With it,
        only a spin-up electron's channels are applied, and T gives the rest."""
        if self.pairing is None:
            return Convolution(kpoints, channels, dtype, folded=True, real=True)
        return self._some_channels(kpoints, channels, self.pairing[0], slice(None), dtype)

    def bright_convolution(
        self, bands: Bands, channels: Channels, dtype: Any
    ) -> Convolution | None:
        """The same for the states that light reaches, if spin is conserved. Their electron and
        hole have one spin, which halves the channels again."""
        model, team = bands.model.orbitals, bands.kpoints.team
        if self.pairing is None or model is None:
            return None
        up, down = self.pairing
        flips = [model.hopping_rgg[..., up, down]]
        flips += [] if model.dipole_ragg is None else [model.dipole_ragg[..., up, down]]
        # A window that cuts between two spins of one energy would mix them too.
        for factor_kns in (channels.electron_kce, channels.hole_kvh):
            flips.append(matrix_product(adjoint(factor_kns[..., up]), factor_kns[..., down]))
        if not team.max(max(map(peak, flips))) < EXACT:
            return None
        return self._some_channels(bands.kpoints, channels, up, up, dtype)

    def _some_channels(
        self, kpoints: KPoints, channels: Channels, e: slice, h: slice, dtype: Any
    ) -> Convolution:
        """Beyond the half of the mesh that is held, the factors take in the matrices B."""
        beyond_k = kpoints.index_kd()[:, 0] >= half_rows(kpoints.mesh.shape[0])
        factors = channels.electron_kce[..., e].copy(), channels.hole_kvh[..., h].copy()
        for factor_kns, sewing_knn in zip(factors, self.sewings, strict=True):
            turn_knn = sewing_knn[beyond_k].swapaxes(1, 2)
            factor_kns[beyond_k] = matrix_product(turn_knn, factor_kns[beyond_k])
        some = Channels(*factors, channels.potential_ehr[e, h])
        return Convolution(kpoints, some, dtype, folded=True)


def _is_unit(sewing_knn: Array) -> bool:
    return bool((sewing_knn == np.eye(sewing_knn.shape[1])).all())


def _laid_out(electron_kcc: Array, hole_kvv: Array, dtype: Any) -> tuple[Factors, Factors | None]:
    if hole_kvv.shape[1] == 1:  # a number, so it can join the other factor
        return Factors.of(electron_kcc * hole_kvv.conj(), dtype), None
    return Factors.of(electron_kcc, dtype), Factors.of(adjoint(hole_kvv), dtype)


def find_reversal(bands: Bands, channels: Channels) -> Reversal | None:
    """T, if it is an exact symmetry of the kernel's factors, the energies and the dipoles.

    Magnetism, or a window that cuts a degeneracy, makes it fail. The two usual orders of spin
    orbitals are tried too: up and down in turn, and all up first.
    """
    opposite, count = mirror(bands.kpoints), channels.electron_kce.shape[2]
    pairings: list[Pairing] = [None]
    if bands.model.spin_factor == 1 and count % 2 == 0:
        pairings += [(np.s_[::2], np.s_[1::2]), (np.s_[: count // 2], np.s_[count // 2 :])]
    return next(filter(None, (_tried(bands, channels, opposite, p) for p in pairings)), None)


def has_reversal(bands: Bands) -> bool:
    """Whether T holds for any kernel that depends only on the distance between the sites."""
    model = bands.model
    apart_eh = np.linalg.norm(model.sites_sa[:, None] - model.sites_sa, axis=2)
    factors = model.amplitudes(bands.conduction), model.amplitudes(bands.valence)
    return find_reversal(bands, Channels(*factors, apart_eh[..., None])) is not None


def _tried(
    bands: Bands, channels: Channels, opposite: Neighbours, pairing: Pairing
) -> Reversal | None:
    team, potential_ehr = bands.kpoints.team, channels.potential_ehr
    if pairing is not None:  # partners must share a site
        up, down = pairing
        apart = (
            potential_ehr[up] - potential_ehr[down],
            potential_ehr[:, up] - potential_ehr[:, down],
        )
        if not team.max(max(map(peak, apart))) < EXACT:
            return None
    sewings = []
    for factor_kns in (channels.electron_kce, channels.hole_kvh):
        sewing_knn, misfit = _sewing(opposite, factor_kns, pairing)
        if not team.max(misfit) < EXACT:
            return None
        sewings.append(sewing_knn)
    reversal = Reversal(opposite, sewings[0], sewings[1], pairing)
    energy_p = bands.transition_cvk.ravel()
    trial_p = np.exp(1j * np.arange(len(energy_p)) ** 2.0)
    errors = [peak(reversal(energy_p * trial_p) - energy_p * reversal(trial_p))]
    for axis in range(bands.axis_count):
        dipole_p = bands.dipole_cvk(axis).ravel()
        errors.append(peak(reversal(dipole_p) - dipole_p))
    return reversal if team.max(max(errors)) < EXACT else None


def _sewing(opposite: Neighbours, factor_kns: Array, pairing: Pairing) -> tuple[Array, float]:
    """B with φ*_m(−k) = Σ_n φ_n(k) B_nm, and how far it is from exact and unitary."""
    count_k, count_n, count_s = factor_kns.shape
    fetched_kns, unit_nn = opposite.fetch(factor_kns.T).T, np.eye(count_n)
    scale, misfit = peak(factor_kns) or 1.0, 0.0
    sewing_knn = np.empty((count_k, count_n, count_n), complex)
    # The states of sites are orthonormal. Those of plane waves at some points are not.
    first_kns = factor_kns[:1]
    is_orthonormal = peak(first_kns.conj() @ first_kns.swapaxes(1, 2) - unit_nn) < EXACT
    size = 2**15 // (count_n * count_s)
    # A wrong pairing fails at once, so a few points come first.
    first = min(FIRST_POINTS, max(size, 1))
    for start, stop in pairwise([0, *range(first, count_k, max(size, 1)), count_k]):
        part = slice(start, stop)
        here_ksn = factor_kns[part].swapaxes(1, 2)
        target_ksn = adjoint(fetched_kns[opposite.index_tk[0, part]])
        if pairing is not None:  # iσ_y
            up, down = pairing
            target_ksn[:, up], target_ksn[:, down] = target_ksn[:, down].copy(), -target_ksn[:, up]
        if count_s >= MANY_ORBITALS and np.array_equal(here_ksn, target_ksn):
            sewing_knn[part] = unit_nn
            continue
        found_knn = matrix_product(adjoint(here_ksn), target_ksn)
        if not is_orthonormal:
            gram_knn = matrix_product(adjoint(here_ksn), here_ksn) + 1e-15 * scale**2 * unit_nn
            found_knn = (
                found_knn / gram_knn if count_n == 1 else np.linalg.solve(gram_knn, found_knn)
            )
        misfit = max(
            misfit,
            peak(matrix_product(here_ksn, found_knn) - target_ksn) / scale,
            peak(matrix_product(adjoint(found_knn), found_knn) - unit_nn),
        )
        sewing_knn[part] = found_knn
        if not misfit < EXACT:
            break
    return sewing_knn, misfit
