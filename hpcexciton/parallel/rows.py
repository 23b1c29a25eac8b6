"""Moves whole rows of a distributed array between ranks."""

import math

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.parallel.team import Team


class Rows:
    """Rank r owns the rows `owned_r[r]`, and wants those numbered `wanted_r[r]`. Collective."""

    def __init__(self, team: Team, owned_r: list[slice], wanted_r: list[Array]) -> None:
        self._team, mine, wanted_i = team, owned_r[team.rank], wanted_r[team.rank]
        self._owned, self._wanted = mine.stop - mine.start, len(wanted_i)
        # Places among the owned rows that go to each rank, and among the wanted that come from it.
        self._given_r = [theirs[_within(theirs, mine)] - mine.start for theirs in wanted_r]
        taken_r = [np.flatnonzero(_within(wanted_i, rows)) for rows in owned_r]
        # What stays on this rank is only copied.
        self._kept = _as_slice(self._given_r[team.rank]), _as_slice(taken_r[team.rank])
        self._given_r[team.rank] = taken_r[team.rank] = np.zeros(0, int)
        self._given = _as_slice(np.concatenate(self._given_r))
        self._taken = _as_slice(np.concatenate(taken_r))
        self._send_r = np.array([len(given) for given in self._given_r])
        self._receive_r = np.array([len(taken) for taken in taken_r])

    def fetch(self, owned: Array, axis: int) -> Array:
        """The wanted rows, in the order in which they were asked for."""
        wanted = np.empty(_resized(owned.shape, axis, self._wanted), owned.dtype)
        owned_i, wanted_i = owned.swapaxes(0, axis), wanted.swapaxes(0, axis)
        wanted_i[self._kept[1]] = owned_i[self._kept[0]]
        wanted_i[self._taken] = self._swap(owned_i[self._given], self._send_r, self._receive_r)
        return wanted

    def add_up(self, wanted: Array, axis: int) -> Array:
        """The way back: each owned row is the sum of its copies. No rank may want one twice."""
        owned = np.zeros(_resized(wanted.shape, axis, self._owned), wanted.dtype)
        owned_i, wanted_i = owned.swapaxes(0, axis), wanted.swapaxes(0, axis)
        owned_i[self._kept[0]] = wanted_i[self._kept[1]]
        received_i = self._swap(wanted_i[self._taken], self._receive_r, self._send_r)
        for rank in np.flatnonzero(self._send_r):
            owned_i[self._given_r[rank]] += received_i[: self._send_r[rank]]
            received_i = received_i[self._send_r[rank] :]
        return owned

    def _swap(self, send: Array, send_r: Array, receive_r: Array) -> Array:
        receive = np.empty((receive_r.sum(), *send.shape[1:]), send.dtype)
        size = math.prod(send.shape[1:])
        self._team.exchange(np.ascontiguousarray(send), send_r * size, receive, receive_r * size)
        return receive


def _within(indices: Array, span: slice) -> Array:
    return (indices >= span.start) & (indices < span.stop)


def _as_slice(indices: Array) -> slice | Array:
    """A slice, if one picks the same rows, since that needs no temporary."""
    for step in (1, -1):
        if len(indices) and (np.diff(indices) == step).all():
            stop = indices[-1] + step
            return slice(indices[0], stop if stop >= 0 else None, step)
    return indices


def _resized(shape: tuple[int, ...], axis: int, length: int) -> tuple[int, ...]:
    return (*shape[:axis], length, *shape[axis + 1 :])
