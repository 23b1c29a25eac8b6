"""From the checked [model] table to a model."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.formats.wannier90 import load_wannier90
from hpcexciton.input.model_tables import (
    ModelTable,
    PseudopotentialTable,
    TightBindingTable,
    Wannier90Table,
)
from hpcexciton.input.settings import Source
from hpcexciton.models.protocol import Model
from hpcexciton.models.pseudopotential import Pseudopotential
from hpcexciton.models.sites import SiteModel


def build_model(table: ModelTable, source: Source) -> Model:
    """The model. Its `occupied` is not checked yet, since advice on that needs the bands."""
    occupied = table.occupied or 0
    if isinstance(table, PseudopotentialTable):
        lattice = Lattice(np.array(table.lattice, float))
        return Pseudopotential(lattice, _form_factors(table, source), table.plane_waves, occupied)
    if isinstance(table, TightBindingTable):
        return _tight_binding(table, occupied, source)
    assert isinstance(table, Wannier90Table)
    model = load_wannier90(Path(table.path), table.spinful, table.snap_to_atoms)
    model.occupied, model.scissor = occupied, table.scissor
    if table.spin_order:
        if model.spin_factor != 1 or model.band_count % 2:
            raise source.error(
                "model.spin_order", "needs spinful = true and an even number of orbitals."
            )
        number_g = np.arange(model.band_count)
        interleaved = table.spin_order == "interleaved"
        model.spin_up_g = number_g % 2 == 0 if interleaved else number_g < model.band_count // 2
    return model


def _form_factors(table: PseudopotentialTable, source: Source) -> dict[tuple[int, int], complex]:
    factors: dict[tuple[int, int], complex] = {}
    for number, entry in enumerate(table.form_factors):
        (i, j), value = entry.g, complex(*entry.value)
        for index, wanted in (((i, j), value), ((-i, -j), value.conjugate())):
            if abs(factors.setdefault(index, wanted) - wanted) > 1e-8:
                raise source.error(
                    f"model.form_factors[{number}]",
                    f"contradicts V({list(index)}) = {factors[index]}. "
                    "The Hamiltonian is Hermitian "
                    "only if V(−G) is the conjugate of V(G); give just one of the two.",
                )
    return factors


def _tight_binding(table: TightBindingTable, occupied: int, source: Source) -> SiteModel:
    lattice, count = Lattice(np.array(table.lattice, float)), len(table.orbitals)
    blocks: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros((count, count), complex))
    blocks[0, 0] += np.diag([orbital.energy for orbital in table.orbitals])
    seen: dict[tuple[int, ...], int] = {}
    for number, hop in enumerate(table.hoppings):
        key, (i, j) = f"model.hoppings[{number}]", hop.cell
        bond, reverse = (hop.source, hop.to, i, j), (hop.to, hop.source, -i, -j)
        if max(hop.source, hop.to) >= count:
            raise source.error(
                key, f"names an orbital that does not exist. They are 0 to {count - 1}."
            )
        if bond == reverse:
            raise source.error(
                key,
                "joins an orbital to itself. Use its energy, which is real in a Hermitian model.",
            )
        if bond in seen:
            raise source.error(
                key,
                f"repeats hoppings[{seen[bond]}] or its reverse. "
                "The Hermitian conjugate is implied, "
                "so list each bond once.",
            )
        seen[bond] = seen[reverse] = number
        blocks[i, j][hop.source, hop.to] += complex(*hop.value)
        blocks[-i, -j][hop.to, hop.source] += complex(*hop.value).conjugate()

    spins = [orbital.spin for orbital in table.orbitals]
    if any(spins) and not (all(spins) and table.spinful):
        raise source.error(
            "model.orbitals", "with spins, set spinful = true and give every orbital one."
        )
    position_ga = lattice.cartesian(np.array([orbital.position for orbital in table.orbitals]))
    return SiteModel(
        lattice,
        occupied,
        spin_factor=1 if table.spinful else 2,
        sites_sa=np.c_[position_ga, [orbital.height for orbital in table.orbitals]],
        cell_rd=np.array(list(blocks)),
        hopping_rgg=np.array(list(blocks.values())),
        spin_up_g=np.array(spins) == "up" if any(spins) else None,
        scissor=table.scissor,
    )
