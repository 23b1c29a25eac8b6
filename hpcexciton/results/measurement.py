"""A measured spectrum, and the same quantity from a result. docs/measurements.md has the rules."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.input.numeric_csv import Numbers, read_numbers
from hpcexciton.response.media import HC
from hpcexciton.results.choice import Choice
from hpcexciton.results.datasets import named
from hpcexciton.results.setup import Setup

if TYPE_CHECKING:
    from hpcexciton.results.results import Results


class Quantity(Frozen):
    title: str
    units: str  # "%" for a part of the light's power, and "" if an instrument's scale is arbitrary
    heading: str  # what a column of it may be called
    of: Callable[[Results, Choice], Array]


def _power(name: str) -> Callable[[Results, Choice], Array]:
    return lambda results, choice: getattr(results, name)(choice.polarisation, **choice.setup)


def _absorption(results: Results, choice: Choice) -> Array:
    results._only_for(3, "the absorption coefficient", "Use absorbance.")
    if unused := choice.setup.keys() - {"background"}:
        raise InputError(f"{min(unused)} does not enter the absorption coefficient. Leave it out.")
    background = Setup.of_bulk(choice.setup).background
    return results.absorption_coefficient(choice.polarisation, background=background)


# A heading is matched in this order, since "reflectance contrast" is no reflectance.
QUANTITIES = {
    "contrast": Quantity("Contrast $R/R_0 - 1$", "%", r"contrast|[dδ]r ?/ ?r", _power("contrast")),
    "reflectance": Quantity("Reflectance", "%", r"reflect|^%? ?r\b", _power("reflectance")),
    "transmittance": Quantity("Transmittance", "%", r"transmi|^%? ?t\b", _power("transmittance")),
    "absorption": Quantity("Absorption coefficient", "1/cm", r"coeff|alpha|α", _absorption),
    "absorbance": Quantity("Absorbance", "%", r"absor[bp]t?ance", _power("absorbance")),
    "luminescence": Quantity(
        "Luminescence",
        "",
        r"lumines|\bpl\b",
        lambda results, choice: results.luminescence(choice.temperature),
    ),
    "shg": Quantity("SHG intensity", "", r"\bshg\b|harmonic", _power("shg_intensity")),
}
# How a heading spells each unit, and the photon energy in eV for a value in it.
UNITS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "eV": ("ev", lambda x: x),
    "meV": ("mev", lambda x: 1e-3 * x),
    "nm": ("nm|nanomet[a-z]+", lambda x: 1e3 * HC / x),
    "um": ("[uµμ]m|micro(n|met[a-z]+)s?", lambda x: HC / x),
    "angstrom": ("å|angstroms?", lambda x: 1e4 * HC / x),
    "1/cm": (r"1/cm|cm\^?[-⁻−][1¹]", lambda x: 1e-4 * HC * x),
}
_ABSCISSA = r"energy|wavelength|wavenumber|lambda|λ"


class Measurement(Frozen):
    name: str
    kind: str  # a key of QUANTITIES
    photon_f: Array  # ascending
    value_f: Array  # a part of the power as a fraction

    @property
    def quantity(self) -> Quantity:
        return QUANTITIES[self.kind]

    @classmethod
    def of(cls, choice: Choice) -> Measurement:
        """`choice.data` is a file, or a pair of arrays."""
        table = _table(choice.data)
        headings = _headings(table)
        x = _abscissa(headings)
        y, kind = _ordinate(table, headings, x, choice)
        x_r, value_r = table.values_rc[:, x], table.values_rc[:, y]
        if (x_r <= 0).any():
            row = int(np.argmax(x_r <= 0))
            raise table.error(row, f"an energy or wavelength must be above zero, not {x_r[row]:g}.")
        photon_r = UNITS[_unit(table.path, headings[x], x_r, choice.unit)][1](x_r)
        if QUANTITIES[kind].units == "%":
            in_percent = choice.percent or bool(re.search("%|per ?cent", headings[y]))
            if not in_percent and np.median(abs(value_r)) > (5 if kind == "contrast" else 1.5):
                raise InputError(
                    f"{table.path}: a {kind} of {np.median(value_r):g} is no fraction. If it is in "
                    "per cent, say so with --percent, or with % in its heading."
                )
            value_r = value_r / (100 if in_percent else 1)
        elif choice.percent:
            raise InputError(f"{kind} is not given in per cent. Leave out percent.")
        order_f = np.argsort(photon_r, kind="stable")
        return cls(table.path.stem, kind, photon_r[order_f], value_r[order_f])


def _table(data: Any) -> Numbers:
    if isinstance(data, str | os.PathLike):
        return read_numbers(Path(data), remarks=True)
    try:
        values_rc = np.array(data, float).T
    except (TypeError, ValueError):
        values_rc = np.zeros(0)
    if values_rc.ndim != 2 or values_rc.shape[1] != 2 or not np.isfinite(values_rc).all():
        raise InputError("data is a file, or two arrays of finite numbers: energies and values.")
    return Numbers(Path("measured"), values_rc, np.arange(len(values_rc)) + 1, [], 0)


def _headings(table: Numbers) -> dict[int, str]:
    """Of the columns of numbers. Names may stand above a row of units."""
    width, lines = table.values_rc.shape[1], [table.header]
    if len(table.above) == 2 and len(table.above[0]) >= width:
        names, units = (" ".join(line).lower() for line in table.above)
        if re.search(_ABSCISSA, names) and not re.search(_ABSCISSA, units) and not _kind_in(units):
            lines = table.above
    return {
        c: " ".join(line[c] for line in lines if c < len(line)).lower().replace("_", " ")
        for c in range(width)
        if np.isfinite(table.values_rc[0, c])
    }


def _units_in(heading: str) -> list[str]:
    return [
        unit
        for unit, (spelling, _) in UNITS.items()
        if re.search(rf"(?<![a-zµμ])({spelling})(?![a-z])", heading)
    ]


def _abscissa(headings: dict[int, str]) -> int:
    """The first column that is named as an energy or a wavelength, or else the first of all."""
    found = (c for c, one in headings.items() if re.search(_ABSCISSA, one) or _units_in(one))
    return next(found, min(headings))


def _kind_in(heading: str) -> str | None:
    return next((k for k, one in QUANTITIES.items() if re.search(one.heading, heading)), None)


def _ordinate(table: Numbers, headings: dict[int, str], x: int, choice: Choice) -> tuple[int, str]:
    kind = choice.measured and named(choice.measured, QUANTITIES)
    others = [c for c, one in headings.items() if c != x and not re.search(_ABSCISSA, one)]
    if choice.column is not None:
        if choice.column - 1 not in headings.keys() - {x}:
            raise InputError(
                f"{table.path} has its energies in column {x + 1}, and no values in column "
                f"{choice.column}. Give another --column."
            )
        others = [choice.column - 1]
    elif len(others) > 1:
        others = [c for c in others if (own := _kind_in(headings[c])) and own == (kind or own)]
    if len(others) != 1:
        raise InputError(
            f"{table.path} has {len(headings)} column(s) of numbers. Give --column, the number of "
            "the one that holds the values."
        )
    if not (kind := kind or _kind_in(headings[others[0]])):
        raise InputError(
            f"{table.path} does not say what was measured. Give --measured, which is one of "
            f"{', '.join(QUANTITIES)}."
        )
    return others[0], kind


def _unit(path: Path, heading: str, x_r: Array, given: str | None) -> str:
    if given is not None:
        return named(given, UNITS)
    if len(found := _units_in(heading)) == 1:
        return found[0]
    if x_r.max() < 15 and not re.search("wave|lambda|λ", heading):
        guess = "eV"
    elif 150 <= x_r.min() <= x_r.max() <= 3500 and not re.search("energy|number", heading):
        guess = "nm"
    else:
        raise InputError(
            f"{path} does not name the unit of its values from {x_r.min():g} to {x_r.max():g}. "
            f"Give --unit, which is one of {', '.join(UNITS)}."
        )
    warn(f"{path} names no unit, so it is read in {guess}. --unit sets one.", stacklevel=2)
    return guess
