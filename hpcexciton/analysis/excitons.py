"""What the lowest excitons are like: energies, dipoles, sizes and weights."""

import numpy as np

from hpcexciton.analysis.real_space import density_about_hole
from hpcexciton.arrays import Array, adjoint, k_last, product
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.operators import Position, on_ground_state
from hpcexciton.planning.job import Job
from hpcexciton.solvers.lowest import DEGENERATE, States
from hpcexciton.solvers.polarisability import PolarisedStates, levels_of
from hpcexciton.storage.hdf5 import Field, Fields
from hpcexciton.storage.packing import by_k
from hpcexciton.storage.record import Record
from hpcexciton.units import HBAR2_OVER_M

MOST_PICTURES = 12  # levels

# Units, description and axes of the datasets that have one entry for each exciton.
_LISTS = {
    "energy": ("eV", "exciton energies, ascending", ""),
    "binding_energy": ("eV", "direct gap less the energy", ""),
    "dipole": ("Å", "⟨0|X|n⟩/√N, for N k-points", " cartesian"),
    "strength": ("1", "oscillator strength per cell, with spin, mean over the axes", ""),
    "level": ("1", "number of the degenerate level, from 0", ""),
    "degeneracy": ("1", "number of states in the level", ""),
    "radius": ("Å", "root mean square electron-hole distance", ""),
    "transition_dipole": ("Å", "⟨n|X|m⟩", " exciton cartesian"),
    "band_weight": ("1", "weight of each pair of bands", " conduction valence"),
    "spin_weight": (
        "1",
        "weight of each pair of spins (up, down)",
        " conduction_spin valence_spin",
    ),
}


def add_excitons(record: Record, job: Job, states: States, position: Position) -> None:
    count, gap = job.settings.solver.excitons, record.value("bands/gap")
    record.fields |= describe_excitons(position.bands, states, position, count, gap)


def add_polarisabilities(record: Record, states: States | None) -> None:
    count = record.settings.solver.excitons
    if record.settings.polarisability.excitons > count:
        record.warnings.append(
            f"polarisability.excitons asks for more than the {count} listed excitons. "
            "Raise solver.excitons to get the rest."
        )
    if isinstance(states, PolarisedStates):
        alpha_nab = states.polarisability_nab[:count]
        what = "α in E(F) = E − F·α·F/2, mean over the level"
        axes = "exciton cartesian cartesian"
        record.add("excitons/polarisability", alpha_nab, "eV Å²/V²", what, axes)
        if np.isnan(alpha_nab).any():
            record.warnings.append(
                "Some polarisabilities did not converge, and are stored as NaN: their states lie "
                "too close to one that is not listed. Raise solver.excitons."
            )


def describe_excitons(
    bands: Bands, states: States, position: Position, count: int, gap: float
) -> Fields:
    """The datasets under /excitons. `states` holds whole levels, which the list may cut."""
    slab, energy_n = bands.slab, states.energy_n
    if not len(energy_n):
        return {}
    levels = levels_of(energy_n)
    degeneracy_l = np.array([level.stop - level.start for level in levels])
    level_n = np.repeat(np.arange(len(levels)), degeneracy_l)
    state_np, dipole_na = _bright_first(bands, states, levels, position.axes)
    between_nna, radius_n = _positions(position, state_np)
    psi_ncvk = state_np.reshape(len(state_np), *bands.shape)
    weight_ncvk = np.abs(psi_ncvk) ** 2
    brightness_n = bands.model.spin_factor * 2 * (np.abs(dipole_na) ** 2).mean(axis=1)
    lists = {
        "energy": energy_n,
        "binding_energy": gap - energy_n,
        "dipole": dipole_na,
        "strength": energy_n * brightness_n / HBAR2_OVER_M,
        "level": level_n,
        "degeneracy": degeneracy_l[level_n],
        "radius": radius_n,
        "transition_dipole": between_nna[:, :count],
        "band_weight": slab.team.sum(weight_ncvk.sum(axis=3)),
        "spin_weight": _spin_weights(bands, psi_ncvk),
    }
    fields = {
        name: Field(values_n[:count], units, what, "exciton" + axes)
        for name, (units, what, axes) in _LISTS.items()
        if (values_n := lists[name]) is not None
    }
    what, axes = "ψ, of unit norm, in the solver's own band phases", "exciton k conduction valence"
    fields["wavefunction"] = Field(
        np.moveaxis(psi_ncvk[:count], 3, 1), "1", what, axes, by_k(slab, 1)
    )

    levels = levels[:MOST_PICTURES]
    density_lk = np.array([weight_ncvk[level].sum(axis=(1, 2)).mean(axis=0) for level in levels])
    what = "|ψ(k)|², mean over the level"
    fields["density_k"] = Field(density_lk, "1", what, "level k", by_k(slab, 1))
    fields |= density_about_hole(bands, psi_ncvk, levels, radius_n[: levels[-1].stop].max())
    return {f"excitons/{name}": field for name, field in fields.items()}


def _bright_first(
    bands: Bands, states: States, levels: list[slice], axes: str
) -> tuple[Array, Array]:
    """The states and their dipoles. Within an exact level, the bright are parted from the dark."""
    team, state_np = bands.slab.team, states.state_np.copy()
    source_ap = np.conj(list(on_ground_state(bands, "X", axes).values()))
    source_pa = source_ap.T / np.sqrt(bands.slab.mesh.size)
    for level in levels:
        if level.stop - level.start > 1 and np.ptp(states.energy_n[level]) < DEGENERATE / 10:
            mixing_nn = team.broadcast(np.linalg.svd(team.sum(state_np[level] @ source_pa))[0])
            state_np[level] = adjoint(mixing_nn) @ state_np[level]
    return state_np, team.sum(state_np @ source_pa)


def _positions(position: Position, state_np: Array) -> tuple[Array, Array]:
    """⟨n|X|m⟩, and the radius √⟨n|X²|n⟩."""
    count, team = len(state_np), position.bands.slab.team
    between_nna, squared_n = np.empty((count, count, len(position.axes)), complex), np.empty(count)
    for n, state_p in enumerate(state_np):
        moved_ap = position(state_p[None])[:, 0].astype(complex, copy=False)
        between_nna[:, n] = (state_np @ adjoint(moved_ap)).conj()
        squared_n[n] = np.vdot(moved_ap, moved_ap).real
    return team.sum(between_nna), np.sqrt(team.sum(squared_n))


def _spin_weights(bands: Bands, psi_ncvk: Array) -> Array | None:
    projectors = []
    for states in (bands.conduction, bands.valence):
        if (up_knn := bands.model.spin_up(states)) is None:
            return None
        projectors.append([k_last(up_knn), k_last(np.eye(up_knn.shape[1]) - up_knn)])
    weight_nss = np.empty((len(psi_ncvk), 2, 2))
    for n, electron, hole in np.ndindex(weight_nss.shape):
        part_cvk = product(product(projectors[0][electron], psi_ncvk[n]), projectors[1][hole])
        weight_nss[n, electron, hole] = np.vdot(psi_ncvk[n], part_cvk).real
    return bands.slab.team.sum(weight_nss)
