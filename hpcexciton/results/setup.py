"""How a sample lies in an experiment: on what, under what, and at what angle to the light."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields
from typing import Any
from warnings import warn

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.input.values import suggestion
from hpcexciton.response.interface import Dielectric, Interface
from hpcexciton.response.media import MEDIA
from hpcexciton.results.datasets import named

# A permittivity: a number, a name in MEDIA, or a function of the photon energy in eV. A pair of
# numbers, or a function that gives a pair, is ε in the plane and ε along z.
Permittivity = complex | str | tuple[complex, complex] | Callable[[Array], Any]
Films = Sequence[tuple[Permittivity, float]]  # each with its thickness in nm, from the top down

_OF_SHEETS = ("substrate", "oxide_nm", "base", "below", "inner")
_OF_BULK = ("background", "normal")


class Setup(Frozen):
    cover: float = 1.0
    substrate: Permittivity = 1.0
    oxide_nm: float | None = None  # if given, the substrate is a film this thick on the base
    base: Permittivity = "silicon"
    above: Films = ()  # between the cover and the sample
    below: Films = ()  # between a sheet and the substrate
    angle: float = 0.0  # of incidence, in the cover
    inner: float | None = None  # the permittivity across a sheet, which weakens the field along z
    background: float = 1.0  # of bulk: ε of the bands that the model lacks
    normal: Sequence[float] = (0, 0, 1)  # of bulk: the direction out of its surface

    @classmethod
    def of(cls, interaction: Mapping[str, Any], given: Mapping[str, Any]) -> "Setup":
        """Of a sheet. What is not `given` is as in the input's [interaction], which names what
        touches the sheet. So an oxide is of silica, and films above lie under vacuum."""
        given = _known(given, _OF_BULK, "a bulk crystal")
        media: dict[str, Any] = {
            key: interaction.get(key) or interaction.get("epsilon", 1.0)
            for key in ("cover", "substrate")
        }
        if given.get("above"):
            media["cover"] = 1.0
        if "oxide_nm" in given:
            media["substrate"] = "silica"
        elif given.get("below"):
            if ("base" in given) == ("substrate" in given):
                raise InputError(
                    "films below need one medium to lie on. Give a substrate, which is 1 for a "
                    "free membrane, or an oxide's thickness."
                )
            media["substrate"] = given.get("base")
        elif "base" in given:
            raise InputError("a base lies under an oxide. Give the oxide's thickness too.")
        return cls(**media | given)

    @classmethod
    def of_bulk(cls, given: Mapping[str, Any]) -> "Setup":
        return cls(**_known(given, _OF_SHEETS, "a sheet"))

    def __post_init__(self) -> None:
        for key, low, high, rule in (
            ("cover", 1e-9, np.inf, "a real permittivity above zero"),
            ("inner", 1e-9, np.inf, "a real permittivity above zero"),
            ("background", 1e-9, np.inf, "a real permittivity above zero"),
            ("oxide_nm", 0, np.inf, "a thickness in nm, from 0 on"),
            ("angle", 0, np.pi / 2, "in radians, from 0 to below π/2 (90°)"),
        ):
            value = getattr(self, key)
            if value is not None and not _within(value, low, high):
                raise InputError(f"{key} must be {rule}, but is {value!r}.")
        for key in ("above", "below"):
            films = getattr(self, key)
            if not isinstance(films, list | tuple) or not all(map(_is_film, films)):
                raise InputError(
                    f'{key} must be a list of (medium, thickness in nm), such as [("hbn", 10)], '
                    f"but is {films!r}."
                )
        is_vector = isinstance(self.normal, list | tuple | np.ndarray) and len(self.normal) == 3
        if not (is_vector and all(_within(x, -1e9, 1e9) for x in self.normal) and any(self.normal)):
            raise InputError(f"normal must be a direction (x, y, z), but is {self.normal!r}.")

    @property
    def has_films(self) -> bool:
        return bool(self.above or self.below) or self.oxide_nm is not None

    def at(self, photon_f: Array) -> Interface:
        above, below = (
            [_dielectric(f"film {key}", medium, photon_f, nm) for medium, nm in getattr(self, key)]
            for key in ("above", "below")
        )
        below.append(_dielectric("substrate", self.substrate, photon_f, self.oxide_nm or 0))
        if self.oxide_nm is not None:
            below.append(_dielectric("base", self.base, photon_f))
        return Interface.between(self.cover, above, below, photon_f, self.angle, self.inner or 1.0)


def _known(given: Mapping[str, Any], others: Collection[str], whose: str) -> dict[str, Any]:
    given = {key: value for key, value in given.items() if value is not None}
    known = [field.name for field in fields(Setup)]
    for key in given:
        if key in others:
            raise InputError(f"{key} is for {whose}. Leave it out.")
        if key not in known:
            raise InputError(f"{key} is no part of a set-up. {suggestion(key, known)}")
    return given


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and bool(low <= value < high)


def _is_film(film: Any) -> bool:
    return isinstance(film, list | tuple) and len(film) == 2 and _within(film[1], 0, np.inf)


def _dielectric(key: str, medium: Permittivity, photon_f: Array, nm: float = np.inf) -> Dielectric:
    function = MEDIA[named(medium, MEDIA)] if isinstance(medium, str) else medium
    found = function(photon_f) if callable(function) else function
    pair = found if isinstance(found, tuple) and len(found) == 2 else (found, found)
    try:
        epsilon_af = np.array([np.broadcast_to(one, photon_f.shape) for one in pair], complex)
    except (TypeError, ValueError):
        epsilon_af = np.array([np.nan])
    if isinstance(medium, str):
        if np.isnan(epsilon_af).any():
            warn(
                f"the data for {medium} do not reach every photon energy. The rest is NaN.",
                stacklevel=4,
            )
    elif not (np.isfinite(epsilon_af).all() and epsilon_af.all() and (epsilon_af.imag >= 0).all()):
        raise InputError(
            f"the {key} must be a permittivity (n + ik)² that is finite and not zero, with k ≥ 0; "
            f"or a function of the photon energy that gives it; or one of {', '.join(MEDIA)}."
        )
    return Dielectric(epsilon_af[0], epsilon_af[1], nm)
