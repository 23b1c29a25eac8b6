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


def register_sizes(library: ctypes.CDLL | None) -> tuple[int, ...]:
    """In bytes, ascending. There are none without AVX2, or without the library."""
    return (32, 64)[: instructions(library)]


def variant(library: ctypes.CDLL | None, name: str, dtype: Any, register: int) -> Any:
    """The copy of a function that `lanes.h` has made for this precision and size of register."""
    is_single = dtype in (np.complex64, np.float32)
    suffix = f"single_{register // 4}" if is_single else f"double_{register // 8}"
    return getattr(library, f"{name}_{suffix}")


def address(array: Array) -> int:
    """Of a contiguous array that can be written to. It costs a third of `array.ctypes`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """They begin on a cache line, so that no register straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
