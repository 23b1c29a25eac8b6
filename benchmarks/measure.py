"""Times whole runs, of this checkout or of an earlier one."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import hpcexciton

ROOT = Path(__file__).parents[1]
EARLIER = os.environ.get("AGAINST", "e78a1e2")  # the commit that takes turns with this checkout
C_FLAGS = "-O3", "-ffp-contract=fast", "-fPIC", "-shared"  # as in hatch_build.py
Tables = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Run:
    seconds: float  # from the start of mpirun to its end
    megabytes_r: list[float]  # each rank's peak resident memory
    results: hpcexciton.Results

    @property
    def megabytes(self) -> float:
        return sum(self.megabytes_r)


@cache
def _earlier() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", EARLIER], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder.name], check=True)
    header = b"".join(map(Path.read_bytes, Path(folder.name).glob("hpcexciton/native/lanes.h")))
    for source in Path(folder.name).glob("hpcexciton/*/*.c"):
        digest = hashlib.sha256(source.read_bytes() + header).hexdigest()[:12]
        library = source.with_name(f"_{source.stem}-{digest}.so")
        subprocess.run(["cc", *C_FLAGS, source, "-o", library], check=True)
    return folder


@cache
def this_root() -> Path:
    """Compiled, as an installation is."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "hpcexciton"], check=True)
    return ROOT


def earlier_root() -> Path:
    return Path(_earlier().name)


def launch(ranks: int, task: str, path: Path, root: Path = ROOT) -> str:
    """Run a task of `benchmarks.worker` with one thread on each rank, and return what it prints.

    With `ranks = 0` it is a plain process, with no mpirun.
    """
    mpirun = [str(ROOT / "scripts/mpirun.sh"), str(ranks)] if ranks else []
    done = subprocess.run(
        [*mpirun, sys.executable, "-m", "benchmarks.worker", task, str(path)],
        cwd=root,
        env=os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(root)},
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise SystemExit(f"{task} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


@contextmanager
def input_file(tables: Tables) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job.toml")
        path.write_text(tomli_w.dumps(tables))
        yield path


def changed(base: Tables, **tables: dict[str, Any]) -> Tables:
    return base | {name: base.get(name, {}) | table for name, table in tables.items()}


def timed_run(tables: Tables, ranks: int = 2, earlier: bool = False) -> Run:
    """With no error estimates, unless the tables ask for them."""
    tables = tables | {"solver": {"error_estimates": False} | tables.get("solver", {})}
    root = earlier_root() if earlier else this_root()
    with input_file(tables) as path:
        start = time.perf_counter()
        launch(ranks, "run", path, root)
        seconds = time.perf_counter() - start
        megabytes_r = [float(file.read_text()) for file in path.parent.glob("*.peak")]
        return Run(seconds, megabytes_r, hpcexciton.load(path.with_suffix(".h5")))


def probe(task: str, tables: Tables, ranks: int = 2) -> dict[str, float]:
    with input_file(tables) as path:
        return json.loads(launch(ranks, task, path))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def against(value: float, target: float, pattern: str = ".2f", least: bool = False) -> str:
    met = value >= target if least else value <= target
    return f"{value:{pattern}} ({'≥' if least else '≤'} {target:g}{'' if met else ', MISSED'})"


def largest_error(found: hpcexciton.Results, exact: hpcexciton.Results) -> float:
    """Of any spectrum, over its peak. One that symmetry forbids takes its tensor's peak."""
    worst = 0.0
    for independent in (False, True):
        sigmas = {
            key: exact.conductivity(*key, independent=independent)
            for key in exact.spectra(independent)
        }
        for key, sigma in sigmas.items():
            strongest = max(
                np.abs(other).max()
                for k, other in sigmas.items()
                if (k[0], len(k[2])) == (key[0], len(key[2]))
            )
            scale = np.abs(sigma).max() if np.abs(sigma).max() > 1e-3 * strongest else strongest
            worst = max(
                worst,
                np.abs(found.conductivity(*key, independent=independent) - sigma).max() / scale,
            )
    return worst
