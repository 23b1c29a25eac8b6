import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hpcexciton.crystal.lattice import Lattice
from hpcexciton.crystal.symmetry import (
    allowed_components,
    group_name,
    independent_components,
    symmetry_breaking,
)

TURNS = {f"{n}": (0, 0, 2 * np.pi / n) for n in (2, 3, 4, 6)}
TURNS |= {"1": (0, 0, 0), "y": (0, np.pi, 0), "x": (np.pi, 0, 0), "d": (2 * np.pi / 27**0.5,) * 3}

# Generators, and the numbers of independent coefficients in the textbooks' tables: symmetric
# rank 2, piezoelectric (as SHG), and general rank 4.
GROUPS = {
    "1": ("1", 6, 18, 81), "-1": ("-1", 6, 0, 81), "2": ("2", 4, 8, 41), "m": ("-2", 4, 10, 41),
    "2/m": ("2 -1", 4, 0, 41), "222": ("2 x", 3, 3, 21), "mm2": ("2 -x", 3, 5, 21),
    "mmm": ("2 x -1", 3, 0, 21), "4": ("4", 2, 4, 21), "-4": ("-4", 2, 4, 21),
    "4/m": ("4 -1", 2, 0, 21), "422": ("4 x", 2, 1, 11), "4mm": ("4 -x", 2, 3, 11),
    "-42m": ("-4 x", 2, 2, 11), "4/mmm": ("4 x -1", 2, 0, 11), "3": ("3", 2, 6, 27),
    "-3": ("-3", 2, 0, 27), "32": ("3 x", 2, 2, 14), "3m": ("3 -y", 2, 4, 14),
    "-3m": ("-3 x", 2, 0, 14), "6": ("6", 2, 4, 19), "-6": ("-6", 2, 2, 19),
    "6/m": ("6 -1", 2, 0, 19), "622": ("6 x", 2, 1, 10), "6mm": ("6 -x", 2, 3, 10),
    "-6m2": ("-6 x", 2, 1, 10), "6/mmm": ("6 x -1", 2, 0, 10), "23": ("2 d", 1, 1, 7),
    "m-3": ("2 -d", 1, 0, 7), "432": ("4 d", 1, 0, 4), "-43m": ("-4 d", 1, 1, 4),
    "m-3m": ("4 -d", 1, 0, 4),
}  # fmt: skip


def group(name):
    generators = [
        (-1 if word[0] == "-" else 1) * Rotation.from_rotvec(TURNS[word[-1]]).as_matrix()
        for word in GROUPS[name][0].split()
    ]
    found = [np.eye(3)]
    for matrix in found:
        for new in (matrix @ generator for generator in generators):
            if abs(np.array(found) - new).max(axis=(1, 2)).min() > 1e-6:
                found.append(new)
    return found


@pytest.mark.parametrize("name", GROUPS)
def test_the_32_groups(name):
    turn = Rotation.random(random_state=1).as_matrix()
    for matrices in (group(name), [turn @ matrix @ turn.T for matrix in group(name)]):
        assert group_name(matrices) == name
        counts = [
            len(independent_components(matrices, rank, symmetric=symmetric))
            for rank, symmetric in [(2, 2), (3, 2), (4, 0)]
        ]
        assert counts == list(GROUPS[name][1:])


def test_components_by_name():
    assert allowed_components(group("-6m2"), 3) == ["xxx", "xyy", "yxy", "yyx"]
    assert independent_components(group("-6m2"), 3) == ["xxx"]
    assert independent_components(group("3m"), 3, symmetric=2) == ["xxx", "xxz", "zxx", "zzz"]
    assert independent_components(group("3m"), 4, "xy", symmetric=3) == ["xxxx"]
    assert independent_components(group("-43m"), 3, symmetric=2) == ["xyz"]
    assert independent_components(group("3"), 2, "xy") == ["xx", "xy"]


def test_symmetry_breaking_in_bulk():
    fcc, tetragonal = Lattice(1 - np.eye(3)), Lattice(np.diag([1, 1, 2.0]))
    uniaxial = np.diag([1, 1, 0.8])
    assert symmetry_breaking(fcc, uniaxial, 2, 0) == pytest.approx(
        {"mirror": 0, "C3": 0.2, "C4": 0}
    )
    found = symmetry_breaking(tetragonal, np.diag([1, 0.9, 0.5]), 2, 0)
    assert found == pytest.approx({"mirror": 0, "C4": 0.1})
    polar = np.random.default_rng(0).random((3, 3, 3))
    assert min(symmetry_breaking(fcc, polar, 3, 0).values()) > 0.1
