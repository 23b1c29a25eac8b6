"""What the lowest excitons are like: energies, dipoles, sizes and weights."""

import numpy as np

from hpcexciton.analysis import weights
from hpcexciton.analysis.labels import labels
from hpcexciton.analysis.real_space import carriers_in_cell, density_about_hole
from hpcexciton.arrays import Array, adjoint, k_last
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.operators import Position, dipole_rows
from hpcexciton.findings import Subject, warning
from hpcexciton.planning.job import Job
from hpcexciton.solvers.lowest import DEGENERATE, States
from hpcexciton.solvers.polarisability import levels_of
from hpcexciton.storage.record import Record
from hpcexciton.storage.splits import by_k
from hpcexciton.units import ANGSTROM, HBAR, HBAR2_OVER_M

MOST_PICTURES = 48  # levels: enough to reach the 4s excitons of a dichalcogenide

# Units, description and axes of the datasets that have one entry for each exciton.
_LISTS = {
    "energy": ("eV", "exciton energies, ascending", ""),
    "binding_energy": ("eV", "direct gap less the energy", ""),
    "dipole": ("Å", "⟨0|X|n⟩/√N, for N k-points", " cartesian"),
    "strength": ("1", "oscillator strength per cell, with spin, mean over the axes", ""),
    "level": ("1", "number of the degenerate level, from 0", ""),
    "degeneracy": ("1", "number of states in the level", ""),
    "radius": ("Å", "root mean square electron-hole distance", ""),
    "diamagnetic_coefficient": ("µeV/T²", "shift over B² along z, mean over the level", ""),
    "transition_dipole": ("Å", "⟨n|X|m⟩", " exciton cartesian"),
    "band_weight": ("1", "weight of each pair of bands", " conduction valence"),
    "spin_weight": (
        "1",
        "weight of each pair of spins (up, down)",
        " conduction_spin valence_spin",
    ),
    "layer_weight": ("1", "weight of each pair of layers", " electron_layer hole_layer"),
    "dipole_z": ("e Å", "static dipole: the hole's height less the electron's", ""),
    "label": ("text", "envelope, valley, bands, spin, layers and light of the level", ""),
}


def add_excitons(record: Record, job: Job, states: States, position: Position) -> None:
    """The datasets under /excitons. `states` holds whole levels, which the list may cut."""
    bands, energy_n, count = position.bands, states.energy_n, job.settings.solver.excitons
    if not len(energy_n):
        return
    for solver, applied in states.applications.items():
        what = "applications of H in the search for the listed excitons"
        record.diagnose(f"applications/{solver}", applied, "1", what)
    kpoints, levels = bands.kpoints, levels_of(energy_n)
    degeneracy_l = np.array([level.stop - level.start for level in levels])
    level_n = np.repeat(np.arange(len(levels)), degeneracy_l)
    state_np, dipole_na = _bright_first(bands, states, levels, position.axes)
    between_nna, spread_nab, curvature_nab = _moments(position, state_np)
    radius_n = np.sqrt(np.trace(spread_nab, axis1=1, axis2=2))
    psi_ncvk = state_np.reshape(len(state_np), *bands.shape)
    weight_ncvk = np.abs(psi_ncvk) ** 2
    brightness_n = bands.model.spin_factor * 2 * (np.abs(dipole_na) ** 2).mean(axis=1)
    lists = {
        "energy": energy_n,
        "binding_energy": record.value("bands/gap") - energy_n,
        "dipole": dipole_na,
        "strength": energy_n * brightness_n / HBAR2_OVER_M,
        "level": level_n,
        "degeneracy": degeneracy_l[level_n],
        "radius": radius_n,
        "transition_dipole": between_nna[:, :count],
        "band_weight": kpoints.team.sum(weight_ncvk.sum(axis=3)),
        "spin_weight": weights.spin_weights(bands, psi_ncvk),
    }
    if record.lattice.dimension > 1:  # a chain has no orbits in a plane
        means = [(spread_nab[one].mean(0), curvature_nab[one].mean(0)) for one in levels]
        lists["diamagnetic_coefficient"] = np.array([_diamagnetic(*two) for two in means])[level_n]
    if record.lattice.dimension == 2:
        lists["dipole_z"] = weights.dipoles_along_z(bands, psi_ncvk)
        height_l, layer_s = weights.layers(bands, job.potential)
        if len(height_l) > 1:
            lists["layer_weight"] = weights.layer_weights(bands, psi_ncvk, layer_s, len(height_l))
            record.add("excitons/layer_height", height_l, "Å", "z of each layer", "layer")
    lists["label"] = labels(bands, psi_ncvk, levels, lists)
    for name, (units, what, axes) in _LISTS.items():
        if (values_n := lists.get(name)) is not None:
            record.add(f"excitons/{name}", values_n[:count], units, what, "exciton" + axes)
    what, axes = "ψ, of unit norm, in the solver's own band phases", "exciton k conduction valence"
    psi_nkcv = np.moveaxis(psi_ncvk[:count], 3, 1)
    record.add("excitons/wavefunction", psi_nkcv, "1", what, axes, by_k(kpoints, 1))

    levels = levels[:MOST_PICTURES]
    density_lk = np.array([weight_ncvk[level].sum(axis=(1, 2)).mean(axis=0) for level in levels])
    what = "|ψ(k)|², mean over the level"
    record.add("excitons/density_k", density_lk, "1", what, "level k", by_k(kpoints, 1))
    pictures = density_about_hole(bands, psi_ncvk, levels, radius_n[: levels[-1].stop].max())
    pictures |= carriers_in_cell(bands, psi_ncvk, levels)
    record.fields |= {f"excitons/{name}": field for name, field in pictures.items()}


