"""What a spectrum is shown as. Papers give σ for absorption and steady currents, and else χ."""

from hpcexciton.arrays import Array
from hpcexciton.frozen import Frozen
from hpcexciton.response.measurements import conductivity_units, susceptibility_units
from hpcexciton.response.processes import PROCESSES
from hpcexciton.results.choice import Choice
from hpcexciton.results.tensors import Tensors

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Shown(Frozen):
    """One process of a result, in units that make its numbers handy."""

    results: Tensors
    process: str
    choice: Choice = Choice()

    @property
    def is_chi(self) -> bool:
        if PROCESSES[self.process].steady or self.choice.quantity == "sigma":
            return False
        return self._rank > 2 or self.choice.quantity == "chi" or self.choice.thickness is not None

    @property
    def symbol(self) -> str:
        return "χ" if self.is_chi else "σ"

    @property
    def units(self) -> str:
        power = f"10{str(self._exponent).translate(_SUPERSCRIPTS)} "
        units = susceptibility_units if self.is_chi else conductivity_units
        return {0: "", -6: "µ"}.get(self._exponent, power) + units(self._rank, self._dimension)

    def values(self, method: str | None, component: str | None, independent: bool = False) -> Array:
        sigma = self.results.conductivity(self.process, method, component, independent=independent)
        return self._converted(sigma)

    def error(self, component: str, independent: bool = False) -> Array | None:
        if not self.results._has_error(self.process, component, independent):
            return None
        error = self.results.conductivity_error(self.process, component, independent=independent)
        return abs(self._converted(error))

    def _converted(self, sigma: Array) -> Array:
        if self.is_chi:
            sigma = self.results._as_susceptibility(sigma, self.process, self.choice.thickness)
        return sigma * 10.0**-self._exponent

    @property
    def _rank(self) -> int:
        return PROCESSES[self.process].rank

    @property
    def _dimension(self) -> int:
        return 3 if self.is_chi and self.choice.thickness else self.results.dimension

    @property
    def _exponent(self) -> int:
        """Of ten. From µS for σ and 10⁻²⁰ m²/V² for χ⁽³⁾, each metre brings about a nanometre."""
        if self.is_chi:
            return 10 * (self._dimension - 5) * (self._rank == 4)
        power = self._rank - self._dimension
        return 6 if power < 0 else -6 - 9 * power
