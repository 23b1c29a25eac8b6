import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hpcexciton
from hpcexciton import InputError
from hpcexciton.planning.job import load_job
from tests.formats.wannier_files import write_files
from tests.formats.writers import built
from tests.helpers import (
    WANNIER,
    compute,
    difference,
    needs_wannier_samples,
    site_model,
    write_input,
)
from tests.oracles.crystals import MAGNETIC, honeycomb

EXACT = {"solver_method": "dense", "interaction_exchange": True}
BOTH = pytest.mark.parametrize("name", ["w_tb.dat", "w_hr.dat"])


def wannier(path, occupied=1, **more):
    return {"kind": "wannier90", "path": str(path), "occupied": occupied, **more}


def arrays(path, **more):
    model = built(wannier(path, **more))
    return np.concatenate(
        [
            np.ravel(a)
            for a in (model.lattice.vectors_da, model.sites_sa, model.cell_rd, model.hopping_rgg)
        ]
    )


def edit(folder, change, pattern="w*"):
    for path in folder.glob(pattern):
        changed = change(path.read_text())
        path.write_bytes(changed if isinstance(changed, bytes) else changed.encode())


@pytest.fixture(scope="module")
def from_toml(tmp_path_factory):
    model = site_model(MAGNETIC, heights=[0, 0.5])
    from tests.helpers import tables

    return hpcexciton.run(
        write_input(tmp_path_factory.mktemp("toml"), tables(model, [7, 6], **EXACT))
    )


@BOTH
@pytest.mark.parametrize(
    "options",
    [{}, {"wsvec": True}, {"third": (0, 0, 0)}, {"third": (0, 0, 1e12)}, {"heights": (19.8, 0.3)}],
    ids=["plain", "shifts", "no third vector", "huge third vector", "split by the cell"],
)
def test_one_crystal_in_three_formats(tmp_path, from_toml, name, options):
    write_files(tmp_path, **options)
    assert difference(compute(wannier(tmp_path / name), [7, 6], **EXACT), from_toml) < 1e-10


@BOTH
def test_the_full_position_matrix_makes_the_choice_of_orbitals_irrelevant(tmp_path, name):
    write_files(tmp_path, mixing=np.array([[0.8, 0.6j], [0.6j, 0.8]]))
    free = {"interaction_potential": "none", "response_broadening": 0.8, "solver_tolerance": 1e-6}
    assert (
        difference(
            compute(wannier(tmp_path / name), 48, **free), compute(site_model(MAGNETIC), 48, **free)
        )
        < 1e-4
    )


VARIANTS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "upper case": str.upper,
    "lower case": str.lower,
    "Fortran exponents": lambda text: re.sub(r"E([+-])", r"D\1", text),
    "long exponents": lambda text: re.sub(r"E([+-])", r"\g<1>0", text),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "comments": lambda text: text.replace("\n", " ! note\n# more\n"),
    "Latin-1 comment": lambda text: (text + "! in Å\n").encode("latin-1"),
    "blank header": lambda text: re.sub(" written on.*| Wannier centres", "", text),
    "no header": lambda text: re.sub("( written on.*| Wannier centres)\n", "", text),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "no last newline": str.rstrip,
}


@BOTH
@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them(tmp_path, name, variant):
    write_files(tmp_path, wsvec=True)
    clean = arrays(tmp_path / name)
    edit(tmp_path, VARIANTS[variant])
    assert np.array_equal(arrays(tmp_path / name), clean)


def test_bohr_and_spinors(tmp_path):
    write_files(tmp_path)
    clean = arrays(tmp_path / "w_hr.dat")
    rows = "\n".join(f"{x / 0.529177210903} {y / 0.529177210903} 0" for x, y in MAGNETIC.lattice)
    (tmp_path / "w.win").write_text(
        f"Spinors : .TRUE.\nBegin Unit_Cell_Cart\n Bohr\n{rows}\n0 0 40\nEnd Unit_Cell_Cart\n"
    )
    assert arrays(tmp_path / "w_hr.dat") == pytest.approx(clean)
    assert load_job({"model": wannier(tmp_path / "w_hr.dat")}).model.spin_factor == 1


def test_centres_snap_to_the_nearest_image_of_an_atom(tmp_path):
    write_files(tmp_path)
    clean = arrays(tmp_path / "w_hr.dat")
    centres = np.c_[MAGNETIC.positions @ MAGNETIC.lattice, [5, 5.5]]
    lines = [("X", c + 0.1) for c in centres] + [
        ("B", c + [*MAGNETIC.lattice[0], 20 * n]) for n, c in enumerate(centres)
    ]
    (tmp_path / "w_centres.xyz").write_text(
        "4\n\n" + "".join(f"{name} {x} {y} {z}\n" for name, (x, y, z) in lines)
    )
    assert arrays(tmp_path / "w_hr.dat") != pytest.approx(clean)
    assert arrays(tmp_path / "w_hr.dat", snap_to_atoms=True) == pytest.approx(clean)


