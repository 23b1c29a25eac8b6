"""An exciton in an electric field is a resonance: a pole E − iΓ/2 of its own Green function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcexciton.arrays import Array, adjoint
from hpcexciton.fields.two_sided import TwoSidedChain
from hpcexciton.lazy import scipy
from hpcexciton.solvers.convergence import stride

ONE_SHELL = 0.25  # of their binding: states that are nearer are mixed first, as 2s and 2p are
NOISE = 1e-8  # eV
LEAST_WEIGHT = 0.4  # of a state in its resonance. With less it has dissolved in the continuum.


def stark_states(energy_n: Array, tilt_nn: Array, gap: float) -> Array:
    """The mixing (n, m) that makes H + F·X diagonal within each shell, and so gives the linear
    Stark effect. Each new state has the place of the old one that it is most like."""
    binding_n = abs(gap - energy_n)
    near_nn = abs(energy_n[:, None] - energy_n) <= ONE_SHELL * np.minimum.outer(
        binding_n, binding_n
    )
    count, shell_n = scipy.sparse.csgraph.connected_components(near_nn)
    matrix_nn = np.diag(energy_n) + (tilt_nn + adjoint(tilt_nn)) / 2
    mixing_nm = np.zeros_like(matrix_nn)
    for within in (np.ix_(*[shell_n == shell] * 2) for shell in range(count)):
        vector_ms = np.linalg.eigh(matrix_nn[within])[1]
        order_m = scipy.optimize.linear_sum_assignment(abs(vector_ms) ** 2, maximize=True)[1]
        mixing_nm[within] = vector_ms[:, order_m].T
    return mixing_nm


def has_dissolved(pole: Any, weight: Any, binding: Any) -> Any:
    """Whether nothing is left that a spectrum would show as a line."""
    return (weight < LEAST_WEIGHT) | (-2 * pole.imag >= binding)


def _peak(chain: TwoSidedChain, binding: float) -> Array:
    """Energies about the peak of the state's spectrum, a hundredth of its binding off the axis."""
    peak = chain.diagonal_j[0].real
    for width in binding * np.array([0.1, 0.01]):
        z_f = peak + width * (np.linspace(-20, 20, 81) + 1j)
        peak = z_f[chain.green(z_f)[0].imag.argmin()].real
    return np.asarray(peak + width * (np.array([0, -3, 3, -9, 9]) + 1j))


def find_resonance(
    chain: TwoSidedChain, step: Callable[[], None], binding: float, tolerance: float, max_steps: int
) -> tuple[complex, float, float]:
    """The pole, the start's weight in it, and how far it still moves, in eV.

    It has converged when its shift has settled to `tolerance` of itself and its width to ten
    times that, twice running. For a state that has dissolved it is enough that its spectrum has.
    """
    pole, passed = complex(np.inf), 0
    while True:
        before, goal = chain.steps, min(chain.steps + stride(chain.steps), max_steps)
        while chain.steps < goal and not chain.ended:
            step()
        z_f = _peak(chain, binding)
        last, (pole, residue) = pole, chain.pole(z_f[0])
        moved, shift = abs(pole - last), abs(pole - chain.diagonal_j[0])
        has_settled = moved < tolerance * shift + NOISE
        has_settled &= abs((pole - last).imag) < 10 * tolerance * abs(pole.imag) + NOISE
        if has_dissolved(pole, abs(residue), binding):
            now_f, before_f = (chain.green(z_f, steps)[0] for steps in (None, before or 1))
            has_settled |= abs(now_f / before_f - 1).max() < 0.02
        passed = passed + 1 if has_settled else 0
        if passed == 2 or chain.ended:
            return pole, abs(residue), 0.0
        if chain.steps >= max_steps:
            return pole, abs(residue), moved
