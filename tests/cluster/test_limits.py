"""The memory and the index range of the eigensolvers."""

import pytest

from hpcexciton.errors import RunError
from hpcexciton.planning.dense_limits import require_countable
from tests.helpers import finish, launch


@pytest.mark.parametrize(("pairs", "dense"), [(216**2, True), (1008**2, False)])
def test_a_block_that_overflows_is_refused_with_the_ranks_that_would_do(pairs, dense):
    with pytest.raises(RunError, match=r"job\.toml.*at least 2 ranks"):
        require_countable("job.toml", pairs, pairs, dense, 1100)
    require_countable("job.toml", pairs, pairs // 2, dense, 1100)


def test_too_many_pairs_are_refused_only_if_an_eigensolver_is_needed():
    require_countable("job.toml", 2**31, 2**20, False, 0)
    with pytest.raises(RunError, match="excitons = 0"):
        require_countable("job.toml", 2**31, 2**20, False, 1)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["slepc", "fallback"])
def test_the_dense_estimate_meets_the_peak_with_uneven_rows(solver):
    done = finish(launch("-m", "tests.cluster.on_ranks", "dense_memory", solver, ranks=3))
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1, abs=0.3)
