"""Datasets that are spread over the ranks by k-point."""

from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.parallel.kpoints import KPoints
from hpcexciton.storage.hdf5 import Split


def by_k(kpoints: KPoints, axis: int = 0) -> Split:
    return Split(axis, kpoints.points, kpoints.mesh.size)


def read(dataset: Any, split: Split) -> Array:
    return (
        dataset[split.index]
        if dataset.size
        else np.empty(dataset.shape, dataset.dtype)[split.index]
    )
