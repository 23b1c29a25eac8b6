"""Models that the input itself spells out."""

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.formats.operators import Operator
from hpcexciton.formats.reading import Reading
from hpcexciton.input.model_tables import Hopping, PseudopotentialTable, TightBindingTable
from hpcexciton.input.settings import Source


def form_factors(table: PseudopotentialTable, source: Source) -> dict[tuple[int, int], complex]:
    factors: dict[tuple[int, int], complex] = {}
    for number, entry in enumerate(table.form_factors):
        (i, j), value = entry.g, complex(*entry.value)
        for index, wanted in (((i, j), value), ((-i, -j), value.conjugate())):
            if abs(factors.setdefault(index, wanted) - wanted) > 1e-8:
                raise source.error(
                    f"model.form_factors[{number}]",
                    f"contradicts V({list(index)}) = {factors[index]}. The Hamiltonian is "
                    "Hermitian only if V(−G) is the conjugate of V(G); give just one of the two.",
                )
    return factors


def tight_binding(table: TightBindingTable, source: Source) -> Reading:
    cell_da = np.array(table.lattice, float)
    spins = [orbital.spin for orbital in table.orbitals]
    if any(spins) and not (all(spins) and table.spinful):
        raise source.error(
            "model.orbitals", "with spins, set spinful = true and give every orbital one."
        )
    centre_ga = np.array([orbital.position for orbital in table.orbitals]) @ cell_da
    if not table.is_bulk:
        centre_ga = np.c_[centre_ga, [orbital.height for orbital in table.orbitals]]
    energy_g = np.array([orbital.energy for orbital in table.orbitals])
    hamiltonian = _operator("hoppings", table.hoppings, energy_g, len(cell_da), source)
    overlap = None
    if table.overlaps:
        overlap = _operator("overlaps", table.overlaps, np.ones(len(spins)), len(cell_da), source)
    return Reading(
        f"{source.name}: model.overlaps",  # nothing else can fail from here on
        cell_da,
        hamiltonian,
        centre_ga,
        overlap=overlap,
        spin_up_g=np.array(spins) == "up" if any(spins) else None,
    )


def _operator(
    name: str, bonds: list[Hopping], diagonal_g: Array, dimension: int, source: Source
) -> Operator:
    """The bonds and their conjugates, with `diagonal_g` in the home cell."""
    count = len(diagonal_g)
    values = {(g, g, *[0] * dimension): complex(value) for g, value in enumerate(diagonal_g)}
    seen: dict[tuple[int, ...], int] = {}
    for number, hop in enumerate(bonds):
        key = f"model.{name}[{number}]"
        bond = (hop.source, hop.to, *hop.cell)
        reverse = (hop.to, hop.source, *(-n for n in hop.cell))
        if max(hop.source, hop.to) >= count:
            raise source.error(
                key, f"names an orbital that does not exist. They are 0 to {count - 1}."
            )
        if bond == reverse:
            advice = "Use its energy, which is real in a Hermitian model."
            advice = advice if name == "hoppings" else "That overlap is 1, so leave it out."
            raise source.error(key, f"joins an orbital to itself. {advice}")
        if bond in seen:
            raise source.error(
                key,
                f"repeats {name}[{seen[bond]}] or its reverse. The Hermitian conjugate is "
                "implied, so list each bond once.",
            )
        seen[bond] = seen[reverse] = number
        values[bond], values[reverse] = complex(*hop.value), complex(*hop.value).conjugate()
    bond_tx, value_t = np.array(list(values)), np.array(list(values.values()))
    return Operator.from_terms(count, bond_tx[:, 2:], bond_tx[:, 0], bond_tx[:, 1], value_t)
