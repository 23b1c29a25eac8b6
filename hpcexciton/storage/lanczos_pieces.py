"""A Lanczos run in progress, as the pieces of a checkpoint."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hpcexciton.bse.bands import Bands
from hpcexciton.solvers.lanczos import Lanczos
from hpcexciton.solvers.vectors import CHUNK, Vectors
from hpcexciton.storage.checkpoint import Checkpoint
from hpcexciton.storage.hdf5 import Field, Fields
from hpcexciton.storage.packing import pack_chains, pack_vectors, unpack_chains, unpack_vectors


class LanczosPieces:
    """Each full chunk of vectors is written once, and the rest anew each time. A compression
    changes every chunk, and so gives them new names."""

    def __init__(self, name: str, lanczos: Lanczos, bands: Bands, checkpoint: Checkpoint) -> None:
        self.name, self.lanczos, self.bands = f"{name}-lanczos", lanczos, bands
        self._checkpoint = checkpoint
        self._saved: set[str] = set()

    def _chunk_names(self, a: int, count: int) -> list[str]:
        compressed = len(self.lanczos.chains[a].kept_js)
        return [f"{self.name}-{a}-{compressed}-{number}" for number in range(count // CHUNK)]

    def __call__(self) -> Iterator[tuple[str, Fields]]:
        lanczos, bands, needed = self.lanczos, self.bands, set()
        state = pack_chains(dict(zip(lanczos.start, lanczos.chains, strict=True))) | {
            "current": pack_vectors(np.array(lanczos.current_ap), bands),
            "previous": pack_vectors(np.array(lanczos.previous_ap), bands),
            "beta": Field(lanczos.beta_a),
            "projected": Field(lanczos.projected_a),
            "matrices": Field(lanczos.matrix_oss),
        }
        for a, vectors in enumerate(lanczos.vectors_a):
            for number, name in enumerate(self._chunk_names(a, vectors.count)):
                needed.add(name)
                if name not in self._saved:
                    chunk_sp = vectors[number * CHUNK : (number + 1) * CHUNK]
                    yield name, {"vectors": pack_vectors(chunk_sp, bands)}
                    self._saved.add(name)
            if rest := vectors.count % CHUNK:
                state[f"vectors-{a}"] = pack_vectors(vectors[-rest:].copy(), bands)
        yield self.name, state

        # Only now does nothing refer to the older chunks.
        if (folder := self._checkpoint.folder) and lanczos.team.rank == 0:
            for name in self._saved - needed:
                (folder / f"{name}.h5").unlink(missing_ok=True)
        self._saved = needed

    def restore(self) -> None:
        lanczos, bands = self.lanczos, self.bands

        def add(vectors: Vectors, key: str, file: Any) -> None:
            for vector_p in unpack_vectors(file[key], bands):
                vectors.append(vector_p)

        def unpack(file: Any) -> None:
            lanczos.chains = list(unpack_chains(file).values())
            lanczos.current_ap = list(unpack_vectors(file["current"], bands))
            lanczos.previous_ap = list(unpack_vectors(file["previous"], bands))
            lanczos.beta_a, lanczos.projected_a = file["beta"][()], file["projected"][()]
            lanczos.matrix_oss = file["matrices"][()]
            for a, vectors in enumerate(lanczos.vectors_a if lanczos.observables else []):
                for name in self._chunk_names(a, lanczos.chains[a].stored()):
                    self._checkpoint.require(name, partial(add, vectors, "vectors"))
                    self._saved.add(name)
                if f"vectors-{a}" in file:
                    add(vectors, f"vectors-{a}", file)

        self._checkpoint.load(self.name, unpack)
