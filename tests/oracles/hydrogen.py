"""A Wannier-Mott crystal, and Elliott's formula for its absorption."""

import numpy as np
from scipy.integrate import trapezoid

from tests.oracles.crystals import COULOMB, E2_OVER_HBAR
from tests.oracles.orbitals import Orbitals, joined

SPACING, RYDBERG = 5.0, 0.01  # Å and eV
# The dipole is OFFSET × MIXING / GAP. It is the same at every k, as Elliott has it, only if the gap
# is far wider than the bands, and the offset far longer than (dE/dk) / GAP.
OFFSET, MIXING, GAP = 0.2, 0.1, 200.0  # Å, eV and eV
MADELUNG = 2.837297  # what a cubic lattice's sum of 1/r lacks, against the integral
MADELUNG_SQUARE = 8.913633  # the same for 1/r²
HOPS = ((1, -4 / 3), (2, 1 / 12))  # reach and weight


def cusp_onsite(size=64, reach=6):
    """The value for 1/r on one site that leaves ψ(0) right to first order in the spacing.

    That order is Σ G(r)/r with the bands' Green's function G, so the sum must equal the integral.
    `MADELUNG` does the same for the energies.
    """
    cells = np.fft.ifftshift(np.indices((size,) * 3) - size // 2, axes=(1, 2, 3))
    band = sum(2 * weight * (np.cos(2 * np.pi * n * cells / size) - 1) for n, weight in HOPS).sum(0)
    band[0, 0, 0], r = np.inf, np.linalg.norm(cells, axis=0)
    images = MADELUNG / (4 * np.pi * size) - r**2 / (6 * size**3)
    green, near = np.fft.ifftn(1 / band).real + images, (r > 0) & (r < reach)
    excess = ((green[near] - 1 / (4 * np.pi * r[near])) / r[near]).sum()
    return (MADELUNG_SQUARE / (4 * np.pi) - excess) / green[0, 0, 0]


def wannier_mott(bohr, onsite):
    """A cubic crystal whose excitons have this Bohr radius, and its [interaction] table.

    Hops to the first and second neighbours along each axis keep the bands parabolic up to k⁶.
    """
    hop = RYDBERG * (bohr / SPACING) ** 2 / 2
    terms = [((0, 0, 0), 0, 1, MIXING)]
    for axis in np.eye(3, dtype=int):
        for reach, weight in HOPS:
            terms += [(tuple(reach * axis), g, g, (-1) ** g * weight * hop) for g in (0, 1)]
    edge = np.sqrt(GAP**2 / 4 - MIXING**2) + 7.5 * hop
    sites = np.array([[0, 0, 0], [OFFSET, 0, 0]])
    epsilon = COULOMB / (2 * RYDBERG * bohr)
    interaction = {"epsilon": epsilon, "onsite": onsite * COULOMB / (epsilon * SPACING)}
    return Orbitals(SPACING * np.eye(3), sites, joined([edge, -edge], terms), 1), interaction


def elliott(photon, bohr, eta):
    """Re σ_xx in S/m: lines of weight |ψ_n(0)|² = 1/πa³n³, and the continuum with Sommerfeld's
    factor. Each has a Lorentzian of half width η."""
    n, k = np.arange(1, 200), np.geomspace(1e-3, 1e4, 20_000)  # k in units of 1/a

    def line(energy):
        return eta / ((photon[:, None] - GAP - RYDBERG * energy) ** 2 + eta**2)

    bound = (line(-1 / n**2) / n**3).sum(axis=1)
    free = trapezoid(line(k**2) * k / -np.expm1(-2 * np.pi / k), k)
    dipole = OFFSET * MIXING / GAP
    return 2 * E2_OVER_HBAR * 1e10 * photon * dipole**2 * (bound + free) / (np.pi * bohr**3)
