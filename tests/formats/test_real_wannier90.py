"""The tutorial's hBN, through Quantum ESPRESSO and Wannier90 themselves."""

import os
import re
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

from tests.formats.writers import FORMS, load, warnings_of
from tests.helpers import ROOT, compute, difference

PSEUDO = os.environ.get("ESPRESSO_PSEUDO", "/usr/share/espresso/pseudo")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not all(map(shutil.which, ["pw.x", "pw2wannier90.x", "wannier90.x"])),
        reason="`make tutorial` installs Quantum ESPRESSO and Wannier90",
    ),
]
CUT = """bands_plot = true
bands_plot_mode = cut
translation_centre_frac = 0 0 0
begin kpoint_path
G 0 0 0 M 0.5 0 0
end kpoint_path"""
SETTINGS = [
    *(f"use_ws_distance = {a}\nguiding_centres = {b}" for a, b in product("TF", repeat=2)),
    f"use_ws_distance = T\nguiding_centres = T\n{CUT}",
    "use_ws_distance = T\nguiding_centres = T\ntranslate_home_cell = T\nlength_unit = bohr",
]


def shell(command, folder):
    env = dict(os.environ, ESPRESSO_PSEUDO=PSEUDO)
    subprocess.run(command, shell=True, cwd=folder, env=env, check=True, capture_output=True)


def spectra(path):
    table = {"kind": "wannier90", "path": path, "occupied": 1, "scissor": 2.5}
    light = {"response_components": ["yy", "yyy"], "response_methods": ["B"]}
    return compute(table, 12, solver_method="dense", solver_excitons=2, **light)


@pytest.fixture(scope="module")
def overlaps(tmp_path_factory):
    """A folder for each height of the sheet."""
    folders = {height: tmp_path_factory.mktemp("qe") for height in (0.0, 0.5)}
    for height, folder in folders.items():
        for path in (ROOT / "inputs/tutorial").iterdir():
            text = re.sub(r"(?m)^([BN] .*) 0\.0$", rf"\1 {height}", path.read_text())
            (folder / path.name).write_text(text.replace("guiding_centres", "write_rmn"))
        shell("pw.x -in scf.in && pw.x -in nscf.in && wannier90.x -pp bn", folder)
        shell("pw2wannier90.x -in overlaps.in", folder)
    return folders


def wannierised(source, setting, folder):
    """Each set of files in a folder of its own, by the name of the set."""
    folder.mkdir()
    for ending in (".amn", ".mmn", ".eig"):
        shutil.copy(source / f"bn{ending}", folder)
    (folder / "bn.win").write_text((source / "bn.win").read_text() + setting + "\n")
    shell("wannier90.x bn", folder)
    for form, endings in FORMS.items():
        (folder / form).mkdir()
        for ending in endings:
            shutil.copy(folder / f"bn{ending}", folder / form)
    return {form: folder / form / f"bn{endings[0]}" for form, endings in FORMS.items()}


@pytest.mark.parametrize("height", [0.0, 0.5])
@pytest.mark.parametrize("setting", SETTINGS, ids=lambda text: re.sub(r"\W+", " ", text)[:56])
def test_every_set_of_files_gives_the_same_physics_or_says_why_not(
    tmp_path, overlaps, height, setting
):
    plain = re.sub("(?s)guiding_centres.*", "guiding_centres = T", setting)
    references = wannierised(overlaps[0.0], plain, tmp_path / "reference")
    with_matrix, without = spectra(references["everything"]), spectra(references["xyz"])
    for form, path in wannierised(overlaps[height], setting, tmp_path / "run").items():
        model, found = load(path), spectra(path)
        expected = without if model.dipole_ragg is None else with_matrix
        if height and "guiding_centres = F" in setting and form == "wout":
            # The one set that holds no true height at all.
            assert "guiding_centres = true" in warnings_of(model)
        else:
            assert difference(found, expected) < 3e-4, form
            assert np.ptp(model.sites_sa[:, 2]) < 1e-3, form
