"""The commands that read results. They start no MPI, so a login node allows them."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

from hpcexciton.errors import InputError, RunError
from hpcexciton.results.export import TABLES, write_csv
from hpcexciton.results.results import Results, load

T = TypeVar("T")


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


def _each(
    makers: Mapping[str, Callable[[], T | None]], only: str | None, output: Path, source: Path
) -> Iterator[tuple[T, Path]]:
    """The first thing that the file holds goes to `output`, and the others beside it."""
    count = 0
    for name in [only] if only else makers:
        if made := makers[name]():
            yield made, output.with_stem(f"{output.stem}-{name}") if count else output
            count += 1
    if not count:
        raise InputError(
            f'{source} holds nothing for "{only}". `hpcexciton info` shows what it holds; '
            'polar plots need components = "all".'
        )


def plot(options: Namespace) -> None:
    from hpcexciton.plots import paths, pictures, spectra, style

    stems = [path.stem for path in options.results]
    files = {
        path.stem if stems.count(path.stem) == 1 else str(path): _load(path)
        for path in options.results
    }
    if options.component and not any(
        key[2] == options.component for r in files.values() for key in r.spectra()
    ):
        raise InputError(
            f"{options.results[0]} holds no component {options.component}. "
            "`hpcexciton info` lists them."
        )
    choice = spectra.Choice(options.part, options.component, options.energy)
    drawers = {
        "spectra": spectra.draw_spectra,
        "map": pictures.draw_map,
        "dispersion": paths.draw_dispersion,
        "absorbance": spectra.draw_absorbance,
        "currents": spectra.draw_currents,
        "polar": pictures.draw_polar,
        "excitons": pictures.draw_excitons,
    }
    output = options.output or options.results[0].with_suffix(".png")
    style.check_picture_path(output)
    with style.styled():
        makers = {name: partial(draw, files, choice) for name, draw in drawers.items()}
        for figure, path in _each(makers, options.only, output, options.results[0]):
            style.save(figure, path)
            print(f"Wrote {path}")


def export(options: Namespace) -> None:
    results, output = _load(options.result), options.output or options.result.with_suffix(".csv")
    if output.suffix.lower() == ".h5" or (output.exists() and output.samefile(options.result)):
        raise InputError(f"{output} is the name of a result. Give -o a name that ends in .csv.")
    makers = {name: partial(make, results, options.thickness) for name, make in TABLES.items()}
    for table, path in _each(makers, options.only, output, options.result):
        if str(output) == "-":
            write_csv(table, sys.stdout)
            return
        try:
            with path.open("w", newline="", encoding="utf-8") as file:
                write_csv(table, file)
        except OSError as error:
            raise RunError(
                f"cannot write {path}: {error.strerror}. Give -o another path."
            ) from None
        print(f"Wrote {path}")
