"""python -m benchmarks.main [SECTION...] prints the tables of docs/performance.md."""

import sys
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from benchmarks.measure import ROOT, Run, Tables, input_file, probe, timed_run
from hpcexciton.parallel.team import Team
from hpcexciton.planning import cost
from hpcexciton.planning.job import load_job
from hpcexciton.plots import style

PLANE_WAVES, HONEYCOMB = {"preset": "hbn-pseudopotential"}, {"preset": "hbn-tight-binding"}
WANNIER = ROOT.parent / "shared/wannier90/mos2/mos2_hr.dat"
A_TO_D = {"methods": ["A", "B", "C", "D"]}


def job(model: dict[str, Any], size: int, **tables: dict[str, Any]) -> Tables:
    base = {"model": model, "mesh": {"size": size}}
    return changed(
        base | {"response": {"components": ["xx", "xxx"], "independent_particles": False}}, **tables
    )


def changed(base: Tables, **tables: dict[str, Any]) -> Tables:
    return base | {name: base.get(name, {}) | table for name, table in tables.items()}


JOBS = {
    "paper": job(PLANE_WAVES, 108),
    "paper, 4 bands": job(PLANE_WAVES, 108, bands={"conduction": 3}),
    "paper, 324²": job(PLANE_WAVES, 324),
    "million": job(HONEYCOMB, 1008, response=A_TO_D, solver={"excitons": 0}),
    "small": job(HONEYCOMB, 60),
    "wannier": job(
        {"kind": "wannier90", "path": str(WANNIER), "occupied": 7},
        120,
        bands={"valence": 2, "conduction": 2},
        interaction={"r0": 41.47},
        response=A_TO_D | {"photon_energy": {"start": 0.0, "stop": 4.0, "step": 0.004}},
    ),
}
if not WANNIER.exists():
    del JOBS["wannier"]


@cache
def measured(name: str) -> Run:
    """The median of three runs, or a single run of a long job."""
    runs = [timed_run(JOBS[name])]
    runs += [timed_run(JOBS[name]) for _ in range(2 if runs[0].seconds < 25 else 0)]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


@cache
def dense_run(size: int) -> Run:
    return timed_run(job(HONEYCOMB, size, solver={"method": "dense"}))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def against(value: float, target: float, pattern: str = ",.0f", least: bool = False) -> str:
    met = value >= target if least else value <= target
    return (
        f"{value:{pattern}} ({'≥' if least else '≤'} {target:{pattern}}{'' if met else ', MISSED'})"
    )


def table() -> None:
    heading("job", "time (s)", "time (target)", "memory in MB (target)", "`check` says")
    first = measured("paper")
    limits = {
        "paper": (200_000, 1024),
        "paper, 4 bands": (1_200_000, 2560),
        "million": (8000, 6144),
        "wannier": (200_000, 1024),
    }
    for name in JOBS:
        run = measured(name)
        if name == "paper, 324²":
            time, memory = (
                against(run.seconds / first.seconds, 12, ".1f") + " × the first",
                9 * sum(first.megabytes_r),
            )
        elif name == "small":
            time, memory = (
                against(dense_run(60).seconds / run.seconds, 20, least=True)
                + " × faster than dense",
                400,
            )
        else:
            time, memory = against(run.in_ffts, limits[name][0]) + " F", limits[name][1]
        with input_file(JOBS[name]) as path:
            loaded = load_job(path)
        plan = cost.make_plan(loaded, Team())
        megabytes = 2 * cost.memory_per_rank(loaded, plan, 2) / 2**20
        estimate = f"{megabytes:,.0f} MB, {cost.seconds(loaded, plan, 2):.0f} s"
        row(name, f"{run.seconds:.1f}", time, against(sum(run.megabytes_r), memory), estimate)
    run = timed_run(changed(JOBS["paper"], response={"independent_particles": True}))
    row(
        "`make run`",
        f"{run.seconds:.1f}",
        against(run.in_ffts, 800_000) + " F",
        against(sum(run.megabytes_r), 3072),
        "",
    )


def accuracy() -> None:
    heading("job", "largest error against a run 10 or 100 times tighter, over each spectrum's peak")
    for name, tables in JOBS.items():
        loose = measured(name).results
        tolerance = 1e-4 if name in ("paper, 4 bands", "paper, 324²", "million") else 1e-5
        tight = timed_run(changed(tables, solver={"tolerance": tolerance, "excitons": 0})).results
        errors = [
            np.abs(loose.conductivity(*key) - tight.conductivity(*key)).max()
            / np.abs(tight.conductivity(*key)).max()
            for key in tight.spectra()
        ]
        row(name, against(max(errors), 1e-3, ".1e"))


def middle_and_range(ratios: list[float], target: float, least: bool = False) -> tuple[str, str]:
    return (
        against(float(np.median(ratios)), target, ".2f", least),
        f"{min(ratios):.2f} to {max(ratios):.2f}",
    )


