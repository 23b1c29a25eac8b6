"""The hydrogen-like name of an exciton, from its envelope about the bottom k₀ of each valley.

ψ is first written in the bands of k₀, which removes the phases of the bands at each k:

    F_cv(q) = Σ_c′v′ ⟨u_c,k₀|u_c′,k₀+q⟩ ψ_c′v′(k₀ + q) ⟨u_v′,k₀+q|u_v,k₀⟩

Its Fourier transform F(r) is the envelope. The angular momentum l is that of its largest partial
wave, and n is l + 1 and the number of that wave's nodes.
"""

from math import factorial

import numpy as np

from hpcexciton.analysis.valleys import Thinned, offsets, wave_vector
from hpcexciton.analysis.weights import sharing
from hpcexciton.arrays import Array, batches, matrix_product, times
from hpcexciton.bse.bands import Bands
from hpcexciton.frozen import Frozen
from hpcexciton.lazy import scipy
from hpcexciton.models.protocol import Bloch

LETTERS = "spdfg"
MOST_BANDS = 6  # on each side of the gap, in which an envelope is sought
RADII = 48  # at which it is sampled
BESSEL_STEP = 0.1  # in qr, of their tables
LOBE = 0.15  # of the largest amplitude: less than that between two nodes is noise
SMALLEST = 0.75  # lattice constants: the cells cannot resolve an exciton that fits into one
CLEAR = 0.6  # the share of one partial wave that gives its name to a level


class Valley(Frozen):
    centre_a: Array
    share_l: Array  # of each level, that lies in it
    pair_lcv: Array  # that share, by the bands of k₀
    q_ka: Array  # this rank's points, in units that make the valley round
    envelope_nxk: Array  # F times the points' weights, for each pair of bands x


def valleys_of(
    bands: Bands, psi_ncvk: Array, levels: list[slice], thinned: Thinned, bottoms: list[int]
) -> list[Valley]:
    """Each k-point belongs to the nearest bottom. Collective."""
    team, number_k = bands.kpoints.team, thinned.number_k + bands.kpoints.points.start
    q_ska = np.array([offsets(bands, number_k, wave_vector(bands, bottom)) for bottom in bottoms])
    distance_sk = np.linalg.norm(q_ska, axis=2)
    nearest_sk = distance_sk < distance_sk.min(axis=0) + 1e-9  # a point on a border is shared
    valleys = []
    for bottom, q_ka, inside_k in zip(bottoms, q_ska, nearest_sk, strict=True):
        weight_k = (thinned.weight_k / nearest_sk.sum(axis=0))[inside_k]
        q_ka, own_k = q_ka[inside_k], thinned.number_k[inside_k]
        density_nk = (abs(psi_ncvk[..., own_k]) ** 2).sum(axis=(1, 2)) * weight_k
        density_lk = np.array([density_nk[level].mean(axis=0) for level in levels])
        share_l = team.sum(density_lk.sum(axis=1))
        # The valley's first exciton shows where its centre lies between the points, and its shape.
        first = np.argmax(share_l > 0.3 * share_l.max())
        mean_a = team.sum(density_lk[first] @ q_ka) / share_l[first]
        spread_aa = team.sum((density_lk[first] * (q_ka - mean_a).T) @ (q_ka - mean_a))
        energy_n, amplitude_ns = _states_at(bands, bottom)
        envelope_ncvk = _in_bands_of(amplitude_ns, bands, psi_ncvk, own_k, q_ka)
        pair_ncv = team.sum(abs(envelope_ncvk) ** 2 @ weight_k)
        pair_lcv = np.array([pair_ncv[level].mean(axis=0) for level in levels])
        count_c, count_v = pair_lcv.shape[1:]
        electron_cc = sharing(energy_n[bands.window.c][:count_c])
        pair_lcv = electron_cc @ pair_lcv @ sharing(energy_n[bands.window.v][-count_v:])
        envelope_nxk = (envelope_ncvk * weight_k).reshape(
            len(psi_ncvk), pair_ncv[0].size, len(own_k)
        )
        round_ka = (q_ka - mean_a) @ _rounding(spread_aa)
        valleys.append(
            Valley(wave_vector(bands, bottom) + mean_a, share_l, pair_lcv, round_ka, envelope_nxk)
        )
    return valleys


