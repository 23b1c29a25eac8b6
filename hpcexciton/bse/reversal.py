"""Time reversal on electron-hole vectors, which halves the work of the kernel."""

import numpy as np

from hpcexciton.arrays import Array, adjoint, k_last, peak, product
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels
from hpcexciton.parallel.slab import Mirror

EXACT = 1e-9


class Reversal:
    """(Tψ)(k) = B_c(k) ψ*(−k) B†_v(k), the complex conjugate of ψ(r_e, r_h).

    The matrices B undo the arbitrary phases between the states at k and at −k.
    """

    def __init__(self, mirror: Mirror, electron_kcc: Array, hole_kvv: Array) -> None:
        self._mirror, self._shape = (
            mirror,
            (electron_kcc.shape[1], hole_kvv.shape[1], len(hole_kvv)),
        )
        self._electron_cck = k_last(electron_kcc)
        self._hole_vvk: Array | None = k_last(adjoint(hole_kvv))
        if hole_kvv.shape[1] == 1:  # a number, so it can join the other factor
            self._electron_cck, self._hole_vvk = self._electron_cck * self._hole_vvk, None

    def __call__(self, psi_p: Array) -> Array:
        reversed_cvk = self._mirror(psi_p.reshape(self._shape))
        result_cvk = product(self._electron_cck, np.conjugate(reversed_cvk, out=reversed_cvk))
        return (
            result_cvk if self._hole_vvk is None else product(result_cvk, self._hole_vvk)
        ).ravel()


def find_reversal(bands: Bands, channels: Channels) -> Reversal | None:
    """T, if it is an exact symmetry of the kernel's factors, the energies and the dipoles.

    Spin-orbit coupling, magnetism, or a window that cuts a degeneracy makes it fail.
    """
    team, mirror = bands.slab.team, Mirror(bands.slab)
    (electron_kcc, first), (hole_kvv, second) = (
        _sewing(mirror, factor_kns) for factor_kns in (channels.electron_kce, channels.hole_kvh)
    )
    if not team.max(max(first, second)) < EXACT:
        return None
    reversal, energy_p = Reversal(mirror, electron_kcc, hole_kvv), bands.transition_cvk.ravel()
    trial_p = np.exp(1j * np.arange(len(energy_p)) ** 2.0)
    errors = [peak(reversal(energy_p * trial_p) - energy_p * reversal(trial_p))]
    for axis in (0, 1):
        dipole_p = bands.dipole_cvk(axis).ravel()
        errors.append(peak(reversal(dipole_p) - dipole_p))
    return reversal if team.max(max(errors)) < EXACT else None


def _sewing(mirror: Mirror, factor_kns: Array) -> tuple[Array, float]:
    """B with φ*_m(−k) = Σ_n φ_n(k) B_nm, and how far it is from exact and unitary."""
    factor_nsk, unit_nn = k_last(factor_kns), np.eye(factor_kns.shape[1])
    target_nsk = mirror(factor_nsk).conj()
    gram_knn, right_knn = (
        np.einsum("nsk,msk->knm", factor_nsk.conj(), x) for x in (factor_nsk, target_nsk)
    )
    scale = peak(factor_nsk) or 1.0
    sewing_knn = np.linalg.solve(gram_knn + 1e-15 * scale**2 * unit_nn, right_knn)
    misfit = peak(np.einsum("knm,nsk->msk", sewing_knn, factor_nsk) - target_nsk) / scale
    return sewing_knn, max(
        misfit, peak(np.einsum("kln,klm->knm", sewing_knn.conj(), sewing_knn) - unit_nn)
    )
