"""H and X in a magnetic field, on a pair's amplitudes φ between Wannier functions:

Hφ = h_c ⋆ φ − φ ⋆ h_v − U_c† ⋆ [V (U_c ⋆ φ ⋆ U_v†)] ⋆ U_v
Xφ = Rφ + r_c ⋆ φ − φ ⋆ r_v
"""

from dataclasses import field, replace
from functools import partial

import numpy as np

from hpcexciton.arrays import AXES, Array
from hpcexciton.bse.bands import Bands
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.fields.pairs import Block, BrightBlocks, Pairs
from hpcexciton.fields.sectors import Sector
from hpcexciton.fields.star import Cells, Side, dagger, star
from hpcexciton.native.elementwise import scale
from hpcexciton.parallel.team import Team
from hpcexciton.screening.exchange import exchange_modes
from hpcexciton.screening.point_charges import attraction
from hpcexciton.screening.potential import Potential


class MagneticBands(Bands):
    """The bands of no field, as coordinates, with the dipoles of the ground state in the field."""

    dipole_acvk: Array = field(kw_only=True)

    def dipole_cvk(self, axis: int) -> Array:
        return self.dipole_acvk[axis]


def with_dipoles(pairs: Pairs) -> MagneticBands:
    bands = pairs.bands
    dipole_acvk = np.array(
        [
            pairs.from_ground_state([sector.position_annji[a] for sector in pairs.sectors])
            for a in range(bands.axis_count)
        ]
    )
    return MagneticBands(
        bands.model, bands.kpoints, bands.window, bands.solution, dipole_acvk=dipole_acvk
    )


class _Terms:
    """H less `middle`, on one block."""

    def __init__(self, pairs: Pairs, middle: float, potential: Potential | None) -> None:
        self._cells, model = pairs.cells, pairs.model
        top = pairs.bands.kpoints.team.max(
            pairs.bands.solution.energy_kn[:, model.occupied - 1].max(initial=-np.inf)
        )
        # Both are counted from near their own bands, which saves digits.
        self._electron = pairs.products(
            Side.LEFT,
            lambda s: _plus(s.energy_nnji[s.c, s.c], model.scissor - middle - top),
            lambda s: s.energy_reach,
        )
        self._hole = pairs.products(
            Side.RIGHT, lambda s: _plus(s.energy_nnji[s.v, s.v], -top), lambda s: s.energy_reach
        )
        self._attraction: dict[Block, Array] = {}
        if potential is None:
            return
        self._out = (
            pairs.products(Side.LEFT, lambda s: s.frame_gnji[:, s.c]),
            pairs.products(Side.RIGHT, lambda s: dagger(s.frame_gnji[:, s.v])),
        )
        self._back = (
            pairs.products(Side.LEFT, lambda s: dagger(s.frame_gnji[:, s.c])),
            pairs.products(Side.RIGHT, lambda s: s.frame_gnji[:, s.v]),
        )
        index_dji, mesh = self._cells.index_dji, pairs.bands.kpoints.mesh
        potential_ehr = attraction(potential, mesh, model.sites_sa, index_dji.reshape(2, -1).T)
        potential_ehji = potential_ehr.reshape(*potential_ehr.shape[:2], *index_dji.shape[1:])
        for e, h in pairs.blocks(bright=False):
            sites = np.ix_(pairs.sectors[e].orbital_g, pairs.sectors[h].orbital_g)
            self._attraction[e, h] = potential_ehji[sites].astype(np.finfo(pairs.dtype).dtype)

    def __call__(self, block: Block, phi_cvji: Array) -> Array:
        image_cvji = self._electron[block[0]](phi_cvji)
        image_cvji -= self._hole[block[1]](phi_cvji)
        if self._attraction:
            # The side with more bands goes first, while the other is still small.
            first, last = (0, 1) if phi_cvji.shape[0] >= phi_cvji.shape[1] else (1, 0)
            inner = self._out[last][block[last]]
            half_xxji = self._out[first][block[first]](phi_cvji)
            pair_ehji = inner.in_gauge(half_xxji * self._cells.landau[inner.side])
            scale(pair_ehji, self._attraction[block])
            half_xxji = self._back[last][block[last]].in_gauge(pair_ehji)
            half_xxji *= self._cells.landau[-inner.side]
            image_cvji -= self._back[first][block[first]](half_xxji)
        return image_cvji[None]


def _plus(symbol_nnji: Array, shift: float) -> Array:
    shifted_nnji = symbol_nnji.copy()
    shifted_nnji[:, :, 0, 0] += shift * np.eye(len(symbol_nnji))
    return shifted_nnji


