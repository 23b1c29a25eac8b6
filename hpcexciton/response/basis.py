"""The exciton basis: all that the response formulas see, whichever solver made it."""

from collections.abc import Callable
from dataclasses import field
from functools import cached_property

import numpy as np

from hpcexciton.arrays import Array, times
from hpcexciton.frozen import Frozen


class Operator(Frozen, eq=False):
    """One Cartesian component of a Hermitian operator, less its ground-state value."""

    ground_n: Array  # O_n0
    matrix_rn: Array | None = None  # this rank's rows of O_nm; linear response needs none
    # If set, the operator is i[H, rate_of] plus `matrix_rn`, and that commutator is never stored.
    rate_of: "Operator | None" = None
    # The states that resolve O|0⟩: all true excitons, or the Lanczos chain that starts from it.
    span: slice | None = None
    # How much of each of them O|0⟩ holds. If they are orthonormal, that is `ground_n`.
    share_n: Array | None = None

    @cached_property
    def source_n(self) -> Array:
        """O|0⟩ as a resolvent acts on it: its shares, with zeros outside the span."""
        assert self.span is not None
        source_n = np.zeros_like(self.ground_n)
        source_n[self.span] = (self.ground_n if self.share_n is None else self.share_n)[self.span]
        return source_n


class ExcitonBasis(Frozen):
    """Energies, and operators by the names of `Observables`: "Xx", "Py" and so on.

    Each rank holds `rows` of the matrices, and `total` adds up the ranks' partial sums.
    """

    energy_n: Array
    ground: dict[str, Array]
    matrices: dict[str, Array]
    rows: slice
    total: Callable[[Array], Array] = np.asarray
    spans: dict[str, slice] = field(default_factory=dict)  # see `Operator.span`
    share_n: Array | None = None  # see `Operator.share_n`

    def _given(self, kind: str) -> dict[str, Operator]:
        return {
            name[1]: Operator(
                ground_n,
                self.matrices.get(name),
                None,
                self.spans.get(name, slice(None)),
                self.share_n,
            )
            for name, ground_n in self.ground.items()
            if name[0] == kind
        }

    @cached_property
    def position(self) -> dict[str, Operator]:
        return self._given("X")

    @cached_property
    def momentum(self) -> dict[str, Operator]:
        return self._given("P")

    @cached_property
    def heisenberg(self) -> dict[str, Operator]:
        """Π = i[H, X], plus the correction that makes it the split momentum, if there is one."""
        return {
            axis: Operator(
                1j * self.energy_n * x.ground_n,
                self.matrices.get("D" + axis),
                x,
                x.span,
                1j * self.energy_n * x.source_n,
            )
            for axis, x in self.position.items()
        }

    def apply(self, o: Operator, vector_n: Array) -> Array:
        """This rank's rows of Σ_m O_nm v_m."""
        energy_r = self.energy_n[self.rows]
        result_r = np.zeros(len(energy_r), complex)
        if o.matrix_rn is not None:
            result_r += times(o.matrix_rn, vector_n[:, None])[:, 0]
        if x := o.rate_of:
            result_r += 1j * energy_r * self.apply(x, vector_n)
            result_r -= 1j * self.apply(x, self.energy_n * vector_n)
        return result_r

    @cached_property
    def commutators(self) -> dict[str, Operator]:
        """K_ab = [X_a, Π_b]/i between the ground state and the excitons, under the key "ab"."""
        operators = {}
        for a, x in self.position.items():
            for b, pi in self.heisenberg.items():
                ground_n = np.zeros(len(self.energy_n), complex)
                ground_n[self.rows] = self.apply(x, pi.source_n) - self.apply(pi, x.source_n)
                operators[a + b] = Operator(self.total(ground_n) / 1j)
        return operators


def ground_commutator(first: Operator, second: Operator) -> float:
    """⟨0|[first, second]|0⟩/i."""
    return 2 * float(np.vdot(first.source_n, second.ground_n).imag)
