"""The whole calculation: model → bands → operators → exciton basis → tensors → record."""

from hpcexciton.analysis import diagnostics
from hpcexciton.analysis.excitons import describe_excitons
from hpcexciton.bse.hamiltonian import Hamiltonian
from hpcexciton.planning.cost import Plan
from hpcexciton.stages import Stages
from hpcexciton.storage.record import Record


def compute(stages: Stages, plan: Plan) -> Record:
    job, settings = stages.job, stages.job.settings
    bands = stages.bands()

    if job.dense:
        states, response = stages.dense(bands)
    else:
        hamiltonian = stages.hamiltonian(bands, plan.factorisation)
        states = stages.lowest(bands, hamiltonian)
        response = stages.lanczos(bands, hamiltonian, "response")
        del hamiltonian  # frees the kernel
    responses = {"response": response}

    if settings.response.independent_particles:
        if job.potential is not None:
            free = Hamiltonian(stages.slab, bands.transition_cvk)
            response = stages.lanczos(bands, free, "independent")
        responses["independent_particles"] = response

    with stages.timed("analysis"):
        record = Record(settings, job.model.lattice, job.notes)
        record.add_bands(bands, plan.survey)
        record.add_spectra(job.request, responses)
        if job.stores_basis:
            record.add_bases(responses, stages.sheet(bands))
        if states is not None:
            record.fields |= describe_excitons(bands, states, settings, record.value("bands/gap"))
            diagnostics.check_excitons(record, states.residual)
        diagnostics.check_bands(record, bands, plan.survey)
        diagnostics.check_kernel(record, plan.factorisation)
        diagnostics.check_spectra(record, job.request, responses)
    return record
