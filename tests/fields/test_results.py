"""What a user gives and gets: refusals by name, `check`, results, tables and pictures."""

import re

import numpy as np
import pytest

import hpcexciton
from hpcexciton.cli.main import main
from hpcexciton.errors import InputError
from tests.fields import jobs
from tests.helpers import HONEYCOMB, PLANE_WAVES, compute, error, tables, write_input

pytestmark = pytest.mark.filterwarnings("ignore:the sites repeat")
B, F = {"field_magnetic": 30.0}, {"field_electric": [0.01, 0.0]}
HALDANE = {
    "kind": "tight-binding",
    "lattice": jobs.HEXAGONAL.tolist(),
    "occupied": 1,
    "orbitals": [{"position": [n / 3, n / 3], "energy": 0.0} for n in (0, 1)],
    "hoppings": [{"from": 0, "to": 1, "cell": c, "value": -3.0} for c in ([0, 0], [-1, 0], [0, -1])]
    + [
        {"from": n, "to": n, "cell": cell, "value": [0.0, (-1) ** n * 0.6]}
        for n in (0, 1)
        for cell in ([1, 0], [-1, 1], [0, -1])
    ],
}


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (PLANE_WAVES, B, "field.magnetic.*site model"),
        (PLANE_WAVES, F, "field.electric.*site model"),
        (HONEYCOMB, B | F, "field.electric.*crossed"),
        (HONEYCOMB, {"field_electric": [0.0, 0.0, 0.1]}, "field.electric.*gate_field"),
        (HONEYCOMB, {"field_magnetic": "strong"}, "field.magnetic"),
        (HONEYCOMB, B | {"solver_method": "dense"}, "solver.method.*field.magnetic"),
        (HONEYCOMB, F | {"interaction_terms": "all"}, "interaction.terms.*field.electric"),
        (HONEYCOMB, B | {"response_methods": ["A"]}, "response.methods.*only B"),
        (HONEYCOMB, B | {"response_processes": ["thg"], "response_components": ["xxxx"]}, "third"),
        (HONEYCOMB, F | {"response_processes": ["shg"]}, "response.processes.*efish"),
        (HONEYCOMB, F | {"response_dephasing": [[5, 0.1], [7, 0.2]]}, "response.dephasing"),
        (jobs.THREE_BANDS, B | {"bands_conduction": 1}, 'bands.conduction.*"all"'),
        (HALDANE, B, "field.magnetic.*Chern"),
        ({"preset": "mos2"}, {"field_magnetic": 5e4}, "field.magnetic.*closes the gap"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, changes, words):
    with pytest.raises(InputError, match=words):
        compute(model, 6, **changes)


def test_other_dimensions_and_tasks_are_refused_by_name():
    with pytest.raises(InputError, match=r"field\.magnetic.*bulk"):
        jobs.solve(jobs.parabolic(5.0, 3), 4, {"epsilon": 10.0}, **B)
    with pytest.raises(InputError, match=r"field\.magnetic.*dispersion"):
        hpcexciton.dispersion(tables(HONEYCOMB, 6, solver_excitons=1, **B))
    with pytest.raises(InputError, match=r"field.*pulse"):
        pulse = [{"photon_energy": 2.0, "field": 0.1, "duration": 5.0}]
        hpcexciton.propagate(tables(HONEYCOMB, 6, **B) | {"pulse": pulse})


@pytest.mark.parametrize("field", [B, F])
def test_check_knows_the_cost(field, tmp_path, capsys):
    main(
        ["check", str(write_input(tmp_path, tables(jobs.polar(), 30, bands_conduction=2, **field)))]
    )
    assert "Memory per rank" in capsys.readouterr().out


@pytest.fixture(scope="module")
def magnetic():
    return compute(
        jobs.THREE_BANDS,
        15,
        field_magnetic=1500.0,
        interaction_onsite=2.5,
        solver_excitons=2,
        solver_error_estimates=True,
        response_processes=["linear"],
        response_photon_energy={"start": 3.9, "stop": 4.5, "step": 0.01},
    )


def test_rotations_are_the_phases_between_the_circular_lights(magnetic):
    (xx, xy), (yx, yy) = 376.730313668 * magnetic.conductivity("linear")
    plus, minus = (2 / (2.5 + (xx + yy + 1j * s * (xy - yx)) / 2) for s in (1, -1))
    field, glass = magnetic.field, {"cover": 1.0, "substrate": 2.25}
    for found, (a, b) in (
        (field.faraday_rotation(**glass), (plus, minus)),
        (field.kerr_rotation(**glass), (plus - 1, minus - 1)),
    ):
        ellipticity = np.arctan((abs(a) - abs(b)) / (abs(a) + abs(b)))
        assert error(found, np.angle(b / a) / 2 + 1j * ellipticity) < 0.01
    # The lower exciton takes "-" light.
    dichroism = field.circular_dichroism()
    assert dichroism.argmin() < dichroism.argmax()
    with pytest.raises(InputError, match="normal incidence"):
        field.kerr_rotation(angle=0.3)


