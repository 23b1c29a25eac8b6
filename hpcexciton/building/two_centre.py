"""Hoppings that are functions of the bond: within a sheet, and between two."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, grid_indices
from hpcexciton.building.bonds import Bonds
from hpcexciton.building.structure import Structure, in_space
from hpcexciton.input.library import read_data
from hpcexciton.lazy import scipy

Rule = Callable[[Array], Array]  # from the bonds' vectors (t, 3) to their hoppings
_STEP = 1e-5  # of strain, for the slope


def neighbours(sheet: Structure, left_s: Array, right_s: Array, reach: float) -> Bonds:
    """A term of value 1 from each of the orbitals `left_s` to each of `right_s` within reach."""
    lattice, site_ga = sheet.lattice, sheet.orbitals.site_ga
    home_gd = np.floor(lattice.fractional(site_ga[:, :2])).astype(int)
    site_ga = site_ga - in_space(lattice.cartesian(home_gd))
    most_d = np.ceil(reach * np.linalg.norm(lattice.reciprocal.vectors_da, axis=1) / (2 * np.pi))
    cell_rd = grid_indices(2 * most_d.astype(int) + 1) - most_d.astype(int)
    image_rsa = in_space(lattice.cartesian(cell_rd))[:, None] + site_ga[right_s]
    left, right = (scipy.spatial.KDTree(p) for p in (site_ga[left_s], image_rsa.reshape(-1, 3)))
    pairs = left.sparse_distance_matrix(right, reach, output_type="ndarray")
    r_t, s_t = np.divmod(pairs["j"], len(right_s))
    g_t, h_t = left_s[pairs["i"]], right_s[s_t]
    return Bonds(g_t, h_t, cell_rd[r_t] + home_gd[g_t] - home_gd[h_t], np.ones(len(g_t)))


def evaluated(sheet: Structure, bonds: Bonds, rule: Rule) -> dict[str, Bonds]:
    """The operators "hopping" and "slope" that the rule gives on these bonds."""
    apart_ta, rise_g = sheet.apart(bonds), sheet.orbitals.rise_g
    slope_taa = np.empty((len(apart_ta), 2, 2))
    for a, b in np.ndindex(2, 2):
        step_ta = np.zeros_like(apart_ta)
        step_ta[:, a] += _STEP * apart_ta[:, b] / 2
        step_ta[:, b] += _STEP * apart_ta[:, a] / 2
        step_ta[:, 2] = _STEP * (a == b) * (rise_g[bonds.h_t] - rise_g[bonds.g_t])
        slope_taa[:, a, b] = (rule(apart_ta + step_ta) - rule(apart_ta - step_ta)) / (2 * _STEP)
    return {"hopping": bonds.valued(rule(apart_ta)), "slope": bonds.valued(slope_taa)}


def pair_of(first: str, second: str) -> dict[str, Any] | None:
    """The library's two-centre integrals between the p orbitals of two atoms."""
    return read_data("atoms")["pairs"].get("-".join(sorted([first, second])))


def between_lobes(sheet: Structure, bonds: Bonds, pair: dict[str, Any]) -> Rule:
    """t = (V_σ − V_π)(p·n)(p′·n) + V_π p·p′, for lobes p and p′ and a bond along n."""
    left_ta, right_ta = sheet.orbitals.lobe_ga[bonds.g_t], sheet.orbitals.lobe_ga[bonds.h_t]

    def rule(apart_ta: Array) -> Array:
        length_t = np.linalg.norm(apart_ta, axis=1)
        sigma_t, pi_t = (_integral(pair, kind, length_t) for kind in ("sigma", "pi"))
        along_t = (left_ta * apart_ta).sum(axis=1) * (right_ta * apart_ta).sum(axis=1) / length_t**2
        return (sigma_t - pi_t) * along_t + pi_t * (left_ta * right_ta).sum(axis=1)

    return rule


def metal_to_lobe(pair: dict[str, Any]) -> Rule:
    """t = n (3n² − 1)/2 V_σ + √3 n (1 − n²) V_π from d_z² to p_z, where n = z/r for the bond.

    The integrals are fits at a few heights z. Between and beyond those, t is linear in z.
    """
    height_s = np.array(pair["heights"])
    weights = scipy.interpolate.make_interp_spline(height_s, np.eye(len(height_s)), k=1)
    fits = [np.transpose(pair[kind]) for kind in ("sigma", "pi")]

    def rule(apart_ta: Array) -> Array:
        length_ts = np.hypot(np.linalg.norm(apart_ta[:, :2], axis=1)[:, None], height_s)
        sigma_ts, pi_ts = (
            size_s * length_ts**power_s * np.cos(rate_s * length_ts + phase_s)
            for size_s, power_s, rate_s, phase_s in fits
        )
        n_ts, z_t = height_s / length_ts, apart_ta[:, 2]
        hopping_ts = n_ts * ((3 * n_ts**2 - 1) / 2 * sigma_ts + 3**0.5 * (1 - n_ts**2) * pi_ts)
        return np.sign(z_t) * (weights(np.abs(z_t)) * hopping_ts).sum(axis=1)

    return rule


def _integral(pair: dict[str, Any], kind: str, length_t: Array) -> Array:
    size, distance, rate = pair[kind]
    if pair["form"] == "stretched":
        return size * np.exp(-((length_t / distance) ** rate))
    edge, softness = pair.get("cutoff", (np.inf, 1.0))
    return size * np.exp(-rate * (length_t - distance)) / (1 + np.exp((length_t - edge) / softness))
