"""The valleys in which the listed excitons live, and the k-points that resolve them."""

from itertools import product
from math import gcd

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.bse.bands import Bands
from hpcexciton.crystal.kpath import special_points
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.frozen import Frozen

MOST_VALLEYS = 12
SAME_GAP = 1e-9  # eV
ROOM = 8  # exciton radii that the supercell of a thinned mesh still spans
EMPTY = 1e-5  # of the greatest density: k-points with less are left out
LIVED_IN = 0.01  # the same, for the bottom of a valley
RING = 0.1  # of the zone: minima this near each other lie in one valley


class Thinned(Frozen):
    """Some of this rank's k-points, which stand for all in a sum over a smooth function."""

    number_k: Array  # among the rank's own
    weight_k: Array  # how many points each stands for
    place_kd: Array  # on the thinned mesh
    shape: tuple[int, ...]  # of that mesh


def thinned_mesh(bands: Bands, density_k: Array, radius: float) -> Thinned:
    """A mesh much finer than the largest exciton needs is thinned, so that names cost little."""
    kpoints, mesh = bands.kpoints, bands.kpoints.mesh
    number_k = np.flatnonzero(density_k > EMPTY * kpoints.team.max(density_k.max(initial=0)))
    index_dk = np.unravel_index(number_k + kpoints.points.start, mesh.shape)
    enough = ROOM * radius / mesh.supercell.constant
    place_dk, weight_k, shape = [], np.ones(len(number_k)), []
    for length, index_k in zip(mesh.shape, index_dk, strict=True):
        count = 6 * int(max(enough * length, 24) // 6 + 1)
        count = count if 3 * count <= length else length
        kept_x = np.rint(np.arange(count) * length / count).astype(int)
        place_i, weight_i = np.zeros(length, int), np.zeros(length)
        place_i[kept_x] = np.arange(count)
        weight_i[kept_x] = (np.roll(kept_x, -1) - np.roll(kept_x, 1) - 1) % length / 2 + 0.5
        place_dk.append(place_i[index_k])
        weight_k *= weight_i[index_k]
        shape.append(count)
    used_k = weight_k > 0
    return Thinned(number_k[used_k], weight_k[used_k], np.transpose(place_dk)[used_k], tuple(shape))


def valley_bottoms(bands: Bands, thinned: Thinned, density_k: Array, radius: float) -> list[int]:
    """The numbers on the whole mesh of the direct gap's local minima.

    Two minima count as one if an exciton of this radius spreads over both. Collective.
    """
    kpoints, number_k = bands.kpoints, thinned.number_k
    mine = (
        thinned.place_kd,
        number_k + kpoints.points.start,
        bands.transition_cvk[0, -1, number_k],
        density_k[number_k],
    )
    place_kd, number_k, gap_k, density_k = map(
        np.concatenate, zip(*kpoints.team.collect(mine), strict=True)
    )
    flat_k = np.ravel_multi_index(tuple(place_kd.T), thinned.shape)  # ascending
    point_x = np.flatnonzero(density_k > LIVED_IN * density_k.max())
    level_k = np.zeros(len(gap_k), bool)

    def rise(step_d: Array) -> Array:
        near_x = np.ravel_multi_index(tuple((place_kd[point_x] + step_d).T), thinned.shape, "wrap")
        found_x = np.searchsorted(flat_k, near_x).clip(max=len(flat_k) - 1)
        return np.where(flat_k[found_x] == near_x, gap_k[found_x] - gap_k[point_x], np.inf)

    # From a saddle, the way down can lie between the nearest neighbours.
    steps = [step for step in product(range(-2, 3), repeat=len(thinned.shape)) if gcd(*step) == 1]
    for step_d in np.array(steps[: len(steps) // 2]):
        rise_sx = np.array([rise(step_d), rise(-step_d)])
        level_k[point_x] |= rise_sx.max(axis=0) < SAME_GAP
        point_x = point_x[rise_sx.min(axis=0) > -SAME_GAP]
    if level_k[point_x].any():  # the gap is least along a whole line, or the bands are flat
        return []
    number_x = number_k[point_x][np.argsort(gap_k[point_x].round(8), kind="stable")]
    bottoms: list[int] = []
    zone = kpoints.mesh.lattice.reciprocal.constant
    while len(number_x):
        if len(bottoms) == MOST_VALLEYS:
            return []
        bottoms.append(int(number_x[0]))
        apart_x = np.linalg.norm(offsets(bands, number_x, wave_vector(bands, bottoms[-1])), axis=1)
        if ((apart_x > 2.5 * zone / min(thinned.shape)) & (apart_x < RING * zone)).any():
            return []  # a ring, which the mesh or the warping has broken into hollows
        number_x = number_x[apart_x * radius > 2]
    return bottoms


def wave_vector(bands: Bands, number: Array | int) -> Array:
    """Of points of the mesh, in 1/Å."""
    mesh = bands.kpoints.mesh
    return mesh.lattice.reciprocal.cartesian(
        np.transpose(np.unravel_index(number, mesh.shape)) / mesh.shape
    )


def offsets(bands: Bands, number_k: Array, centre_a: Array) -> Array:
    """From the nearest image of a centre to points of the mesh."""
    reciprocal = bands.kpoints.mesh.lattice.reciprocal
    return reciprocal.nearest_image(wave_vector(bands, number_k) - centre_a)


def valley_name(lattice: Lattice, centre_a: Array, within: float) -> str:
    """That of the special point, or of its image by the lattice's symmetry. K' is −K."""
    reciprocal, d = lattice.reciprocal, lattice.dimension

    def distance(point_sa: Array) -> float:
        return float(np.linalg.norm(reciprocal.nearest_image(point_sa - centre_a), axis=1).min())

    points, group = special_points(lattice), [turn[:d, :d] for turn in lattice.point_group()]
    apart = {name: distance(np.array(group) @ point_a) for name, point_a in points.items()}
    if apart[name := min(apart, key=lambda name: apart[name])] > within:
        return f"k={np.linalg.norm(reciprocal.nearest_image(centre_a[None])):.2f}"
    if name == "K" and d == 2 and distance(-points[name][None]) < distance(points[name][None]):
        return "K'"
    return name.replace("Γ", "Gamma")