class MagneticHamiltonian(Hamiltonian, kw_only=True):
    """`transition_cvk` is that of no field, and serves only to precondition."""

    pairs: Pairs
    terms: _Terms
    middle: float  # of the transitions, which is added in double precision
    blocks: list[Block]

    def for_light(self) -> "MagneticHamiltonian":
        """On the blocks that light reaches, with vectors that hold only those."""
        if self.blocks == (bright := self.pairs.blocks(bright=True)):
            return self
        fold, exchange_xp = BrightBlocks(self.pairs), self.exchange_xq
        exchange_xq = None if exchange_xp is None else fold.fold(exchange_xp)
        return replace(self, blocks=bright, fold=fold, exchange_xq=exchange_xq)

    def on_folded(self, folded_q: Array) -> Array:
        psi_p = self.fold.unfold(folded_q)
        image_q = self.middle * folded_q
        image_q += self.fold.fold(self.pairs.through(psi_p, self.blocks, self.terms, 1)[0])
        if self.exchange_xq is not None:
            image_q += self.kpoints.team.overlaps(self.exchange_xq, folded_q) @ self.exchange_xq
        return image_q


def assemble_in_field(
    pairs: Pairs, potential: Potential | None, exchange: Potential | None
) -> MagneticHamiltonian:
    bands, team = pairs.bands, pairs.bands.kpoints.team
    middle = (bands.gaps()[0] + team.max(bands.transition_cvk.max(initial=0))) / 2
    return MagneticHamiltonian(
        bands.kpoints,
        bands.transition_cvk,
        exchange_xq=None if exchange is None else _exchange_factors(pairs, exchange),
        pairs=pairs,
        terms=_Terms(pairs, middle, potential),
        middle=middle,
        blocks=pairs.blocks(bright=False),
    )


def _exchange_factors(pairs: Pairs, potential: Potential) -> Array:
    """Each mode of the charge within the cell, on the ground state."""
    model, kpoints = pairs.model, pairs.bands.kpoints
    mode_gx = exchange_modes(potential, model.lattice, model.sites_sa, np.zeros(2))
    size_x = np.linalg.norm(mode_gx, axis=0)
    mode_gx = mode_gx[:, size_x >= 1e-6 * size_x.max()]

    def between(sector: Sector) -> list[Array]:
        frame_gnji, own_gx = sector.frame_gnji, mode_gx[sector.orbital_g]
        cells = Cells(Team(), frame_gnji.shape[2:], pairs.cells.flux)
        charged = [own_g[:, None, None, None] * frame_gnji for own_g in own_gx.T]
        found_nxji = star(cells, dagger(frame_gnji), np.concatenate(charged, axis=1))
        return np.split(found_nxji, len(charged), axis=1)

    symbols_sx = kpoints.team.side_by_side(*(partial(between, one) for one in pairs.sectors))
    factor_xp = np.array(
        [pairs.from_ground_state(s).ravel() for s in zip(*symbols_sx, strict=True)]
    )
    return factor_xp * np.sqrt(model.spin_factor / kpoints.mesh.supercell.volume)


class MagneticPosition:
    """X along some axes, on the given blocks. It serves as `Position` and as `Observables`."""

    together = 1

    def __init__(self, pairs: Pairs, bands: Bands, axes: str, bright: bool) -> None:
        self.bands, self.axes, self.dtype = bands, axes, pairs.dtype
        self.names = ["X" + axis for axis in axes]
        self._pairs, self._blocks = pairs, pairs.blocks(bright)
        a = [AXES.index(axis) for axis in axes]
        cell_aji = np.tensordot(
            np.eye(3, 2) @ pairs.model.lattice.vectors_da.T, pairs.cells.index_dji, 1
        )
        self._cell_a11ji = cell_aji[a, None, None].astype(np.finfo(self.dtype).dtype)
        self._electron = pairs.products(
            Side.LEFT, lambda s: np.concatenate(s.position_annji[a, s.c, s.c], axis=0)
        )
        self._hole = pairs.products(
            Side.RIGHT, lambda s: np.concatenate(s.position_annji[a, s.v, s.v], axis=1)
        )

    def _act(self, block: Block, phi_cvji: Array) -> Array:
        image_acvji: Array = self._cell_a11ji * phi_cvji
        image_acvji += self._electron[block[0]](phi_cvji).reshape(image_acvji.shape)
        image_acvji -= np.stack(np.split(self._hole[block[1]](phi_cvji), len(self.axes), axis=1))
        return image_acvji

    def __call__(self, psi_np: Array, even_under: None = None) -> Array:
        """X_a ψ_n for each axis and vector, (a, n, p). The field leaves no time reversal."""
        result_anp = np.empty((len(self.axes), *psi_np.shape), self.dtype)
        for n, psi_p in enumerate(psi_np):
            result_anp[:, n] = self._pairs.through(psi_p, self._blocks, self._act, len(self.axes))
        return result_anp