def steps(run: Run) -> int:
    names = ("position", "momentum")
    paths = [f"/diagnostics/lanczos/response/{name}/steps" for name in names]
    return sum(int(run.results[path]) for path in paths if path in run.results)


def scaling() -> None:
    """One and two ranks take turns, since the machine's speed wanders."""
    heading("job", "speed-up", "range", "ideal job", "times on 1, 2 ranks (s)", "Lanczos steps")
    for name, repeats in (("paper", 11), ("million", 5)):
        pairs, ideal = [], []
        for _ in range(repeats):
            pairs.append([timed_run(JOBS[name], ranks) for ranks in (1, 2)])
            ideal.append(list(probe("ideal", {}).values()))
        seconds_r = np.median([[run.seconds for run in pair] for pair in pairs], axis=0)
        row(
            name,
            *middle_and_range([one.seconds / two.seconds for one, two in pairs], 1.7, least=True),
            f"{np.divide(*np.sum(ideal, axis=0)):.2f}",
            ", ".join(f"{seconds:.1f}" for seconds in seconds_r),
            ", ".join(str(steps(run)) for run in pairs[0]),
        )


def kernel() -> None:
    heading("job", "ranks", "H (ms)", "H over its bare FFTs")
    for name, ranks in product(("paper", "million"), (1, 2)):
        found = probe("apply", JOBS[name], ranks)
        ratio = against(found["apply"] / found["ffts"], 2, ".2f")
        row(name, ranks, f"{1e3 * found['apply']:.1f}", ratio)


def traffic() -> None:
    heading("job", "ranks", "transposes", "with neighbours", "reductions", "messages", "MB")
    for name, ranks in product(("paper", "million"), (2, 4, 8)):
        *counts, sent = probe("traffic", JOBS[name], ranks).values()
        row(name, ranks, *map(int, counts), f"{sent / 1e6:.2f}")


def memory() -> None:
    heading("job", "1 rank (MB)", "2 ranks", "4 ranks")
    few = {"broadening": 0.2, "photon_energy": [2.0, 5.0, 8.0]}
    jobs = {
        "Lanczos, plane waves, 216²": job(PLANE_WAVES, 216, response=few | A_TO_D),
        "Lanczos, honeycomb, 600²": job(HONEYCOMB, 600, response=few | A_TO_D),
        "dense, honeycomb, 48²": job(HONEYCOMB, 48, response=few, solver={"method": "dense"}),
    }
    for name, tables in jobs.items():
        peaks = [
            max(timed_run(tables, ranks).megabytes_r)
            - max(timed_run(changed(tables, mesh={"size": 24}), ranks).megabytes_r)
            for ranks in (1, 2, 4)
        ]
        row(name, *(f"{peak:.0f}" for peak in peaks))


def dense() -> None:
    heading("dense route at 48²", "whole run (s)", "ScaLAPACK alone (s)", "ratio", "range")
    for name, model in (("honeycomb", HONEYCOMB), ("plane waves", PLANE_WAVES)):
        tables = job(model, 48, solver={"method": "dense"})
        pairs = [(timed_run(tables).seconds, probe("scalapack", tables)["solve"]) for _ in range(3)]
        row(
            name,
            *(f"{seconds:.1f}" for seconds in np.median(pairs, axis=0)),
            *middle_and_range([whole / solve for whole, solve in pairs], 1.5),
        )


def frequency_map() -> None:
    heading("honeycomb at 300²", "SHG (s)", "300×300 map (s)", "ratio")
    shg = job(HONEYCOMB, 300, response={"processes": ["shg"]})
    grid = {"start": 0.03, "stop": 9.0, "step": 0.03}
    whole = changed(
        shg, response={"processes": ["sum-frequency"], "photon_energy": grid, "pump_energy": grid}
    )
    one, other = timed_run(shg).seconds, timed_run(whole).seconds
    row("five methods", f"{one:.1f}", f"{other:.1f}", against(other / one, 2, ".2f"))


def curve() -> None:
    lanczos = {
        size: timed_run(changed(JOBS["million"], mesh={"size": size})).seconds
        for size in (24, 60, 108, 216, 504)
    }
    routes = {
        "Lanczos (A-D)": lanczos | {1008: measured("million").seconds},
        "dense (all states, five methods)": {
            size: dense_run(size).seconds for size in (18, 24, 36, 48, 60)
        },
    }
    with style.styled():
        figure, (axes,) = style.panels(1, 1, 4.6, 3.0)
        for label, times in routes.items():
            axes.loglog([size**2 for size in times], list(times.values()), "o-", label=label)
        axes.set_ylim(top=4 * axes.get_ylim()[1])  # room for the legend
        axes.set(xlabel="k-points", ylabel="Wall time on two cores (s)", title="Two-band hBN")
        axes.legend(loc="upper right")
        style.save(figure, ROOT / "docs/images/time.png")
    print("\nWrote docs/images/time.png")


SECTIONS = {
    section.__name__: section
    for section in (table, accuracy, scaling, kernel, traffic, memory, dense, frequency_map, curve)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"No section {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
