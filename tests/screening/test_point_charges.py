import numpy as np
import pytest

from hpcexciton.planning.job import load_job
from hpcexciton.screening.point_charges import attraction
from tests.helpers import site_model, tables
from tests.oracles.crystals import COULOMB, STRAINED


def test_heights_weaken_the_attraction():
    job = load_job(tables(site_model(STRAINED, heights=[0, 3]), 4, interaction_potential="coulomb"))
    apart = np.hypot(3, np.linalg.norm(STRAINED.positions[1] @ STRAINED.lattice))
    found_ehr = attraction(job.potential, job.mesh, job.model.sites_sa, np.zeros((1, 2)))
    assert found_ehr[0, 1, 0] == pytest.approx(COULOMB / apart)
