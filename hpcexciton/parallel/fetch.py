"""Moves stretches of a distributed array to the ranks that want them."""

import math
from collections.abc import Sequence

import numpy as np

from hpcexciton.arrays import Array, end_to_end
from hpcexciton.parallel.team import Team


class Fetch:
    """Rank r owns the stretch `owned_r[r]` of the arrays' last axis. This rank wants the
    stretches `wanted`, laid end to end. Making one and using it are both collective."""

    def __init__(self, team: Team, owned_r: list[slice], wanted: Sequence[slice]) -> None:
        self._team, mine = team, owned_r[team.rank]
        self._owned = mine.stop - mine.start
        places = end_to_end(span.stop - span.start for span in wanted)
        self.size = places[-1].stop if places else 0
        # Each list holds (rank, stretch), in the order in which the parcels are packed.
        self._given = [
            (rank, _moved(common, -mine.start))
            for rank, theirs in enumerate(team.collect(list(wanted)))
            for span in theirs
            if (common := _common(span, mine))
        ]
        self._taken = [
            (rank, _moved(common, place.start - span.start))
            for rank, owned in enumerate(owned_r)
            for span, place in zip(wanted, places, strict=True)
            if (common := _common(span, owned))
        ]
        self._alone = not team.max(any(rank != team.rank for rank, _ in self._given))
        self._as_it_is = self._alone and list(wanted) == [mine]

    def __call__(self, owned: Array) -> Array:
        """The wanted stretches. If they are just what this rank owns, nothing is copied."""
        if self._as_it_is:
            return owned
        # Rows that lie a large power of two apart would all compete for one place in the cache.
        gap = 24 * (self.size % 256 == 0)
        wanted = np.empty((*owned.shape[:-1], self.size + gap), owned.dtype)[..., : self.size]
        for place, piece in self._move(owned, self._given, self._taken):
            wanted[..., place] = piece
        return wanted

    def add_up(self, wanted: Array) -> Array:
        """The way back: each owned entry is the sum of its copies."""
        if self._as_it_is:
            return wanted
        owned = np.zeros((*wanted.shape[:-1], self._owned), wanted.dtype)
        for place, piece in self._move(wanted, self._taken, self._given):
            owned[..., place] += piece
        return owned

    def _move(
        self, array: Array, sent: list[tuple[int, slice]], received: list[tuple[int, slice]]
    ) -> list[tuple[slice, Array]]:
        """Each place in `received`, with what belongs there."""
        me = self._team.rank
        kept = [array[..., span] for rank, span in sent if rank == me]
        arrived = list(zip([span for rank, span in received if rank == me], kept, strict=True))
        if not self._alone:
            send, send_r, parcels = self._buffer(array, sent)
            for span, parcel in parcels:
                parcel[...] = array[..., span]
            receive, receive_r, parcels = self._buffer(array, received)
            self._team.exchange(send, send_r, receive, receive_r)
            arrived += parcels
        return arrived

    def _buffer(
        self, like: Array, stretches: list[tuple[int, slice]]
    ) -> tuple[Array, Array, list[tuple[slice, Array]]]:
        """Room for the other ranks' stretches, the count for each rank, and a view of each."""
        away = [(rank, span) for rank, span in stretches if rank != self._team.rank]
        sizes = [math.prod(like.shape[:-1]) * (span.stop - span.start) for _, span in away]
        whole, count_r = np.empty(sum(sizes), like.dtype), np.zeros(self._team.size, int)
        parcels = []
        for (rank, span), part in zip(away, end_to_end(sizes), strict=True):
            count_r[rank] += part.stop - part.start
            parcels.append((span, whole[part].reshape(*like.shape[:-1], span.stop - span.start)))
        return whole, count_r, parcels


def _common(one: slice, other: slice) -> slice | None:
    start, stop = max(one.start, other.start), min(one.stop, other.stop)
    return slice(start, stop) if start < stop else None


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)
