"""The command that prints a first input, for a preset or for a model's file."""

import os
import sys
import textwrap
from argparse import Namespace
from pathlib import Path

import numpy as np
import tomli_w

from hpcexciton.errors import InputError
from hpcexciton.formats import centres, geometry, spin
from hpcexciton.formats.survey import Survey, survey
from hpcexciton.input.presets import PRESETS
from hpcexciton.input.schema import PHOTON_ENERGY
from hpcexciton.input.values import pick

# The first mesh makes the crystal this wide in Å, by dimension. Excitons in bulk are wider
# still, but a first run should end soon, and it estimates its own error.
WIDTH = {2: 160.0, 3: 60.0}
MOST_ELEMENTS = 1.5e6  # k-points times the square of the orbitals

_BANDS = """\
# [bands]                    # leave this out, and the run chooses a window that is wide enough
# valence = "all"            # or a number
# conduction = "all"
"""
_PRESET = """\
{about}
# Only [model] is needed: the rest shows the defaults.

[model]
preset = "{preset}"

{bands}
[mesh]
size = {size:<22}# or [n1, n2]; centred on Gamma

[interaction]
potential = "keldysh"        # or "coulomb", or "none" for independent particles
epsilon = 1.0                # or substrate = 3.9 and cover = 1.0
r0 = {r0:<24}# screening length in angstrom, or "computed"
exchange = false

[solver]
method = "lanczos"           # or "dense": all states, on small meshes
tolerance = 1e-3             # on each spectrum, relative to its peak
excitons = 8                 # lowest states to list; 0 for none
error_estimates = true       # of the band window and the mesh

[response]
processes = ["linear", "shg"]  # also rectification, electro-optic, sum-frequency, thg, kerr
methods = ["A", "B", "C", "D", "C'"]
components = {components}
photon_energy = {{ start = {start}, stop = {stop}, step = {step} }}  # eV; or a list
broadening = 0.05            # eV
momentum = "commutator"      # or "split"
derivative_order = 8
independent_particles = true # also compute the spectra without the interaction
"""


def init(options: Namespace) -> None:
    path = Path(options.model)
    try:
        # A name that is both a preset and a file has always meant the preset.
        text = _for_preset(pick(options.model, PRESETS))
    except ValueError as error:
        if not os.path.lexists(path):
            raise InputError(f"{path} is no file, and the preset {error}") from None
        found = survey(path)
        text = _for_file(found)
        for key in found.missing:
            print(f"hpcexciton: no file gives model.{key}. Fill it in.", file=sys.stderr)
    print(text, end="")


def _for_preset(name: str) -> str:
    tables = PRESETS[name].tables()
    response, has_sites = tables["response"], tables["model"]["kind"] != "pseudopotential"
    return _PRESET.format(
        about="\n".join(f"# {line}" for line in PRESETS[name].about.splitlines()),
        preset=name,
        bands=_BANDS if has_sites else "[bands]\nvalence = 1\nconduction = 1\n",
        size=tables["mesh"]["size"],
        r0=tables["interaction"]["r0"],
        components='["xx", "xxx"]   # or "all"'
        if "components" in response
        else '"all"           # "full" adds z; or a list, such as ["xx", "yyy"]',
        **response.get("photon_energy", PHOTON_ENERGY),
    )


def _line(entry: str, remark: str, is_guess: bool = False) -> str:
    return f"{entry:<28} # {'GUESS: ' * is_guess}{remark}"


