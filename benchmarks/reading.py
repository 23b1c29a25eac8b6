"""Time and memory of reading a model, against the size of its files.

    python -m benchmarks.reading [MEGABYTES ...]

Each model is read in a process of its own, so that the peak of memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.formats.build import build_model
from hpcexciton.input.settings import read_settings

GRID = 15  # the cells R are a square of this side
CELLS = [(i, j, 0) for i, j in product(range(-(GRID // 2), GRID // 2 + 1), repeat=2)]
LATTICE = np.diag([4.0, 4.0, 20.0])
BYTES_PER_ELEMENT = {"hr": 50, "hr and wsvec": 98, "tb": 156, "xatu": 26}


def _block(cell: tuple[int, ...], count: int) -> Array:
    """Symmetric, and the same at ±R, so that H is Hermitian. It falls with distance."""
    number_g = np.arange(count)
    return np.cos(number_g[:, None] * number_g + 1.0) * np.exp(-np.hypot(*cell[:2]))


def _wannier90(form: str, count: int) -> Iterator[str]:
    pairs = [(g, h) for h, g in np.ndindex(count, count)]
    yield "written for a benchmark\n"
    if form == "tb":
        yield from ("{:.6f} {:.6f} {:.6f}\n".format(*vector) for vector in LATTICE)
    yield f"{count}\n{len(CELLS)}\n" + ("    1" * GRID + "\n") * GRID
    for parts, cell in product((1, 3) if form == "tb" else (1,), CELLS):
        where, block = "{:5d}{:5d}{:5d}".format(*cell), (_block(cell, count) / parts**4).tolist()
        if form == "tb":
            yield f"\n{where}\n"
            for g, h in pairs:
                yield f"{g + 1:5d}{h + 1:5d}   {f'{block[g][h]:15.8E}  0.00000000E+00 ' * parts}\n"
        else:
            for g, h in pairs:
                yield f"{where}{g + 1:5d}{h + 1:5d}{block[g][h]:12.6f}    0.000000\n"


def _wsvec(count: int) -> Iterator[str]:
    yield "## with use_ws_distance=.true.\n"
    for (i, j, _), (g, h) in product(CELLS, np.ndindex(count, count)):
        yield f"{i:5d}{j:5d}    0{g + 1:5d}{h + 1:5d}\n    1\n    0    0    0\n"


def _xatu(count: int) -> Iterator[str]:
    yield f"# dimension\n2\n# norbitals\n{count}\n# bravaislattice\n4 0 0\n0 4 0\n"
    yield "# motif\n0 0 0 0\n# bravaisvectors\n"
    yield from (f"{4 * i} {4 * j} 0\n" for i, j, _ in CELLS)
    yield "# hamiltonian\n"
    for cell in CELLS:
        for row in _block(cell, count).tolist():
            yield "".join(f" {value:12.6f}   +0.000000j" for value in row) + "\n"
        yield "&\n"


def write(folder: Path, form: str, megabytes: float) -> dict[str, Any]:
    """Files of about this size in all, and the [model] table that reads them."""
    count = round((megabytes * 1e6 / BYTES_PER_ELEMENT[form] / len(CELLS)) ** 0.5)
    files = {"m.dat": _xatu(count) if form == "xatu" else _wannier90(form, count)}
    if "wsvec" in form:
        files["m_wsvec.dat"] = _wsvec(count)
    for name, lines in files.items():
        with (folder / name).open("w") as file:
            file.writelines(lines)
    table = {"kind": "xatu" if form == "xatu" else "wannier90", "path": folder / "m.dat"}
    return table | ({"lattice": LATTICE, "centres": np.zeros((count, 3))} if "hr" in form else {})


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def read(table: dict[str, Any]) -> tuple[float, float]:
    """The processor's seconds, and the megabytes beyond those of an idle process."""
    settings, source = read_settings({"model": table})
    idle, start = _peak_megabytes(), time.process_time()
    build_model(settings.model, source)
    return time.process_time() - start, _peak_megabytes() - idle


def main(sizes: list[float]) -> None:
    print("form            MB   s per 100 MB   memory over size")
    for form, megabytes in product(BYTES_PER_ELEMENT, sizes):
        fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        with tempfile.TemporaryDirectory() as folder, fresh:
            table = write(Path(folder), form, megabytes)
            size = sum(file.stat().st_size for file in Path(folder).iterdir()) / 1e6
            seconds, memory = fresh.submit(read, table).result()
        print(
            f"{form:12} {size:5.0f} {100 * seconds / size:14.1f} {memory / size:18.1f}", flush=True
        )


if __name__ == "__main__":
    main([float(word) for word in sys.argv[1:]] or [20, 200])
