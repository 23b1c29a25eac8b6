"""What `converge` prints of a study."""

from hpcexciton.results.columns import aligned, cells, column
from hpcexciton.tasks.converge import LEAST_SHIFT, Step, Study


def table(study: Study) -> str:
    lines = ["     setting  lowest exciton (eV)  exciton change (meV)  spectrum change"]
    for step in study.steps:
        energy_n, later = step.results.exciton_energy, step is not study.steps[0]
        lowest = f"{energy_n[0]:.5f}" if len(energy_n) else "-"
        moved = f"{1e3 * step.energy_change:.3f}" if later and len(energy_n) else "-"
        has_curves = "time/t" in step.results or step.results.spectra()
        changed = f"{step.spectrum_change:.1e}" if later and has_curves else "-"
        cuts = "time/t" not in step.results and step.results["diagnostics/window_cuts_degeneracy"]
        cut = "  (cuts a degeneracy)" if cuts else ""
        lines.append(f"{step.label:>12}  {lowest:>19}  {moved:>20}  {changed:>15}{cut}")
    lines += _extrapolated(study.steps[-1]) + _in_field(study.steps)
    if study.recommended is None:
        return "\n".join([*lines, "", f"NOT CONVERGED: {study.reason}."])
    setting = ", ".join(f"{key} = {value}" for key, value in study.recommended.setting.items())
    return "\n".join([*lines, "", f"Recommended: {setting}, since {study.reason}."])


def _in_field(steps: list[Step]) -> list[str]:
    if len(steps) < 2:
        return []
    old, new = steps[-2].results, steps[-1].results
    count = min(len(old.exciton_energy), len(new.exciton_energy))

    def both(path: str) -> list[str]:
        before, after = (cells(results[path][:count], "z.4g") for results in (old, new))
        return list(map(" to ".join, zip(before, after, strict=True)))

    columns = {
        column(name, new.units(path)): both(path)
        for name in (*LEAST_SHIFT, "ionisation_width")
        if (path := f"field/{name}") in new
    }
    if not columns:
        return []
    heading = f"In the field, from {steps[-2].label} to {steps[-1].label}:"
    return ["", heading, *aligned({"exciton": [str(n + 1) for n in range(count)]} | columns)]


def _extrapolated(last: Step) -> list[str]:
    if last.limit_n is None:
        return []
    gap = float(last.results["bands/gap"])
    lines = [
        "",
        "Extrapolated to an infinite crystal. Each value is in doubt by about its shift.",
        "     exciton  energy (eV)  binding (meV)  shift from the last run (meV)",
    ]
    for n, (limit, energy) in enumerate(
        zip(last.limit_n, last.results.exciton_energy, strict=False)
    ):
        binding, shift = 1e3 * (gap - limit), 1e3 * (limit - energy)
        lines.append(f"{n + 1:>12}  {limit:11.5f}  {binding:13.2f}  {shift:29.3f}")
    return lines
