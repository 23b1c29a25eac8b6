"""High-symmetry points of the Brillouin zone, and paths through them."""

from itertools import pairwise, permutations

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.frozen import Frozen

# Points by name, and the names along the standard path.
Route = tuple[dict[str, Array], str]

# Simple, body-centred and face-centred, by the lattice points in a cube. Units of 2π/8a.
_CUBIC = {
    1: ({"X": (0, 4, 0), "M": (4, 4, 0), "R": (4, 4, 4)}, "Γ X M Γ R X"),
    2: ({"H": (0, 8, 0), "N": (4, 4, 0), "P": (4, 4, 4)}, "Γ H N Γ P H"),
    4: (
        {"X": (0, 8, 0), "W": (4, 8, 0), "K": (6, 6, 0), "L": (4, 4, 4), "U": (2, 8, 2)},
        "Γ X W K Γ L U W L K",
    ),
}


def special_points(lattice: Lattice) -> dict[str, Array]:
    """Cartesian points by name, with Γ first."""
    return _route(lattice)[0]


def _route(lattice: Lattice) -> Route:
    points, names = {1: _chain, 2: _sheet, 3: _bulk}[lattice.dimension](lattice)
    return {"Γ": np.zeros(lattice.dimension), **points}, names


def _chain(lattice: Lattice) -> Route:
    return {"X": abs(lattice.reciprocal.vectors_da[0]) / 2}, "Γ X"


def _sheet(lattice: Lattice) -> Route:
    b1, b2 = lattice.reciprocal.reduced.vectors_da
    operations = len(lattice.point_group())
    if operations == 12:
        points = {"M": b1 / 2, "K": (2 * b1 + b2) / 3}
    elif operations == 8:
        points = {"X": b1 / 2, "M": (b1 + b2) / 2}
    elif abs(b1 @ b2) < 1e-3 * (b1 @ b1):
        along_x, along_y = sorted((b1, b2), key=lambda b: abs(b[1]) / np.linalg.norm(b))
        points = {"X": along_x / 2, "S": (b1 + b2) / 2, "Y": along_y / 2}
    else:
        # Centred and oblique lattices: along the zone's edge, by its centres and corners.
        b3 = b1 + b2
        h1, h2 = (np.linalg.solve([b, b3], [b @ b / 2, b3 @ b3 / 2]) for b in (b1, b2))
        points = {"X": b1 / 2, "H1": h1, "C": b3 / 2, "H2": h2, "Y": b2 / 2}
    return points, f"Γ {' '.join(points)} Γ"


def _bulk(lattice: Lattice) -> Route:
    """The usual names, except for centred lattices that are not cubic, and oblique ones."""
    group, basis_da = lattice.point_group(), lattice.reciprocal.reduced.vectors_da
    if len(group) == 48:
        return _cubic(lattice, group)
    unit_da = basis_da / np.linalg.norm(basis_da, axis=1, keepdims=True)
    skew_d = np.abs(unit_da @ unit_da.T - np.eye(3)).max(axis=1)
    if len(group) == 24:
        b3 = basis_da[skew_d.argmin()]
        b1, b2 = np.delete(basis_da, skew_d.argmin(), axis=0)
        m, k, a = b1 / 2, (2 * b1 - np.sign(b1 @ b2) * b2) / 3, b3 / 2
        return {"M": m, "K": k, "A": a, "L": m + a, "H": k + a}, "Γ M K Γ A L H A"
    if skew_d.max() < 2e-3:
        if len(group) == 16:
            length_d = np.linalg.norm(basis_da, axis=1)
            x, y, z = basis_da[np.argsort(abs(length_d - length_d[1]), kind="stable")] / 2
            return {"X": x, "M": x + y, "Z": z, "R": x + z, "A": x + y + z}, "Γ X M Γ Z R A Z"
        # X, Y and Z lie as near to the Cartesian axes as they can.
        order = max(permutations(range(3)), key=lambda order: abs(unit_da[order, range(3)]).sum())
        basis_da = basis_da[list(order)]
    # The seven points that are their own image under time reversal, as any lattice has them.
    x, y, z = basis_da / 2
    point_sa = np.array([x, x + y, y, z, x + z, x + y + z, y + z])
    nearest_sa = lattice.reciprocal.nearest_image(point_sa)
    outside_s = np.linalg.norm(point_sa, axis=1) > 1.001 * np.linalg.norm(nearest_sa, axis=1)
    point_sa[outside_s] = nearest_sa[outside_s]
    return dict(zip("XSYZURT", point_sa, strict=True)), "Γ X S Y Γ Z U R T Z"


def _cubic(lattice: Lattice, group: list[Array]) -> Route:
    # The cube's edges are the axes of the quarter turns, for which R + Rᵀ = 2 n nᵀ.
    turns = [m for m in group if np.linalg.det(m) > 0 and round(np.trace(m)) == 1]
    near_sa = lattice.cartesian(lattice.within(1.5 * lattice.constant))[1:]
    edge_sa = np.array(
        [
            r
            for r in near_sa
            if any(np.allclose(m @ r, r, atol=0.05 * lattice.constant) for m in turns)
        ]
    )
    edge_da = np.array([edge_sa[np.argmax(edge_sa @ [1, 1e-3, 1e-6])]])
    for wanted_a in ([1e-6, 1, 1e-3], [1e-3, 1e-6, 1]):
        edge_sa = edge_sa[abs(edge_sa @ edge_da[-1]) < 0.1 * lattice.constant**2]
        edge_da = np.r_[edge_da, [edge_sa[np.argmax(edge_sa @ wanted_a)]]]
    cube = Lattice(edge_da)
    eighths, names = _CUBIC[round(cube.volume / lattice.volume)]
    return {name: cube.reciprocal.cartesian(np.array(k) / 8) for name, k in eighths.items()}, names


class KPath(Frozen):
    k_ka: Array
    distance_k: Array
    labels: list[str]
    ticks: Array


def path_through(corners: list[tuple[str, Array]], count: int) -> KPath:
    """About `count` evenly spaced points along straight lines, with every corner among them."""
    corner_sa = np.array([point for _, point in corners])
    ticks = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corner_sa, axis=0), axis=1))]
    legs = [
        np.linspace(start, stop, max(1, round((count - 1) * (stop - start) / ticks[-1])), False)
        for start, stop in pairwise(ticks)
    ]
    distance_k = np.concatenate([*legs, ticks[-1:]])
    k_ka = np.stack([np.interp(distance_k, ticks, along) for along in corner_sa.T], axis=1)
    return KPath(k_ka, distance_k, [label for label, _ in corners], ticks)


def standard_path(lattice: Lattice, count: int) -> KPath:
    points, names = _route(lattice)
    return path_through([(name, points[name]) for name in names.split()], count)
