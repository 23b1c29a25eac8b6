"""Writes a crystal in Wannier90's formats, with weights and shifts that a reader must undo."""

import numpy as np

from tests.oracles.crystals import MAGNETIC


def write_files(
    folder,
    crystal=MAGNETIC,
    third=(0, 0, 20.0),
    heights=(5.0, 5.5),
    mixing=None,
    wsvec=False,
    extra=None,
):
    """`mixing` turns the orbitals into combinations, which makes the position matrix full."""
    turn = np.eye(2) if mixing is None else mixing
    centres = np.c_[crystal.positions @ crystal.lattice, heights]
    blocks = {
        (*cell, 0): turn.conj().T @ block @ turn for cell, block in crystal.hoppings.items()
    } | (extra or {})
    position = np.array([turn.conj().T @ np.diag(along) @ turn for along in centres.T])
    weights = {cell: 1 + abs(cell[0]) + 2 * abs(cell[1]) for cell in blocks}
    # With shifts, R = ±(1, 0) is listed six cells away, and two equal shifts bring it back.
    listed = {cell: (cell[0] * (7 if wsvec and cell[1] == 0 else 1), *cell[1:]) for cell in blocks}
    pairs = [(m, n) for n in range(2) for m in range(2)]
    lattice = np.r_[np.c_[crystal.lattice, [0, 0]], [third]]

    def numbers(values, pattern="{:24.15E}"):
        return "".join(pattern.format(value) for value in values)

    def parts(values):
        return numbers(np.array(values, complex).ravel().view(float))

    def rows(value, grouped):
        for cell in blocks:
            where = numbers(listed[cell], "{:5d}")
            yield from ["", where] * grouped
            for m, n in pairs:
                yield f"{'' if grouped else where}{m + 1:5d}{n + 1:5d}{parts(value(cell, m, n))}"

    def hopping(cell, m, n):
        return blocks[cell][m, n] * weights[cell]

    def dipole(cell, m, n):
        return position[:, m, n] * (not any(cell))

    head, counts, degeneracy = (
        " written on 1Jan2025 at 10:00:00",
        ["2", str(len(blocks))],
        numbers(weights.values(), "{:5d}"),
    )
    files = {
        "w_tb.dat": [
            head,
            *map(numbers, lattice),
            *counts,
            degeneracy,
            *rows(hopping, True),
            *rows(dipole, True),
        ],
        "w_hr.dat": [head, *counts, degeneracy, *rows(hopping, False)],
        "w.win": [
            "num_wann = 2",
            "begin unit_cell_cart",
            "ang",
            *map(numbers, lattice),
            "end unit_cell_cart",
        ],
        "w_centres.xyz": [
            "4",
            " Wannier centres",
            *(f"X{numbers(c)}" for c in position.diagonal(0, 1, 2).real.T),
            *(f"B{numbers(c)}" for c in centres),
        ],
    }
    if mixing is not None:
        files["w_r.dat"] = [head, *counts, *rows(dipole, False)]
    if wsvec:
        files["w_wsvec.dat"] = ["## written with use_ws_distance=.true."]
        for cell in blocks:
            for m, n in pairs:
                shift = numbers(np.subtract(cell, listed[cell]), "{:5d}")
                files["w_wsvec.dat"] += [
                    numbers([*listed[cell], m + 1, n + 1], "{:5d}"),
                    "2",
                    shift,
                    shift,
                ]
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")
