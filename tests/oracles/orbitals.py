"""Sheets and bulk crystals of any number of orbitals, as plain arrays."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

import hpcexciton
from tests.oracles.crystals import E2_OVER_HBAR


@dataclass
class Orbitals:
    lattice: np.ndarray  # two or three vectors, each with x, y and z
    sites: np.ndarray  # Cartesian
    hoppings: dict  # [R][g, h] is ⟨g,0|H|h,R⟩, for R and for −R
    occupied: int

    @property
    def dimension(self):
        return len(self.lattice)

    @property
    def volume(self):
        return abs(np.linalg.det(self.lattice[:, : self.dimension]))

    def table(self):
        """The [model] table."""
        d = self.dimension
        cell = self.lattice[:, :d]
        heights = self.sites[:, 2] if d == 2 else None
        positions = self.sites[:, :d] @ np.linalg.inv(cell)
        return hpcexciton.tight_binding(
            cell, positions, self.hoppings, self.occupied, heights=heights
        )

    def moved(self, by):
        return replace(self, sites=self.sites + by)

    def stacked(self, third):
        """Uncoupled copies of a sheet, as a bulk crystal."""
        hoppings = {(*cell, 0): block for cell, block in self.hoppings.items()}
        return replace(self, lattice=np.r_[self.lattice, [third]], hoppings=hoppings)

    def gated(self, field):
        home = (0,) * self.dimension
        raised = self.hoppings[home] + field * np.diag(self.sites[:, 2])
        return replace(self, hoppings=self.hoppings | {home: raised})

    def on_mesh(self, shape):
        """H(k + κ), or its slope along an axis, as a function of κ. It gives (*shape, g, h)."""
        cells, blocks = np.array(list(self.hoppings)), np.array(list(self.hoppings.values()))
        bonds = (cells @ self.lattice)[:, None, None] + self.sites - self.sites[:, None]
        phases = np.exp(2j * np.pi * (np.moveaxis(np.indices(shape), 0, -1) / shape) @ cells.T)

        def hamiltonian(kappa=(0, 0, 0), axis=None):
            factor = 1 if axis is None else 1j * bonds[..., axis]
            return np.tensordot(phases, factor * blocks * np.exp(1j * bonds @ kappa), axes=1)

        return hamiltonian

    def attraction(self, shape, potential):
        """V between orbital g in cell R and orbital h at home, (*R, g, h)."""
        cells = np.moveaxis(np.indices(shape), 0, -1)[..., None, None, :]
        apart = cells @ self.lattice + self.sites[:, None] - self.sites
        images = np.array(list(product((-1, 0, 1, 2), repeat=len(shape))))
        shifts = (images * shape) @ self.lattice
        distance = np.min([np.linalg.norm(apart - shift, axis=-1) for shift in shifts], axis=0)
        shortest = np.sort(np.linalg.norm(images @ self.lattice, axis=1))[1]
        return potential(np.where(distance < 0.7, shortest, distance))

    def bands(self, shape):
        """The energies (k, n), the states (k, g, n), and the dipoles (axis, k, c, v)."""
        hamiltonian, count, v = self.on_mesh(shape), len(self.sites), self.occupied
        energy, states = np.linalg.eigh(hamiltonian().reshape(-1, count, count))
        slopes = np.array([hamiltonian(axis=a).reshape(states.shape) for a in range(3)])
        velocity = states[:, :, v:].conj().swapaxes(1, 2) @ slopes @ states[:, :, :v]
        return energy, states, velocity / (1j * (energy[:, v:, None] - energy[:, None, :v]))

    def pair_hamiltonian(self, shape, potential, momentum=(0, 0, 0)):
        """ε_c(k + Q) − ε_v(k) + W as a dense matrix over (k, c, v)."""
        hamiltonian, count, v = self.on_mesh(shape), len(self.sites), self.occupied
        (low, hole), (high, electron) = (
            np.linalg.eigh(hamiltonian(at).reshape(-1, count, count))
            for at in ((0, 0, 0), momentum)
        )
        cells = np.indices(shape).reshape(len(shape), -1).T
        waves = np.exp(2j * np.pi * cells @ (cells / shape).T) / np.sqrt(len(cells))
        pairs = np.einsum("rk,kgc,khv->rghkcv", waves, electron[..., v:], hole[..., :v].conj())
        pairs = pairs.reshape(len(cells) * count**2, -1)
        attraction = pairs.conj().T * self.attraction(shape, potential).ravel() @ pairs
        return np.diag((high[:, v:, None] - low[:, None, :v]).ravel()) - attraction

    def unit(self, shape, order):
        """From sums over the mesh, in eV and Å, to a conductivity of both spins in SI."""
        length = 1e-10 ** (order + 1 - self.dimension)
        return 2 * E2_OVER_HBAR * length / (self.volume * np.prod(shape))

    def kubo(self, shape, z):
        """σ_ab(z) of independent particles."""
        energy, _, x = self.bands(shape)
        gap = (energy[:, self.occupied :, None] - energy[:, None, : self.occupied]).ravel()
        both = x.reshape(3, 1, -1).conj() * x.reshape(1, 3, -1)
        poles = both @ (1 / (z - gap[:, None])) - both.conj() @ (1 / (z + gap[:, None]))
        return self.unit(shape, 1) * 1j * z * poles


def joined(onsite, terms):
    """The blocks of H from the energies and from hops (R, g, h, value), with their adjoints."""
    home = (0,) * len(terms[0][0])
    blocks = {home: np.diag(onsite).astype(complex)}
    for cell, g, h, value in terms:
        for key, i, j, part in (
            (cell, g, h, value),
            (tuple(-n for n in cell), h, g, np.conj(value)),
        ):
            blocks.setdefault(key, np.zeros_like(blocks[home]))[i, j] += part
    return blocks


def zincblende():
    lattice = 1.8 * (1 - np.eye(3))
    cells = [(0, 0, 0), (-1, 0, 0), (0, -1, 0), (0, 0, -1)]
    hoppings = joined([4.0, -4.0], [(cell, 0, 1, -1.5) for cell in cells])
    return Orbitals(lattice, np.array([[0, 0, 0], [0.25] * 3]) @ lattice, hoppings, 1)


def triclinic(dimension=3, magnetic=False):
    """Two full and two empty bands with no symmetry but time reversal, and that only if asked."""
    random = np.random.default_rng(3)
    lattice = np.array([[3.1, 0.2, 0.0], [0.9, 3.4, 0.0], [-0.7, 1.1, 3.8]])[:dimension]
    sites = np.array([[0, 0, 0], [1.3, 0.4, 0.9], [0.5, 1.9, 1.6], [2.1, 1.6, -0.6]])
    cells = [(0,) * dimension, *map(tuple, -np.eye(dimension, dtype=int))]
    terms = [
        (
            cell,
            g,
            h,
            random.uniform(-1, 1, 2) @ [1, 0.5j * magnetic] * (0.9 if (g + h) % 2 else 0.2),
        )
        for cell, g, h in product(cells, range(4), range(4))
        if any(cell) or g < h
    ]
    return Orbitals(lattice, sites, joined([3.6, -3.4, 4.3, -4.1], terms), 2)
