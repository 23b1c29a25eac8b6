"""The Bethe-Salpeter Hamiltonian as a matrix, element by element."""

from collections.abc import Iterator

import numpy as np

from hpcexciton.arrays import Array, batches
from hpcexciton.bse.bands import Bands
from hpcexciton.crystal.potential import Potential
from hpcexciton.parallel.team import Team


def fill_rows(
    rows_pp: Array, bands: Bands, potential: Potential | None, exchange_xp: Array | None
) -> Iterator[float]:
    """Write this rank's rows of H, and yield the fraction done.

    Columns follow the ranks' own orders, one after another. Each rank's states visit the
    others in turn, so no rank holds the states of the whole mesh.
    """
    team, (count_c, count_v, count_k) = bands.slab.team, bands.shape
    blocks_r = [rows_pp[:, span] for span in team.spans(len(rows_pp))]
    block = None if potential is None else bands.model.direct(bands.slab.mesh, potential)
    longest = int(team.max(count_k))
    # H = A + A†, where A is the upper triangle of each block, in steps that all ranks share.
    step = min(2**17 // ((count_c * count_v) ** 2 * longest), longest // 16)
    rows_pp[...] = 0
    for rank, block_pp in enumerate(blocks_r):
        states, theirs_xp = team.broadcast((bands.states, exchange_xp), rank)
        block_cvkcvl = block_pp.reshape(*bands.shape, count_c, count_v, len(states.k_kd))
        for part in batches(min(count_k, len(states.k_kd)) if block else 0, step):
            assert block is not None
            onwards = slice(part.start, None)
            left = bands.conduction.select(part), bands.valence.select(part)
            right = states.select(onwards, bands.window.c), states.select(onwards, bands.window.v)
            block_cvkcvl[:, :, part, :, :, onwards] = -block(left, right)
            block_cvkcvl[:, :, part, :, :, part] /= 2
        if exchange_xp is not None and theirs_xp is not None:
            block_pp += exchange_xp.T @ (theirs_xp.conj() / 2)
        yield (rank + 1) / team.size
    _add_adjoint(blocks_r, team)
    diagonal_p = np.arange(len(rows_pp))
    blocks_r[team.rank][diagonal_p, diagonal_p] += bands.transition_cvk.ravel()


def _add_adjoint(blocks_r: list[Array], team: Team) -> None:
    """In each round the ranks pair off, and swap the blocks that they have for each other."""
    for turn in range(team.size):
        partner = (turn - team.rank) % team.size
        mine_pp = blocks_r[partner]
        theirs_pp = np.empty(mine_pp.shape, complex)
        count_r = mine_pp.size * (np.arange(team.size) == partner)
        team.exchange(np.conjugate(mine_pp.T, order="C"), count_r, theirs_pp, count_r)
        mine_pp += theirs_pp
