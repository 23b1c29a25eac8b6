"""Shift and injection currents: rectification for slow relaxation at a fixed line width.

Only the part of the response that stays among the excitons survives that limit:

    shift_abc     = −Σ_nm L(E_n) x*_cn Λ(E_n − E_m) X^a_nm x_bm
    injection_abc = the same with Π = i[H, X] in place of X, over ħ

Here x_b = X_b|0⟩, L is the line, and Λ keeps only states of one energy. A `Moments` holds these
sums without the line.
"""

import numpy as np

from hpcexciton.arrays import Array, batches, peak
from hpcexciton.frozen import Frozen
from hpcexciton.response.basis import ExcitonBasis
from hpcexciton.response.comparison import least_peak
from hpcexciton.response.processes import Crystal, Request
from hpcexciton.units import HBAR

Currents = dict[tuple[str, str], Array]  # by kind and component
KINDS = ("shift", "linear_injection", "injection")


class Moments(Frozen):
    """For each component "abc", x*_c Λ X_a x_b and x*_c Λ Π_a x_b, resolved by energy."""

    energy_n: Array
    position: dict[str, Array]
    velocity: dict[str, Array]


def needed(request: Request) -> list[str]:
    """The components that were asked for, and those with the two fields exchanged.

    There are none unless the request has a rectification by one of the methods A-D.
    """
    wanted = request.family("X").wanted()
    asked = [component for process, _, component in wanted if process == "rectification"]
    return list(dict.fromkeys(asked + [a + c + b for a, b, c in map(tuple, asked)]))


def one_energy(apart: Array, width: Array | float) -> Array:
    """Λ. It averages over a time of about ħ/width; a Gaussian has the shortest tails."""
    return np.exp(-0.5 * (apart / width) ** 2)


def exciton_moments(basis: ExcitonBasis, request: Request, width_n: Array) -> Moments:
    """Λ between two states has the smaller of their widths."""
    energy_n, x, rows = basis.energy_n, basis.position, basis.rows
    position, velocity = (
        {abc: np.zeros(len(energy_n), complex) for abc in needed(request)} for _ in "XΠ"
    )
    for part in batches(rows.stop - rows.start, 2**20 // max(len(energy_n), 1)):
        n = slice(rows.start + part.start, rows.start + part.stop)
        apart_nm = energy_n[n, None] - energy_n
        filter_nm = one_energy(apart_nm, np.minimum(width_n[n, None], width_n))
        for a in dict.fromkeys(abc[0] for abc in position):
            kept_nm = basis.matrices["X" + a][part] * filter_nm
            for moments, matrix_nm in ((position, kept_nm), (velocity, 1j * apart_nm * kept_nm)):
                for abc in (abc for abc in moments if abc[0] == a):
                    moments[abc][n] = x[abc[2]].source_n[n].conj() * (
                        matrix_nm @ x[abc[1]].source_n
                    )
    return Moments(
        energy_n, *({abc: basis.total(m[abc]) for abc in m} for m in (position, velocity))
    )


def currents(moments: Moments, request: Request, crystal: Crystal) -> Currents:
    """In SI units. The shift current and `linear_injection` are symmetric in the two fields, and
    the injection by circular light is antisymmetric."""
    asked = [abc for abc in needed(request) if abc in request.components]
    columns = []
    for abc in asked:
        acb = abc[0] + abc[2] + abc[1]
        position_n, velocity_n = (
            (m[abc] + m[acb].conj()) / 2 for m in (moments.position, moments.velocity)
        )
        columns += [position_n.real, velocity_n.real / HBAR, velocity_n.imag / HBAR]
    weight_nx, eta = -crystal.unit(2) * np.transpose(columns), request.broadening
    sign_x = np.tile([1, 1, -1], len(asked))  # of the line at −ω
    found_fx = np.empty((len(request.photon_f), len(columns)))
    for part in batches(len(found_fx), 2**20 // max(len(weight_nx), 1)):
        resonant_fx, opposite_fx = (
            eta
            / ((request.photon_f[part, None] - sign * moments.energy_n) ** 2 + eta**2)
            @ weight_nx
            for sign in (1, -1)
        )
        found_fx[part] = resonant_fx + sign_x * opposite_fx
    keys = [(kind, abc) for abc in asked for kind in KINDS]
    return dict(zip(keys, found_fx.T, strict=True))


def current_scales(found: Currents, broadening: float, dimension: int) -> dict[str, float]:
    """The peak of each kind. An injection that is weaker than the shift current within one
    lifetime may be round-off, and takes that as its peak."""
    peaks = {kind: max(peak(found[key]) for key in found if key[0] == kind) for kind in KINDS}
    shift = max(peaks.pop("shift"), least_peak(3, dimension))
    injections = {kind: max(height, shift * broadening / HBAR) for kind, height in peaks.items()}
    return {"shift": shift} | injections
