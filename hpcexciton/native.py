"""Finds the package's C files as they were compiled when it was installed."""

import ctypes
import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.arrays import Array

PLAIN, AVX2, AVX512 = range(3)  # as in lanes.h
WIDEST = AVX512  # the tests lower this, to try the code for older CPUs


def load_library(source: Path) -> ctypes.CDLL | None:
    """Its name holds a hash of its source, so a stale one is never loaded."""
    try:
        text = source.read_bytes() + Path(__file__).with_name("lanes.h").read_bytes()
        digest = hashlib.sha256(text).hexdigest()[:12]
        return ctypes.CDLL(str(source.with_name(f"_{source.stem}-{digest}.so")))
    except OSError:
        return None


def instructions(library: ctypes.CDLL | None) -> int:
    """The widest that this CPU has."""
    return PLAIN if library is None else min(library.widest(), WIDEST)


def precision(dtype: Any) -> str:
    """As in the names of the C functions."""
    return "single" if dtype == np.complex64 else "double"


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """They begin on a cache line, so that no register straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