def _printable(text: str) -> str:
    """A file's name may hold a line end, which would end a comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), 98, initial_indent="# ", subsequent_indent="#   ")


def _for_file(found: Survey) -> str:
    reading, (occupied, reason, is_guess) = found.reading, found.filling()
    size = len(reading.cell_da)
    gap = found.direct_gap(occupied)
    lines = _comment(
        f"{found.paths[0].name}: {'a sheet' if size == 2 else 'a bulk crystal'} with "
        f"{reading.hamiltonian.count} orbitals and a direct gap of about {gap:.2f} eV. "
        "Check each line marked GUESS."
    )
    for note in [] if found.missing else reading.notes:
        lines += _comment(note)
    others = [f"{n} ({width:.2f} eV)" for n, width in found.gaps.items() if n != occupied][:3]
    reason += f"; other gaps: {', '.join(others)}" * bool(others and is_guess)
    lines += ["", "[model]", f'kind = "{found.kind}"', _path(found.paths)]
    lines.append(_line(f"occupied = {occupied}", f"filled bands; {reason}", is_guess))
    lines += _model_lines(found)
    lines += ["", _BANDS, "[mesh]"]
    lines.append(_line(f"size = {_mesh(found)}", "for a first look; the run judges it", True))
    lines += ["", "[interaction]"]
    if size == 2:
        lines.append(_line('r0 = "computed"', "from these bands; too small if they are few", True))
        lines.append(_line("epsilon = 1.0", "in vacuum; or substrate = 3.9 and cover = 1.0", True))
    else:
        lines.append('potential = "coulomb"')
        lines.append(_line('epsilon = "computed"', "from these bands; too small if few", True))
    stop = round(max(1.25 * gap + 0.5, 2.0), 1)  # well past the gap
    lines += [
        "",
        "[response]",
        'processes = ["linear", "shg"]',
        _line('methods = ["B"]', "add A, C and D to compare the gauges"),
        _line('components = "all"', 'a list, such as ["xx", "yyy"], is faster'),
        f"photon_energy = {{ start = 0.05, stop = {stop}, step = 0.01 }}  # eV",
        _line(f"broadening = {0.05 if size == 2 else 0.1}", "eV"),
    ]
    return "\n".join(lines) + "\n"


def _path(paths: list[Path]) -> str:
    """In full, since the input may be saved in any folder."""
    quoted = [tomli_w.dumps({"p": os.path.abspath(path)})[4:-1] for path in paths]
    if len(quoted) == 1:
        return f"path = {quoted[0]}"
    return _line(f"path = [{', '.join(quoted)}]", "by their names, spin up and spin down", True)


def _model_lines(found: Survey) -> list[str]:
    reading, lines = found.reading, []
    is_bulk = len(reading.cell_da) == 3
    how = "it hops along every lattice vector" if is_bulk else "nothing hops across the vacuum"
    lines.append(_line(f"dimensions = {len(reading.cell_da)}", how))
    factor, (note, *doubts) = spin.count_spin(reading, None)
    reason = _printable(note.partition("since ")[2].rstrip("."))
    is_half = reading.spin and reading.spin.one_of_two
    # Left open, a lone half of a magnet keeps its warning in every run.
    entry = f"{'# ' if is_half else ''}spinful = {str(factor == 1).lower()}"
    lines.append(_line(entry, reason, reading.spin is None or bool(doubts)))
    if factor == 1 and not is_half and reading.spin_up_g is None:
        order = reading.hamiltonian.count % 2 == 0 and spin.likely_order(reading.hamiltonian)
        if order:
            lines.append(_line(f'spin_order = "{order}"', "few hoppings then flip a spin", True))
    lines.append(_line("scissor = 0.0", "eV, added to the gap, which DFT makes too small"))
    if reading.scissor:
        lines[-1] += f"; the files suggest {reading.scissor:g}"
    if found.off_atoms and 0.01 < found.off_atoms < centres.FAR_SNAP:
        remark = f"centres are up to {found.off_atoms:.2f} angstrom off, which may spoil symmetry"
        lines.append(_line("# snap_to_atoms = true", remark))
    for key, rows in found.missing.items():
        lines += [
            f"# MISSING: no file gives the {key}. Fill in these {rows} vectors, Cartesian, in",
            "# angstrom and in the order of the file. Then take away the # before each line.",
            f"# {key} = [",
            *(f"#     [x, y, z],  # {number}" for number in range(1, rows + 1)),
            "# ]",
        ]
    return lines


def _mesh(found: Survey) -> int | list[int]:
    """Multiples of 6 hold the corners and edge centres of the common zones."""
    cell_da, count = found.reading.cell_da, found.reading.hamiltonian.count
    points_d = WIDTH[len(cell_da)] / geometry.heights(cell_da)
    points_d *= min(MOST_ELEMENTS / (count**2 * points_d.prod()), 1) ** (1 / len(cell_da))
    sizes = [6 * max(round(points / 6), 1) for points in np.round(points_d, 2).tolist()]
    return sizes[0] if len(set(sizes)) == 1 else sizes
