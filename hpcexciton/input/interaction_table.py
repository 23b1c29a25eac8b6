"""The [interaction] table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hpcexciton.input.values import (
    LARGEST,
    EntryError,
    Positive,
    Real,
    Table,
    one_of,
)


class InteractionTable(Table):
    potential: Annotated[str, one_of("keldysh", "coulomb", "none")] = "keldysh"
    epsilon: float | None = Field(default=None, ge=0.01, le=1e12)
    substrate: float | None = Field(default=None, ge=1, le=LARGEST)
    cover: float | None = Field(default=None, ge=1, le=LARGEST)
    r0: float | None = Field(default=None, ge=0, le=LARGEST)
    exchange: bool = False
    zones: float = Field(default=7.0, ge=1, le=200)
    site_radius: Positive = 0.7
    onsite: Real | None = None

    @model_validator(mode="after")
    def _one_screening(self) -> Self:
        if self.epsilon is not None and (self.substrate or self.cover):
            raise EntryError(
                "epsilon", "is the mean of substrate and cover. Give it or them, not both."
            )
        if self.exchange and self.potential == "none":
            raise EntryError("exchange", 'needs a potential, but potential = "none". Change one.')
        return self

    @property
    def media(self) -> tuple[float, float]:
        """The permittivities of the cover and of the substrate."""
        return self.cover or self.epsilon or 1.0, self.substrate or self.epsilon or 1.0
