"""What is left of a Lanczos run: H and the observables between its stored vectors."""

from functools import partial

import numpy as np

from hpcexciton.arrays import Array, end_to_end, real_if_exact, times
from hpcexciton.frozen import Frozen
from hpcexciton.parallel.team import Team
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.processes import Request
from hpcexciton.solvers.chain import Chain


class Projection(Frozen):
    """Its size does not depend on the mesh. The matrices hold one chain after another."""

    chains: dict[str, Chain]  # by the operator O whose O|0⟩ starts each
    matrices: dict[str, Array]

    @property
    def steps(self) -> int:
        return max(chain.steps for chain in self.chains.values())

    @property
    def exhausted(self) -> bool:
        """Whether every chain has ended, so that the spectra are exact."""
        return all(chain.ended for chain in self.chains.values())

    @property
    def focused(self) -> bool:
        """Whether the matrices hold only what one request needs."""
        return any(chain.driven_st is not None for chain in self.chains.values())

    def misfit(self, request: Request, team: Team) -> float:
        """The largest part of any state that the request needs and that was not kept."""

        def of(name: str) -> float:
            return max(
                self.chains[name].misfit(request.energies(driving, name[1]), acted_on=driving)
                for driving in (False, True)
            )

        return max(team.side_by_side(*(partial(of, name) for name in self.chains)))

    def basis(self, team: Team, steps: int | None = None) -> ExcitonBasis:
        """The Ritz pairs of the first `steps` steps, one chain after another."""
        chains = list(self.chains.values())
        # One rank diagonalises each chain, since all must agree on the signs.
        solved = team.side_by_side(*(partial(chain.ritz_pairs, steps) for chain in chains))
        energy_n = np.concatenate([energies for energies, _ in solved])
        spans = end_to_end(len(energies) for energies, _ in solved)
        places = end_to_end(chain.stored() for chain in chains)
        rows = team.shares(len(energy_n))[team.rank]
        every = slice(0, len(energy_n))

        def to_ritz(array_sx: Array, wanted: slice = every) -> Array:
            parts = []
            for place, (_, ritz_sn), span in zip(places, solved, spans, strict=True):
                some = slice(max(wanted.start - span.start, 0), max(wanted.stop - span.start, 0))
                parts.append(times(ritz_sn[:, some].T, array_sx[place][: len(ritz_sn)]))
            return np.concatenate(parts)

        overlap_na = to_ritz(np.concatenate([c.to_stored(c.overlap_ja) for c in chains]))
        ground = dict(zip(self.chains, overlap_na.T, strict=True))
        matrices = {
            name: to_ritz(to_ritz(real_if_exact(matrix_ss), rows).T).T
            for name, matrix_ss in self.matrices.items()
        }
        return ExcitonBasis(
            energy_n, ground, matrices, rows, team.sum, dict(zip(ground, spans, strict=True))
        )
