"""Models from the objects of PythTB, TBmodels and sisl. None of the three is imported."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, adjoint
from hpcexciton.errors import InputError
from hpcexciton.formats import geometry
from hpcexciton.formats.build import hermitian
from hpcexciton.formats.operators import Operator
from hpcexciton.formats.reading import Reading, Spin
from hpcexciton.formats.siesta import from_sisl
from hpcexciton.input.tight_binding import tight_binding

NAME = "model_from"


def model_from(
    source: Any, occupied: int, *, spinful: bool | None = None, dimensions: int | None = None
) -> dict[str, Any]:
    """The [model] table of a PythTB model, a TBmodels model or a sisl Hamiltonian.

    Lengths must be in Å and energies in eV. It is a sheet if nothing hops along one of the
    lattice vectors, unless `dimensions` is 3. `spinful` is for orbitals that carry spin without
    the object's knowing.

        results = run({"model": model_from(pythtb_model, occupied=1)})
    """
    if dimensions not in (None, 2, 3):
        raise InputError(f"{NAME}: dimensions must be 2 for a sheet, or 3 for a bulk crystal.")
    reading = hermitian(_read(source, is_bulk=dimensions == 3))
    is_sheet = geometry.vacuum_axis(reading) is not None
    if dimensions == 2 and not is_sheet:
        raise InputError(f"{NAME}: this is a bulk crystal. Leave out dimensions, or give 3.")
    if is_sheet and dimensions != 3:
        reading = geometry.as_sheet(reading)
    for note in reading.notes:  # a table has no place for them
        warnings.warn(note, stacklevel=2)
    if spinful is False and reading.spin_up_g is not None:
        raise InputError(f"{NAME}: spinful is False, but the orbitals have spins. Leave it out.")

    def blocks(operator: Operator) -> dict[Any, Array]:
        return dict(zip(map(tuple, operator.cell_rd.tolist()), operator.value_r, strict=True))

    size, spin_up_g = len(reading.cell_da), reading.spin_up_g
    return tight_binding(
        reading.cell_da,
        reading.centre_ga[:, :size] @ np.linalg.inv(reading.cell_da),
        blocks(reading.hamiltonian),
        occupied,
        heights=reading.centre_ga[:, 2] if size == 2 else None,
        spinful=bool(spinful) or spin_up_g is not None,
        spins=None if spin_up_g is None else ["up" if up else "down" for up in spin_up_g],
        overlap=blocks(reading.overlap) if reading.overlap else None,
    )


def _read(source: Any, is_bulk: bool) -> Reading:
    if hasattr(source, "Hk") and hasattr(source, "geometry"):
        return from_sisl(source, NAME, is_bulk)
    if hasattr(source, "hop") and hasattr(source, "uc"):
        return _tbmodels(source, is_bulk)
    if hasattr(source, "lat_vecs") and hasattr(source, "hoppings"):  # PythTB 2
        if getattr(source, "parameters", None):
            raise InputError(f"{NAME}: the model has free parameters. Give them values first.")
        bonds = [
            (hop["amplitude"], hop["from_orbital"], hop["to_orbital"], hop.get("lattice_vector", 0))
            for hop in source.hoppings
        ]
        crystal = source.lat_vecs, source.orb_vecs, source.periodic_dirs
        return _pythtb(*crystal, source.onsite, bonds, is_bulk)
    if hasattr(source, "_site_energies") and hasattr(source, "_hoppings"):  # PythTB 1
        crystal = source._lat, source._orb, source._per
        return _pythtb(*crystal, source._site_energies, source._hoppings, is_bulk)
    raise InputError(
        f"{NAME}: got a {type(source).__name__}. Give a model of PythTB or TBmodels, or a "
        "Hamiltonian of sisl."
    )


def _tbmodels(source: Any, is_bulk: bool) -> Reading:
    if source.uc is None:
        raise InputError(f"{NAME}: the model has no lattice. Give it uc, in Å.")
    count, home = len(source.pos), (0,) * len(source.uc)
    half = {home: np.zeros((count, count))} | {
        tuple(cell): block.toarray() if hasattr(block, "toarray") else np.array(block)
        for cell, block in source.hop.items()
    }
    return _from_half(source.uc, source.pos, np.array(list(half)), list(half.values()), is_bulk)


def _pythtb(
    vectors_da: Array,
    position_gd: Array,
    periodic: list[int],
    onsite_g: Array,
    bonds: Iterable[Any],
    is_bulk: bool,
) -> Reading:
    """With spin, each energy and hopping is a 2×2 matrix."""
    if len(periodic) < (3 if is_bulk else 2):
        raise InputError(
            f"{NAME}: the model is periodic in {len(periodic)} directions. A sheet needs two, "
            "and a bulk crystal three."
        )
    count, spins = len(position_gd), 2 if np.ndim(onsite_g) == 3 else 1
    is_periodic_d = np.isin(np.arange(len(vectors_da)), periodic)
    half: dict[tuple[int, ...], Array] = {}
    for value, i, j, cell in [*((e / 2, g, g, 0) for g, e in enumerate(onsite_g)), *bonds]:
        key = tuple((np.asarray(cell, int) * is_periodic_d).tolist())
        block = half.setdefault(key, np.zeros((count * spins, count * spins), complex))
        block[i * spins : (i + 1) * spins, j * spins : (j + 1) * spins] += value
    position_gd = np.repeat(position_gd, spins, axis=0)
    reading = _from_half(
        vectors_da, position_gd, np.array(list(half)), list(half.values()), is_bulk
    )
    if spins == 2:
        reading.spin = Spin(1, "the orbitals are spinors")
        reading.spin_up_g = np.arange(2 * count) % 2 == 0
    return reading


def _from_half(
    vectors_da: Array, position_gd: Array, cell_rd: Array, blocks: list[Array], is_bulk: bool
) -> Reading:
    """The Hamiltonian is these blocks and their adjoints."""
    size = len(vectors_da)
    if size not in (2, 3) or (is_bulk and size == 2):
        raise InputError(
            f"{NAME}: the model has {size} lattice vectors. A sheet needs two or three, and a "
            "bulk crystal three."
        )
    vectors_da, cell_rd = (np.pad(rows, ((0, 0), (0, 3 - size))) for rows in (vectors_da, cell_rd))
    half_rgg = np.array(blocks, complex)
    used_r = half_rgg.any(axis=(1, 2)) | ~cell_rd.any(axis=1)
    cell_rd, half_rgg = cell_rd[used_r], half_rgg[used_r]
    single_d = ~cell_rd.any(axis=0)
    return Reading(
        NAME,
        geometry.whole_cell(NAME, vectors_da.astype(float), is_flat=single_d[2] and not is_bulk),
        Operator.summed(np.r_[cell_rd, -cell_rd], np.r_[half_rgg, adjoint(half_rgg)]),
        np.asarray(position_gd) @ vectors_da,
        single_d=single_d,
    )