UP = np.diag([0.2, 0.0])
REFUSALS = {
    "bulk crystal.*dimensions = 3": {"extra": {(0, 0, 1): UP, (0, 0, -1): UP}},
    "not Hermitian": {"extra": {(2, 2, 0): UP}},
    "gap is closed": {"crystal": honeycomb(onsite=0.0, hops=(-2.3, -2.1, -2.0))},
    "metal": {"extra": {(2, 0, 0): 3 * np.eye(2), (-2, 0, 0): 3 * np.eye(2)}},
}


@BOTH
@pytest.mark.parametrize("cause", REFUSALS)
def test_crystals_that_are_refused(tmp_path, name, cause):
    write_files(tmp_path, **REFUSALS[cause])
    with pytest.raises(InputError, match=cause):
        compute(wannier(tmp_path / name), 5)


@pytest.mark.parametrize(
    ("pattern", "change", "message"),
    [
        (
            "w_hr.dat",
            lambda text: "\n".join(text.split("\n")[:9]),
            "w_hr.dat, line 9: the file is truncated",
        ),
        ("w_hr.dat", lambda text: text[:-9], r"w_hr.dat, line \d+: the file is truncated inside"),
        (
            "w_hr.dat",
            lambda text: text.replace("0.000000000000000E+00", "*" * 12, 1),
            "line 6: a number overflowed",
        ),
        (
            "w_hr.dat",
            lambda text: text.replace("0.000000000000000E+00", "NaN", 1),
            "line 6: .*not a finite number",
        ),
        ("w_wsvec.dat", lambda text: "\n".join(text.split("\n")[:9]), "w_wsvec.dat.* truncated"),
        ("w_centres.xyz", lambda text: text.replace("X", "B"), "centres .* are missing"),
        ("w.win", lambda text: "num_wann = 2", "lattice is missing"),
    ],
)
def test_damaged_files(tmp_path, pattern, change, message):
    write_files(tmp_path, wsvec=True)
    edit(tmp_path, change, pattern)
    with pytest.raises(InputError, match=message):
        arrays(tmp_path / "w_hr.dat")


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["w_tb.dat", "w_hr.dat", "w.win", "w_centres.xyz", "w_wsvec.dat"]),
    st.sampled_from(["cut", "drop", "repeat", "junk"]),
    st.floats(0, 1, exclude_max=True),
    st.sampled_from(["*****", "nan", "1e999", "x", "\0", "--", "9" * 400]),
)
def test_damage_is_refused_or_harmless(tmp_path, name, damage, where, junk):
    write_files(tmp_path, wsvec=True)
    main = tmp_path / ("w_tb.dat" if name == "w_tb.dat" else "w_hr.dat")
    clean, text = arrays(main), (tmp_path / name).read_text()
    lines, words = text.splitlines(keepends=True), list(re.finditer(r"\S+", text))
    line, word = int(where * len(lines)), words[int(where * len(words))]
    damaged = {
        "cut": text[: int(where * len(text))],
        "drop": "".join(lines[:line] + lines[line + 1 :]),
        "repeat": "".join(lines[: line + 1] + lines[line:]),
        "junk": text[: word.start()] + junk + text[word.end() :],
    }
    (tmp_path / name).write_text(damaged[damage])
    try:
        assert np.array_equal(arrays(main), clean)
    except InputError as refusal:
        assert str(tmp_path) in str(refusal)


@needs_wannier_samples
@pytest.mark.parametrize(
    ("path", "occupied", "gap"), [("mos2/mos2_hr.dat", 7, 1.70), ("hbn/hBN_tb.dat", 4, 4.55)]
)
def test_real_output(path, occupied, gap):
    exact, fast = (
        compute(
            wannier(WANNIER / path, occupied),
            [9, 6],
            bands_valence=2,
            bands_conduction=2,
            solver_excitons=4,
            solver_method=method,
        )
        for method in ("dense", "lanczos")
    )
    assert exact.gap == pytest.approx(gap, abs=0.01)
    assert difference(fast, exact) < 1e-3
    assert fast.exciton_energy == pytest.approx(exact.exciton_energy, abs=1e-5)
    assert ("off Hermitian" in exact.summary()) == path.endswith("_tb.dat")
    with pytest.raises(InputError, match=f"occupied = {occupied} "):
        compute(wannier(WANNIER / path, occupied - 2), 6)
