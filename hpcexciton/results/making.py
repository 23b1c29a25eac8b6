"""Makes the views of `VIEWS`, for the command line and for Python alike."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.results.choice import Choice
from hpcexciton.results.datasets import named
from hpcexciton.results.views import PICTURES, TABLES, VIEWS, find, usual

if TYPE_CHECKING:
    from hpcexciton.results.results import Results


class Made(Frozen):
    name: str
    content: Any  # a figure or a table
    uses: Collection[str]


def named_results(by_path: Mapping[Path, Results]) -> dict[str, Results]:
    """By the shortest names that tell them apart in a legend."""
    stems = [path.stem for path in by_path]
    return {
        path.stem if stems.count(path.stem) == 1 else str(path): results
        for path, results in by_path.items()
    }


def side_by_side(first: Results, others: Any) -> dict[str, Results]:
    """`others` is a result, a list of them, or a dict by their names."""
    if isinstance(others, Mapping):
        files = {str(name): results for name, results in others.items()}
        if not any(results is first for results in files.values()):
            own = first.path.stem if first.path else "this result"
            files = {own + "′" * (own in files): first} | files
        return files
    every = [first, *(others if isinstance(others, list | tuple) else [others])]
    return named_results({one.path or Path(f"result {n}"): one for n, one in enumerate(every, 1)})


def pictures(
    files: dict[str, Results], only: str | None, chosen: Mapping[str, Any]
) -> Iterator[Made]:
    """That named, or each that the results hold."""
    first, choice = next(iter(files.values())), Choice.of(chosen)
    if len({results.dimension for results in files.values()}) > 1:
        raise InputError("crystals of different dimensions have different units. Plot each alone.")
    held = {key[2] for results in files.values() for key in results.spectra()}
    if choice.component and held and choice.component not in held:
        raise InputError(
            f"{first._name} holds no component {choice.component}. `hpcexciton info` lists them."
        )

    def make(name: str) -> Made:
        return Made(name, find(VIEWS[name].picture)(files, choice), VIEWS[name].picture_uses)

    return _each(make, PICTURES, only, chosen, first)


def tables(results: Results, only: str | None, chosen: Mapping[str, Any]) -> Iterator[Made]:
    """That named, or each that the result holds."""
    choice = Choice.of(chosen)

    def make(name: str) -> Made:
        return Made(name, find(VIEWS[name].table)(results, choice), VIEWS[name].table_uses)

    return _each(make, TABLES, only, chosen, results)


def _each(
    make: Callable[[str], Made],
    names: list[str],
    only: str | None,
    chosen: Collection[str],
    source: Results,
) -> Iterator[Made]:
    only, found = only and named(only, names), False
    for made in map(make, [only] if only else usual(names, chosen)):
        if made.content:
            found = True
            yield made
    if not found:
        what = f'for "{only}", which needs {VIEWS[only].needs}' if only else "to show"
        raise InputError(
            f"{source._name} holds nothing {what}. `hpcexciton info` shows what it holds."
        )


def warn_of_unused(
    chosen: Collection[str], used: Collection[str], spelt: Callable[[str], str] = str
) -> None:
    if unused := [spelt(name) for name in chosen if name not in used]:
        warn(
            f"{', '.join(unused)} had no effect: nothing that was made depends on it.", stacklevel=3
        )
