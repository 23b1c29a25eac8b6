"""python -m benchmarks.main [SECTION...] prints the tables of docs/performance.md."""

import os
import sys
from functools import cache

import numpy as np

from benchmarks.first_steps import first_steps
from benchmarks.jobs import (
    BULK,
    FEW_BANDS,
    MATERIALS,
    SYMMETRY,
    TWISTS,
    UNFITTED,
    twisted_bilayer,
)
from benchmarks.measure import (
    Run,
    Tables,
    against,
    changed,
    heading,
    largest_error,
    probe,
    row,
    timed_run,
)
from benchmarks.xatu import xatu
from hpcexciton.bse.tiles import choose_tiling
from hpcexciton.parallel.team import Team
from hpcexciton.planning.job import load_job
from hpcexciton.routes.costs import memory_per_rank, plan_job

SHORT = float(os.environ.get("SHORT", "20"))  # s: shorter runs are repeated, since they are noisy
FOLDED_POINTS = 4.25  # of a mesh of 3², by time reversal: four complex ones, and Γ, which is real
ROUNDS = int(os.environ.get("ROUNDS", "1"))
JOBS = MATERIALS | FEW_BANDS | SYMMETRY | UNFITTED | BULK
ALL_BANDS = [name for name in MATERIALS if name.startswith(("MoS₂", "hBN"))]


@cache
def measured(name: str) -> Run:
    return timed_run(JOBS[name])


def foreseen(run: Run) -> str:
    """What `check` says of the memory, over what it was."""
    loaded, ranks = load_job(run.results.input), len(run.megabytes_r)
    megabytes = memory_per_rank(loaded, plan_job(loaded, Team()), ranks) / 2**20
    return f"{megabytes / max(run.megabytes_r):.2f}"


def middle_and_range(ratios: list[float]) -> tuple[str, str]:
    return f"{np.median(ratios):.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}"


def _in_turns(jobs: dict[str, Tables]) -> None:
    """With an earlier commit, since the machine's speed wanders."""
    heading("job", "time (s)", "earlier", "speed-up", "memory (MB)", "earlier", "`check` over it")
    for name, tables in jobs.items():
        runs, old = [measured(name)], [timed_run(tables, earlier=True)]
        for _ in range(1, max(ROUNDS, int(SHORT / runs[0].seconds))):
            runs.append(timed_run(tables))
            old.append(timed_run(tables, earlier=True))
        now, before = (np.mean([run.seconds for run in some]) for some in (runs, old))
        memories = (f"{max(run.megabytes for run in some):.0f}" for some in (runs, old))
        times = f"{now:.1f}", f"{before:.1f}", f"{before / now:.2f}"
        row(name, *times, *memories, foreseen(runs[0]))


def materials() -> None:
    _in_turns(MATERIALS)


def few_bands() -> None:
    _in_turns(FEW_BANDS)


def symmetry() -> None:
    _in_turns(SYMMETRY)


def excitons() -> None:
    """The stage that finds the listed excitons, with the rest of the run cut to nothing."""
    heading("job", "by SLEPc (s)", "own (s)", "earlier")
    light = {"processes": ["linear"], "methods": ["B"], "photon_energy": [0.1], "broadening": 1.0}
    for name in [*ALL_BANDS, "paper", "small"]:
        tables = changed(JOBS[name], response=light | {"components": ["xx"]})
        runs = [timed_run(changed(tables, solver={"eigensolver": by})) for by in ("slepc", "own")]
        runs.append(timed_run(tables, earlier=True))
        row(name, *(f"{float(run.results['/diagnostics/time/excitons']):.2f}" for run in runs))


def orbitals() -> None:
    """The floor is the products of H at the rate of a large GEMM, and nothing else.

    At each point they are 12 N³ flops for the attraction, and 4 N³ for the local fields.
    """
    heading("orbitals", "time (s)", "over the floor", "memory (MB)", "`check` over it", "steps")
    rate, found = probe("gemm", {})["flops"], []
    for count, angle in TWISTS.items():
        run = timed_run(twisted_bilayer(angle))
        steps = int(run.results["/diagnostics/lanczos/response/position/steps"])
        chains = len({*"".join(run.results.attributes["solved_components"].split())})
        floor = (12 + 4) * count**3 * FOLDED_POINTS * steps * chains / rate
        found.append([count, run.seconds, run.megabytes])
        cost = f"{run.seconds:.1f}", f"{run.seconds / floor:.2f}", f"{run.megabytes:.0f}"
        row(count, *cost, foreseen(run), steps)
    count, *costs = np.diff(np.log(found[-2:]), axis=0)[0]
    print(
        "Between the last two, time goes as the power {:.1f} and memory as {:.1f}.".format(
            *costs / count
        )
    )


