"""Real s, p and d orbitals: their angular momentum, and Slater and Koster's two-centre hoppings.

An orbital is held as the tensor of its polynomial, on which a rotation acts index by index.
"""

from collections.abc import Sequence

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.lazy import scipy

_X, _Y, _Z = np.eye(3)


def _d(tensor_aa: Array) -> Array:
    return (tensor_aa + tensor_aa.T) / np.linalg.norm(tensor_aa + tensor_aa.T)


_TENSORS = {
    "s": np.array(1.0),
    "s*": np.array(1.0),
    "px": _X,
    "py": _Y,
    "pz": _Z,
    "dxz": _d(np.outer(_X, _Z)),
    "dyz": _d(np.outer(_Y, _Z)),
    "dxy": _d(np.outer(_X, _Y)),
    "dx2-y2": _d(np.diag([1.0, -1, 0])),
    "dz2": _d(np.diag([-1.0, -1, 2])),
}
SHELLS = {
    "s": ["s"],
    "p": ["px", "py", "pz"],
    "d": ["dxz", "dyz", "dxy", "dx2-y2", "dz2"],
    "s*": ["s*"],
}
# About the z axis: m for an orbital that goes as cos mφ, and −m for sin mφ.
_M = {"px": 1, "py": -1, "dxz": 1, "dyz": -1, "dx2-y2": 2, "dxy": -2}


def lobe(shape: str) -> Array:
    return _TENSORS[shape] if shape in SHELLS["p"] else np.zeros(3)


def _in_basis(shapes: Sequence[str], images: list[Array]) -> Array:
    """The matrix whose column h is the image of orbital h."""
    return np.array(
        [
            [
                np.sum(_TENSORS[g] * image) if g[0] == h[0] else 0.0
                for h, image in zip(shapes, images, strict=True)
            ]
            for g in shapes
        ]
    )


def angular_momentum(shapes: Sequence[str]) -> Array:
    """L/ħ between the orbitals of one atom, (a, g, h): i times the generator of rotations."""

    def moved(generator_aa: Array, tensor: Array) -> Array:
        if tensor.ndim == 2:
            return generator_aa @ tensor + tensor @ generator_aa.T
        return generator_aa @ tensor if tensor.ndim else 0 * tensor

    generators = [np.cross(axis_a, np.eye(3)).T for axis_a in np.eye(3)]
    return 1j * np.array(
        [_in_basis(shapes, [moved(g, _TENSORS[shape]) for shape in shapes]) for g in generators]
    )


def angular_momenta(atoms: Sequence[Sequence[str]]) -> Array:
    """L/ħ, (a, g, h), for several atoms with these shapes, one after another."""
    blocks_a = zip(*map(angular_momentum, atoms), strict=True)
    return np.array([scipy.linalg.block_diag(*blocks) for blocks in blocks_a])


def _rotation(shell: str, turn_aa: Array) -> Array:
    tensors = [_TENSORS[shape] for shape in SHELLS[shell]]
    images = [
        turn_aa @ t @ turn_aa.T if t.ndim == 2 else turn_aa @ t if t.ndim else t for t in tensors
    ]
    return _in_basis(SHELLS[shell], images)


def two_centre(here: str, there: str, integrals: Sequence[float], bond_a: Array) -> Array:
    """The hoppings from one shell to another at `bond_a`, from the σ, π and δ integrals.

    The integrals are defined with the shell of lower l first, and change sign as (−1)^(l + l′).
    """
    l_here, l_there = ("spd".index(shell[0]) for shell in (here, there))
    sign = (-1) ** (l_here + l_there) if l_here > l_there else 1
    m_g, m_h = ([_M.get(shape, 0) for shape in SHELLS[shell]] for shell in (here, there))
    along_z_gh = np.array([[integrals[abs(m)] if m == n else 0.0 for n in m_h] for m in m_g])
    z_a = bond_a / np.linalg.norm(bond_a)
    x_a = np.cross(z_a, np.eye(3)[np.abs(z_a).argmin()])
    x_a /= np.linalg.norm(x_a)
    turn_aa = np.column_stack([x_a, np.cross(z_a, x_a), z_a])
    return sign * _rotation(here, turn_aa) @ along_z_gh @ _rotation(there, turn_aa).T
