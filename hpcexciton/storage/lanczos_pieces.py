"""A Lanczos run in progress, as the pieces of a checkpoint."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hpcexciton.bse.bands import Bands
from hpcexciton.solvers.lanczos import Lanczos
from hpcexciton.solvers.vectors import CHUNK, Vectors
from hpcexciton.storage import packing
from hpcexciton.storage.bases import pack_chains, unpack_chains
from hpcexciton.storage.checkpoint import Checkpoint, pack_json, unpack_json
from hpcexciton.storage.hdf5 import Field, Fields


class LanczosPieces:
    """Each full chunk of vectors is written once, and the rest anew each time. A compression
    changes every chunk, and so gives them new names."""

    def __init__(self, name: str, lanczos: Lanczos, bands: Bands, checkpoint: Checkpoint) -> None:
        self.name, self.lanczos = f"{name}-lanczos", lanczos
        self._pack = partial(packing.pack_folded, bands=bands, fold=lanczos.fold)
        self._unpack = partial(packing.unpack_folded, bands=bands, fold=lanczos.fold)
        self._checkpoint = checkpoint
        self._saved: set[str] = set()

    def _chunk_names(self, a: int, count: int) -> list[str]:
        compressed = len(self.lanczos.chains[a].kept_js)
        return [f"{self.name}-{a}-{compressed}-{number}" for number in range(count // CHUNK)]

    def __call__(self) -> Iterator[tuple[str, Fields]]:
        lanczos, needed = self.lanczos, set()
        state = pack_chains(dict(zip(lanczos.names, lanczos.chains, strict=True))) | {
            "current": self._pack(np.array(lanczos.current_aq)),
            "previous": self._pack(np.array(lanczos.previous_aq)),
            "beta": Field(lanczos.beta_a),
            "projected": Field(lanczos.projected_a),
            "matrices": Field(lanczos.matrix_oss),
        }
        for a, vectors in enumerate(lanczos.vectors_a):
            for number, name in enumerate(self._chunk_names(a, vectors.count)):
                needed.add(name)
                if name not in self._saved:
                    chunk_sp = vectors[number * CHUNK : (number + 1) * CHUNK]
                    yield name, {"vectors": self._pack(chunk_sp)}
                    self._saved.add(name)
            if rest := vectors.count % CHUNK:
                state[f"vectors-{a}"] = self._pack(vectors[-rest:].copy())
        yield self.name, state | {"chunks": pack_json(sorted(needed))}

        # Only now does nothing refer to the older chunks.
        self._checkpoint.discard((self._saved - needed).__contains__)
        self._saved = needed

    def restore(self) -> None:
        lanczos = self.lanczos

        def add(vectors: Vectors, key: str, file: Any) -> None:
            for vector_q in self._unpack(file[key]):
                vectors.append(vector_q)

        def unpack(file: Any) -> None:
            lanczos.chains = list(unpack_chains(file).values())
            lanczos.current_aq = list(self._unpack(file["current"]))
            lanczos.previous_aq = list(self._unpack(file["previous"]))
            lanczos.beta_a, lanczos.projected_a = file["beta"][()], file["projected"][()]
            lanczos.matrix_oss = file["matrices"][()]
            for a, vectors in enumerate(lanczos.vectors_a if lanczos.observables else []):
                for name in self._chunk_names(a, lanczos.chains[a].stored()):
                    self._checkpoint.require(name, partial(add, vectors, "vectors"))
                    self._saved.add(name)
                if f"vectors-{a}" in file:
                    add(vectors, f"vectors-{a}", file)

        if self._checkpoint.holds(self.name) and not self._is_whole():
            self._checkpoint.discard(lambda name: name.startswith(self.name))
        self._checkpoint.load(self.name, unpack)

    def _is_whole(self) -> bool:
        """A chunk is missing if it was found damaged."""
        chunks = self._checkpoint.require(self.name, lambda file: unpack_json(file["chunks"]))
        return all(map(self._checkpoint.holds, chunks))
