"""Decides whether a band holds one electron or two, says why, and checks that against the bands."""

from dataclasses import replace

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.findings import Finding, note, warning
from hpcexciton.formats.operators import CellOperator, mesh_points
from hpcexciton.formats.reading import Reading, Spin
from hpcexciton.lazy import scipy

SAME_SITE = 0.5  # Å between the two spins of one orbital
PAIRED = 0.02  # the splitting within Kramers pairs, over the spacing from pair to pair
MOSTLY_FLIPS = 0.3  # of the hoppings' weight; the spin-orbit coupling of bismuth has far less
_BOTH = 'path = ["up_hr.dat", "down_hr.dat"]'
ORDERS = ("interleaved", "blocks")


def spin_note(spin: Spin) -> Finding:
    weight = "holds both spins and counts twice" if spin.factor == 2 else "counts once"
    return note(f"Spin: each band {weight}, since {spin.reason}.")


def _have_partners(reading: Reading) -> bool:
    """Whether each orbital shares its site with another, as two spins do."""
    dimension = len(reading.cell_da)
    apart_ta = (reading.centre_ga[:, None] - reading.centre_ga).reshape(-1, 3)
    apart_ta[:, :dimension] = Lattice(reading.cell_da).nearest_image(apart_ta[:, :dimension])
    near_gg = np.linalg.norm(apart_ta, axis=1).reshape(len(reading.centre_ga), -1) < SAME_SITE
    return len(near_gg) % 2 == 0 and bool((near_gg.sum(axis=1) > 1).all())


def _in_kramers_pairs(reading: Reading) -> bool:
    """With spin and time reversal, every level is double wherever k and −k are one point."""
    if reading.hamiltonian.count < 4 or not _have_partners(reading):
        return False
    energy_kn = reading.energies(mesh_points([2] * len(reading.cell_da)))
    spacing_kn = np.diff(energy_kn)
    return bool(spacing_kn[:, ::2].mean() < PAIRED * np.minimum(spacing_kn[:, 1::2], 1).mean())


def _looks_spinless(reading: Reading) -> bool:
    """A magnet has no pairs either. But it is complex, or falls into a part for each spin."""
    size_gg = np.abs(reading.hamiltonian.value_r).max(axis=0)
    is_real = peak(reading.hamiltonian.value_r.imag) < 1e-3
    parts = scipy.sparse.csgraph.connected_components(size_gg > 1e-3, directed=False)[0]
    return not _have_partners(reading) or (is_real and parts == 1)


def counted(reading: Reading, spinful: bool | None) -> Reading:
    """With its spin decided. The input outranks the files, and they the bands."""
    spin, doubt = reading.spin, ""
    paired = not (spin and spin.is_proved) and _in_kramers_pairs(reading)
    is_half = spin is not None and spin.one_of_two
    if spinful is not None:
        if spin and spin.factor != 2 - spinful and not is_half:
            doubt = f"model.spinful overrules the files: {spin.reason}. Check it."
        elif spin and spin.is_name_only and not spinful:
            doubt = (
                f"{spin.reason}, yet each band counts twice. If this is one spin of a magnet, give "
                f"both, as {_BOTH}. If it is no magnet, rename the files."
            )
        spin = Spin(2 - spinful, f"model.spinful is {str(spinful).lower()}")
    elif is_half:
        cure = "rename the files" if spin and spin.is_name_only else "set model.spinful = false"
        doubt = (
            f"this is one spin of a magnet, so the spectra lack the other. Give both, as {_BOTH}. "
            f"If it is no magnet, {cure}."
        )
    elif spin is None and paired:
        spin = Spin(1, "the bands are all doubled, as by spin, though no file says so")
        doubt = (
            "the bands are all doubled, so the orbitals were taken to carry spin. Give "
            "model.spinful = true to confirm that, or false to count each band twice."
        )
    spin = spin or Spin(2, "no file speaks of spin and the bands are not doubled")

    is_explained = paired or is_half or reading.spin_up_g is not None
    if spin.factor == 2 and paired:
        doubt = (
            "the bands are all doubled, as by spin, yet each counts twice. If the orbitals carry "
            "spin, the spectra are twice too strong: set model.spinful = true."
        )
    elif spin.factor == 1 and not is_explained and _looks_spinless(reading):
        doubt = (
            "each band counts once, yet the orbitals do not come in pairs of two spins. If they "
            "carry no spin, the spectra are half as strong as they should be: set "
            "model.spinful = false."
        )
    return replace(reading.noting(*[warning(doubt)] * bool(doubt)), spin=spin)


def spins_in_order(order: str, count: int) -> Array:
    """Which orbitals have spin up."""
    number_g = np.arange(count)
    return number_g % 2 == 0 if order == "interleaved" else number_g < count // 2


def _flipping(hamiltonian: CellOperator, spin_up_g: Array) -> float:
    """The part of the hoppings' weight that joins opposite spins."""
    weight_gg = (np.abs(hamiltonian.value_r) ** 2).sum(axis=0)
    total = weight_gg.sum() - (np.abs(hamiltonian.home.diagonal()) ** 2).sum()
    return float(weight_gg[spin_up_g[:, None] != spin_up_g].sum() / max(total, 1e-12))


def likely_order(hamiltonian: CellOperator) -> str | None:
    """The order of spins under which clearly the fewest hoppings flip a spin."""
    flips = {o: _flipping(hamiltonian, spins_in_order(o, hamiltonian.count)) for o in ORDERS}
    best, other = sorted(ORDERS, key=flips.__getitem__)
    return best if flips[best] < min(MOSTLY_FLIPS, flips[other] / 3) else None


def doubts_on_order(
    hamiltonian: CellOperator, spin_up_g: Array, order: str | None
) -> list[Finding]:
    flips, likely = _flipping(hamiltonian, spin_up_g), likely_order(hamiltonian)
    if order and likely and likely != order:
        advice = f'Set spin_order = "{likely}", under which few do.'
    elif flips > MOSTLY_FLIPS:
        advice = "Check the spin of each orbital."
    else:
        return []
    cause = f'with spin_order = "{order}"' if order else "with these spins"
    return [
        warning(
            f"{cause}, {flips:.0%} of the hoppings' weight flips a spin, so the excitons' "
            f"spin weights are probably wrong. {advice}"
        )
    ]
