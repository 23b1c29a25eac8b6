"""What a solver gives back: spectra, their error, and the bases that they came from."""

from dataclasses import dataclass, field, replace

from hpcexciton.bse.operators import MOMENTUM_FAMILY, POSITION_FAMILY
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.processes import PROCESSES, Crystal, Request, Spectra, spectra
from hpcexciton.response.reduction import Reduction
from hpcexciton.solvers.projection import Projection

# The names of the outcomes that have no basis.
THIRD_ORDER, FORBIDDEN = "third_order", "forbidden"


class Outcome(Frozen):
    spectra: Spectra
    error: float  # estimated, relative to each spectrum's peak
    steps: int


@dataclass
class Response:
    """The spectra of one Hamiltonian, with the bases that gave them, by name."""

    bases: dict[str, Projection | ExcitonBasis] = field(default_factory=dict)
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    storable: bool = True  # whether the bases could serve another request
    reduction: Reduction | None = None  # if the bases serve only the components that this needs

    @property
    def spectra(self) -> Spectra:
        return {
            key: values for part in self.outcomes.values() for key, values in part.spectra.items()
        }

    def basis(self, family: str, team: Team) -> ExcitonBasis:
        """The states that serve one family of methods. The dense route's serve all."""
        found = self.bases.get(family) or self.bases["all"]
        return found.basis(team) if isinstance(found, Projection) else found

    def evaluate(self, request: Request, crystal: Crystal, team: Team) -> Spectra:
        """The low orders again from the bases, at other energies or with wider lines."""
        request = request.low_orders
        found: Spectra = {}
        solved = self.reduction.reduced(request) if self.reduction else request
        for family in (POSITION_FAMILY, MOMENTUM_FAMILY):
            if any((part := solved.family(family.kinds[0])).wanted()):
                found |= spectra(self.basis(family.name, team), part, crystal)
        return self.reduction.rebuilt(found, request) if self.reduction else found

    def rebuilt(self, reduction: Reduction, request: Request) -> "Response":
        """With every component of `request`, from those of the reduced one."""
        homes = {key[:2]: name for name, part in self.outcomes.items() for key in part.spectra}
        outcomes = {name: replace(part, spectra={}) for name, part in self.outcomes.items()}
        for key, values in reduction.rebuilt(self.spectra, request).items():
            home = homes.get(key[:2], THIRD_ORDER if PROCESSES[key[0]].rank == 4 else FORBIDDEN)
            outcomes.setdefault(home, Outcome({}, 0.0, 0)).spectra[key] = values
        return replace(self, outcomes=outcomes, reduction=reduction)
