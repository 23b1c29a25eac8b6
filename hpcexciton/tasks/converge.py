"""`converge`: refine the mesh or the bands until the results stop changing."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from ducc0.fft import good_size

from hpcexciton.arrays import peak
from hpcexciton.errors import RunError
from hpcexciton.planning.job import Job
from hpcexciton.progress import Progress
from hpcexciton.response.comparison import change
from hpcexciton.results.results import Results
from hpcexciton.tasks.run import run_job, with_window
from hpcexciton.tasks.session import Session


@dataclass(frozen=True)
class Step:
    """One run, and how far it lies from the one before."""

    setting: dict[str, Any]
    results: Results
    energy_change: float = np.nan  # eV
    spectrum_change: float = np.nan  # relative to the peak

    @property
    def label(self) -> str:
        if "mesh.size" in self.setting:
            return "×".join(map(str, self.setting["mesh.size"]))
        return "{}+{} bands".format(*self.setting.values())


@dataclass(frozen=True)
class Study:
    steps: list[Step]
    recommended: Step | None
    reason: str


def converge(
    session: Session, job: Job, over: str, tolerance: float, energy_tolerance: float, most_runs: int
) -> Study:
    """Recommends the first setting that the refinements after it confirm."""
    methods = job.request.methods
    job = with_window(session, job) if over == "mesh" else job
    job = job.changed(
        {
            "response.methods": ["B"] if "B" in methods else list(methods),
            "response.independent_particles": False,
            "solver.tolerance": max(min(job.settings.solver.tolerance, tolerance / 5), 1e-6),
            "solver.store_basis": False,
            "solver.error_estimates": False,
        }
    )
    progress, session.keeps_mesh_data = session.progress, False
    # One more band may happen to be dark, so bands must be confirmed twice.
    settings, confirmations = (_meshes(job), 1) if over == "mesh" else (_windows(job), 2)
    steps: list[Step] = []
    for setting in settings:
        if len(steps) == most_runs:
            return Study(
                steps, None, f"the tolerances were not met in {most_runs} runs. Raise --max-runs"
            )
        session.progress = Progress(session.team, verbose=False)
        try:
            results = run_job(session, job.changed(setting))
        except RunError as error:
            if not steps:
                raise
            return Study(steps, None, str(error).rstrip("."))
        steps.append(
            _compared(setting, results, steps[-1].results, tolerance)
            if steps
            else Step(setting, results)
        )
        progress.say(f"{steps[-1].label}: done in {sum(session.progress.seconds.values()):.1f} s")
        if not results.converged:
            return Study(steps, None, results.warnings[0].rstrip("."))
        if all(
            s.spectrum_change <= tolerance and s.energy_change <= energy_tolerance
            for s in steps[-confirmations:]
        ):
            reason = f"refining it changes spectra by under {tolerance:g} of their peak"
            if len(results.exciton_energy):
                reason += f" and excitons by under {1e3 * energy_tolerance:g} meV"
            return Study(steps, steps[-1 - confirmations], reason)
    return Study(steps, steps[-1], "it holds every band of the model")


def _compared(setting: dict[str, Any], new: Results, old: Results, tolerance: float) -> Step:
    count = min(len(new.exciton_energy), len(old.exciton_energy))
    new_spectra, old_spectra = [
        {key: results.conductivity(*key) for key in results.spectra()} for results in (new, old)
    ]
    return Step(
        setting,
        new,
        peak(new.exciton_energy[:count] - old.exciton_energy[:count]),
        change(new_spectra, old_spectra, tolerance, len(new["crystal/lattice"])),
    )


def _meshes(job: Job) -> Iterator[dict[str, Any]]:
    """About twice the k-points each time, in sizes that hold K and M and suit the FFT."""
    shape = list(job.mesh.shape)
    growth = 1.77 ** (1 / len(shape))  # rounding up does the rest
    while True:
        yield {"mesh.size": shape}
        shape = [6 * good_size(int(np.ceil(growth * size / 6)), True) for size in shape]


def _windows(job: Job) -> Iterator[dict[str, Any]]:
    model, step = job.model, 2 // job.model.spin_factor
    counts, most = (
        (job.window.valence, job.window.conduction),
        (model.occupied, model.band_count - model.occupied),
    )
    while True:
        yield {"bands.valence": counts[0], "bands.conduction": counts[1]}
        if counts == most:
            return
        counts = min(counts[0] + step, most[0]), min(counts[1] + step, most[1])


def table(study: Study) -> str:
    lines = ["     setting  lowest exciton (eV)  exciton change (meV)  spectrum change"]
    for step in study.steps:
        energy_n, later = step.results.exciton_energy, step is not study.steps[0]
        lowest = f"{energy_n[0]:.5f}" if len(energy_n) else "-"
        moved = f"{1e3 * step.energy_change:.3f}" if later and len(energy_n) else "-"
        changed = f"{step.spectrum_change:.1e}" if later else "-"
        cut = "  (cuts a degeneracy)" * int(step.results["diagnostics/window_cuts_degeneracy"])
        lines.append(f"{step.label:>12}  {lowest:>19}  {moved:>20}  {changed:>15}{cut}")
    if study.recommended is None:
        return "\n".join([*lines, "", f"NOT CONVERGED: {study.reason}."])
    setting = ", ".join(f"{key} = {value}" for key, value in study.recommended.setting.items())
    return "\n".join([*lines, "", f"Recommended: {setting}, since {study.reason}."])
