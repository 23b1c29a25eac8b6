"""Two steps that NumPy would take in several passes over a long array, and the C in one."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.native.library import address, load_library, register_sizes, variant

_SHARED = ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64
_ARGUMENTS = {"scale": _SHARED, "add_multiple": (*_SHARED, ctypes.c_double)}
BATCH = 2**14  # numbers that NumPy takes at a time, so that its temporaries stay in the cache


@cache
def _routine(name: str, dtype: Any) -> Any:
    library = load_library(Path(__file__).with_suffix(".c"))
    if not (sizes := register_sizes(library)):
        return None
    routine = variant(library, name, dtype, sizes[-1])
    routine.argtypes = _ARGUMENTS[name]
    return routine


def scale(values: Array, weight: Array) -> None:
    """values *= weight, for a real weight of the same precision and shape."""
    routine = _routine("scale", values.dtype)
    order = sorted(range(values.ndim), key=values.strides.__getitem__, reverse=True)
    values, weight = values.transpose(order), weight.transpose(order)
    if routine and np.iscomplexobj(values) and _fill_their_memory(values, weight):
        assert weight.shape == values.shape and 2 * weight.itemsize == values.itemsize
        routine(address(values), address(weight), values.size)
    else:
        values *= weight


def add_multiple(values: Array, factor: float, others: Array) -> None:
    """values += factor·others, for two contiguous arrays of one shape and type."""
    assert (values.shape, values.dtype) == (others.shape, others.dtype)
    assert _fill_their_memory(values, others)
    if routine := _routine("add_multiple", values.dtype):
        routine(address(values), address(others), values.nbytes // values.real.itemsize, factor)
        return
    for part in batches(values.size, BATCH):
        values.ravel()[part] += factor * others.ravel()[part]


def _fill_their_memory(one: Array, other: Array) -> bool:
    return one.flags.c_contiguous and other.flags.c_contiguous
