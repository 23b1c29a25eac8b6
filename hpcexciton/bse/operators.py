"""Position and momentum between electron-hole states."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any

import numpy as np

from hpcexciton.arrays import AXES, Apply, Array, batches
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.derivative import Derivative
from hpcexciton.bse.displacement import Displacement, in_real_space
from hpcexciton.bse.products import Factors, sandwich
from hpcexciton.bse.reversal import Reversal
from hpcexciton.frozen import Frozen


class Position:
    """X = r_e − r_h, in Å. Along the lattice it is a `Derivative`, or a `Displacement` in a large
    cell. What those miss is added at each k: a Wannier position matrix, and the heights in a sheet.
    """

    def __init__(self, bands: Bands, order: int, axes: str, dtype: Any = complex) -> None:
        self.bands, self.axes, self.dtype = bands, axes, dtype
        numbers = [AXES.index(axis) for axis in axes]
        is_exact = in_real_space(bands.model, bands.kpoints.mesh)
        self._along_lattice = (
            Displacement(bands, numbers, dtype)
            if is_exact
            else Derivative(bands, order, numbers, dtype)
        )
        position_kanm = bands.solution.position_kanm
        on_site = numbers if position_kanm.shape[1] else []
        self._on_site = [OneBody(bands, bands.along(a, position_kanm), dtype) for a in on_site]

    def __call__(
        self, psi_np: Array, together: int | None = None, even_under: Reversal | None = None
    ) -> Array:
        """X_a ψ_n for each axis and vector, (a, n, p), for so many at a time. Collective."""
        psi_ncvk = np.ascontiguousarray(psi_np, self.dtype).reshape(len(psi_np), *self.bands.shape)
        result_ancvk = np.zeros((len(self.axes), *psi_ncvk.shape), self.dtype)
        for some in batches(len(psi_np), together or len(psi_np)):
            self._along_lattice(psi_ncvk[some], result_ancvk[:, some], even_under)
        for result_ncvk, on_site in zip(result_ancvk, self._on_site, strict=False):
            on_site.add(psi_ncvk, result_ncvk)
        return result_ancvk.reshape(len(self.axes), *psi_np.shape)

    def at(self, point_w: Array) -> Apply:
        """X for a stack of whole vectors, with its result at only some of this rank's points."""
        shape, along = self.bands.shape, self._along_lattice
        derivative = along.at(point_w) if isinstance(along, Derivative) else None

        def apply(psi_np: Array) -> Array:
            psi_ncvk = np.ascontiguousarray(psi_np, self.dtype).reshape(len(psi_np), *shape)
            both = len(self.axes), len(psi_np)
            if derivative is None:
                result_ancvw = self(psi_np).reshape(*both, *shape)[..., point_w]
            else:
                result_ancvw = np.zeros((*both, *shape[:2], len(point_w)), self.dtype)
                derivative(psi_ncvk, result_ancvw)
                for result_ncvw, on_site in zip(result_ancvw, self._on_site, strict=False):
                    result_ncvw += on_site(psi_ncvk)[..., point_w]
            return result_ancvw.reshape(*both, shape[0] * shape[1] * len(point_w))

        return apply


class OneBody:
    """An operator that is diagonal in k, on the electron less on the hole: o_cc ψ − ψ o_vv."""

    def __init__(self, bands: Bands, operator_knm: Array, dtype: Any = complex) -> None:
        self._shape, self._dtype, window = bands.shape, dtype, bands.window
        self._electron = Factors.of(operator_knm[:, window.c, window.c], dtype)
        self._hole = Factors.of(-operator_knm[:, window.v, window.v], dtype)

    def add(self, psi_ncvk: Array, result_ncvk: Array) -> None:
        sandwich(self._electron, psi_ncvk, None, result_ncvk[None], add=True)
        sandwich(None, psi_ncvk, self._hole, result_ncvk[None], add=True)

    def __call__(self, psi_np: Array) -> Array:
        psi_ncvk = np.ascontiguousarray(psi_np, self._dtype).reshape(len(psi_np), *self._shape)
        result_ncvk = np.zeros_like(psi_ncvk)
        self.add(psi_ncvk, result_ncvk)
        return result_ncvk.reshape(psi_np.shape)


