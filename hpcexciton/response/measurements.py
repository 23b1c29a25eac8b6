"""From conductivities to what experiments measure, and the units of each."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.lazy import ArrayLike
from hpcexciton.units import HBAR, VACUUM_PERMITTIVITY

# With exp(−iωt), the field of "+" turns from x towards y. Oblique light comes in the xz plane.
_POLARISATIONS = {
    "x": (1, 0), "y": (0, 1), "z": (0, 0, 1), "+": (1, 1j), "-": (1, -1j), "p": (1, 0), "s": (0, 1),
}  # fmt: skip

# For each dimension: the factor from SI units, and the units that it gives.
SHIFT_UNITS = {1: (1e24, "nm² µA/V²"), 2: (1e15, "nm µA/V²"), 3: (1e6, "µA/V²")}
INJECTION_UNITS = {1: (1e18, "nm² A/(V² s)"), 2: (1e9, "nm A/(V² s)"), 3: (1.0, "A/(V² s)")}
KERR_UNITS = {2: ("nm cm/GW", "nm cm²/W"), 3: ("cm/GW", "cm²/W")}  # of β and n₂


# A dark state's strength is the eigensolver's noise: under this part of the brightest one's,
# or, where all are dark, under the second number.
DARK, ALL_DARK = 1e-6, 1e-10
FAINT = 1e-3  # of the brightest one's strength


def is_dark(strength_n: Array) -> Array:
    return strength_n <= max(DARK * strength_n.max(), ALL_DARK)


def brightness(strength_n: Array) -> list[str]:
    lit_n = np.where(strength_n < FAINT * strength_n.max(), "faint", "bright")
    return np.where(is_dark(strength_n), "dark", lit_n).tolist()


def _power(unit: str, exponent: int) -> str:
    return unit + {1: "", 2: "²", 3: "³", 4: "⁴"}.get(exponent, f"^{exponent}") if exponent else ""


def _units(above: list[str], below: str) -> str:
    return (" ".join(filter(None, above)) or "1") + f"/{below}" * bool(below)


def conductivity_units(rank: int, dimension: int) -> str:
    """S, S m/V, S m²/V², … for a sheet; each per metre for bulk, and times one for a chain."""
    if rank < dimension:
        return "S/m"
    return _units(["S", _power("m", rank - dimension)], _power("V", rank - 2))


def susceptibility_units(rank: int, dimension: int) -> str:
    """As in papers: 1, pm/V and m²/V² for bulk, nm, nm²/V and m³/V² for a sheet, and one more
    length for a chain."""
    length = _power("m" if rank == 4 else "pm" if dimension == 3 else "nm", rank + 1 - dimension)
    return _units([length], _power("V", rank - 2))


def jones(polarisation: str | ArrayLike, size: int = 2) -> Array:
    """A unit vector of `size` components, from a name, an angle in radians or components."""
    given = _POLARISATIONS.get(polarisation, ()) if isinstance(polarisation, str) else polarisation
    vector_a = np.asarray(given, complex)
    if not vector_a.ndim:
        vector_a = np.array([np.cos(vector_a), np.sin(vector_a)])
    if vector_a.shape not in ((2,), (size,)) or not 0 < np.linalg.norm(vector_a) < np.inf:
        raise InputError(
            'a polarisation is "x", "y", "p", "s", "+", "-", an angle, or two components. '
            '"z" and three components serve only to project a tensor that has a z axis.'
        )
    return np.pad(vector_a, (0, size - len(vector_a))) / np.linalg.norm(vector_a)


def susceptibility(sigma: Array, z: list[Array], dimension: int, thickness: float | None) -> Array:
    """χ = iσ/ε₀Ω, where ħΩ is the sum of the incoming complex energies, as in method B.

    A sheet with a `thickness` in Å is taken as that much bulk.
    """
    order, chi = len(z), 1j * HBAR * sigma / (VACUUM_PERMITTIVITY * sum(z))
    if thickness is not None:
        if not 0 < thickness < np.inf:
            raise InputError(
                f"the thickness must be a length above zero, in Å, but is {thickness}."
            )
        chi, dimension = chi / (thickness * 1e-10), 3
    if order == 3:
        return chi
    return chi * (1e12 if dimension == 3 else 1e9) ** (order + 2 - dimension)


def polarised(
    tensor: Array, conjugated: tuple[bool, ...], light_a: Array, analyser_a: Array
) -> Array:
    """e*_a σ_ab… e_b …, with the conjugate of the light where its frequency is negative."""
    fields = [light_a.conj() if negative else light_a for negative in conjugated]
    for vector_a in (analyser_a.conj(), *fields):
        tensor = np.tensordot(vector_a, tensor, axes=1)
    return tensor
