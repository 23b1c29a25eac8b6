"""Moves whole rows of a distributed array between ranks."""

import math

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.parallel.team import Team


class Rows:
    """Rank r owns the rows `owned_r[r]`, and wants those numbered `wanted_r[r]`. Collective."""

    def __init__(self, team: Team, owned_r: list[slice], wanted_r: list[Array]) -> None:
        self._team, mine = team, owned_r[team.rank]
        self._owned = mine.stop - mine.start
        self._given_r = [theirs[_within(theirs, mine)] - mine.start for theirs in wanted_r]
        self._given = np.concatenate(self._given_r)
        self._send_r = np.array([len(given) for given in self._given_r])
        taken_r = [np.flatnonzero(_within(wanted_r[team.rank], rows)) for rows in owned_r]
        self._taken = np.concatenate(taken_r)
        self._order = np.argsort(self._taken)
        self._receive_r = np.array([len(taken) for taken in taken_r])

    def fetch(self, owned: Array, axis: int) -> Array:
        """The wanted rows, in the order in which they were asked for."""
        received = self._swap(owned.swapaxes(0, axis)[self._given], self._send_r, self._receive_r)
        return received[self._order].swapaxes(0, axis)

    def add_up(self, wanted: Array, axis: int) -> Array:
        """The way back: each owned row is the sum of its copies. No rank may want one twice."""
        received = self._swap(wanted.swapaxes(0, axis)[self._taken], self._receive_r, self._send_r)
        total, start = np.zeros((self._owned, *received.shape[1:]), received.dtype), 0
        for rank in np.flatnonzero(self._send_r):
            total[self._given_r[rank]] += received[start : start + self._send_r[rank]]
            start += self._send_r[rank]
        return total.swapaxes(0, axis)

    def _swap(self, send: Array, send_r: Array, receive_r: Array) -> Array:
        receive = np.empty((receive_r.sum(), *send.shape[1:]), send.dtype)
        size = math.prod(send.shape[1:])
        self._team.exchange(np.ascontiguousarray(send), send_r * size, receive, receive_r * size)
        return receive


def _within(indices: Array, span: slice) -> Array:
    return (indices >= span.start) & (indices < span.stop)
