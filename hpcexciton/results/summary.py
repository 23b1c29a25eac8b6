"""The text that ends a run, and that `hpcexciton info` prints."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcexciton.results.results import Results


def summary(results: Results) -> str:
    sections = [
        _heading(results),
        _excitons(results),
        _dispersion(results),
        _checks(results),
        _costs(results),
    ]
    labels = {"notes": "Note", "warnings": "Warning", "failures": "NOT CONVERGED"}
    sections.append(
        [
            textwrap.fill(f"{label}: {line}", 100, subsequent_indent="  ")
            for key, label in labels.items()
            for line in results.attributes[key].splitlines()
        ]
    )
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _values(results: Results, group: str) -> dict[str, float]:
    return {path[len(group) + 2 :]: float(results[path]) for path in results.paths(group)}


def _heading(results: Results) -> list[str]:
    model, bands = results.input["model"], results.input["bands"]
    mesh = "×".join(map(str, results.input["mesh"]["size"]))
    special = ", ".join(
        f"{gap:.3f} at {name}" for name, gap in _values(results, "bands/gap_at").items()
    )
    return [
        f"{model.get('preset', model['kind'])}: {mesh} k-points, "
        f"{bands['valence']} valence "
        f"and {bands['conduction']} conduction band(s), {results.attributes['ranks']} rank(s)",
        f"Direct gap: {results.gap:.4f} eV" + f" ({special})" * bool(special),
    ]


def _excitons(results: Results) -> list[str]:
    if "excitons/energy" not in results:
        return []
    columns = [
        results[f"excitons/{name}"]
        for name in ("energy", "binding_energy", "strength", "radius", "degeneracy")
    ]
    lines = ["exciton  energy (eV)  binding (eV)   strength  radius (Å)  degeneracy"]
    for n, row in enumerate(zip(*columns, strict=True), start=1):
        lines.append("{:7d}  {:11.5f}  {:12.5f}  {:9.5f}  {:10.2f}  {:10d}".format(n, *row))
    if "excitons/spin_weight" in results:
        flips = [f"  {ss[0, 1] + ss[1, 0]:9.3f}" for ss in results["excitons/spin_weight"].clip(0)]
        lines = [line + more for line, more in zip(lines, ["  spin flip", *flips], strict=True)]
    return lines


def _dispersion(results: Results) -> list[str]:
    if "dispersion/energy" not in results:
        return []
    rows = zip(results["dispersion/q"], results["dispersion/energy"], strict=True)
    return ["Qx (1/Å)  Qy (1/Å)  energies (eV)"] + [
        f"{q_a[0]:8.4f}  {q_a[1]:8.4f}  " + " ".join(f"{energy:8.5f}" for energy in energy_n)
        for q_a, energy_n in rows
    ]


def _checks(results: Results) -> list[str]:
    found, lines = _values(results, "diagnostics"), []

    def listed(title: str, group: str) -> None:
        if values := _values(results, f"diagnostics/{group}"):
            lines.append(
                f"{title}: "
                + ", ".join(
                    f"{name.replace('/', ' ')} {value:.1e}" for name, value in values.items()
                )
            )

    listed("Spread of A-D (a check of the algebra, not of the mesh)", "spread")
    listed("Breaking of the lattice's symmetry", "symmetry")
    if "step_per_broadening" in found:
        room = found.get("supercell_per_radius")
        lines.append(
            f"Mesh: energy step {found['step_per_broadening']:.1f} × the broadening; supercell "
            f"{found['supercell']:.0f} Å"
            + (f", {room:.1f} × the largest exciton radius" if room else "")
        )
    if found.get("kernel_channels"):
        lines.append(
            f"Kernel: {found['kernel_channels']:.0f} channels, error {found['kernel_error']:.1e}"
        )
    for name in found:
        if name.startswith("lanczos/") and name.endswith("/steps"):
            _, group, family, _ = name.split("/")
            methods = "C′" if family == "momentum" else "A-D"
            steps, error = found[name], found[name.removesuffix("steps") + "error"]
            free = group != "response" or results.input["interaction"]["potential"] == "none"
            if free and results.attributes["format_version"] > 1:
                lines.append(f"Free particles, {methods}: {steps:.0f} energies, error {error:.1e}")
            else:
                what = methods + " without the interaction" * (group != "response")
                lines.append(f"Lanczos for {what}: {steps:.0f} steps, last change {error:.1e}")
    return lines


def _costs(results: Results) -> list[str]:
    times, peaks = _values(results, "diagnostics/time"), _values(results, "diagnostics/peak_memory")
    stages = ", ".join(f"{name} {times[name]:.1f}" for name in results.attributes["stages"].split())
    return [
        textwrap.fill(f"Time: {sum(times.values()):.1f} s ({stages})", 100, subsequent_indent="  "),
        f"Peak memory: {max(peaks.values(), default=0):.0f} MB per rank",
        *([f"Products: {path}"] if (path := results.attributes.get("products")) else []),
        f"Eigensolver: {results.attributes['eigensolver']}. HDF5: {results.attributes['writer']}.",
    ]
