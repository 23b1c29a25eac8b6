"""The public model: one that can be looked at, changed, saved, and given to `run`."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.building import recipe, saved, wannier90
from hpcexciton.building.gaps import direct_gap
from hpcexciton.errors import InputError
from hpcexciton.input.settings import Source, check_settings
from hpcexciton.lazy import ArrayLike
from hpcexciton.models.sites import SiteModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCE = Source("Sample")


class Sample:
    """A crystal with orbitals on sites, from a preset's name or a [model] table, and further keys.

        sheet = Sample("ws2-11-band")
        bilayer = Sample.stack([sheet, sheet], stacking="3R").strained([0.01, 0, 0])
        results = run({"model": bilayer})

    A sample never changes: each step gives a new one. Lengths are in Å and energies in eV.
    docs/building.md describes the keys and the steps.
    """

    def __init__(
        self, model: "str | Mapping[str, Any] | Sample | None" = None, **keys: Any
    ) -> None:
        table = _as_table(model) | keys
        self._table = check_settings({"model": table}, _SOURCE, {}).model
        self._structure = recipe.structure_of(self._table, _SOURCE)

    @classmethod
    def stack(cls, sheets: Sequence[Any], **keys: Any) -> "Sample":
        """Sheets from the bottom up: samples, presets' names, tables, or what `placed` gives."""
        return cls(kind="stack", sheets=[_as_table(sheet) for sheet in sheets], **keys)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Sample":
        """What `save` wrote."""
        return cls(kind="saved", path=path)

    def model_table(self) -> dict[str, Any]:
        """The [model] table that builds this sample."""
        return self._table.model_dump(by_alias=True, exclude_none=True)

    def placed(self, **keys: Any) -> dict[str, Any]:
        """As a sheet for `stack`, with any of twist, shift, spacing and band_offset."""
        return self.model_table() | keys

    def _then(self, **step: Any) -> "Sample":
        return Sample(self, then=[*self.model_table().get("then", ()), step])

    def rotated(self, angle: float) -> "Sample":
        """Turned anticlockwise about z, in degrees."""
        return self._then(rotate=angle)

    def strained(self, strain: ArrayLike) -> "Sample":
        """By [xx, yy, xy] for a sheet, xx for a chain, or [xx, yy, zz, yz, xz, xy] for bulk."""
        return self._then(strain=strain)

    def supercell(self, matrix: ArrayLike) -> "Sample":
        """The rows are the new lattice vectors in units of the old. [n1, n2] is a diagonal."""
        return self._then(supercell=matrix)

    def with_onsite(self, orbitals: Any, shift: float) -> "Sample":
        """With `shift` added to the energy of some orbitals, given by number, atom or name."""
        return self._then(onsite={"orbitals": orbitals, "shift": shift})

    def ribbon(self, along: ArrayLike, width: int) -> "Sample":
        """`width` rows of cells, along the lattice vector with these two indices."""
        return self._then(ribbon={"along": along, "width": width})

    def tube(self, n: int, m: int) -> "Sample":
        """Rolled up so that n a₁ + m a₂ goes once round."""
        return self._then(tube=[n, m])

    def gated(self, field: float) -> "Sample":
        """In a steady field along z, in V/Å."""
        return self._then(gate_field=field)

    def with_gap(self, gap: float) -> "Sample":
        """With the scissor that makes this the smallest direct gap."""
        return self._then(gap=gap)

    @cached_property
    def _model(self) -> SiteModel:
        return self._structure.model()

    @property
    def lattice(self) -> Array:
        """The lattice vectors, as rows."""
        return self._structure.lattice.vectors_da.copy()

    @property
    def sites(self) -> Array:
        """Each orbital's x, y and z."""
        return self._structure.orbitals.site_ga.copy()

    @property
    def orbitals(self) -> list[str]:
        """Each orbital's atom, shape and spin, as far as they are known."""
        known = self._structure.orbitals
        spin_g = np.array(["", "up", "down"])[known.spin_g]
        return [f"{name} {spin}".strip() for name, spin in zip(known.name_g, spin_g, strict=True)]

    @property
    def occupied(self) -> int:
        return self._structure.occupied

    @property
    def scissor(self) -> float:
        return self._structure.scissor

    @cached_property
    def gap(self) -> float:
        """The smallest direct gap, with the scissor."""
        return direct_gap(self._structure) + self.scissor

    @property
    def notes(self) -> list[str]:
        """What was guessed or adjusted on the way: the twist and strain that were used, say."""
        return list(dict.fromkeys(map(str, self._structure.notes)))

    @property
    def hamiltonian(self) -> dict[tuple[int, ...], Array]:
        """⟨i, 0|H|j, cell⟩ for each cell, without the scissor."""
        return self._by_cell(self._model.hopping_rgg)

    @property
    def dipoles(self) -> dict[tuple[int, ...], Array]:
        """⟨i, 0|r|j, cell⟩ less the sites, as (axis, i, j). Empty for orbitals that are points."""
        return {} if self._model.dipole_ragg is None else self._by_cell(self._model.dipole_ragg)

    def _by_cell(self, value_r: Array) -> dict[tuple[int, ...], Array]:
        return dict(zip(map(tuple, self._model.cell_rd.tolist()), value_r.copy(), strict=True))

    def bands(self, k: ArrayLike) -> Array:
        """The energies with the scissor, at one fractional k or at a list of them."""
        k_kd, d = np.asarray(k, float), self._structure.dimension
        if k_kd.shape[-1:] != (d,):
            raise InputError(
                f"Sample.bands: each k must be a list of {d} fractional coordinate(s)."
            )
        energy_kn = self._model.energies(k_kd.reshape(-1, d), self._model.band_count)
        return energy_kn.reshape(*k_kd.shape[:-1], -1)

    def draw(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The sites and the bands, as a figure of matplotlib's. It is saved if a path is given."""
        from hpcexciton.plots import style
        from hpcexciton.plots.sample import draw_sample

        with style.styled():
            figure = draw_sample(self._model, self._structure.orbitals.atom_g)
            if path is not None:
                style.save(figure, Path(path))
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """As an .npz file that needs no other, for `load` or for kind = "saved"."""
        saved.write(self._structure, Path(path))

    def write_wannier90(self, seed: str | os.PathLike[str]) -> dict[str, Any]:
        """Write seed_tb.dat, seed_hr.dat, seed_centres.xyz and seed.win.

        Returns the [model] table that reads them, which holds the filling and the scissor.
        """
        return wannier90.write(self._structure, Path(seed))

    def __repr__(self) -> str:
        kind = ("chain", "sheet", "bulk crystal")[self._structure.dimension - 1]
        return (
            f"<Sample: a {kind} of {len(self.sites)} orbitals, with {self.occupied} bands filled>"
        )


def _as_table(model: Any) -> dict[str, Any]:
    if isinstance(model, str):
        return {"preset": model}
    if isinstance(model, Sample):
        return model.model_table()
    if model is None or isinstance(model, Mapping):
        return dict(model or {})
    raise InputError(f"Sample: got a {type(model).__name__}. Give a preset's name or a table.")
