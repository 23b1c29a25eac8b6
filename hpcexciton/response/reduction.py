"""The fewest polarisations that fix the tensors, given the crystal's point group.

The tensors that a group allows make a small linear space. On it, many components are multiples of
one another, and many vanish. Only such multiples are used. A component that is a difference of
others is solved for, since it would not keep their accuracy.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np

from hpcexciton.arrays import AXES, Array
from hpcexciton.frozen import Frozen
from hpcexciton.response.processes import PROCESSES, Request, Spectra, incoming

MOST_FACTOR = 2.0  # a component is not rebuilt from one that is much weaker
ZERO = 1e-6  # in a tensor of unit size

Entry = tuple[str, str]  # process and component


class Reduction(Frozen):
    """Each wanted entry as a sum of factors times the components that are solved for."""

    terms: dict[Entry, dict[str, float]]
    frame_aa: Array | None = None  # the rows are the solver's x, y and z, if not the crystal's

    def reduced(self, request: Request) -> Request:
        """What the solver must find, for any part of the request that this was made for."""
        solved = [(e[0], other) for e in _entries(request) for other in self.terms[e]]
        return replace(
            request,
            processes=tuple(dict.fromkeys(name for name, _ in solved)),
            components=tuple(dict.fromkeys(component for _, component in solved)),
        )

    def rebuilt(self, found: Spectra, request: Request) -> Spectra:
        """The spectra of `request`, from those of the reduced one."""
        whole = {}
        for name, method, component in request.wanted():
            z = incoming(name, request.photon_f, request.pump, request.broadening)
            whole[name, method, component] = values = np.zeros(np.broadcast(*z).shape, complex)
            for other, factor in self.terms[name, component].items():
                values += factor * found[name, method, other]
        return whole


def _entries(request: Request) -> list[Entry]:
    return list(dict.fromkeys((name, component) for name, _, component in request.wanted()))


def _along(axes: str, rank: int) -> list[str]:
    return ["".join(some) for some in product(axes, repeat=rank)]


def fewest_axes(request: Request, group_oaa: Array, may_turn: bool = True) -> Reduction | None:
    """The reduction with the fewest axes, or None if every component must be solved for."""
    allowed = {name: allowed_tensors(name, group_oaa) for name in request.processes}
    diagonal_aa = _along_body_diagonal(group_oaa) if may_turn else None
    for axes, frame_aa in _polarisations(request.axes, diagonal_aa):
        if (terms := _multiples(_entries(request), allowed, axes, frame_aa)) is not None:
            is_plain = all([component] == [*sum_] for (_, component), sum_ in terms.items())
            return None if is_plain and frame_aa is None else Reduction(terms, frame_aa)
    return None


def group_average(request: Request, group_oaa: Array) -> Reduction:
    """For a model that has the group only nearly. To first order in what breaks it, the average
    of the tensors is the tensor of the averaged model."""
    terms = {}
    for name, component in _entries(request):
        every = _along(AXES, len(component))
        factor_c = averaging(len(component), group_oaa)[every.index(component)]
        terms[name, component] = {
            c: f for c, f in zip(every, factor_c, strict=True) if abs(f) > ZERO
        }
    return Reduction(terms)


def averaging(rank: int, group_oaa: Array) -> Array:
    """The projector on the flattened tensors that the group leaves as they are."""
    return _powers(group_oaa, rank).mean(axis=0)


def _powers(matrix_oaa: Array, rank: int) -> Array:
    """How each matrix turns a flattened tensor: its Kronecker power."""
    power_occ = np.ones((len(matrix_oaa), 1, 1))
    for n in range(1, rank + 1):
        power_occ = np.einsum("oij,oab->oiajb", power_occ, matrix_oaa).reshape(-1, 3**n, 3**n)
    return power_occ


def allowed_tensors(process: str, group_oaa: Array) -> Array:
    """An orthonormal basis (component, tensor) of those that the group and equal fields allow."""
    rank = PROCESSES[process].rank
    energy_f = np.ravel(PROCESSES[process].fields(np.array(1 + 0.1j), np.array(np.pi + 0.1j)))
    projector = averaging(rank, group_oaa).reshape(*(3,) * rank, -1)
    swaps = [p for p in permutations(range(rank - 1)) if (energy_f[[*p]] == energy_f).all()]
    projector = np.mean([projector.transpose(0, *np.add(p, 1), rank) for p in swaps], axis=0)
    weight_t, tensor_ct = np.linalg.eigh(projector.reshape(3**rank, -1))
    return tensor_ct[:, weight_t > 0.5]


def _polarisations(axes: str, diagonal_aa: Array | None) -> Iterator[tuple[str, Array | None]]:
    """Sets of axes with their frames, the smallest first."""
    if len(axes) > 1 and diagonal_aa is not None:
        yield "x", diagonal_aa
    for count in range(1, len(axes) + 1):
        for some in combinations(axes, count):
            yield "".join(some), None


def _along_body_diagonal(group_oaa: Array) -> Array | None:
    """A frame whose x is a threefold axis of a cubic crystal. It has eight such rotations."""
    threefold = [m for m in group_oaa if abs(m.trace()) < 0.1 and np.linalg.det(m) > 0]
    if len(threefold) < 8:
        return None
    # The one nearest to a fixed direction, so that a restart or `respond` finds the same.
    axis_oa = [(np.eye(3) + turn_aa + turn_aa.T) @ [1, 0.83, 0.61] for turn_aa in threefold]
    axis_a = max(axis_oa, key=lambda axis_a: axis_a @ axis_a)
    return np.vstack([axis_a / np.linalg.norm(axis_a), np.linalg.svd([axis_a])[2][1:]])


def _multiples(
    entries: list[Entry], allowed: dict[str, Array], axes: str, frame_aa: Array | None
) -> dict[Entry, dict[str, float]] | None:
    """None if some entry is no multiple of a component along these axes."""
    terms: dict[Entry, dict[str, float]] = {}
    frame_1aa = (np.eye(3) if frame_aa is None else frame_aa)[None]
    turned = {name: _powers(frame_1aa, PROCESSES[name].rank)[0] @ allowed[name] for name in allowed}
    for name, component in entries:
        rank, every = len(component), _along(AXES, len(component))
        wanted_t, turned_ct = allowed[name][every.index(component)], turned[name]
        terms[name, component] = {}
        if np.linalg.norm(wanted_t) < ZERO:
            continue
        solved = [
            other for (process, _), some in terms.items() if process == name for other in some
        ]
        own = [component] if {*component} <= {*axes} else []
        for other in (*solved, *own, *_along(axes, rank)):
            if (factor := _ratio(wanted_t, turned_ct[every.index(other)])) is not None:
                terms[name, component] = {other: factor}
                break
        else:
            return None
    return terms


def _ratio(wanted_t: Array, known_t: Array) -> float | None:
    if MOST_FACTOR * np.linalg.norm(known_t) < np.linalg.norm(wanted_t):
        return None
    factor = float(wanted_t @ known_t / (known_t @ known_t))
    return factor if np.linalg.norm(wanted_t - factor * known_t) < ZERO else None
