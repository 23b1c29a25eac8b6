"""The one place where a model's facts are set against each other, and against its atoms.

Files, tables and the objects of other libraries all pass through `checked`. Each step gives back
the reading, mended where the cure is certain, and with a warning where it is not.
"""

from dataclasses import replace

from hpcexciton.arrays import peak
from hpcexciton.errors import InputError
from hpcexciton.findings import Finding, note, warning
from hpcexciton.formats import axes, centres, filling, geometry, one_k_point, spin
from hpcexciton.formats.operators import CellOperator
from hpcexciton.formats.reading import Fact, Origin, Reading
from hpcexciton.frozen import Frozen

MOST_SKEW = 1e-4  # eV; files are rounded to 1e-6


class Claims(Frozen):
    """What the user says of the model. None leaves it to the reading."""

    dimensions: int | None = None
    occupied: int | None = None
    spinful: bool | None = None
    snap_to_atoms: bool = False


def checked(reading: Reading, claims: Claims) -> Reading:
    """The chain, sheet or bulk crystal, with its filling and spin decided."""
    reading = with_geometry(reading, claims)
    reading = with_filling(reading, claims.occupied)
    return spin.counted(reading, claims.spinful)


def with_geometry(reading: Reading, claims: Claims) -> Reading:
    reading = reading.noting(*map(warning, guesses(reading)))
    reading = _hermitian(reading)
    reading = centres.in_their_cells(reading, is_bulk=claims.dimensions == 3)
    reading = one_k_point.separated(reading)
    if claims.snap_to_atoms:
        reading = centres.snapped(reading)
    reading = reading.noting(*centres.doubts_on_atoms(reading))
    reading, open_axes = axes.across(reading, claims.dimensions)
    reading = geometry.cut_out(reading, {axis.number: axis.copy_g for axis in open_axes})
    return reading.noting(*centres.doubts_on_lengths(reading))


def with_filling(reading: Reading, occupied: int | None) -> Reading:
    wanted = (reading.occupied or 0) if occupied is None else occupied
    reading = reading.noting(*filling.doubts(filling.CoarseBands(reading), wanted))
    if occupied is None:
        return reading
    origins = reading.origins | {Fact.FILLING: Origin("model.occupied")}
    return replace(reading, occupied=occupied, origins=origins)


def sources(reading: Reading) -> Finding:
    """Where each fact came from, for the summary."""
    facts: dict[str, list[str]] = {}
    for fact in filter(reading.origins.__contains__, Fact):
        facts.setdefault(reading.origins[fact].name, []).append(fact.value)
    parts = [f"{', '.join(names)} from {origin}" for origin, names in facts.items()]
    return note(f"Sources: {'; '.join(parts)}.")


def guesses(reading: Reading) -> list[str]:
    return list(dict.fromkeys(origin.doubt for origin in reading.origins.values() if origin.doubt))


def _hermitian(reading: Reading) -> Reading:
    def part_of(name: str, operator: CellOperator) -> CellOperator:
        if operator.is_hermitian:
            return operator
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
        hamiltonian=part_of("Hamiltonian", reading.hamiltonian),
        overlap=reading.overlap and part_of("overlap", reading.overlap),
    )
