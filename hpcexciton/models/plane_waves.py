"""A fixed set of plane waves, and the lowest states in it."""

import numpy as np

from hpcexciton.arrays import Array, grid_indices
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.lazy import scipy
from hpcexciton.units import HBAR2_OVER_M

_TIE = 1 + 1e-6  # images of k whose |k|² agree this well are equally near
_MOST_RESIDUAL = 5e-3  # eV. It lies in waves hundreds of eV up, so energies err by under 1e-6 eV.


class PlaneWaves:
    """H(G, G′) = (ħ²/2m)|k + G|² δ + V(G − G′), for at least `count` G in whole shells.

    A fixed set of G is not periodic in k, so each k is solved at its image in the first zone.
    A point on the zone's edge has several such images. It is solved in the union of their
    sets, which keeps the crystal's symmetry exactly.
    """

    def __init__(
        self, reciprocal: Lattice, form_factors: dict[tuple[int, int], complex], count: int
    ) -> None:
        self.reciprocal = reciprocal
        longest = np.linalg.norm(reciprocal.reduced.vectors_da[1])
        enough_gd = reciprocal.within(np.sqrt(count * reciprocal.volume / np.pi) + longest)
        self.reach = float(np.linalg.norm(reciprocal.cartesian(enough_gd[count - 1])))
        core_gd = reciprocal.within(self.reach * (1 + 1e-6))
        self.count = len(core_gd)

        # The core comes first. The rest is filled only on the zone's edge.
        neighbours_sd = np.r_[[[0, 0]], reciprocal.shortest_sd, -reciprocal.shortest_sd]
        every = (neighbours_sd[:, None] + core_gd).reshape(-1, 2).tolist()
        self._number = {index: g for g, index in enumerate(dict.fromkeys(map(tuple, every)))}
        self._index_gd = np.array(list(self._number))
        self.wave_ga = reciprocal.cartesian(self._index_gd)
        self._matches: dict[tuple[int, ...], tuple[Array, Array]] = {}
        self._subspaces: dict[int, Array] = {}
        self._potential_gg = np.zeros((len(self.wave_ga),) * 2, complex)
        for index, value in form_factors.items():
            lower_g, upper_g = self.matching(np.array(index))
            self._potential_gg[upper_g, lower_g] = value

    def matching(self, shift_d: Array) -> tuple[Array, Array]:
        """The positions of G, and of G + shift, wherever both are in the basis."""
        key = tuple(shift_d)
        if key not in self._matches:
            moved = (self._index_gd + shift_d).tolist()
            found_g = np.array([self._number.get(tuple(index), -1) for index in moved])
            self._matches[key] = np.flatnonzero(found_g >= 0), found_g[found_g >= 0]
        return self._matches[key]

    def in_first_zone(self, k_kd: Array) -> Array:
        """The Cartesian image of k to which the coefficients refer."""
        # The nudge settles ties on the edge in the same way, whatever the round-off.
        nudge_a = np.array([1.0, np.pi]) * 1e-11
        return self.reciprocal.nearest_image(self.reciprocal.cartesian(k_kd) + nudge_a) - nudge_a

    def _kinetic(self, k_ka: Array) -> Array:
        x_kg, y_kg = (k_ka[..., a, None] + self.wave_ga[:, a] for a in (0, 1))
        return HBAR2_OVER_M / 2 * (x_kg**2 + y_kg**2)

    def exactly(self, k_a: Array, count: int, on_edge: bool = False) -> tuple[Array, Array]:
        """The lowest energies and their coefficients at one Cartesian k."""
        kinetic_g, used_g = self._kinetic(k_a), np.arange(self.count)
        if on_edge:
            ties_g = np.flatnonzero(kinetic_g < kinetic_g[0] * _TIE)
            used_g = np.unique([self.matching(self._index_gd[g])[1][used_g] for g in ties_g])
        hamiltonian = self._potential_gg[np.ix_(used_g, used_g)] + np.diag(kinetic_g[used_g])
        energy_n, vectors_gn = scipy.linalg.eigh(hamiltonian, subset_by_index=(0, count - 1))
        coeff_ng = np.zeros((count, len(kinetic_g)), complex)
        coeff_ng[:, used_g] = vectors_gn.T
        return energy_n, coeff_ng

    def _subspace(self, count: int) -> Array:
        """A k-independent basis for the lowest bands, which is smaller than the plane waves'.

        The samples have the lattice's symmetry, so the basis has the crystal's.
        """
        if count not in self._subspaces:
            samples = Lattice(self.reciprocal.vectors_da / 6)
            zone_ka = self.in_first_zone(grid_indices((6, 6)) / 6)
            sample_kd = samples.within(1.2 * np.linalg.norm(zone_ka, axis=1).max())
            coeff_kng = np.array([self.exactly(k, count)[1] for k in samples.cartesian(sample_kd)])
            coeff_kng[:, -1] *= 1e-3  # only the energy of the last band is used
            _, weight_s, basis_sg = np.linalg.svd(np.concatenate(coeff_kng), full_matrices=False)
            self._subspaces[count] = basis_sg[weight_s > 1e-6 * weight_s[0]]
        return self._subspaces[count]

    def lowest(self, k_kd: Array, count: int) -> tuple[Array, Array]:
        """Solve in the subspace, and again exactly on the zone's edge or where that fell short.

        Of the last band only the energy is accurate, unless it is the highest there is.
        """
        k_ka, basis_sg = self.in_first_zone(k_kd), self._subspace(count)
        terms_tgg = [self._potential_gg + np.diag(self._kinetic(np.zeros(2)))]
        terms_tgg += [HBAR2_OVER_M * np.diag(wave_g) for wave_g in self.wave_ga.T]
        fixed_ss, along_x_ss, along_y_ss = basis_sg.conj() @ np.array(terms_tgg) @ basis_sg.T
        energy_kn = np.empty((len(k_kd), count))
        reduced_kns = np.empty((len(k_kd), count, len(basis_sg)), complex)
        for k, (x, y) in enumerate(k_ka):
            hamiltonian_ss = fixed_ss + x * along_x_ss + y * along_y_ss
            energy_s, vectors_sn, *_ = scipy.linalg.lapack.zheevr(
                hamiltonian_ss, range="I", iu=count
            )
            energy_kn[k], reduced_kns[k] = energy_s[:count], vectors_sn.T
        kinetic_kg = self._kinetic(k_ka)
        energy_kn += kinetic_kg[:, :1]
        coeff_kng = np.tensordot(reduced_kns, basis_sg, axes=1)

        residual_kng = np.tensordot(coeff_kng, self._potential_gg.T, axes=1)
        residual_kng += (kinetic_kg[:, None] - energy_kn[:, :, None]) * coeff_kng
        checked_kng = residual_kng[:, : count - (count < self.count), : self.count]
        good_k = np.linalg.norm(checked_kng, axis=2).max(axis=1) < _MOST_RESIDUAL
        edge_k = (kinetic_kg < kinetic_kg[:, :1] * _TIE).sum(axis=1) > 1
        for k in np.flatnonzero(edge_k | ~good_k):
            energy_kn[k], coeff_kng[k] = self.exactly(k_ka[k], count, edge_k[k])
        return energy_kn, coeff_kng
