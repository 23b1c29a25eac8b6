"""A job's spectra, quickly and roughly, for comparing one mesh or band window with another."""

from collections.abc import Callable

import numpy as np

from hpcexciton.bse.bands import Bands
from hpcexciton.bse.factors import Factorisation
from hpcexciton.bse.hamiltonian import assemble
from hpcexciton.bse.operators import Observables, on_ground_state
from hpcexciton.planning.job import Job
from hpcexciton.response.processes import Request, Spectra, spectra
from hpcexciton.solvers.convergence import converge
from hpcexciton.solvers.free import free_basis
from hpcexciton.solvers.lanczos import Focus, Lanczos

TOLERANCE = 0.015
MOST_STEPS = 3000


def rough_spectra(
    job: Job,
    bands: Bands,
    request: Request,
    factorisation: Factorisation | None,
    advance: Callable[[float], None],
    lowered: float = 0.0,
) -> Spectra:
    """For a request by one method, on the mesh and in the window of `bands`. Collective.

    With no factorisation the particles are free, and their transitions are `lowered` by so much.
    """
    kind, slab, order = (
        "X" if "B" in request.methods else "P",
        bands.slab,
        job.settings.response.derivative_order,
    )
    start, observables = on_ground_state(bands, kind, request.axes), None
    dtype = np.complex64 if request.broadening > 1e-4 else np.complex128
    if request.nonlinear:
        observables = Observables(bands, kind, request.axes, order, dtype)
    if factorisation is None:
        energy_p = bands.transition_cvk.ravel() - lowered
        basis, _ = free_basis(
            slab.team, energy_p, start, observables, request, 2 * TOLERANCE, MOST_STEPS, advance
        )
        return spectra(basis, request, bands.crystal())
    channels = factorisation.channels(slab, bands.conduction, bands.valence)
    hamiltonian = assemble(bands, channels, job.exchange_potential, dtype)
    del channels
    lanczos = Lanczos(hamiltonian, start, observables, Focus(request, TOLERANCE / 30))
    return converge(lanczos, request, bands.crystal(), TOLERANCE, MOST_STEPS, advance)[1].spectra
