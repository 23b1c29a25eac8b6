"""A growing list of long vectors, with the few things that Lanczos does to all of them at once."""

from typing import Any

import numpy as np

from hpcexciton.arrays import Array, batches

CHUNK = 16  # vectors that are allocated and checkpointed together
_BLOCK = 2**13  # real numbers of every vector that are worked on together, within the cache


class Vectors:
    """This rank's part of each. No operation needs room for a second copy.

    They are the rows of one array that grows in place, so a view lasts only until they change.
    """

    def __init__(self, length: int, dtype: Any) -> None:
        self.length, self.dtype, self.count = length, np.dtype(dtype), 0
        self.real = np.finfo(dtype).dtype
        self._block = _BLOCK * self.real.itemsize // self.dtype.itemsize
        self._room_sp = np.empty((0, length), dtype)

    def __getitem__(self, some: slice) -> Array:
        return self._room_sp[: self.count][some]

    def append(self, vector_p: Array) -> None:
        if self.count == len(self._room_sp):
            self._room_sp.resize((self.count + CHUNK, self.length), refcheck=False)
        self.count += 1
        self[-1:][0] = vector_p

    def combined(self, mixing_st: Array) -> Array:
        """Real combinations of the vectors, (t, p)."""
        return (mixing_st.T.astype(self.real) @ self[:].view(self.real)).view(self.dtype)

    def compress(self, mixing_st: Array) -> None:
        """Put fewer real combinations in place of the first len(mixing) vectors."""
        mixing_ts, (old, new) = mixing_st.T.astype(self.real), mixing_st.shape
        for part in batches(self.length, self._block):
            block_sp = self[:][:, part].view(self.real)
            block_sp[:new] = mixing_ts @ block_sp[:old]
        for s in range(old, self.count):
            self._room_sp[s - old + new] = self._room_sp[s]
        self.count += new - old  # the room is kept, since fresh memory is slow

    def overlaps(self, ket_onp: Array, count: int) -> Array:
        """This rank's part of ⟨s|o, n⟩ for the first `count` vectors. Blocks are added in double
        precision, since the sums are long."""
        ket_xp = ket_onp.reshape(ket_onp.shape[0] * ket_onp.shape[1], self.length)
        total_sx = np.zeros((count, len(ket_xp)), np.result_type(self.dtype, float))
        for part in batches(self.length, self._block):
            total_sx += (self[:count][:, part] @ ket_xp[:, part].conj().T).conj()
        return total_sx.reshape(count, *ket_onp.shape[:2])
