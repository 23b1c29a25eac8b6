"""python -m validation.errors prints the table of estimated against true errors.

The true error of a window is measured against all bands on the same mesh, and that of a mesh
against a much finer one in the same window. Both are the largest difference over the peak.
"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import hpcexciton

SHARED = Path(__file__).parents[2] / "shared/wannier90"
PROCESSES = {"linear": "yy", "shg": "yyy", "rectification": "yyy"}


def _strained() -> dict[str, Any]:
    """Four orbitals on a sheared honeycomb, with no symmetry but time reversal."""
    lattice = [[2.2, 1.2], [2.1, -1.35]]
    bond = np.zeros((4, 4))
    bond[:2, 2:] = [[-2.0, 0.7], [0.9, -1.1]]
    onsite = np.diag([2.0, 5.5, -2.0, -5.0])
    onsite[0, 1] = onsite[1, 0] = 0.4
    hamiltonian = {(0, 0): onsite + 1.15 * (bond + bond.T), (-1, 0): bond, (0, -1): 0.8 * bond}
    return hpcexciton.tight_binding(lattice, [[0, 0]] * 2 + [[0.3, 0.36]] * 2, hamiltonian, 2)


# The model, r0, the highest photon energy, and the mesh that counts as converged.
MODELS = {
    "MoS₂": (
        {
            "kind": "wannier90",
            "path": str(SHARED / "mos2/mos2_hr.dat"),
            "occupied": 7,
            "snap_to_atoms": True,
        },
        41.47,
        2.0,
        120,
    ),
    "hBN": (
        {"kind": "wannier90", "path": str(SHARED / "hbn/hBN_tb.dat"), "occupied": 4},
        5.5,
        5.0,
        180,
    ),
    "`mos2`": ({"preset": "mos2"}, 41.47, 2.0, 150),
    "strained": (_strained(), 8.0, 4.5, 180),
}
WINDOWS = {
    "MoS₂": [(1, 1), (2, 2), (1, 4), (3, 4), (6, 4)],
    "hBN": [(1, 1), (3, 2)],
    "`mos2`": [(2, 2)],
    "strained": [(1, 1), (2, 1)],
}
WINDOW_MESH = 36
MESHES = {
    "MoS₂": ((2, 2), [24, 48, 72]),
    "hBN": ((1, 1), [24, 60, 96]),
    "`mos2`": ((2, 4), [18, 36, 72]),
    "strained": ((2, 2), [12, 36, 90]),
}


@cache
def _run(name: str, window: tuple[Any, Any], size: int, bound: bool, estimate: bool) -> Any:
    model, r0, highest, _ = MODELS[name]
    return hpcexciton.run(
        {
            "model": model,
            "bands": dict(zip(("valence", "conduction"), window, strict=True)),
            "mesh": {"size": size},
            "interaction": {"r0": r0} if bound else {"potential": "none"},
            "solver": {"excitons": 0, "error_estimates": estimate, "store_basis": False},
            "response": {
                "processes": list(PROCESSES),
                "methods": "B",
                "components": ["yy", "yyy"],
                "photon_energy": {"start": 0.05, "stop": highest, "step": highest / 100},
                "broadening": 0.1,
                "independent_particles": False,
            },
        }
    )


def _cases() -> Iterator[tuple[str, str, tuple[int, int], int, bool]]:
    for name in MODELS:
        for bound in (True, False):
            yield from (("window", name, window, WINDOW_MESH, bound) for window in WINDOWS[name])
            yield from (("mesh", name, MESHES[name][0], size, bound) for size in MESHES[name][1])


def rows() -> Iterator[dict[str, Any]]:
    for source, name, window, size, bound in _cases():
        found = _run(name, window, size, bound, True)
        better = (("all", "all"), size) if source == "window" else (window, MODELS[name][3])
        reference = _run(name, *better, bound, False)
        errors = []
        for process, component in PROCESSES.items():
            ours, theirs = (r.conductivity(process, "B", component) for r in (found, reference))
            true = np.abs(ours - theirs).max() / np.abs(theirs).max()
            errors.append((float(found[f"/diagnostics/error/{process}/{source}"]), float(true)))
        yield {
            "source": source,
            "model": name,
            "window": window,
            "size": size,
            "bound": bound,
            "errors": errors,
        }


if __name__ == "__main__":
    say = print if MPI.COMM_WORLD.rank == 0 else lambda *_, **__: None
    say("| Error of | Model | Bands | Mesh | Interaction | Linear | SHG | Rectification |")
    say("| --- " * 8 + "|")
    count = missed = false = 0
    for row in rows():
        cells = [row["source"], row["model"], "{} + {}".format(*row["window"]), f"{row['size']}²"]
        cells.append("yes" if row["bound"] else "no")
        cells += [f"{100 * guess:.1f} / {100 * true:.1f}" for guess, true in row["errors"]]
        say("| " + " | ".join(cells) + " |", flush=True)
        count += len(row["errors"])
        missed += sum(true > 0.1 and guess <= 0.05 for guess, true in row["errors"])
        false += sum(true < 0.01 and guess > 0.05 for guess, true in row["errors"])
    say(f"\n{count} spectra: {missed} over 10 % gave no warning, and {false} under 1 % gave one.")
