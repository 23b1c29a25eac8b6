"""python -m benchmarks.pulses [--edus BINARY] [--model INPUT ...] measures `propagate`.

It times one evaluation beside its bare FFTs, and measures the memory. With the binary of EDUS 2.0
it also gives both programs one job, each with the longest step that is accurate enough.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w
from scipy.interpolate import make_interp_spline
from threadpoolctl import threadpool_limits

import hpcexciton
from benchmarks.measure import against, heading, row, this_root
from hpcexciton.arrays import Array, peak
from hpcexciton.dynamics import signals
from hpcexciton.dynamics.commutator import commute
from hpcexciton.dynamics.equation import Equation
from hpcexciton.dynamics.pulses import HBAR_FS
from hpcexciton.dynamics.trajectory import Trajectory
from hpcexciton.native.elementwise import add_multiple
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import load_job
from hpcexciton.tasks.pulses.setup import plan_experiment

HBN = {"model": {"preset": "hbn-tight-binding"}, "interaction": {"onsite": 3.138642}}
PULSE = {"photon_energy": 1.0, "field": 0.25, "duration": 5.0}
ATOMIC_TIME, ATOMIC_FIELD = 0.024188843266, 51.422067476  # fs and V/Å
END, SAMPLED = 1200.0, 4.0  # the job's length, and the longest time between samples, in a.u.
# Steps in a.u.: the ladder, and last the one that stands for the exact result.
EDUS_STEPS, OUR_STEPS = (2, 1.8, 1.6, 4 / 3, 0.8), (5.5, 5, 4, 3, 2)
TURNS = 15

Trace = tuple[float, Array, Array]  # CPU seconds, the times, and the current (t, a)


def evaluation(name: str, given: object) -> None:
    job, experiment = plan_experiment(load_job(given, {"pulse": PULSE}))  # type: ignore[arg-type]
    equation = Equation(experiment.system, job.mesh, Team())
    trajectory = Trajectory(equation, experiment.light, experiment.clock_of(0.05), 300)
    rho_tk, light, fft = trajectory.rho_tk, trajectory.light_now(), equation.supercell.fft
    slope_tk = np.zeros_like(rho_tk)

    def evaluate() -> None:
        equation.add_slope(rho_tk, *light, slope_tk, 0.0)
        add_multiple(rho_tk, 1e-9, slope_tk)

    def transform() -> None:
        fft.to_cells(slice(-1))
        fft.to_mesh(slice(-1))

    def seconds(work: Callable[[], None]) -> float:
        fft.values_sk[...] = 0  # or the numbers would overflow
        return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=10))

    def commutator() -> None:
        commute(fft.values_sk, rho_tk, slope_tk, 0.0, 1.0)

    parts = evaluate, transform, commutator, lambda: equation.static.add_to_cells(light[1])
    best_p = np.min([[seconds(part) for part in parts] for _ in range(10)], axis=0)
    times = (f"{1e9 * best / job.mesh.size:.0f}" for best in best_p)
    row(name, job.model.band_count, job.mesh.shape, *times, against(best_p[0] / best_p[1], 3))


def _child(command: list[str], folder: Path) -> resource.struct_rusage:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(this_root())}
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed:\n{(folder / 'log').read_text()[-2000:]}")
    return usage


def _propagate(tables: dict[str, object], folder: Path) -> resource.struct_rusage:
    (folder / "job.toml").write_text(tomli_w.dumps(tables))
    words = ["-m", "hpcexciton", "propagate", "job.toml", "-o", "job.h5", "--overwrite"]
    return _child([sys.executable, *words], folder)


def memory(name: str, given: object, size: int, folder: Path) -> None:
    """With relaxation, a snapshot and the error estimates, above the same on a mesh of 6."""
    job = load_job(given)  # type: ignore[arg-type]

    def megabytes(size: int, stop: float) -> float:
        tables = job.settings.tables() | {"mesh": {"size": size}, "solver": {"excitons": 0}}
        tables["pulse"] = PULSE | {"envelope": "cos2", "delay": 6.8}
        tables["propagation"] = {"stop": stop, "step": 0.05, "lifetime": 9.0, "snapshots": stop}
        _propagate(tables, folder)
        results = hpcexciton.load(folder / "job.h5")
        return max(float(results[path]) for path in results.paths("diagnostics/peak_memory"))

    matrix = 16 * job.model.band_count**2 * size**job.model.lattice.dimension / 2**20
    start_up = megabytes(6, 0.5)
    used = [(megabytes(size, stop) - start_up) / matrix for stop in (0.5, 1.5)]
    row(name, size, f"{matrix:.1f}", *(against(one, 12, ".1f") for one in used))


def _field(time_t: Array) -> Array:
    """Six periods of 1 eV under a sin² envelope, along (2, 1)."""
    phase_t = np.minimum(time_t / HBAR_FS, 12 * np.pi)
    strength_t = 0.005 * ATOMIC_FIELD * np.sin(phase_t / 12) ** 2 * np.sin(phase_t)
    return np.outer(strength_t, [2, 1]) / 5**0.5


def run_ours(
    step: float, folder: Path, size: int = 72, interacts: bool = True, end: float = END
) -> Trace:
    time_t = np.linspace(0, END * ATOMIC_TIME, 601)
    # EDUS has boron and nitrogen the other way round, which turns the field and the current.
    np.savetxt(folder / "pulse.csv", np.c_[time_t, -_field(time_t)], delimiter=",")
    tables = HBN | {"mesh": {"size": size}, "solver": {"error_estimates": False, "tolerance": 0.01}}
    tables |= {} if interacts else {"interaction": {"potential": "none"}}
    propagation = {"step": step * ATOMIC_TIME, "stop": end * ATOMIC_TIME}
    usage = _propagate(
        tables | {"pulse": {"file": "pulse.csv"}, "propagation": propagation}, folder
    )
    found = hpcexciton.load(folder / "job.h5").time
    return usage.ru_utime + usage.ru_stime, found.t, -found.current


def _wannier90_file() -> str:
    """hBN as EDUS reads it: a _tb.dat file with nitrogen at the origin."""
    cells, x = [(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)], 2.5 * 3**0.5 / 2
    lines = ["hBN", f"{x} 1.25 0", f"{x} -1.25 0", "0 0 10000", "2", "5", "1 1 1 1 1"]
    for is_position in (False, True):
        for cell in cells:
            lines += ["", f"{cell[0]} {cell[1]} 0"]
            for h, g in np.ndindex(2, 2):
                onsite = (g == h and not any(cell)) * (
                    2 * x / 3 * g if is_position else 7.25 * g - 3.625
                )
                hopping = -2.3 * (g != h and (g - h) * sum(cell) >= 0 and not is_position)
                lines.append(f"{g + 1} {h + 1} {onsite + hopping} 0" + " 0 0 0 0" * is_position)
    return "\n".join(lines) + "\n"


def run_edus(
    binary: Path,
    step: float,
    folder: Path,
    size: int = 72,
    interacts: bool = True,
    end: float = END,
) -> Trace:
    """Its current is the band velocity, in units of its own. It always adds a Hartree term."""
    (folder / "hBN_tb.dat").write_text(_wannier90_file())
    laser = {"intensity": 0.005**2, "intensity_units": "auintensity", "cycles": 6, "t0": 0.0}
    laser |= {"frequency": 1.0, "frequency_units": "electronvolt", "polarization": [2, 1, 0]}
    job = {"tb_file": str(folder / "hBN"), "grid": [size, size, 1], "filledbands": 1}
    job |= {"coulomb": interacts, "epsilon": 1.0, "r0": [10.0], "lasers": [laser]}
    job |= {"dt": step, "finaltime": end + SAMPLED, "printresolution": int(SAMPLED / step + 1e-9)}
    (folder / "job.json").write_text(json.dumps(job))
    usage = _child([str(binary), "job.json"], folder)
    time_t, velocity_tx = (np.loadtxt(folder / f"Output/{n}.txt") for n in ("Time", "Velocity"))
    return usage.ru_utime + usage.ru_stime, ATOMIC_TIME * time_t, velocity_tx[:, [0, 2]]


def _resampled(trace: Trace) -> tuple[Array, Array]:
    time_t = np.linspace(0, END * ATOMIC_TIME, 601)
    return time_t, make_interp_spline(*trace[1:], k=9, check_finite=False)(time_t)


def errors(trace: Trace, exact: Trace) -> tuple[float, float]:
    """Of the current over its peak, and the largest of the yields of harmonics 1 to 7."""
    found, wanted = _resampled(trace), _resampled(exact)
    with np.errstate(all="ignore"):
        found_n, wanted_n = (
            signals.harmonics(*signals.spectrum(*one), 1.0, 7)["yield"] for one in (found, wanted)
        )
        return peak(found[1] - wanted[1]) / peak(wanted[1]), peak(found_n / wanted_n - 1)


def longest_step(name: str, run: Callable[..., Trace], steps: tuple[float, ...]) -> float:
    """The first that holds the current to 1e-3 and the harmonics to 2 %."""
    exact = run(steps[-1])
    for step in steps[:-1]:
        in_current, in_harmonics = errors(run(step), exact)
        row(name, f"{step:.3g}", f"{in_current:.1e}", f"{in_harmonics:.1e}")
        if in_current <= 1e-3 and in_harmonics <= 0.02:
            return step
    raise SystemExit(f"{name} was not accurate enough at any step.")


def seconds(run: Callable[..., Trace], step: float) -> tuple[float, float]:
    """The CPU time, with its start-up and without."""
    whole = run(step)[0]
    return whole, (whole - run(step, end=END / 16)[0]) * 16 / 15


def beside_edus(binary: Path, folder: Path) -> None:
    # For free particles the band velocity is the current, which shows that the job is the same.
    ours_ta = _resampled(run_ours(3, folder, 30, interacts=False))[1]
    theirs_ta = _resampled(run_edus(binary, 1, folder, 30, interacts=False))[1]
    fitted_ta = theirs_ta * np.vdot(theirs_ta, ours_ta) / np.vdot(theirs_ta, theirs_ta)
    difference = peak(fitted_ta - ours_ta) / peak(ours_ta)
    print(f"\nFree particles on 30²: the two currents differ in shape by {difference:.1e}")
    if not difference < 1e-3:
        raise SystemExit("That is not the same job. Build EDUS with MPI, as it is by default.")
    heading("Program", "Step (a.u.)", "Error of J", "Of harmonics 1 to 7")
    edus, ours = partial(run_edus, binary, folder=folder), partial(run_ours, folder=folder)
    both = (
        (edus, longest_step("EDUS", edus, EDUS_STEPS)),
        (ours, longest_step("hpcexciton", ours, OUR_STEPS)),
    )
    turn_rpx = np.array([[seconds(*one) for one in both] for _ in range(TURNS)])
    heading("CPU time (s)", "EDUS", "hpcexciton", "Ratio", "Single ratios")
    for name, turn_rp in zip(
        ("Whole process", "Less start-up"), turn_rpx.T.swapaxes(1, 2), strict=True
    ):
        (theirs, own), ratio_r = np.median(turn_rp, axis=0), turn_rp[:, 0] / turn_rp[:, 1]
        ratio = against(theirs / own, 10, ".1f", least=True)
        row(name, f"{theirs:.2f}", f"{own:.2f}", ratio, f"{min(ratio_r):.1f} to {max(ratio_r):.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edus", type=Path, metavar="BINARY")
    parser.add_argument("--model", type=Path, action="append", default=[], metavar="INPUT")
    parser.add_argument("--only", choices=("evaluation", "memory", "edus"))
    options = parser.parse_args()
    models = {"hBN": HBN | {"mesh": {"size": 72}}} | {path.stem: path for path in options.model}
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        if options.only in (None, "evaluation"):
            parts = "Evaluation (ns per k)", "Its FFTs", "Commutator", "Phases"
            heading("Model", "Bands", "Mesh", *parts, "Over the FFTs")
            for name, given in models.items():
                evaluation(name, given)
        if options.only in (None, "memory"):
            heading(
                "Model", "Mesh", "Density matrix (MB)", "Memory in those", "For 2.7 times as long"
            )
            for name, given in models.items():
                memory(name, given, 360 if name == "hBN" else 72, Path(folder))
        if options.edus and options.only in (None, "edus"):
            beside_edus(options.edus.absolute(), Path(folder))


if __name__ == "__main__":
    main()
