"""From the checked [model] table to a model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.errors import InputError
from hpcexciton.formats import centres, geometry, lowdin, siesta, spin, tables, xatu
from hpcexciton.formats.operators import Operator, distinct, mesh_points
from hpcexciton.formats.reading import Reading, Spin
from hpcexciton.formats.wannier90 import seed
from hpcexciton.input.model_tables import (
    FileTable,
    ModelTable,
    PseudopotentialTable,
    SiteTable,
    TightBindingTable,
    Wannier90Table,
)
from hpcexciton.input.settings import Source
from hpcexciton.models.protocol import Model
from hpcexciton.models.pseudopotential import Pseudopotential
from hpcexciton.models.sites import SiteModel

MOST_SKEW = 1e-4  # eV; files are rounded to 1e-6
READERS: dict[str, Callable[[Any], Reading]] = {
    "wannier90": seed.read,
    "xatu": xatu.read,
    "siesta": siesta.read,
}


def build_model(table: ModelTable, source: Source) -> Model:
    """The model. Its `occupied` is not checked yet, since advice on that needs the bands."""
    if isinstance(table, PseudopotentialTable):
        lattice, factors = (
            Lattice(np.array(table.lattice, float)),
            tables.form_factors(table, source),
        )
        waves = Pseudopotential(lattice, factors, table.plane_waves, table.occupied or 0)
        waves.notes.append(spin.spin_note(Spin(2, "plane waves carry no spin")))
        return waves
    if isinstance(table, TightBindingTable):
        return site_model(tables.tight_binding(table, source), table, source)
    assert isinstance(table, FileTable)
    return site_model(placed(READERS[table.kind](table), table), table, source)


def placed(reading: Reading, table: FileTable) -> Reading:
    """A file's model as the sheet or the bulk crystal that the input asks for."""
    reading = hermitian(reading)
    if isinstance(table, Wannier90Table) and table.snap_to_atoms:
        reading = centres.snapped(reading)
    if table.is_bulk:
        return geometry.as_bulk(reading)
    sheet = geometry.as_sheet(reading)
    return replace(sheet, notes=sheet.notes + centres.doubts_on_heights(sheet))


def hermitian(reading: Reading) -> Reading:
    def checked(name: str, operator: Operator) -> Operator:
        part, skew = operator.hermitian()
        if peak(skew.value_r) > MOST_SKEW:
            raise InputError(
                f"{reading.name}: the {name} is not Hermitian: its block at R and the adjoint of "
                f"that at −R differ by {peak(skew.value_r):.3g}. The file is damaged, or those "
                "beside it are from another run."
            )
        return part

    return replace(
        reading,
        hamiltonian=checked("Hamiltonian", reading.hamiltonian),
        overlap=reading.overlap and checked("overlap", reading.overlap),
    )


def site_model(reading: Reading, table: SiteTable, source: Source) -> SiteModel:
    if reading.overlap:
        reading = lowdin.orthogonalised(reading)
    spin_factor, spin_up_g, spin_notes = _spins(reading, table, source)
    notes, hamiltonian, dipole = reading.notes + spin_notes, reading.hamiltonian, reading.dipole
    if dipole:
        dipole, skew = dipole.hermitian()
        worst = peak(skew.at(mesh_points([6] * len(reading.cell_da)))[:, : len(reading.cell_da)])
        notes.append(
            f"The position matrix r(k) was off Hermitian by up to {worst:.3g} Å, and was averaged "
            "with its adjoint. With it, results can move by a few per cent with the cell's origin."
        )
    if reading.scissor and not table.scissor:
        notes.append(
            f"The files' own scissor of {reading.scissor:g} eV is not applied. "
            "model.scissor does that."
        )
    listed = [operator.cell_rd for operator in (hamiltonian, dipole) if operator]
    cell_rd, _ = distinct(np.concatenate([*listed, 0 * listed[0][:1]]))
    model = SiteModel(
        Lattice(reading.cell_da),
        table.occupied if table.occupied is not None else reading.occupied or 0,
        spin_factor,
        reading.centre_ga,
        cell_rd,
        hamiltonian.on(cell_rd),
        dipole.on(cell_rd) if dipole else None,
        spin_up_g=spin_up_g,
        scissor=table.scissor,
        notes=notes,
    )
    if table.gate_field:
        _add_gate(model, table.gate_field)
    return model


def _spins(
    reading: Reading, table: SiteTable, source: Source
) -> tuple[int, Array | None, list[str]]:
    """The electrons in each band, the orbitals that have spin up if that is known, and notes."""
    order = table.spin_order if isinstance(table, FileTable) else None
    count, spin_up_g = reading.hamiltonian.count, reading.spin_up_g
    if spin_up_g is not None and table.spinful is False:
        raise source.error("model.spinful", "is false, but the orbitals have spins. Leave it out.")
    factor, notes = spin.count_spin(reading, table.spinful)
    if order:
        if factor != 1 or count % 2:
            raise source.error(
                "model.spin_order", "needs spinful = true and an even number of orbitals."
            )
        ordered_g = spin.spins_in_order(order, count)
        if spin_up_g is not None and not np.array_equal(ordered_g, spin_up_g):
            raise source.error("model.spin_order", "is not the order of the files. Leave it out.")
        spin_up_g = ordered_g
    if spin_up_g is not None:
        notes += spin.doubts_on_order(reading.hamiltonian, spin_up_g, order)
    return factor, spin_up_g, notes


def _add_gate(model: SiteModel, field: float) -> None:
    """Add eEz to H. Heights count from their mean, so that moving the sheet changes nothing."""
    height_g = model.sites_sa[:, 2] - model.sites_sa[:, 2].mean()
    model.hopping_rgg[~model.cell_rd.any(axis=1)] += field * np.diag(height_g)
    has_matrix = model.dipole_ragg is not None and model.dipole_ragg.shape[1] == 3
    if model.dipole_ragg is not None and has_matrix:
        model.hopping_rgg += field * model.dipole_ragg[:, 2]
    if np.ptp(height_g) < 1e-3 and not has_matrix:
        model.notes.append(
            "Warning: model.gate_field does nothing, since all the orbitals are at one height."
        )
    else:
        model.notes.append(
            f"The gate field drops {abs(field) * np.ptp(height_g):.3g} V across the orbitals. "
            "It is the field inside the sheet: the electrons do not screen it."
        )
