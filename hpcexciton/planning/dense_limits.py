"""What the eigensolvers' libraries need of memory, and the sizes that they can count.

`local` is the most pairs that any one rank holds.
"""

from importlib.util import find_spec

from hpcexciton.errors import RunError
from hpcexciton.parallel.resources import MEGABYTE

MOST_ELEMENTS = 2**31 - 1  # of one rank's block: PETSc, ScaLAPACK and MPI count with a C int

# Fitted to peaks with SLEPc 3.18, for 1,200 to 2,001 pairs on 1 to 4 ranks.
SOLVING_SHARES = 7.0  # the four below, and ScaLAPACK's work space
SOLVED_SHARES = 4.0  # the matrix and the states, each in two copies
BUFFER_BYTES = 30 * MEGABYTE


def expects_scalapack() -> bool:
    """A guess that starts no MPI. `solvers.dense.obstacle` knows for sure."""
    return all(find_spec(name) for name in ("petsc4py", "slepc4py"))


def dense_bytes(pairs: int, ranks: int, local: int, scalapack: bool) -> float:
    """The most that any rank holds while the matrix is filled and diagonalised."""
    own = 16 * local * pairs
    filling = own + 2 * 16 * local**2
    if not scalapack:
        return max(filling, 2 * 16 * pairs**2) + BUFFER_BYTES  # rank 0's matrix and states
    share = 16 * ranks * (-(-pairs // ranks)) ** 2  # with its padding
    return max(filling, SOLVING_SHARES * share, SOLVED_SHARES * share + own) + BUFFER_BYTES


def require_countable(name: str, pairs: int, local: int, dense: bool, excitons: int) -> None:
    """Refuse the job of the input `name` if a rank's block of vectors would overflow an index."""
    if not (dense or excitons):
        return
    # Davidson's search space is set in `solvers.davidson`.
    columns = pairs if dense else min(pairs, 2 * excitons + 16)
    if pairs > MOST_ELEMENTS:
        fix = 'Use a smaller mesh.size, or solver.excitons = 0 with solver.method = "lanczos"'
    elif columns * local > MOST_ELEMENTS:
        other = 'solver.method = "lanczos"' if dense else "fewer solver.excitons"
        fix = f"Use at least {-(-pairs // (MOST_ELEMENTS // columns))} ranks, or {other}"
    else:
        return
    raise RunError(
        f"{name}: {columns:,} vectors of {pairs:,} pairs, with {local:,} on one rank, are more "
        f"than the eigensolver's libraries can count (2³¹). {fix}."
    )