class Kind(StrEnum):
    """An operator. With an axis, its letter names a component: "Xx", "Py"."""

    POSITION = "X"
    MOMENTUM = "P"
    # P − i[ε, X], which turns the commutator i[H, X] into the split momentum P + i[W, X].
    # It vanishes as the k-derivative becomes exact.
    SPLIT = "D"


class Family(Frozen):
    """The methods that one basis serves. It starts from the first operator, and projects all."""

    name: str
    kinds: tuple[Kind, ...]


POSITION_FAMILY = Family("position", (Kind.POSITION,))  # methods A to D
SPLIT_FAMILY = Family("position", (Kind.POSITION, Kind.SPLIT))
MOMENTUM_FAMILY = Family("momentum", (Kind.MOMENTUM,))  # method C′


class Observables:
    """The operators that an exciton basis is projected on, by name."""

    def __init__(
        self, bands: Bands, kinds: Iterable[str], axes: str, order: int, dtype: Any = complex
    ) -> None:
        self.bands, self.axes, self.dtype = bands, axes, dtype
        self.kinds = tuple(map(Kind, kinds))
        self.names = [kind + axis for kind in self.kinds for axis in axes]
        self._only_position = self.kinds == (Kind.POSITION,)
        # Stacks of vectors save calls, messages and reads of the overlaps. All ranks must agree.
        pairs = bands.kpoints.longest * bands.window.conduction * bands.window.valence
        self.together = int(np.clip(2**19 // pairs, 2, 64))
        if Kind.POSITION in self.kinds:
            self.position = Position(bands, order, axes, dtype)
        if not self._only_position:
            velocity_kanm = bands.solution.velocity_kanm
            self._momenta = [
                OneBody(bands, bands.along(AXES.index(a), velocity_kanm), dtype) for a in axes
            ]

    def __call__(self, psi_np: Array, even_under: Reversal | None = None) -> Array:
        """Each operator on each vector, as (o, n, p) in the order of `names`. Collective."""
        if self._only_position:  # which then needs no copy
            return self.position(psi_np, self.together, even_under)
        result_onp = np.empty((len(self.names), *psi_np.shape), self.dtype)
        for some in batches(len(psi_np), self.together):
            for result_np, applied_np in zip(result_onp, self._apply(psi_np[some]), strict=True):
                result_np[some] = applied_np
        return result_onp

    def _apply(self, psi_np: Array) -> list[Array]:
        applied = {}
        applied[Kind.MOMENTUM] = p_anp = [momentum(psi_np) for momentum in self._momenta]
        if Kind.POSITION in self.kinds:
            applied[Kind.POSITION] = x_anp = list(self.position(psi_np))
        if Kind.SPLIT in self.kinds:
            energy_p = self.bands.transition_cvk.ravel()
            commutator_anp = energy_p * np.array(x_anp) - self.position(energy_p * psi_np)
            applied[Kind.SPLIT] = list(np.array(p_anp) - 1j * commutator_anp)
        return [vector_np for kind in self.kinds for vector_np in applied[kind]]


def on_ground_state(bands: Bands, kinds: Iterable[str], axes: str) -> dict[str, Array]:
    """X_a|0⟩ and P_a|0⟩, by name, for those of the two that are among `kinds`."""
    sources = {Kind.POSITION: bands.dipole_cvk, Kind.MOMENTUM: bands.momentum_cvk}
    return {
        kind + axis: source(AXES.index(axis)).ravel()
        for kind, source in sources.items()
        if kind in kinds
        for axis in axes
    }


def dipoles(bands: Bands, axes: str) -> dict[str, Array]:
    """X_a|0⟩, by axis."""
    return {axis: bands.dipole_cvk(AXES.index(axis)).ravel() for axis in axes}


def dipole_rows(bands: Bands, axes: str) -> Array:
    """The same as one array, (a, p)."""
    return np.array(list(dipoles(bands, axes).values()))
