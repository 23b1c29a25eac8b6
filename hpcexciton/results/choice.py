"""What the user may choose about pictures and tables, and the defaults where nothing is chosen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field, fields
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np

from hpcexciton.arrays import Array, peak
from hpcexciton.crystal.symmetry import allowed_components, independent_components
from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.input.values import suggestion
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.setup import Setup

if TYPE_CHECKING:
    from hpcexciton.results.results import Results

ROOM_TEMPERATURE = 300.0  # K
WEAK = 0.01  # of the strongest: with no point group, weaker components count as forbidden
NOISE = 1e-3  # the same for allowed ones, which time reversal may still make vanish


class Choice(Frozen):
    part: str = "abs"
    component: str | None = None
    energy: float | None = None
    thickness: float | None = None
    temperature: float = ROOM_TEMPERATURE
    quantity: str | None = None  # "sigma" or "chi"
    wavelength: bool = False
    range: tuple[float, float] | None = None  # in eV, or in nm for a wavelength
    log: bool = False
    excitons: str | None = None  # as `find_excitons` takes it
    # A measured spectrum: see `Measurement`.
    data: Any = None
    measured: str | None = None
    unit: str | None = None
    column: int | None = None
    percent: bool = False
    polarisation: Any = "x"
    setup: dict[str, Any] = field(default_factory=dict)  # the fields of a `Setup`

    def __post_init__(self) -> None:
        for name, words in (
            ("part", ("abs", "real", "imag")),
            ("quantity", (None, "sigma", "chi")),
        ):
            if (word := getattr(self, name)) not in words:
                raise InputError(
                    f"{name} is one of {', '.join(filter(None, words))}, not {word!r}."
                )
        if self.range is not None and not (np.shape(self.range) == (2,) and np.less(*self.range)):
            raise InputError(f"a range is two numbers, the lower first, not {self.range}.")
        if self.quantity == "sigma" and self.thickness is not None:
            raise InputError("a thickness turns χ into that of bulk, but not σ. Leave one out.")
        if self.log and self.part != "abs":
            raise InputError("a log scale would hide negative values. Leave out log or part.")

    @property
    def surroundings(self) -> dict[str, Any]:
        """The set-up, without what belongs to an oblique beam."""
        return {key: value for key, value in self.setup.items() if key not in ("angle", "inner")}

    @classmethod
    def of(cls, chosen: Mapping[str, Any]) -> Choice:
        """From its own fields and those of `Setup`, side by side."""
        own, setup = ([one.name for one in fields(kind)] for kind in (cls, Setup))
        for name in chosen.keys() - {*own, *setup}:
            raise InputError(f"there is no choice {name}. {suggestion(name, [*own, *setup])}")
        return cls(
            **{name: chosen[name] for name in own if name in chosen},
            setup={name: chosen[name] for name in setup if name in chosen},
        )


def allowed(results: Results, process: str, symmetric: int | None = None) -> list[str]:
    """The stored components that the point group allows; of a whole tensor, the independent ones.

    The tensor is symmetric in its last `symmetric` indices.
    """
    names, rank = results._held(process), PROCESSES[process].rank
    symmetric = PROCESSES[process].equal_fields if symmetric is None else symmetric
    group = results._group
    axes = "".join({*"".join(names)})
    pick = independent_components if len(names) == len(axes) ** rank else allowed_components
    return [name for name in pick(group, rank, axes, symmetric) if name in names] if names else []


def components(results: Results, process: str, choice: Choice) -> list[str]:
    """The components worth drawing, strongest first. Of equal strengths, x comes first."""
    if choice.component in results._held(process):
        return [str(choice.component)]
    height = {
        name: peak(results.conductivity(process, None, name))
        for name in allowed(results, process) or results._held(process)[:1]
    }
    top = max([*height.values(), 1e-300])
    least = top * (NOISE if results.point_group else WEAK)
    strong = [name for name in height if height[name] >= least] or list(height)[:1]
    return sorted(strong, key=lambda name: (-round(height[name] / top, 1), len(set(name))))


def kerr_axes(results: Results) -> list[str]:
    """The axes along which β and n₂ are known. Bulk needs its linear response for them too."""
    return [
        name[0]
        for name in results._held("kerr")
        if len(set(name)) == 1 and results.dimension > 1
        if results.dimension == 2 or name[:2] in results._held("linear")
    ]


def kerr_setup(results: Results, choice: Choice) -> dict[str, Any]:
    if results.dimension == 2 and choice.setup.get("angle"):
        warn("n₂ and β are for normal incidence, whatever the angle.", stacklevel=2)
    if results.dimension == 3 and "background" in choice.setup:
        warn("n₂ and β take the model's own index, with no background.", stacklevel=2)
    return choice.surroundings if results.dimension == 2 else {}


def peak_or_chosen(results: Results, name: str, choice: Choice, tensor_abcf: Array) -> int:
    """The number of the chosen photon energy, or else of that where the tensor is largest."""
    if choice.energy is None:
        return int((abs(tensor_abcf) ** 2).sum(axis=(0, 1, 2)).argmax())
    return nearest_energy(results, choice.energy, name)


def nearest_energy(results: Results, energy: float, name: str | None = None) -> int:
    """The number of the nearest photon energy."""
    photon_f, name = results.photon_energy, name or results._name
    if not photon_f.min() - 1e-9 <= energy <= photon_f.max() + 1e-9:
        raise InputError(
            f"--energy must lie within {name}'s {photon_f.min():g} to {photon_f.max():g} eV."
        )
    return int(abs(photon_f - energy).argmin())
