"""Tight-binding models from arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError


def tight_binding(
    lattice: ArrayLike,
    positions: ArrayLike,
    hamiltonian: Mapping[tuple[int, int], Any],
    occupied: int,
    *,
    heights: ArrayLike | None = None,
    spinful: bool = False,
    spins: Sequence[str] | None = None,
) -> dict[str, Any]:
    """The [model] table of a tight-binding model.

    `lattice` holds two vectors in Å, `positions` the orbitals' fractional coordinates, and
    `heights` their z in Å. `hamiltonian[cell][i, j]` is ⟨i, 0|H|j, cell⟩ in eV. Where −cell is
    left out it is implied, and where it is given it must be the adjoint.

        model = tight_binding(lattice, [[0, 0], [1/3, 1/3]], {(0, 0): h0, (-1, 0): h1}, occupied=1)
        results = run({"model": model})
    """
    position_gd = np.asarray(positions, float)
    count = len(position_gd)
    height_g = np.zeros(count) if heights is None else np.asarray(heights, float)
    if (
        position_gd.shape != (count, 2)
        or height_g.shape != (count,)
        or len(spins or height_g) != count
    ):
        raise InputError(
            "tight_binding: give two coordinates, and one height and spin, per orbital."
        )
    blocks: dict[tuple[int, int], Array] = {(0, 0): np.zeros((count, count), complex)}
    blocks |= {
        (int(i), int(j)): np.asarray(block, complex) for (i, j), block in hamiltonian.items()
    }
    for cell, block in blocks.items():
        if block.shape != (count, count) or not np.isfinite(block).all():
            raise InputError(
                f"tight_binding: hamiltonian[{cell}] must be {count}×{count} and finite."
            )

    hoppings = []
    for cell, block in blocks.items():
        opposite = (-cell[0], -cell[1])
        if opposite in blocks and not np.allclose(
            blocks[opposite], block.conj().T, rtol=0, atol=1e-8
        ):
            raise InputError(
                f"tight_binding: the Hamiltonian is not Hermitian. hamiltonian[{opposite}] must be "
                f"the adjoint of hamiltonian[{cell}]."
            )
        if opposite in blocks and cell < opposite:
            continue
        for i, j in np.argwhere(np.triu(block, 1) if cell == opposite else block):
            value = [float(block[i, j].real), float(block[i, j].imag)]
            hoppings.append({"from": int(i), "to": int(j), "cell": list(cell), "value": value})
    orbitals = [
        {"position": position_gd[g].tolist(), "height": float(height_g[g]), "energy": float(energy)}
        | ({"spin": spins[g]} if spins else {})
        for g, energy in enumerate(blocks[0, 0].diagonal().real)
    ]
    return {
        "kind": "tight-binding",
        "lattice": np.asarray(lattice, float).tolist(),
        "occupied": occupied,
        "spinful": spinful,
        "orbitals": orbitals,
        "hoppings": hoppings,
    }
