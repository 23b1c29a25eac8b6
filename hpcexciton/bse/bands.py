"""The window's bands on this rank's k-points."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, batches, k_last
from hpcexciton.frozen import Frozen
from hpcexciton.models.protocol import Bloch, Mirrored, Model, Solution, Window
from hpcexciton.parallel.kpoints import KPoints, mirror
from hpcexciton.response.processes import Crystal


class Bands(Frozen):
    model: Model
    kpoints: KPoints
    window: Window
    solution: Solution
    frame_aa: Array | None = None  # if given, its rows are the axes of the dipoles, X and P

    @cached_property
    def states(self) -> Bloch:
        return Bloch(self.kpoints.k_kd(), self.solution.coeff_kng)

    @property
    def conduction(self) -> Bloch:
        return self.states.select(bands=self.window.c)

    @property
    def valence(self) -> Bloch:
        return self.states.select(bands=self.window.v)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape (c, v, k) of this rank's part of an electron-hole vector."""
        return self.window.conduction, self.window.valence, self.kpoints.size

    @property
    def axis_count(self) -> int:
        """The lattice's dimension, or three if a sheet was solved with its z axis."""
        return int(self.solution.velocity_kanm.shape[1])

    @cached_property
    def transition_cvk(self) -> Array:
        energy_nk = k_last(self.solution.energy_kn, float)
        return energy_nk[self.window.c, None] - energy_nk[self.window.v]

    def narrowed(self, window: Window) -> "Bands":
        """The same bands, in a window that lies within this one."""
        start = self.window.valence - window.valence
        n, old = slice(start, start + window.valence + window.conduction), self.solution
        solution = replace(
            old,
            energy_kn=old.energy_kn[:, n],
            coeff_kng=old.coeff_kng[:, n],
            velocity_kanm=old.velocity_kanm[:, :, n, n],
            position_kanm=old.position_kanm[:, :, n, n],
        )
        return replace(self, window=window, solution=solution)

    def scissored(self, shift: float) -> "Bands":
        """With the empty bands moved by `shift` eV, and the dipoles across the gap as they were."""
        c, v, old = self.window.c, self.window.v, self.solution
        energy_kn, velocity_kanm = old.energy_kn.copy(), old.velocity_kanm.copy()
        stretch_k1cv = 1 + shift / np.moveaxis(self.transition_cvk, 2, 0)[:, None]
        energy_kn[:, c] += shift
        velocity_kanm[:, :, c, v] *= stretch_k1cv
        velocity_kanm[:, :, v, c] *= stretch_k1cv.swapaxes(2, 3)
        return replace(
            self, solution=replace(old, energy_kn=energy_kn, velocity_kanm=velocity_kanm)
        )

    def along(self, axis: int, vector_xa: Array) -> Array:
        """One component, in the bands' frame, of an array whose second axis is Cartesian."""
        if self.frame_aa is None:
            return vector_xa[:, axis]
        return np.tensordot(self.frame_aa[axis], vector_xa, (0, 1))

    def momentum_cvk(self, axis: int) -> Array:
        """P|0⟩, as ħv in eV Å."""
        return k_last(
            self.along(axis, self.solution.velocity_kanm[..., self.window.c, self.window.v])
        )

    def dipole_cvk(self, axis: int) -> Array:
        """X|0⟩ in Å. Only energies across the gap are divided by, never those within a group."""
        return self.momentum_cvk(axis) / (1j * self.transition_cvk)

    def gaps(self) -> tuple[float, float]:
        """The direct and the indirect gap on the whole mesh."""
        top_k, bottom_k = (self.solution.energy_kn[:, self.window.valence + n] for n in (-1, 0))
        direct, bottom, minus_top = (
            self.kpoints.team.min(energy_k.min(initial=np.inf))
            for energy_k in (bottom_k - top_k, bottom_k, -top_k)
        )
        return direct, bottom + minus_top

    def margins(self) -> Array:
        """The least distance on the mesh to the band below the window, and to that above it."""
        own_s = self.solution.margin_ks.min(axis=0, initial=np.inf)
        return np.min(self.kpoints.team.collect(own_s), axis=0)

    def crystal(self) -> Crystal:
        mesh, diamagnetic_ab = self.kpoints.mesh, self.solution.diamagnetic_kab.sum(axis=0)
        density = self.model.spin_factor / mesh.supercell.volume
        return Crystal(mesh.lattice.dimension, density, self.kpoints.team.sum(diamagnetic_ab))


def solve_points(
    model: Model,
    kpoints: KPoints,
    window: Window,
    k_kd: Array,
    advance: Callable[[float], None],
    with_z: bool = False,
) -> Solution:
    """Solve at this rank's points in batches, calling `advance` equally often on every rank."""
    longest = kpoints.longest
    arrays: dict[str, Array] = {}
    for part in batches(longest, 2**20 // (model.band_count + 6) ** 2):
        solution = model.solve(k_kd[part], window, with_z)
        for field in fields(solution):
            values_k = getattr(solution, field.name)
            if field.name not in arrays:
                arrays[field.name] = np.empty((len(k_kd), *values_k.shape[1:]), values_k.dtype)
            arrays[field.name][part] = values_k
        advance(part.stop / longest)
    return Solution(**arrays)


def _solve_half(
    model: Any, kpoints: KPoints, window: Window, advance: Callable[[float], None]
) -> Solution:
    """For a `Mirrored` model, half of the states are taken from −k."""
    k_kd, opposite = kpoints.k_kd(), mirror(kpoints)
    copied_k = (k_kd[:, -1] > 0.5) & model.mirrors(k_kd)
    part = solve_points(model, kpoints, window, k_kd[~copied_k], advance)
    own, theirs = {}, {}
    for name, solved_k in vars(part).items():
        own[name] = np.empty((kpoints.size, *solved_k.shape[1:]), solved_k.dtype)
        own[name][~copied_k] = solved_k
        theirs[name] = opposite.fetch(own[name].T).T[opposite.index_tk[0, copied_k]]
    for name, reversed_k in vars(model.time_reversed(Solution(**theirs))).items():
        own[name][copied_k] = reversed_k
    return Solution(**own)


def solve_bands(
    model: Model,
    kpoints: KPoints,
    window: Window,
    advance: Callable[[float], None] = lambda _: None,
    with_z: bool = False,
) -> Bands:
    if isinstance(model, Mirrored):
        return Bands(model, kpoints, window, _solve_half(model, kpoints, window, advance))
    return Bands(
        model,
        kpoints,
        window,
        solve_points(model, kpoints, window, kpoints.k_kd(), advance, with_z),
    )
