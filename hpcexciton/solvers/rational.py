"""Few energies E_n that stand for all: 1/(z − E) ≈ Σ_n ℓ_n(E)/(z − E_n), for some z and any E.

The ℓ_n are rational functions with ℓ_n(E_m) = δ_nm and poles at a few of the z and their
conjugates. With R(E) = Π (E − E_n)/Π |E − pole|², the relative error is exactly R(E)/R(z). So
each new pole goes where |R(z)| is least, and each new node where |R(E)| is greatest.
"""

import numpy as np

from hpcexciton.arrays import Array


class Rational:
    """Chooses its nodes among the distinct energies `energy_t`, and is good at those."""

    def __init__(self, energy_t: Array) -> None:
        self.energy_t = energy_t
        self.nodes: list[int] = []
        self._poles: list[complex] = []
        # log |R|, less the factor that vanishes at a node. Products this long would overflow.
        self._log_t = np.zeros(len(energy_t))
        self._free_t = np.ones(len(energy_t), bool)
        # Two nodes more than the poles need make 1 and E exact, as methods C and D ask.
        for t in dict.fromkeys((0, len(energy_t) - 1)):
            self._add_node(t)

    def _add_node(self, t: int) -> None:
        self.nodes.append(t)
        self._free_t[t] = False
        apart_t = np.abs(self.energy_t - self.energy_t[t])
        apart_t[t] = 1
        self._log_t += np.log(apart_t)

    def refine(self, z_f: Array, accuracy: float, most: int) -> float:
        """Add nodes until these z are within `accuracy`, or there are `most`. Returns the error."""

        def log_apart(points: Array, other: complex) -> Array:
            return np.log(np.maximum(np.abs(points - other), 1e-300))

        def log_pole(points: Array, pole: complex) -> Array:
            return log_apart(points, pole) + log_apart(points, pole.conjugate())

        log_f = np.zeros(len(z_f)) + sum(log_apart(z_f, self.energy_t[t]) for t in self.nodes)
        log_f -= sum(log_pole(z_f, pole) for pole in self._poles)
        while self._free_t.any() and len(z_f):
            error = np.exp(min(self._log_t[self._free_t].max() - log_f.min(), 0))
            if error <= accuracy or len(self.nodes) >= most:
                return float(error)
            self._poles.append(pole := complex(z_f[log_f.argmin()]))
            self._log_t -= log_pole(self.energy_t, pole)
            log_f -= log_pole(z_f, pole)
            # The pole's own factor goes back in, half for each of its two nodes.
            distance_t = log_apart(self.energy_t, pole)
            for height_t in (distance_t, 0)[: self._free_t.sum()]:
                t = int(np.where(self._free_t, self._log_t + height_t, -np.inf).argmax())
                self._add_node(t)
                log_f += log_apart(z_f, self.energy_t[t])
        return 0.0

    def functions(self) -> Array:
        """ℓ_n(E_t) = R(E_t)/R′(E_n)(E_t − E_n), as (t, n)."""
        if not self._free_t.any():
            return np.eye(len(self.energy_t))[:, self.nodes]
        node_n = self.energy_t[self.nodes]
        above_t = len(node_n) - np.searchsorted(np.sort(node_n), self.energy_t, "right")
        sign_t = 1.0 - 2 * (above_t % 2)
        value_tn = np.zeros((len(self.energy_t), len(node_n)))
        free = self._free_t
        ratio_tn = np.exp(self._log_t[free, None] - self._log_t[self.nodes])
        ratio_tn *= sign_t[free, None] * sign_t[self.nodes]
        value_tn[free] = ratio_tn / (self.energy_t[free, None] - node_n)
        value_tn[self.nodes, np.arange(len(node_n))] = 1
        return value_tn
