"""Figures that are not spectra: polar plots, two-frequency maps and the excitons themselves."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from hpcexciton.arrays import Array, peak
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.errors import InputError
from hpcexciton.plots import style
from hpcexciton.plots.spectra import PARTS, UNITS, Choice, Named, components
from hpcexciton.results.results import Results

MOST_LEVELS = 6


def draw_polar(files: Named, choice: Choice) -> Figure | None:
    """SHG intensity against the angle of the incoming light, at one photon energy."""
    files = {name: results for name, results in files.items() if results.has_tensor("shg")}
    if not files:
        return None
    figure, axes_s = style.panels(1, len(files), 3.8, 3.8, subplot_kw={"projection": "polar"})
    angle_s = np.linspace(0, 2 * np.pi, 361)
    light_as = np.array([np.cos(angle_s), np.sin(angle_s)])
    for axes, (name, results) in zip(axes_s, files.items(), strict=True):
        tensor_abcf, photon_f = results.conductivity("shg"), results.photon_energy
        if choice.energy is None:
            f = (np.abs(tensor_abcf) ** 2).sum(axis=(0, 1, 2)).argmax()
        elif photon_f.min() - 1e-9 <= choice.energy <= photon_f.max() + 1e-9:
            f = np.abs(photon_f - choice.energy).argmin()
        else:
            raise InputError(
                f"--energy must lie within {name}'s {photon_f.min():g} to {photon_f.max():g} eV."
            )
        current_as = (
            np.einsum("abc,bs,cs->as", tensor_abcf[..., f], light_as, light_as) * UNITS[3][0]
        )
        for label, analyser_as in (
            ("parallel", light_as),
            ("crossed", [-light_as[1], light_as[0]]),
        ):
            axes.plot(angle_s, np.abs((current_as * analyser_as).sum(axis=0)) ** 2, label=label)
        title = (
            f"{name}\n" * (len(files) > 1) + f"SHG |σ|² at {photon_f[f]:.3f} eV, in (10⁻¹⁵ S m/V)²"
        )
        axes.set_title(title, parse_math=False)
        axes.set_rticks(axes.get_yticks()[1:-1:2])
        axes.tick_params(labelsize=7)
    figure.legend(*axes_s[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def draw_map(files: Named, choice: Choice) -> Figure | None:
    results = next(iter(files.values()))
    if "response/pump_energy" not in results or not results["response/pump_energy"].ndim:
        return None
    component, (part, pattern) = components(results, "sum-frequency", choice)[0], PARTS[choice.part]
    photon_f, pump_f = results.photon_energy, results["response/pump_energy"]
    across, up = np.argsort(photon_f), np.argsort(pump_f)
    height_ff = (
        part(results.conductivity("sum-frequency", None, component))[across][:, up].T * UNITS[3][0]
    )
    top = max(peak(height_ff), 1e-300)
    colours = (
        {"cmap": "magma", "norm": PowerNorm(0.5, 0, top)}
        if choice.part == "abs"
        else {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    )
    figure, (axes,) = style.panels(1, 1, 5.2, 3.9)
    image = axes.pcolormesh(photon_f[across], pump_f[up], height_ff, rasterized=True, **colours)
    symbol = pattern.format(rf"\sigma^{{(2)}}_{{{component}}}")
    figure.colorbar(image, label=f"${symbol}$ ({UNITS[3][1]})")
    axes.set(xlabel=style.PHOTON_LABEL, ylabel="Pump energy (eV)", title="Sum-frequency generation")
    return figure


def draw_excitons(files: Named, _: Choice) -> Figure | None:
    """For each level of the first file, |ψ|² in the Brillouin zone and about a fixed hole."""
    results = next(iter(files.values()))
    if "excitons/density_k" not in results:
        return None
    density_lk, density_lp = (results[f"excitons/density_{space}"][:MOST_LEVELS] for space in "kr")
    count, lattice = len(density_lk), Lattice(results["crystal/lattice"])
    figure, axes_s = style.panels(2, count, max(2.0, 3 / count), 2.05)
    for level in range(count):
        n = np.searchsorted(results["excitons/level"], level)
        title = f"{results.exciton_energy[n]:.4f} eV ×{results['excitons/degeneracy'][n]}"
        axes_s[level].set_title(title)
        _in_zone(axes_s[level], lattice, density_lk[level].reshape(results.input["mesh"]["size"]))
        _about_hole(axes_s[count + level], results, lattice, density_lp[level])
    axes_s[0].set_ylabel("$k_y$ (1/Å)")
    axes_s[count].set_ylabel("$y$ (Å)")
    return figure


def _cell_corners(lattice: Lattice) -> Array:
    """The Wigner-Seitz cell, as a closed polygon."""
    u, v, w = lattice.cartesian(lattice.shortest_sd)
    faces = [u, -w, v, -u, w, -v, u, -w]
    return np.array([np.linalg.solve([a, b], [a @ a / 2, b @ b / 2]) for a, b in pairwise(faces)])


def _in_zone(axes: Axes, lattice: Lattice, density_ij: Array) -> None:
    from scipy.ndimage import map_coordinates

    corner_sa = _cell_corners(lattice.reciprocal)
    reach = 1.25 * peak(corner_sa)
    pixel_yxa = np.stack(np.meshgrid(*[np.linspace(-reach, reach, 300)] * 2), axis=-1)
    index_dyx = np.moveaxis(lattice.reciprocal.fractional(pixel_yxa) * density_ij.shape, -1, 0)
    image_yx = map_coordinates(density_ij, index_dyx, order=3, mode="grid-wrap")
    axes.imshow(
        image_yx, origin="lower", extent=(-reach, reach, -reach, reach), cmap="magma", vmin=0
    )
    axes.plot(*corner_sa.T, color="white", linewidth=0.6)
    axes.set_xlabel("$k_x$ (1/Å)")


def _about_hole(axes: Axes, results: Results, lattice: Lattice, density_p: Array) -> None:
    point_pa = results["excitons/density_r_point"]
    if results.input["model"]["kind"] == "pseudopotential":
        # The points are a grid, so each is drawn as its own small cell.
        spacing = np.sort(np.linalg.norm(point_pa, axis=1))[1]
        corner_sa = _cell_corners(lattice) * spacing / lattice.constant
        tiles = PolyCollection(
            list(point_pa[:, None] + corner_sa),
            array=density_p,
            cmap="magma",
            edgecolors="face",
            linewidths=0.2,
            rasterized=True,
        )
        tiles.set_norm(PowerNorm(0.6, 0))
        axes.add_collection(tiles)
        axes.set_facecolor("black")
    else:
        # Orbitals above one another add up; the area of a disc shows the probability.
        point_pa, site_p = np.unique(point_pa.round(2) + 0.0, axis=0, return_inverse=True)
        density_p = np.bincount(site_p.ravel(), density_p)
    distance_p = np.linalg.norm(point_pa, axis=1)
    order_p = np.argsort(distance_p)
    enough = np.searchsorted(np.cumsum(density_p[order_p]), 0.97 * density_p.sum())
    reach = max(distance_p[order_p[min(enough, len(order_p) - 1)]], 2 * lattice.constant)
    if results.input["model"]["kind"] != "pseudopotential":
        full = (0.85 * lattice.constant * 52 / reach) ** 2
        axes.scatter(
            point_pa[:, 0],
            point_pa[:, 1],
            s=full * density_p / max(density_p.max(), 1e-300),
            color=style.BLUE,
            linewidths=0,
        )
    axes.plot(0, 0, "+", color=style.RED, markersize=6)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="$x$ (Å)")
