"""What the surface of a bulk crystal reflects. docs/experiments.md has the assumptions."""

from warnings import warn

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.crystal.symmetry import transformed
from hpcexciton.frozen import Frozen
from hpcexciton.response import half_space
from hpcexciton.response.half_space import HalfSpace
from hpcexciton.results.setup import Setup
from hpcexciton.results.tensors import Tensors


class Beam(Frozen):
    setup: Setup
    light_p: Array


def reflectance(
    results: Tensors, beam: Beam, turn_aa: Array, method: str | None, independent: bool
) -> Array:
    where, photon_f = beam.setup, results.photon_energy
    epsilon_abf = results.permittivity(
        None, method, background=where.background, independent=independent
    )
    with np.errstate(invalid="ignore"):
        outside = where.at(photon_f)
        crystal = HalfSpace.of(_turned(epsilon_abf, turn_aa @ _upright(where)), outside)
        return outside.reflected(crystal.lit(beam.light_p)[0])


def second_harmonic(
    results: Tensors, beam: Beam, turn_raa: list[Array], method: str | None, independent: bool
) -> Array:
    """The field in the cover at 2ω, as (rotation, f, polarisation), for 1 V/m at ω."""
    where, photon_f = beam.setup, results.photon_energy
    chi_abcf = 1e-12 * results.susceptibility("shg", method, independent=independent)
    epsilon_abf = results.permittivity(
        None, method, background=where.background, independent=independent
    )
    known_f, doubled_abf = _at_twice(photon_f, epsilon_abf, results._broadening)
    emitted_rfp = np.full((len(turn_raa), len(photon_f), 2), np.nan, complex)
    with np.errstate(invalid="ignore"):
        outside, outside_doubled = (where.at(n * photon_f[known_f]) for n in (1, 2))
        for emitted_fp, turn_aa in zip(emitted_rfp, turn_raa, strict=True):
            turn_aa = turn_aa @ _upright(where)
            emitted_fp[known_f] = half_space.second_harmonic(
                HalfSpace.of(_turned(epsilon_abf[..., known_f], turn_aa), outside),
                HalfSpace.of(_turned(doubled_abf, turn_aa), outside_doubled),
                _turned(chi_abcf[..., known_f], turn_aa),
                beam.light_p,
            )
    return emitted_rfp


def _turned(tensor: Array, turn_aa: Array) -> Array:
    """With the photon energy moved from the last axis to the first."""
    return np.moveaxis(transformed(tensor, turn_aa, tensor.ndim - 1), -1, 0)


def _upright(where: Setup) -> Array:
    """The least rotation that takes the surface's normal to z."""
    normal_a = np.array(where.normal) / np.linalg.norm(where.normal)
    if normal_a[2] < 1e-12 - 1:
        return np.diag([1.0, -1, -1])
    cross_aa = np.outer([0, 0, 1], normal_a) - np.outer(normal_a, [0, 0, 1])
    return np.eye(3) + cross_aa + cross_aa @ cross_aa / (1 + normal_a[2])


def _at_twice(photon_f: Array, epsilon_abf: Array, broadening: float) -> tuple[Array, Array]:
    """Where ε(2ω) is known, and its values there.

    It is known on the run's own energies, and between two that are within a broadening.
    """
    from scipy.interpolate import make_interp_spline

    grid_x, first_x = np.unique(photon_f, return_index=True)
    padded_x = np.r_[-np.inf, grid_x, np.inf]
    next_f = np.searchsorted(padded_x, 2 * photon_f)
    lower_f, upper_f = 2 * photon_f - padded_x[next_f - 1], padded_x[next_f] - 2 * photon_f
    known_f = (np.minimum(lower_f, upper_f) < 1e-9) | (lower_f + upper_f < 1.001 * broadening)
    if not known_f.all():
        warn(
            "the second harmonic of bulk needs ε at 2ω too, and is NaN where the run's photon "
            "energies do not hold that. Add them, or use steps of at most the broadening.",
            stacklevel=4,
        )
    if len(grid_x) == 1:
        return known_f, epsilon_abf[..., known_f]
    spline = make_interp_spline(grid_x, epsilon_abf[..., first_x], min(len(grid_x) - 1, 3), axis=-1)
    return known_f, spline(2 * photon_f[known_f])
