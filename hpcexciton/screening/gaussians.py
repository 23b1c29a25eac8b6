"""The exchange between Gaussian charges, summed over the lattice by Ewald's method.

With the form factors F = exp(−q²w²/6), two orbitals interact by C₀ erf(r/2√s)/r, where
s = (w_g² + w_h²)/6. That is the integral of 4πC₀ exp(−q²t) over t from s to infinity. Small t
is summed over cells and large t over wave vectors, in the same way in any dimension.
"""

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.crystal.lattice import CHUNK, Lattice
from hpcexciton.lazy import scipy
from hpcexciton.screening.potential import SURROUNDINGS, Potential
from hpcexciton.units import COULOMB

_REACH = 4.5  # both sums are cut where their Gaussians have fallen to exp(−_REACH²)
_LONGEST = 1e-5  # 1/Å: the wave vector that stands for zero along a chain


def gaussian_exchange(
    potential: Potential, lattice: Lattice, site_sa: Array, momentum_a: Array
) -> Array:
    """Σ_G V_gh(q) exp(iq·(τ_g − τ_h)) over q = Q + G.

    In bulk and in a sheet q = 0 is the macroscopic field, and is left out. In a chain it stays:
    it is the field of the chain's own polarisation across its axis.
    """
    d, square_g = lattice.dimension, np.array(potential.radii) ** 2
    start_gh = (square_g[:, None] + square_g) / 6
    split = max(start_gh.max(), (0.15 * lattice.volume ** (1 / d)) ** 2)
    total_gh = _over_cells(lattice, site_sa, momentum_a, start_gh, split)
    total_gh += _over_waves(lattice, site_sa, momentum_a, split)
    has_zero = np.linalg.norm(lattice.reciprocal.nearest_image(momentum_a[None])) < 1e-12
    if has_zero and d > 1:
        total_gh -= _uniform_part(site_sa[:, d:], start_gh, split)
    inverse = 1 / (potential.exchange_epsilon or 1.0)
    total_gh *= inverse
    if d < 3 and (extra := 1 / potential.epsilon - inverse):
        far = max(SURROUNDINGS**2, start_gh.max())
        total_gh += extra * _over_waves(lattice, site_sa, momentum_a, far)
    if has_zero and d == 1:  # the logarithm diverges for a net charge, which no transition has
        total_gh -= total_gh.mean(axis=0)
        total_gh -= total_gh.mean(axis=1, keepdims=True)
    return COULOMB * total_gh


def _over_cells(
    lattice: Lattice, site_sa: Array, momentum_a: Array, start_gh: Array, stop: float
) -> Array:
    """Ω Σ_R exp(−iQ·R) [erf(r/2√start) − erf(r/2√stop)]/r, with r = |R + τ_g − τ_h|."""
    d, reach = lattice.dimension, 2 * _REACH * np.sqrt(stop)
    offset_pa = (site_sa[:, None] - site_sa).reshape(-1, 3)
    along_pa = lattice.nearest_image(offset_pa[:, :d])
    across_p = (offset_pa[:, d:] ** 2).sum(axis=1)
    cell_ra = lattice.cartesian(lattice.within(reach + np.linalg.norm(along_pa, axis=1).max()))
    phase_r, width_p = np.exp(-1j * cell_ra @ momentum_a), 2 * np.sqrt(start_gh).ravel()
    total_p = np.exp(-1j * (along_pa - offset_pa[:, :d]) @ momentum_a)
    for part in batches(len(total_p), 8 * CHUNK // len(cell_ra)):
        square_pr = sum((along_pa[part, a, None] + cell_ra[:, a]) ** 2 for a in range(d))
        r_pr = np.sqrt(square_pr + across_p[part, None]).clip(1e-8)
        inside_pr, values_pr = r_pr < reach, np.zeros(r_pr.shape)
        r_x, width_x = r_pr[inside_pr], width_p[part][inside_pr.nonzero()[0]]
        narrow_x, wide_x = (scipy.special.erf(r_x / w) for w in (width_x, 2 * np.sqrt(stop)))
        values_pr[inside_pr] = (narrow_x - wide_x) / r_x
        total_p[part] *= values_pr @ phase_r
    return lattice.volume * total_p.reshape(start_gh.shape)


def _over_waves(lattice: Lattice, site_sa: Array, momentum_a: Array, start: float) -> Array:
    """Σ_q exp(iq·(τ_g − τ_h)) 4π ∫_start^∞ dt exp(−q²t − ρ²/4t) (4πt)^(−n/2).

    ρ is the distance across the lattice, in the n directions that are not periodic.
    """
    d, reciprocal = lattice.dimension, lattice.reciprocal
    index_xd = reciprocal.within(_REACH / np.sqrt(start) + float(np.linalg.norm(momentum_a)))
    q_xa = reciprocal.cartesian(index_xd) + momentum_a
    if d > 1:
        q_xa = q_xa[np.linalg.norm(q_xa, axis=1) > 1e-12]
    square_x = (q_xa**2).sum(axis=1).clip(_LONGEST**2 * (d == 1))
    wave_gx = np.exp(1j * site_sa[:, :d] @ q_xa.T)
    if d == 3:
        return 4 * np.pi * wave_gx * (np.exp(-square_x * start) / square_x) @ wave_gx.conj().T
    across_gh = ((site_sa[:, None, d:] - site_sa[:, d:]) ** 2).sum(axis=2)
    total_gh = np.zeros(across_gh.shape, complex)
    for t, step in zip(*_panels(start, _REACH**2 / square_x.min(initial=np.inf)), strict=True):
        live_x = square_x * t < _REACH**2
        weight_x = step * (4 * np.pi) * (4 * np.pi * t) ** ((d - 3) / 2) * np.exp(-square_x * t)
        along_gh = (wave_gx * weight_x)[:, live_x] @ wave_gx[:, live_x].conj().T
        total_gh += along_gh * np.exp(-across_gh / (4 * t))
    return total_gh


def _panels(start: float, stop: float) -> tuple[Array, Array]:
    """Nodes and weights for ∫ dt from `start` to at least `stop`, even in log t."""
    count = int(np.ceil(np.log(max(stop / start, 1))))
    node_j, weight_j = np.polynomial.legendre.leggauss(6)
    t_sj = start * np.exp(np.arange(count)[:, None] + (node_j + 1) / 2)
    return t_sj.ravel(), (t_sj * weight_j / 2).ravel()


def _uniform_part(across_sa: Array, start_gh: Array, stop: float) -> Array:
    """The term q = 0 that the sum over cells holds, in bulk or in a sheet."""
    if not across_sa.size:
        return 4 * np.pi * (stop - start_gh)
    z_gh = abs(across_sa - across_sa.T)

    def primitive(t: Array | float) -> Array:
        x_gh = z_gh / (2 * np.sqrt(t))
        smooth_gh = 2 * np.sqrt(t / np.pi) * np.exp(-(x_gh**2))
        return 2 * np.pi * (smooth_gh + z_gh * scipy.special.erf(x_gh))

    return primitive(stop) - primitive(start_gh)
