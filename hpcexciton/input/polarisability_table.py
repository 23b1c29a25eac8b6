"""The [polarisability] table. Each exciton takes a linear solve, so none is done unasked."""

from pydantic import Field

from hpcexciton.input.values import Table


class PolarisabilityTable(Table):
    excitons: int = Field(default=0, ge=0, le=2000)
