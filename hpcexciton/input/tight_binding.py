"""Tight-binding models from arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.lazy import ArrayLike

Blocks = dict[tuple[int, ...], Array]


def tight_binding(
    lattice: ArrayLike,
    positions: ArrayLike,
    hamiltonian: Mapping[Any, Any],
    occupied: int,
    *,
    heights: ArrayLike | None = None,
    spinful: bool = False,
    spins: Sequence[str] | None = None,
    overlap: Mapping[Any, Any] | None = None,
) -> dict[str, Any]:
    """The [model] table of a tight-binding model.

    `lattice` holds two vectors in Å for a sheet, three for a bulk crystal, or [[period]] for a
    chain. `positions` are the orbitals' fractional coordinates. `heights` are their z in a sheet,
    or their (y, z) across a chain, in Å.
    `hamiltonian[cell][i, j]` is ⟨i, 0|H|j, cell⟩ in eV. Where −cell is left out it is implied, and
    where it is given it must be the adjoint. `overlap` holds ⟨i, 0|j, cell⟩ in the same way, for
    orbitals that are not orthogonal.

        model = tight_binding(lattice, [[0, 0], [1/3, 1/3]], {(0, 0): h0, (-1, 0): h1}, occupied=1)
        results = run({"model": model})
    """
    vectors_da, position_gd = np.atleast_2d(lattice).astype(float), np.atleast_2d(positions)
    count, home = len(position_gd), (0,) * len(vectors_da)
    across, shape = ("offset", (count, 2)) if len(home) == 1 else ("height", (count,))
    height_g = np.zeros(shape) if heights is None else np.asarray(heights, float)
    if (
        position_gd.shape != (count, len(home))
        or height_g.shape != shape
        or len(spins or height_g) != count
    ):
        raise InputError(
            "tight_binding: give each orbital a coordinate for each lattice vector, and one "
            "height and spin."
        )
    energy = _blocks("hamiltonian", hamiltonian, home, np.zeros((count, count)))
    overlaps = {}
    if overlap is not None:
        metric = _blocks("overlap", overlap, home, np.eye(count))
        if (norm_g := metric[home].diagonal().real).min() <= 0:
            raise InputError(f"tight_binding: the diagonal of overlap[{home}] must be positive.")
        # The table is for normalised orbitals.
        energy, metric = (
            {cell: block / np.sqrt(np.outer(norm_g, norm_g)) for cell, block in blocks.items()}
            for blocks in (energy, metric)
        )
        overlaps = {"overlaps": _bonds(metric)}
    orbitals = [
        {"position": position_gd[g].astype(float).tolist(), across: height_g[g].tolist()}
        | {"energy": float(onsite)}
        | ({"spin": spins[g]} if spins else {})
        for g, onsite in enumerate(energy[home].diagonal().real)
    ]
    return {
        "kind": "tight-binding",
        "lattice": vectors_da.tolist(),
        "occupied": occupied,
        "spinful": spinful,
        "orbitals": orbitals,
        "hoppings": _bonds(energy),
    } | overlaps


def _blocks(name: str, given: Mapping[Any, Any], home: tuple[int, ...], default: Array) -> Blocks:
    """The checked blocks, with `default` at home if that is left out."""
    blocks: Blocks = {home: default.astype(complex)}
    for cell, block in given.items():
        if np.shape(cell) != (len(home),) or np.any(np.mod(cell, 1)):
            raise InputError(
                f"tight_binding: the cell {cell} of {name} must be {len(home)} whole numbers."
            )
        blocks[tuple(map(int, cell))] = np.asarray(block, complex)
    for cell, block in blocks.items():
        if block.shape != default.shape or not np.isfinite(block).all():
            raise InputError(
                f"tight_binding: {name}[{cell}] must be {len(default)}×{len(default)} and finite."
            )
    for cell, block in blocks.items():
        opposite = tuple(-n for n in cell)
        if opposite in blocks and np.abs(blocks[opposite] - block.conj().T).max() > 1e-8:
            raise InputError(
                f"tight_binding: the {name} is not Hermitian. {name}[{opposite}] must be "
                f"the adjoint of {name}[{cell}]."
            )
    return blocks


def _bonds(blocks: Blocks) -> list[dict[str, Any]]:
    """Each element once, without its conjugate, and without the diagonal at home."""
    bonds = []
    for cell, block in blocks.items():
        opposite = tuple(-n for n in cell)
        if opposite in blocks and cell < opposite:
            continue
        for i, j in np.argwhere(np.triu(block, 1) if cell == opposite else block):
            value = [float(block[i, j].real), float(block[i, j].imag)]
            bonds.append({"from": int(i), "to": int(j), "cell": list(cell), "value": value})
    return bonds
