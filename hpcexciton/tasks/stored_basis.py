"""Spectra from the exciton basis that a result holds, as far as that reaches."""

from dataclasses import dataclass, replace
from typing import Any

from hpcexciton.bse.operators import MOMENTUM_FAMILY, POSITION_FAMILY, Kind
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import Job
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.processes import Crystal, Request, spectra
from hpcexciton.routes.choose import choose_route
from hpcexciton.solvers.convergence import assess
from hpcexciton.solvers.outcome import Outcome, Response
from hpcexciton.solvers.projection import Projection
from hpcexciton.storage.bases import unpack_basis


@dataclass
class StoredBasis:
    """Reads from an open file. Its methods are collective."""

    file: Any
    made_for: Request  # by the run that stored it
    crystal: Crystal
    team: Team
    tolerance: float

    def response(self, group: str, request: Request, job: Job | None) -> Response | None:
        """None if the basis lacks an axis, a method or its matrices. With no job, as for format 1,
        the point group is not known."""
        if request.third_order.processes:  # which no basis serves
            return None
        is_turned, reduction = "basis/frame" in self.file, None
        if job is not None:
            is_cut = bool(self.file["diagnostics/window_cuts_degeneracy"][()])
            reduction = choose_route(job).reduction(job, request, job.mesh, is_cut, is_turned)
        if is_turned and (reduction is None or reduction.frame_aa is None):
            return None
        if reduction is None:
            return self._solved(group, request)
        response = self._solved(group, reduction.reduced(request))
        return response and response.rebuilt(reduction, request)

    def _solved(self, group: str, request: Request) -> Response | None:
        stored = self.file["basis"].get(group, {})
        response = Response({name: unpack_basis(stored[name], self.team) for name in stored})
        for family in (POSITION_FAMILY, MOMENTUM_FAMILY):
            if not any((part := request.family(family.kinds[0])).wanted()):
                continue
            basis = response.bases.get(family.name, response.bases.get("all"))
            if basis is None or not self._covers(basis, family.kinds[0], part):
                return None
            response.outcomes[family.name] = (
                assess(basis, part, self.crystal, self.team, self.tolerance)
                if isinstance(basis, Projection)
                else Outcome(spectra(basis, part, self.crystal), 0.0, 0)
            )
        return response

    def _covers(self, basis: Projection | ExcitonBasis, kind: Kind, request: Request) -> bool:
        starts = basis.chains if isinstance(basis, Projection) else basis.ground
        if any(kind + axis not in starts for axis in request.axes):
            return False
        if not (request.nonlinear and isinstance(basis, Projection) and basis.focused):
            return bool(basis.matrices) or not request.nonlinear
        if not request.lines.uniform:  # a focused run holds resolvents only
            return False
        # A focused run leaves out the blocks of its matrices that its components do not need.
        solved = self.file.attrs.get("solved_components", " ".join(self.made_for.components))
        old = replace(self.made_for, components=tuple(solved.split())).family(kind)
        return all(old.couples(key[2]) for key in request.wanted() if len(key[2]) == 3)
