"""Time reversal on electron-hole vectors, which halves the work of the kernel."""

import numpy as np

from hpcexciton.arrays import Array, adjoint, batches, matrix_product, peak
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.channels import Channels
from hpcexciton.bse.products import Factors, sandwich
from hpcexciton.parallel.slab import Neighbours, mirror

EXACT = 1e-9


class Reversal:
    """(Tψ)(k) = B_c(k) ψ*(−k) B†_v(k), the complex conjugate of ψ(r_e, r_h).

    The matrices B undo the arbitrary phases between the states at k and at −k.
    """

    def __init__(self, opposite: Neighbours, electron_kcc: Array, hole_kvv: Array) -> None:
        self._opposite = opposite
        self._shape = (electron_kcc.shape[1], hole_kvv.shape[1], len(hole_kvv))
        self._hole = None
        if hole_kvv.shape[1] == 1:  # a number, so it can join the other factor
            electron_kcc = electron_kcc * hole_kvv.conj()
        else:
            self._hole = Factors.of(adjoint(hole_kvv), complex)
        self._electron = Factors.of(electron_kcc, complex)

    def __call__(self, psi_p: Array) -> Array:
        fetched_cvk = self._opposite.fetch(np.ascontiguousarray(psi_p).reshape(self._shape))
        result_cvk = np.empty(self._shape, complex)
        sandwich(
            self._electron,
            fetched_cvk[None],
            self._hole,
            result_cvk[None, None],
            index_tk=self._opposite.index_tk,
            conjugate=True,
        )
        return result_cvk.ravel()


def find_reversal(bands: Bands, channels: Channels) -> Reversal | None:
    """T, if it is an exact symmetry of the kernel's factors, the energies and the dipoles.

    Spin-orbit coupling, magnetism, or a window that cuts a degeneracy makes it fail.
    """
    team, opposite = bands.slab.team, mirror(bands.slab)
    (electron_kcc, first), (hole_kvv, second) = (
        _sewing(opposite, factor_kns) for factor_kns in (channels.electron_kce, channels.hole_kvh)
    )
    if not team.max(max(first, second)) < EXACT:
        return None
    reversal, energy_p = Reversal(opposite, electron_kcc, hole_kvv), bands.transition_cvk.ravel()
    trial_p = np.exp(1j * np.arange(len(energy_p)) ** 2.0)
    errors = [peak(reversal(energy_p * trial_p) - energy_p * reversal(trial_p))]
    for axis in range(bands.axis_count):
        dipole_p = bands.dipole_cvk(axis).ravel()
        errors.append(peak(reversal(dipole_p) - dipole_p))
    return reversal if team.max(max(errors)) < EXACT else None


def _sewing(opposite: Neighbours, factor_kns: Array) -> tuple[Array, float]:
    """B with φ*_m(−k) = Σ_n φ_n(k) B_nm, and how far it is from exact and unitary."""
    count_k, count_n, count_s = factor_kns.shape
    fetched_kns, unit_nn = opposite.fetch(factor_kns.T).T, np.eye(count_n)
    scale, misfit = peak(factor_kns) or 1.0, 0.0
    sewing_knn = np.empty((count_k, count_n, count_n), complex)
    for part in batches(count_k, 2**16 // (count_n * count_s)):
        here_ksn = factor_kns[part].swapaxes(1, 2)
        target_ksn = adjoint(fetched_kns[opposite.index_tk[0, part]])
        gram_knn, right_knn = (matrix_product(adjoint(here_ksn), x) for x in (here_ksn, target_ksn))
        gram_knn += 1e-15 * scale**2 * unit_nn
        found_knn = right_knn / gram_knn if count_n == 1 else np.linalg.solve(gram_knn, right_knn)
        misfit = max(
            misfit,
            peak(matrix_product(here_ksn, found_knn) - target_ksn) / scale,
            peak(matrix_product(adjoint(found_knn), found_knn) - unit_nn),
        )
        sewing_knn[part] = found_knn
    return sewing_knn, misfit
