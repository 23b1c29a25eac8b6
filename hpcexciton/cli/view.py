"""The commands that read results. They start no MPI, so a login node allows them."""

import math
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TextIO, TypeVar

from hpcexciton.cli.choices import ON_REQUEST
from hpcexciton.errors import InputError, RunError
from hpcexciton.results.choice import Choice
from hpcexciton.results.cube import write_cube
from hpcexciton.results.export import TABLES, write_csv
from hpcexciton.results.results import Results, load
from hpcexciton.results.setup import Setup

T = TypeVar("T")
_NEEDS = {
    "absorbance": "a sheet's linear response; for bulk, use permittivity",
    "permittivity": "a bulk crystal's linear response; for a sheet, use absorbance",
    "polar": 'SHG with components = "all"',
    "rotation": 'SHG with components = "all"',
    "stark": "the excitons of several results with different model.gate_field",
    "lifetime": "a result of `dispersion` that has found a mass",
}


def info(options: Namespace) -> None:
    results = load(options.result)
    print(results.summary())
    for process in dict.fromkeys(key[0] for key in results.spectra()):
        methods, components = (
            " ".join(dict.fromkeys(key[i] for key in results.spectra() if key[0] == process))
            for i in (1, 2)
        )
        print(f"Holds {process}: methods {methods}; components {components}")


def _load(path: Path) -> Results:
    results = load(path)
    if not results.converged:
        print(f"Warning: {path} is not converged: {results.warnings[0]}", file=sys.stderr)
    return results


def _choice(options: Namespace) -> Choice:
    given = vars(options)
    setup = {field.name: given[field.name] for field in fields(Setup) if field.name in given}
    if "angle" in setup:
        setup["angle"] = math.radians(setup["angle"])
    names = [field.name for field in fields(Choice) if field.name in given]
    return Choice(**{name: given[name] for name in names}, setup=setup)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each of the results' doubts once, without Python's file and line."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys(str(doubt.message) for doubt in doubts):
        print(f"Warning: {text}", file=sys.stderr)


def _each(
    makers: Mapping[str, Callable[[], T | None]], options: Namespace, output: Path, source: Path
) -> Iterator[tuple[T, Path]]:
    """The first thing that the file holds goes to `output`, and the others beside it."""
    count, only = 0, options.only
    usual = [n for n in makers if n not in ON_REQUEST or vars(options).keys() & ON_REQUEST[n]]
    for name in [only] if only else usual:
        if made := makers[name]():
            yield made, output.with_stem(f"{output.stem}-{name}") if count else output
            count += 1
    if not count:
        needs = f", which needs {_NEEDS[only]}" if only in _NEEDS else ""
        raise InputError(
            f'{source} holds nothing for "{only}"{needs}. `hpcexciton info` shows what it holds.'
        )


@_plain_warnings()
def plot(options: Namespace) -> None:
    from hpcexciton.plots import excitons, experiments, measured, paths, pictures, spectra, style

    stems = [path.stem for path in options.results]
    files = {
        path.stem if stems.count(path.stem) == 1 else str(path): _load(path)
        for path in options.results
    }
    if len({results.dimension for results in files.values()}) > 1:
        raise InputError("a sheet and a bulk crystal have different units. Plot them one by one.")
    if options.component and not any(
        key[2] == options.component for r in files.values() for key in r.spectra()
    ):
        raise InputError(
            f"{options.results[0]} holds no component {options.component}. "
            "`hpcexciton info` lists them."
        )
    drawers = {
        "spectra": spectra.draw_spectra,
        "map": pictures.draw_map,
        "dispersion": paths.draw_dispersion,
        "absorbance": measured.draw_absorbance,
        "permittivity": measured.draw_permittivity,
        "currents": measured.draw_currents,
        "polar": pictures.draw_polar,
        "excitons": excitons.draw_excitons,
        "stark": experiments.draw_stark,
        "reflectance": experiments.draw_reflectance,
        "rotation": experiments.draw_rotation,
        "luminescence": experiments.draw_luminescence,
        "lifetime": experiments.draw_lifetime,
    }
    output = options.output or options.results[0].with_suffix(".png")
    style.check_picture_path(output)
    with style.styled():
        makers = {name: partial(draw, files, _choice(options)) for name, draw in drawers.items()}
        for figure, path in _each(makers, options, output, options.results[0]):
            style.save(figure, path)
            print(f"Wrote {path}")


@_plain_warnings()
def export(options: Namespace) -> None:
    results, output = _load(options.result), options.output or options.result.with_suffix(".csv")
    if output.suffix.lower() == ".h5" or (output.exists() and output.samefile(options.result)):
        raise InputError(f"{output} is the name of a result. Give -o a name that ends in .csv.")
    if output.suffix.lower() == ".cube":
        _export_cubes(results, options, output)
        return
    makers = {name: partial(make, results, _choice(options)) for name, make in TABLES.items()}
    for table, path in _each(makers, options, output, options.result):
        if str(output) == "-":
            write_csv(table, sys.stdout)
            return
        _write(path, partial(write_csv, table))


def _export_cubes(results: Results, options: Namespace, output: Path) -> None:
    if options.only not in (None, "excitons"):
        raise InputError(f'a cube file holds excitons, not "{options.only}". Give -o a .csv name.')
    if "excitons/density_r" not in results:
        raise InputError(f"{options.result} has no exciton pictures. Raise solver.excitons.")
    for level in range(len(results["excitons/density_r"])):
        path = output.with_stem(f"{output.stem}-{level + 1}") if level else output
        _write(path, partial(write_cube, results, level))


def _write(path: Path, write: Callable[[TextIO], None]) -> None:
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            write(file)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}. Give -o another path.") from None
    print(f"Wrote {path}")
