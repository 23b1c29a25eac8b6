"""The same excitons and absorption by Xatu (github.com/xatu-code/xatu) and by hpcexciton.

    make bench ONLY=xatu XATU=path/to/xatu/bin/xatu

The models are those of Xatu's examples/material_models, beside its bin folder.
"""

import os
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.measure import Tables, heading, row, timed_run

TURNS, REPEATS = 5, 5  # of each program, and of our short runs within a turn
STARTS, SOLVERS = {2: "two ranks", 0: "no mpirun"}, ("slepc", "own")
STATES, POINTS, BROADENING = 8, 500, 0.05


@dataclass(frozen=True)
class Case:
    file: str
    size: int
    bands: int  # on each side of the gap
    substrate: float
    r0: float  # Å, as Xatu has it: ours over the mean permittivity
    start: float  # eV
    stop: float

    def tables(self, models: Path, eigensolver: str) -> Tables:
        epsilon = (1 + self.substrate) / 2
        step = (self.stop - self.start) / POINTS
        return {
            "model": {"kind": "xatu", "path": str(models / self.file)},
            "mesh": {"size": self.size},
            "bands": {"valence": self.bands, "conduction": self.bands},
            "interaction": {"epsilon": epsilon, "r0": epsilon * self.r0},
            "solver": {"excitons": STATES, "eigensolver": eigensolver},
            "response": {
                "processes": ["linear"],
                "methods": ["B"],
                "photon_energy": {"start": self.start, "stop": self.stop - step, "step": step},
                "broadening": BROADENING,
            },
        }

    def by_us(self, models: Path, ranks: int, eigensolver: str) -> tuple[float, float]:
        """Our seconds, and our lowest exciton."""
        runs = [timed_run(self.tables(models, eigensolver), ranks) for _ in range(REPEATS)]
        return np.median([run.seconds for run in runs]), runs[0].results.exciton_energy[0]

    def by_xatu(self, binary: Path, models: Path) -> tuple[float, float]:
        """Its seconds on two threads, and its lowest exciton."""
        exciton = {"label": "job", "ncells": self.size, "bands": self.bands}
        exciton["dielectric"] = f"1 {self.substrate} {self.r0}"
        light = (
            self.start,
            self.stop - self.start,
            POINTS,
            BROADENING,
            "lorentzian",
            "sp.dat\nex.dat",
        )
        with tempfile.TemporaryDirectory() as folder:
            lines = [f"# {key}\n{value}" for key, value in exciton.items()]
            Path(folder, "job.txt").write_text("\n".join([*lines, "#\n"]))
            Path(folder, "kubo_w.in").write_text("".join(f"#\n{value}\n" for value in light))
            start = time.perf_counter()
            printed = subprocess.check_output(
                [binary, models / self.file, "job.txt", "-a", "-n", str(STATES)],
                cwd=folder,
                env=os.environ | {"OMP_NUM_THREADS": "2"},
                text=True,
            )
            seconds = time.perf_counter() - start
        return seconds, float(re.findall(r"\|\s*1\s*\|\s*([\d.]+)", printed)[0])


CASES = (
    Case("hBN.model", 60, 1, 1.0, 10.0, 4.0, 9.0),
    Case("MoS2.model", 30, 2, 4.0, 13.55, 1.0, 4.0),
)


def xatu() -> None:
    if "XATU" not in os.environ:
        print("\nSet XATU to the path of Xatu's binary, to time it beside hpcexciton.")
        return
    binary = Path(os.environ["XATU"]).resolve()
    models = binary.parents[1] / "examples/material_models"
    ours = "by SLEPc (s)", "ratio", "own (s)", "ratio"
    heading("model", "Xatu (s)", "started on", *ours, "1s apart (meV)")
    for case in CASES:
        by_xatu, by_us = [], []
        for _ in range(TURNS):
            by_xatu.append(case.by_xatu(binary, models))
            by_us.append([case.by_us(models, *how) for how in product(STARTS, SOLVERS)])
        theirs, lowest = np.median(by_xatu, axis=0)
        ours_wex = np.median(by_us, axis=0).reshape(len(STARTS), len(SOLVERS), 2)
        for start, (seconds_e, lowest_e) in zip(
            STARTS.values(), ours_wex.swapaxes(1, 2), strict=True
        ):
            cells = [cell for s in seconds_e for cell in (f"{s:.2f}", f"{theirs / s:.0f}")]
            apart = 1e3 * abs(lowest_e - lowest).max()
            row(f"{case.file}, {case.size}²", f"{theirs:.1f}", start, *cells, f"{apart:.2f}")
