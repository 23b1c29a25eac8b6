"""The `hpcexciton` command as a process of its own."""

import atexit
import os
import sys
from typing import NoReturn

from hpcexciton.cli.main import main


def command() -> NoReturn:
    status = 1

    @atexit.register  # first, so that it runs last
    def _leave() -> None:
        """Python would now free its modules one by one, for a twentieth of a small job's time.
        PETSc ends only after that, and so needs it."""
        if status == 0 and "petsc4py" not in sys.modules:
            if (mpi := sys.modules.get("mpi4py.MPI")) and not mpi.Is_finalized():
                mpi.Finalize()
            os._exit(0)

    status = main()
    sys.exit(status)