def accuracy() -> None:
    heading("job", "largest error against a run at 1e-5")
    for name in [*MATERIALS, "small"]:
        tight = {"tolerance": 1e-5, "excitons": 0}
        exact = timed_run(changed(JOBS[name], solver=tight)).results
        row(name, against(largest_error(measured(name).results, exact), 1e-3, ".1e"))


def check() -> None:
    heading("job", "memory (MB)", "`check` over it")
    for name in UNFITTED:
        run = measured(name)
        row(name, f"{run.megabytes:.0f}", foreseen(run))


def estimates() -> None:
    heading("job", "error estimates over the rest of the run")
    for name in [*list(MATERIALS)[:3], "`make run`", "small"]:
        run = timed_run(changed(JOBS[name], solver={"error_estimates": True}))
        seconds = float(run.results["/diagnostics/time/error_estimates"])
        row(name, against(seconds / (run.seconds - seconds), 0.5))


def kernel() -> None:
    heading(
        "job", "H (ms)", "bare FFTs", "products at GEMM rate", "H over both", "products", "moving ψ"
    )
    for name in [*(name for name in ALL_BANDS if "MoS₂" in name), "paper", "million"]:
        found = probe("apply", JOBS[name])
        times = (f"{1e3 * found[key]:.1f}" for key in ("apply", "ffts", "ideal"))
        ratio = found["apply"] / (found["ffts"] + found["ideal"])
        row(
            name,
            *times,
            against(ratio, 1.5),
            *(f"{1e3 * found[key]:.1f}" for key in ("products", "moving")),
        )


def bulk() -> None:
    heading("job", "time (s)", "memory (MB)", "`check` over it", "steps", "time over the bare FFTs")
    for name, tables in BULK.items():
        run = measured(name)
        steps = int(run.results["/diagnostics/lanczos/response/position/steps"])
        chains = len(set("".join(tables["response"]["components"])))
        ffts = probe("apply", tables)["ffts"] * steps * chains if "GaAs" in name else np.nan
        row(
            name,
            f"{run.seconds:.0f}",
            f"{run.megabytes:.0f}",
            foreseen(run),
            steps,
            f"{run.seconds / ffts:.2f}",
        )


def scaling() -> None:
    heading("job", "speed-up on two ranks", "range", "ideal job")
    for name in ("paper", next(iter(MATERIALS))):
        ratios, ideal = [], []
        for _ in range(ROUNDS):
            ratios.append(timed_run(JOBS[name], 1).seconds / timed_run(JOBS[name]).seconds)
            ideal.append(list(probe("ideal", {}).values()))
        row(name, *middle_and_range(ratios), f"{np.divide(*np.sum(ideal, axis=0)):.2f}")


def traffic() -> None:
    heading("job", "ranks", "groups", "busiest rank's share", "messages", "MB sent")
    name = next(iter(MATERIALS))
    cases = [(name, 12, 32), *((name, 60, ranks) for ranks in (2, 8)), ("million", 360, 8)]
    for name, size, ranks in cases:
        found = probe("traffic", changed(JOBS[name], mesh={"size": size}), ranks)
        counts = f"{found['groups']:.0f}", against(found["share"], 1.5), f"{found['messages']:.0f}"
        row(f"{name}, {size}²", ranks, *counts, f"{found['bytes'] / 1e6:.3f}")


def projection() -> None:
    """Not measured: one step for all bands of an 11-orbital sheet at 360², from its tiling."""
    heading("ranks", "groups × ranks", "work (ms)", "messages", "latency (ms)", "transfer (ms)")
    sites, (c, v), rows, width = (11, 11), (4, 7), 181, 360  # half the mesh, by time reversal
    per_channel = 25e-9  # s at one of those points: the `kernel` section's H, over its channels
    for ranks in (16, 64, 256, 1024):
        tiling = choose_tiling(sites, (c, v), rows, width, ranks)
        e, h = (part.stop - part.start for part in tiling.tile(0))
        sharing = ranks // tiling.groups
        points, own = -(-rows // sharing) * width, rows * width / ranks
        # ψ goes out to each group, and each rank returns its result to the owners of its rows.
        messages = tiling.groups + -(-points // own) + 2 * (sharing - 1)
        sent = 8 * (c * v * (tiling.groups * own + points) + 2 * e * h * points * (sharing > 1))
        # The owners of a row that holds both k and −k swap their parts, in double precision.
        partners = -(-width // own) - 1
        messages, sent = messages + partners, sent + 16 * c * v * own * partners
        times = per_channel * e * h * points, 1e-6 * messages, sent / 1e10
        work, *rest = (f"{1e3 * seconds:.2f}" for seconds in times)
        row(ranks, f"{tiling.groups} × {sharing}", work, f"{messages:.0f}", *rest)


SECTIONS = {
    section.__name__: section
    for section in (
        materials,
        few_bands,
        symmetry,
        orbitals,
        excitons,
        first_steps,
        xatu,
        accuracy,
        check,
        estimates,
        kernel,
        bulk,
        scaling,
        traffic,
        projection,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"No section {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
