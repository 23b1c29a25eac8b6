"""Each recipe of docs/architecture.md, followed from outside the package."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import hpcexciton
from hpcexciton.bse.factors import PointCharges, factorise
from hpcexciton.building import given
from hpcexciton.cli.main import main
from hpcexciton.crystal.lattice import Lattice
from hpcexciton.formats.operators import CellOperator
from hpcexciton.formats.reading import Reading
from hpcexciton.input.model_tables import KINDS, FileTable, ModelTable
from hpcexciton.input.presets import PRESETS, Preset
from hpcexciton.models.protocol import Model
from hpcexciton.models.sites import SiteModel
from hpcexciton.response.processes import PROCESSES, Process
from hpcexciton.routes import choose
from hpcexciton.routes.dense import Dense
from tests.helpers import compute, difference, error, site_model, tables, write_input
from tests.oracles.crystals import STRAINED

WHOLE = {"solver_excitons": 2, "solver_error_estimates": True, "solver_symmetry": "exact"}
MESH = [6, 5]


@pytest.fixture(scope="module")
def expected():
    return compute(site_model(STRAINED), MESH, **WHOLE)


def assert_same(results, expected):
    assert difference(results, expected) < 2e-3
    assert error(results.exciton_energy, expected.exciton_energy) < 1e-5


@pytest.mark.parametrize("method", ["lanczos", "dense"])
def test_a_process_of_two_frequencies(method, monkeypatch, tmp_path):
    new = Process("difference-frequency generation", lambda z, pump: -pump.conj())
    monkeypatch.setitem(PROCESSES, "difference", new)
    model, pump = site_model(STRAINED), np.array([0.3, 0.8])
    more = {"solver_method": method, "response_methods": "B", "solver_error_estimates": True}
    job = tables(model, MESH, response_processes="difference", response_pump_energy=pump, **more)
    found = hpcexciton.run(job, output=tmp_path / "new.h5")
    known = compute(
        model, MESH, response_processes="sum-frequency", response_pump_energy=-pump, **more
    )
    assert error(found.susceptibility("difference"), known.susceptibility("sum-frequency")) < 2e-3
    monkeypatch.chdir(tmp_path)
    assert main(["plot", "new.h5"]) == main(["export", "new.h5"]) == 0
    assert any("difference" in path.read_text() for path in tmp_path.glob("*.csv"))


def test_a_preset(monkeypatch, expected):
    preset = Preset("a strained honeycomb", lambda: site_model(STRAINED), {})
    monkeypatch.setitem(PRESETS, "strained", preset)
    assert_same(compute({"preset": "strained"}, MESH, **WHOLE), expected)


def test_a_file_format(monkeypatch, tmp_path, capsys, expected):
    def read(table):
        content = json.loads(table.paths[0].read_text())
        hamiltonian = CellOperator(*map(np.array, zip(*content["hoppings"], strict=True)))
        cell_da = np.pad(STRAINED.lattice, (0, 1)) + np.diag([0, 0, 20.0])
        centre_ga = np.pad(STRAINED.positions, ((0, 0), (0, 1))) @ cell_da
        return Reading(table.path, cell_da, hamiltonian, centre_ga, periodic_d=np.arange(3) < 2)

    def main_file(path, head):
        return path if head.startswith(b'{"hoppings"') else None

    module = SimpleNamespace(read=read, main_file=main_file)
    monkeypatch.setitem(sys.modules, "hpcexciton.formats.json", module)
    monkeypatch.setitem(KINDS, "json", FileTable)
    path = tmp_path / "crystal.json"
    blocks = [[[*cell, 0], block.real.tolist()] for cell, block in STRAINED.hoppings.items()]
    path.write_text(json.dumps({"hoppings": blocks}))
    model = {"kind": "json", "path": str(path), "occupied": 1}
    assert_same(compute(model, MESH, **WHOLE), expected)
    assert main(["init", str(path)]) == 0
    assert 'kind = "json"' in capsys.readouterr().out


class Opaque(Model):
    """Gives only what the protocol asks for, and shows no orbitals."""

    occupied, spin_factor, scissor, band_count = 1, 2, 0.0, 2

    def __init__(self):
        self.lattice, self.notes = Lattice(STRAINED.lattice), []
        site_ga = np.pad(STRAINED.positions @ STRAINED.lattice, ((0, 0), (0, 1)))
        cells, blocks = map(np.array, zip(*STRAINED.hoppings.items(), strict=True))
        self.inner = inner = SiteModel(self.lattice, 1, 2, site_ga, cells, blocks)
        for name in ("energies", "solve", "overlap", "amplitudes", "spin_up", "direct", "exchange"):
            setattr(self, name, getattr(inner, name))

    @property
    def sites_sa(self):
        return self.inner.sites_sa


@pytest.mark.parametrize("method", ["lanczos", "dense"])
def test_a_model(method, monkeypatch, tmp_path, expected):
    class Registered(Opaque):
        pass

    factorise.register(Registered, lambda model, *more: PointCharges(model.inner, more[2]))
    monkeypatch.setitem(KINDS, "opaque", ModelTable)
    monkeypatch.setitem(given.READ, "opaque", lambda table, source: Registered())
    job = tables({"kind": "opaque"}, MESH, solver_method=method, **WHOLE)
    assert_same(hpcexciton.run(job, output=tmp_path / "out.h5"), expected)
    assert main(["check", str(write_input(tmp_path, job))]) == 0


def test_a_model_with_no_factors_is_told_where_to_give_them(monkeypatch):
    monkeypatch.setitem(KINDS, "opaque", ModelTable)
    monkeypatch.setitem(given.READ, "opaque", lambda table, source: Opaque())
    with pytest.raises(hpcexciton.RunError, match=r"Opaque .* bse\.factors\.factorise"):
        compute({"kind": "opaque"}, MESH)


def test_a_route(monkeypatch, tmp_path, capsys, expected):
    class Slow(Dense):
        title = "a route of one's own"

        @classmethod
        def seconds(cls, sizes):
            return 36_000.0

    monkeypatch.setattr(choose, "ROUTES", [(Slow, lambda job, dense: dense), *choose.ROUTES])
    job = tables(site_model(STRAINED), MESH, solver_method="dense", **WHOLE)
    results = hpcexciton.run(job)
    assert_same(results, expected)
    assert results.attributes["solver"] == Slow.title
    assert main(["check", str(write_input(tmp_path, job))]) == 0
    assert " h\n" in capsys.readouterr().out