def test_the_file_the_summary_and_the_tables_hold_the_field(magnetic, tmp_path):
    magnetic.save(tmp_path / "b.h5")
    results = hpcexciton.load(tmp_path / "b.h5")
    assert "In a magnetic field of 1500 T" in results.summary()
    assert results.point_group == "-6" and 0 < results.errors("linear")["mesh"] < 0.2
    main(["export", str(tmp_path / "b.h5"), "-o", str(tmp_path / "b.csv")])
    written = {path.name: path.read_text().splitlines() for path in tmp_path.glob("*.csv")}
    assert "g_factor [1]" in written["b-field.csv"][0] and len(written["b-field.csv"]) == 3
    assert "Kerr rotation [rad]" in written["b-magneto-optics.csv"][0]
    faraday = results.plot("magneto-optics").axes[2].lines[0].get_ydata()
    assert faraday == pytest.approx(1e3 * results.field.faraday_rotation().real)


@pytest.mark.filterwarnings("ignore:log had no effect")
def test_a_log_scale_does_not_hide_the_signs(magnetic):
    panels = magnetic.plot("magneto-optics", log=True).axes
    assert [axes.get_yscale() for axes in panels] == ["linear"] * 4


def test_what_one_field_lacks_is_refused_by_name(magnetic):
    with pytest.raises(InputError, match=r"ionisation_width. It needs field\.electric"):
        magnetic.field.ionisation_rate()
    electric = compute(HONEYCOMB, 6, response_processes=["linear"], **F)
    with pytest.raises(InputError, match=r"None exists with field\.electric"):
        electric.respond({"response.broadening": 0.2})


def test_respond_keeps_the_field(magnetic):
    again = magnetic.respond({"response.broadening": 0.2, "solver.error_estimates": False})
    assert again.field["g_factor"] == pytest.approx(magnetic.field["g_factor"])
    assert (
        0.1
        < abs(again.field.circular_dichroism()).max() / magnetic.field.circular_dichroism().max()
        < 0.6
    )


@pytest.mark.parametrize(
    ("key", "values", "view"),
    [
        ("magnetic", [0.0, 900.0], "fan"),
        ("electric", [[0.0, 0.0], [0.1, 0.0]], "electro-absorption"),
    ],
)
def test_a_sweep_of_the_field_has_its_picture(key, values, view):
    job = tables(HONEYCOMB, 9, response_processes=["linear"], response_components="all")
    job["response"] |= {"photon_energy": {"start": 5.0, "stop": 5.8, "step": 0.02}}
    figure = hpcexciton.sweep(job, {f"field.{key}": values}).plot(view)
    assert len(figure.axes[0].lines) == (4 if view == "fan" else 2)


@pytest.mark.parametrize(("field", "name"), [(B, "diamagnetic_shift"), (F, "stark_shift")])
def test_converge_lists_the_shifts_of_its_last_two_runs(tmp_path, monkeypatch, capsys, field, name):
    monkeypatch.chdir(tmp_path)
    changes = field | {"solver_excitons": 2, "response_processes": []}
    main(["converge", str(write_input(tmp_path, tables(HONEYCOMB, 12, **changes))), "--max-runs=2"])
    printed = capsys.readouterr().out.partition("In the field, from 12×12 to 18×18:\n")[2]
    heading, first, *_ = (re.split(r"\s{2,}", line.strip()) for line in printed.splitlines())
    wanted = [compute(HONEYCOMB, size, **changes).field[name][0] for size in (12, 18)]
    shown = first[heading.index(f"{name} [eV]")].split(" to ")
    assert list(map(float, shown)) == pytest.approx(wanted, rel=1e-3)


def test_converge_waits_for_the_shifts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    changes = B | {"solver_excitons": 2, "response_processes": []}
    words = ["converge", str(write_input(tmp_path, tables(HONEYCOMB, 6, **changes)))]
    words += ["--energy-tolerance=0.1", "--overwrite"]
    assert main([*words, "--max-runs=2"]) == 1
    assert "a shift in the field still changes by" in capsys.readouterr().out
    assert main(words) == 0
    size = int(re.search(r"mesh.size = \[(\d+).*shifts by under 5%", capsys.readouterr().out)[1])
    advised, fine = (compute(HONEYCOMB, n, **changes).field for n in (size, 48))
    assert advised["diamagnetic_shift"] == pytest.approx(fine["diamagnetic_shift"], rel=0.06)
