"""A result that commit 530fa78 wrote, with two axes and C′. It is never written again."""

import csv

import numpy as np
import pytest

import hpcexciton
from hpcexciton.cli.main import main
from tests.helpers import ROOT, difference

FIXTURE = ROOT / "tests/data/format-1-two-axes.h5"
QUICK = {"solver.error_estimates": False}


@pytest.fixture(scope="module")
def released():
    return hpcexciton.load(FIXTURE)


def test_its_input_gives_the_same_results_today(released):
    today = hpcexciton.run(released.input, overrides=QUICK)
    assert len(released.spectra()) == 24
    assert today.spectra() == released.spectra()
    assert difference(today, released) < 1e-6
    for name in ("energy", "binding_energy", "strength", "radius"):
        assert today[f"/excitons/{name}"] == pytest.approx(released[f"/excitons/{name}"], rel=1e-5)


def test_its_basis_gives_its_own_spectra_and_new_ones(released):
    assert difference(hpcexciton.respond(FIXTURE, {}), released) < 1e-10
    changes = {"response.processes": ["rectification", "shg"], "response.broadening": 0.5}
    today = hpcexciton.run(released.input, overrides=changes | QUICK)
    assert difference(hpcexciton.respond(FIXTURE, changes), today) < 1e-6


def test_it_is_summarised_and_exported(released, tmp_path, capsys):
    assert main(["info", str(FIXTURE)]) == 0
    assert f"{released.exciton_energy[0]:.3f}"[:-1] in capsys.readouterr().out
    assert main(["export", str(FIXTURE), "-o", str(tmp_path / "out.csv")]) == 0
    with (tmp_path / "out.csv").open() as file:
        column = [float(row["shg Cprime yxy Im sigma [S m/V]"]) for row in csv.DictReader(file)]
    assert np.array_equal(column, released["/response/shg/Cprime/yxy"].imag)