def add_polarisabilities(record: Record, alpha_nab: Array | None) -> None:
    count = record.settings.solver.excitons
    if record.settings.polarisability.excitons > count:
        text = (
            f"polarisability.excitons asks for more than the {count} listed excitons. "
            "Raise solver.excitons to get the rest."
        )
        record.report(warning(text, Subject.EXCITONS))
    if alpha_nab is not None:
        alpha_nab = alpha_nab[:count]
        what = "α in E(F) = E − F·α·F/2, mean over the level"
        axes = "exciton cartesian cartesian"
        record.add("excitons/polarisability", alpha_nab, "eV Å²/V²", what, axes)
        if np.isnan(alpha_nab).any():
            text = (
                "Some polarisabilities did not converge, and are stored as NaN: their states lie "
                "too close to one that is not listed. Raise solver.excitons."
            )
            record.report(warning(text, Subject.EXCITONS))


def _bright_first(
    bands: Bands, states: States, levels: list[slice], axes: str
) -> tuple[Array, Array]:
    """The states and their dipoles. Within an exact level, the bright are parted from the dark."""
    team, state_np = bands.kpoints.team, states.state_np.copy()
    dipole_na = states.dipoles(dipole_rows(bands, axes), team) / np.sqrt(bands.kpoints.mesh.size)
    for level in levels:
        if level.stop - level.start > 1 and np.ptp(states.energy_n[level]) < DEGENERATE / 10:
            mixing_nn = adjoint(team.broadcast(np.linalg.svd(dipole_na[level])[0]))
            state_np[level] = mixing_nn @ state_np[level]
            dipole_na[level] = mixing_nn @ dipole_na[level]
    return state_np, dipole_na


def _moments(position: Position, state_np: Array) -> tuple[Array, Array, Array]:
    """⟨n|X|m⟩, the spread ⟨X_a X_b⟩, and in the xy plane the bands' curvature ⟨∂_a ∂_b ε⟩.

    With X = i∂/∂k and the slope v = ∂ε/∂k, the curvature is −i[X_a, v_b].
    """
    bands, count, axes = position.bands, len(state_np), len(position.axes)
    flat = min(axes, 2)
    velocity_kan = np.einsum("kann->kan", bands.solution.velocity_kanm[:, :flat]).real
    velocity_ank = k_last(velocity_kan, float)
    slope_acvk = velocity_ank[:, bands.window.c, None] - velocity_ank[:, None, bands.window.v]
    slope_ap = slope_acvk.reshape(flat, state_np.shape[1])
    between_nna = np.empty((count, count, axes), complex)
    spread_nab, curvature_nab = np.empty((count, axes, axes)), np.empty((count, flat, flat))
    for n, state_p in enumerate(state_np):
        bra_ap = position(state_p[None])[:, 0].astype(complex, copy=False).conj()
        between_nna[:, n] = (state_np @ bra_ap.T).conj()
        spread_nab[n] = (bra_ap @ adjoint(bra_ap)).real
        half_ab = (bra_ap[:2] @ (slope_ap * state_p).T).imag
        curvature_nab[n] = half_ab + half_ab.T
    team = bands.kpoints.team
    return team.sum(between_nna), team.sum(spread_nab), team.sum(curvature_nab)


def _diamagnetic(spread_ab: Array, curvature_ab: Array) -> float:
    """e²⟨ρ²⟩/8μ in µeV/T², with ħ²/μ the curvature. It is NaN if that mass is not positive.

    An anisotropic exciton takes the least of ⟨(eA)²/2μ⟩ over the gauges A that are linear in r.
    """
    (xx, xy), (_, yy) = spread_ab[:2, :2]
    turned_ab = np.array([[yy, -xy], [-xy, xx]])  # the spread of z × r
    mixed_ab = turned_ab @ curvature_ab
    if np.linalg.eigvalsh(curvature_ab)[0] <= 0 or np.trace(mixed_ab) <= 0:
        return np.nan
    return float(1e6 * (ANGSTROM**2 / HBAR) ** 2 / 2 * np.linalg.det(mixed_ab) / np.trace(mixed_ab))