def _rounding(spread_aa: Array) -> Array:
    """The map that makes an ellipse a circle of the same area."""
    width_a, axis_aa = np.linalg.eigh(spread_aa)
    width_a = np.sqrt(np.maximum(width_a, 1e-3 * width_a[-1] + 1e-300))
    return axis_aa / width_a * np.exp(np.log(width_a).mean())


def _states_at(bands: Bands, number: int) -> tuple[Array, Array]:
    """The energies and amplitudes at one point of the mesh, on every rank."""
    kpoints, k = bands.kpoints, number - bands.kpoints.points.start
    return kpoints.team.on_rank(
        next(rank for rank, part in enumerate(kpoints.points_r) if number < part.stop),
        lambda: (
            bands.solution.energy_kn[k],
            bands.model.amplitudes(bands.states.select(slice(k, k + 1)))[0],
        ),
    )


def _in_bands_of(
    there_ns: Array, bands: Bands, psi_ncvk: Array, own_k: Array, q_ka: Array
) -> Array:
    """F(q), as (n, c, v, k), for these amplitudes of the bands at k₀."""
    model, states = bands.model, bands.states
    c, v, site_as = bands.window.c, bands.window.v, model.sites_sa[:, : q_ka.shape[1]].T
    count_c, count_v = (min(count, MOST_BANDS) for count in bands.shape[:2])
    envelope_nkcv = np.empty((len(psi_ncvk), len(own_k), count_c, count_v), complex)
    for part in batches(len(own_k), 2**18 // there_ns.size + 1):
        some_k = own_k[part]
        amplitude_kns = model.amplitudes(Bloch(states.k_kd[some_k], states.coeff_kng[some_k]))
        overlap_kmn = (
            amplitude_kns * np.exp(-1j * q_ka[part] @ site_as)[:, None]
        ) @ there_ns.T.conj()
        electron_kcc = overlap_kmn[:, c, c][..., :count_c].swapaxes(1, 2)
        hole_kvv = overlap_kmn[:, v, v][..., -count_v:].conj()
        psi_nkcv = np.moveaxis(psi_ncvk[..., some_k], 3, 1)
        envelope_nkcv[:, part] = matrix_product(electron_kcc, matrix_product(psi_nkcv, hole_kvv))
    return np.moveaxis(envelope_nkcv, 1, 3)


def envelope_names(
    bands: Bands, valleys: list[Valley], levels: list[slice], radius_l: Array
) -> list[str]:
    """Such as "2p" for each level, or "" where no partial wave leads. Collective."""
    mesh, team = bands.kpoints.mesh, bands.kpoints.team
    dimension = mesh.lattice.dimension
    if radius_l.min() < SMALLEST * mesh.lattice.constant:
        return [""] * len(levels)
    reach_l = np.minimum(2.5 * radius_l + mesh.lattice.constant, mesh.supercell.constant / 2)
    # Denser near the origin, so that one grid resolves the smallest exciton and the largest.
    edge_r = reach_l.max() * np.linspace(0, 1, RADII + 1) ** 1.5
    middle_r = (edge_r[1:] + edge_r[:-1]) / 2
    volume_r = np.diff(edge_r**dimension) * {2: np.pi, 3: 4 * np.pi / 3}[dimension]
    by_valley = [_partial_waves(one, middle_r) for one in valleys]
    # For each l, as (n, all else, r).
    waves = [team.sum(np.concatenate(parts, axis=1)) for parts in zip(*by_valley, strict=True)]
    names = []
    for level, reach in zip(levels, reach_l, strict=True):
        near_r = middle_r < reach
        parts = [wave_nxr[level][..., near_r].reshape(-1, near_r.sum()) for wave_nxr in waves]
        weight_o = np.array([(abs(part_xr) ** 2 @ volume_r[near_r]).sum() for part_xr in parts])
        # By Parseval's theorem, the weights of all waves would add up to this.
        whole = (level.stop - level.start) * mesh.supercell.volume
        order = int(weight_o.argmax())
        if weight_o[order] < CLEAR * max(weight_o.sum(), whole / 2):
            names.append("")
            continue
        nodes = _nodes(parts[order] * middle_r[near_r] ** ((dimension - 1) / 2))
        names.append(f"{nodes + order + 1}{LETTERS[order]}")
    return names


def _partial_waves(valley: Valley, radius_r: Array) -> list[Array]:
    """For each l, this rank's part of Σ_q F(q) Y_lm(q) j_l(qr), as (n, pair of bands and m, r)."""
    # The Bessel functions are slow to evaluate, and smooth enough to interpolate.
    place_rk = np.outer(radius_r / BESSEL_STEP, np.linalg.norm(valley.q_ka, axis=1))
    lower_rk = place_rk.astype(int)
    rest_rk, x_x = place_rk - lower_rk, BESSEL_STEP * np.arange(lower_rk.max(initial=0) + 2)
    envelope_knx, waves = np.ascontiguousarray(np.moveaxis(valley.envelope_nxk, 2, 0)), []
    count_k, count_n, count_x = envelope_knx.shape
    for order, table_x in enumerate(_bessel(x_x, valley.q_ka.shape[1])):
        bessel_rk = table_x.take(lower_rk) + rest_rk * np.diff(table_x).take(lower_rk)
        parts_mry = [
            times(bessel_rk * harmonic_k, envelope_knx.reshape(count_k, count_n * count_x))
            for harmonic_k in _harmonics(valley.q_ka, order)
        ]
        waves.append(np.hstack([part_ry.T.reshape(count_n, count_x, -1) for part_ry in parts_mry]))
    return waves


def _bessel(x_x: Array, dimension: int) -> Array:
    """J_l(x) in a plane and j_l(x) in space, as (l, x)."""
    l_l1 = np.arange(len(LETTERS))[:, None]
    if dimension == 3:
        return scipy.special.spherical_jn(l_l1, x_x)
    # Bessel's integral, which takes a small job less time than loading SciPy's functions does.
    count = int(0.6 * x_x[-1]) + 16
    angle_j = np.pi * (np.arange(count) + 0.5) / count
    turn_lj, parts = np.exp(1j * l_l1 * angle_j) / count, batches(len(x_x), 2**16 // count)
    return np.hstack(
        [(turn_lj @ np.exp(-1j * np.outer(np.sin(angle_j), x_x[part]))).real for part in parts]
    )


def _harmonics(q_ka: Array, order: int) -> list[Array]:
    """The real circular or spherical harmonics of one l, each with a mean square of one."""
    angle_k = np.arctan2(q_ka[:, 1], q_ka[:, 0])

    def around_z(m: int) -> list[Array]:
        waves = np.cos(m * angle_k), np.sin(m * angle_k)
        return [np.sqrt(2) * wave_k for wave_k in waves] if m else [waves[0]]

    if q_ka.shape[1] == 2:
        return around_z(order)
    cos_k = q_ka[:, 2] / np.maximum(np.linalg.norm(q_ka, axis=1), 1e-300)
    return [
        np.sqrt((2 * order + 1) * factorial(order - m) / factorial(order + m))
        * scipy.special.lpmv(m, order, cos_k)
        * wave_k
        for m in range(order + 1)
        for wave_k in around_z(m)
    ]


def _nodes(wave_xr: Array) -> int:
    """Of the radial function that the rows have in common."""
    radial_r = np.linalg.eigh((wave_xr.T @ wave_xr.conj()).real)[1][:, -1]
    sign_x = np.sign(radial_r[abs(radial_r) > LOBE * abs(radial_r).max()])
    return int(np.count_nonzero(np.diff(sign_x)))
