import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcexciton.bse.tiles import choose_tiling


def shares(tiling, rows):
    """Channels times rows on each rank."""
    group_r, work_r = np.array(tiling.group_r), []
    for group in range(tiling.groups):
        e, h = (sites.stop - sites.start for sites in tiling.tile(group))
        work_r += [
            e * h * len(part) for part in np.array_split(range(rows), (group_r == group).sum())
        ]
    return np.array(work_r)


@given(
    sites=st.tuples(*[st.integers(1, 30)] * 2), rows=st.integers(1, 99), ranks=st.integers(1, 200)
)
def test_every_channel_is_done_once(sites, rows, ranks):
    tiling, done_eh = choose_tiling(sites, (2, 3), rows, 50, ranks), np.zeros(sites)
    for group in set(tiling.group_r):
        done_eh[tiling.tile(group)] += 1
    assert (done_eh == 1).all() and len(tiling.group_r) == ranks


def test_more_ranks_than_rows_share_the_work_evenly():
    """All bands of an 11-orbital MoS₂ at 12², with time reversal and without."""
    for rows in (7, 12):
        work_r = shares(choose_tiling((11, 11), (4, 7), rows, 12, 32), rows)
        assert work_r.max() <= 1.5 * work_r.mean()
