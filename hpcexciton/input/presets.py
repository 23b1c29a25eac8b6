"""Ready-made crystals, each as the input tables that it stands for."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from hpcexciton.frozen import Frozen
from hpcexciton.input.tight_binding import tight_binding


class Preset(Frozen):
    about: str
    model: Callable[[], dict[str, Any]]
    defaults: dict[str, dict[str, Any]]
    orbitals: tuple[str, ...] = ()  # "atom shape" of each, where the characters are known

    def tables(self) -> dict[str, dict[str, Any]]:
        return {"model": self.model(), **self.defaults}


def _armchair_along_x(constant: float) -> list[list[float]]:
    return [[constant * 3**0.5 / 2, constant / 2], [constant * 3**0.5 / 2, -constant / 2]]


def _hbn_pseudopotential() -> dict[str, Any]:
    """Boron sits at (1/6, 1/6) and nitrogen at (1/2, 1/2), so B→N points along +x."""
    by_shell = {1: (10.785, 8.007), 3: (1.472, 0.0), 4: (7.8, 3.697)}  # V_S and V_A in eV
    form_factors = []
    for i, j in product(range(-2, 3), repeat=2):
        if (i, j) > (0, 0) and (shell := i * i + j * j - i * j) in by_shell:
            (even, odd), angle = by_shell[shell], (i + j) * np.pi / 3
            value = [float(even * np.cos(angle)), float(odd * np.sin(angle))]
            form_factors.append({"g": [i, j], "value": value})
    return {
        "kind": "pseudopotential",
        "lattice": _armchair_along_x(2.51),
        "occupied": 1,
        "plane_waves": 85,
        "form_factors": form_factors,
    }


def _hbn_tight_binding() -> dict[str, Any]:
    onsite, hop = 3.625, -2.3
    hamiltonian = {
        (0, 0): [[onsite, hop], [hop, -onsite]],
        (-1, 0): [[0, hop], [0, 0]],
        (0, -1): [[0, hop], [0, 0]],
    }
    return tight_binding(
        _armchair_along_x(2.5), [[0.0, 0.0], [1 / 3, 1 / 3]], hamiltonian, occupied=1
    )


def _three_band(constant: float, *energies: float) -> dict[str, Any]:
    """Orbitals d_z², d_xy and d_x²−y² on the metal, with a zigzag direction along x."""
    e1, e2, t0, t1, t2, t11, t12, t22, spin_orbit = energies
    along_x = np.array([[t0, t1, t2], [-t1, t11, t12], [t2, -t12, t22]])
    l_z = np.array([[0, 0, 0], [0, 0, 2j], [0, -2j, 0]])
    onsite = np.kron(np.eye(2), np.diag([e1, e2, e2])) + spin_orbit / 2 * np.kron(
        np.diag([1, -1]), l_z
    )
    hamiltonian = {(0, 0): onsite}
    for turn, cell in enumerate([(1, 0), (-1, 1), (0, -1)]):
        # Turning the crystal by 120° turns the two in-plane d orbitals by twice that.
        cos, sin = np.cos(4 * np.pi / 3 * turn), np.sin(4 * np.pi / 3 * turn)
        rotation = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
        hamiltonian[cell] = np.kron(np.eye(2), rotation @ along_x @ rotation.T)
    lattice = constant * np.array([[1, 0], [1 / 2, 3**0.5 / 2]])
    spins = ["up"] * 3 + ["down"] * 3
    return tight_binding(
        lattice, np.zeros((6, 2)), hamiltonian, occupied=2, spinful=True, spins=spins
    )


def _dichalcogenide(formula: str, polarisability: float, *parameters: float) -> Preset:
    return Preset(
        f"Monolayer {formula}: three bands with spin-orbit coupling (Liu et al., PRB 88, 085433).\n"
        "r0 is 2π times the polarisability of Berkelbach et al., PRB 88, 045318.\n"
        "The gap is that of GGA; model.gap or model.scissor opens it.",
        partial(_three_band, *parameters),
        {
            "mesh": {"size": 90},
            "interaction": {"r0": round(2 * np.pi * polarisability, 2)},
            "response": {"photon_energy": {"start": 0.05, "stop": 4.0, "step": 0.005}},
        },
        tuple(f"{formula.split('S')[0]} {shape}" for shape in ("dz2", "dxy", "dx2-y2") * 2),
    )


_HBN: dict[str, dict[str, Any]] = {
    "mesh": {"size": 108},
    "interaction": {"r0": 10.0},
    "response": {"components": ["xx", "xxx"]},
}

# fmt: off
_DICHALCOGENIDES = {
    #         χ₂D   a      ε₁     ε₂     t₀      t₁     t₂     t₁₁    t₁₂    t₂₂     λ
    "MoS2":  (6.60, 3.190, 1.046, 2.104, -0.184, 0.401, 0.507, 0.218, 0.338,  0.057, 0.073),
    "WS2":   (6.03, 3.191, 1.130, 2.275, -0.206, 0.567, 0.536, 0.286, 0.384, -0.061, 0.211),
    "MoSe2": (8.23, 3.326, 0.919, 2.065, -0.188, 0.317, 0.456, 0.211, 0.290,  0.130, 0.091),
    "WSe2":  (7.18, 3.325, 0.943, 2.179, -0.207, 0.457, 0.486, 0.263, 0.329,  0.034, 0.228),
}
# fmt: on

PRESETS = {
    "hbn-pseudopotential": Preset(
        "Monolayer hBN in 85 plane waves, as in Taghizadeh and Pedersen, arXiv:1804.04869.",
        _hbn_pseudopotential,
        _HBN,
    ),
    "hbn-tight-binding": Preset(
        "Monolayer hBN in two bands, after Galvani et al., PRB 94, 125303.",
        _hbn_tight_binding,
        _HBN,
    ),
    **{name.lower(): _dichalcogenide(name, *row) for name, row in _DICHALCOGENIDES.items()},
}
