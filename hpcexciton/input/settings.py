"""From a TOML file or a dict, with presets and overrides, to checked settings."""

import os
import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hpcexciton.errors import InputError
from hpcexciton.input.model_tables import KINDS, ModelTable
from hpcexciton.input.presets import PRESETS
from hpcexciton.input.schema import PHOTON_ENERGY, Settings
from hpcexciton.input.text import read_text
from hpcexciton.input.values import EntryError, Table, pick, suggestion

MOST_MEGABYTES = 32
MOST_NESTING = 8
_STRING_OR_NO_BREAK_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")

Input = str | os.PathLike[str] | Mapping[str, Any]
T = TypeVar("T", bound=Table)

# The screening is given in one of two ways, and an override chooses its own.
_RIVALS = {
    "epsilon": ("substrate", "cover"),
    "substrate": ("epsilon",),
    "cover": ("epsilon",),
    "r0": ("layers",),
    "layers": ("r0",),
}
_PLAIN_WORDS = {
    "missing": "is missing. Add it.",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in [ ]",
    "model_type": "must be a table",
    "too_short": "must have at least {min_length} entries",
    "too_long": "must have at most {max_length} entries",
}


@dataclass(frozen=True)
class Source:
    """Where the settings came from, so that a message can point there."""

    name: str = "input"
    text: str = ""
    overridden: tuple[str, ...] = ()

    def error(self, key: str, message: str) -> InputError:
        if any(f"{key}.".replace("[", ".").startswith(f"{other}.") for other in self.overridden):
            place = f"{self.name}, with --set"
        else:
            line = self._line(key)
            place = f"{self.name}, line {line}" if line else self.name
        return InputError(f"{place}: {key}: {message}")

    def _line(self, key: str) -> int | None:
        wanted = re.sub(r"\[\d+\]", "", key).split(".")[:2]
        table: list[str] = []
        for number, line in enumerate(self.text.lower().split("\n"), start=1):
            if header := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
                found = table = header[1].split(".")
            elif entry := re.match(r"\s*([\w.-]+)\s*=", line):
                found = table + entry[1].split(".")
            else:
                continue
            if [part.replace("-", "_") for part in found[: len(wanted)]] == wanted:
                return number
        return None


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with a TOML value. A bare word is taken as a name."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write a key and a value, as in --set mesh.size=36.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value.strip().startswith(("[", "{", '"')):
            raise InputError(
                f"--set {text}: the value is not valid TOML. Names in a list need quotes, "
                """which the shell must not take: --set 'response.methods=["A", "B"]'."""
            ) from None
        return key, {"true": True, "false": False}.get(value.strip().lower(), value.strip())


def read_settings(
    given: Input, overrides: Mapping[str, Any] | None = None
) -> tuple[Settings, Source]:
    changes = {normal_key(key): value for key, value in (overrides or {}).items()}
    if isinstance(given, Mapping):
        source, folder, tables = Source(overridden=tuple(changes)), Path(), given
    else:
        path = Path(given)
        source = Source(str(path), read_text(path, MOST_MEGABYTES), tuple(changes))
        folder, tables = path.parent, _parse(source)
    return check_settings(tables, source, changes, folder), source


def check_settings(
    given: Mapping[str, Any], source: Source, changes: Mapping[str, Any], folder: Path = Path()
) -> Settings:
    tables = _plain(given, source, [])
    in_range = {key: changes[key] for key in changes if key.startswith("response.photon_energy.")}
    for key in changes:
        if key not in in_range:
            _override(tables, key, changes[key], source)
    if not isinstance(tables.get("model"), dict):
        _validate(Settings, tables | {"model": None}, source)  # a misspelt [model] shows here
        raise source.error("model", 'is missing. Start with [model] and preset = "mos2", say.')
    _apply_preset(tables, source)
    # One end of a range can be moved even if the range is a default.
    if in_range and isinstance(response := tables.setdefault("response", {}), dict):
        response.setdefault("photon_energy", dict(PHOTON_ENERGY))
    for key, value in in_range.items():
        _override(tables, key, value, source)
    return _validate(Settings, tables | {"model": _model(tables["model"], source, folder)}, source)


def _apply_preset(tables: dict[str, Any], source: Source) -> None:
    model = tables["model"]
    if "preset" not in model:
        return
    model["preset"] = _name(model["preset"], PRESETS, "model.preset", source)
    preset = deepcopy(PRESETS[model["preset"]].tables())
    kind = preset["model"]["kind"]
    if _name(model.get("kind", kind), KINDS, "model.kind", source) != kind:
        raise source.error("model.kind", "is not that of the preset. Give a preset or a kind.")
    for name, defaults in preset.items():
        if isinstance(tables.setdefault(name, {}), dict):
            rivals = {rival for key in tables[name] for rival in _RIVALS.get(key, ())}
            kept = {key: value for key, value in defaults.items() if key not in rivals}
            tables[name] = kept | tables[name]


def _model(model: dict[str, Any], source: Source, folder: Path) -> ModelTable:
    if "kind" not in model:
        known = dict.fromkeys(key for kind in KINDS.values() for key in kind.names())
        for key in model.keys() - known:
            raise source.error(f"model.{key}", f"unknown key. {suggestion(key, known)}")
        choices = f"a preset ({', '.join(PRESETS)}) or a kind ({', '.join(KINDS)})"
        raise source.error("model", f"needs {choices}.")
    model["kind"] = _name(model["kind"], KINDS, "model.kind", source)
    if "path" in model:
        model["path"] = _absolute(model["path"], folder)
    return _validate(KINDS[model["kind"]], model, source, "model")


def _absolute(path: Any, folder: Path) -> Any:
    if isinstance(path, list):
        return [_absolute(entry, folder) for entry in path]
    return os.path.abspath(folder / os.path.expanduser(path)) if isinstance(path, str) else path


def _parse(source: Source) -> dict[str, Any]:
    try:
        # Text pasted from a web page has no-break spaces where TOML allows only plain ones.
        return tomllib.loads(
            _STRING_OR_NO_BREAK_SPACE.sub(lambda found: found[1] or " ", source.text)
        )
    except RecursionError:
        raise InputError(
            f"{source.name}: values are nested more than {MOST_NESTING} deep."
        ) from None
    except ValueError as error:
        found, lines = re.search(r"at line (\d+)", str(error)), source.text.split("\n")
        number = int(found[1]) if found else len(source.text.rstrip().split("\n"))
        raise InputError(
            f"{source.name}, line {number}: not valid TOML: "
            f"{error}\n    {lines[number - 1][:100]}\n"
            'Write key = value, names in "straight quotes", true and false in lower case, '
            "and numbers such as 0.05."
        ) from None


def normal_key(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")


def _plain(value: Any, source: Source, path: list[str]) -> Any:
    """A copy made of dicts, lists and scalars, with keys in lower case."""
    if len(path) > MOST_NESTING:
        raise source.error(".".join(path[:2]), f"is nested more than {MOST_NESTING} deep.")
    if isinstance(value, Mapping):
        table: dict[str, Any] = {}
        for key, entry in ((normal_key(key), entry) for key, entry in value.items()):
            if key in table:
                raise source.error(
                    ".".join([*path, key]), "is given twice, in two spellings. Keep one."
                )
            table[key] = _plain(entry, source, [*path, key])
        return table
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry, source, [*path, str(i)]) for i, entry in enumerate(value)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _override(tables: dict[str, Any], dotted: str, value: Any, source: Source) -> None:
    *parents, last = parts = normal_key(dotted).split(".")
    for parent in parents:
        tables = tables.setdefault(parent, {})
        if not isinstance(tables, dict):
            raise source.error(dotted, f"cannot be set, since {parent} is not a table.")
    for rival in _RIVALS.get(last, ()):
        if f"interaction.{rival}" not in source.overridden:
            tables.pop(rival, None)
    tables[last] = _plain(value, source, parts)


def _name(word: Any, names: Mapping[str, Any], key: str, source: Source) -> str:
    try:
        return pick(word, names)
    except ValueError as error:
        raise source.error(key, str(error)) from None


def _validate(table: type[T], values: dict[str, Any], source: Source, prefix: str = "") -> T:
    try:
        return table.model_validate(values)
    except ValidationError as errors:
        error = errors.errors()[0]
    place, context = list(error["loc"]), error.get("ctx", {})
    if cause := context.get("error"):
        message = str(cause)
        place += [cause.entry] if isinstance(cause, EntryError) else []
    else:
        message = _PLAIN_WORDS.get(error["type"], error["msg"].replace("Input should", "must"))
        message = message.format(**context)
        if error["type"] != "missing":
            message += f", but is {_show(error['input'])}."
    if place[:2] == ["mesh", "size"]:
        place = place[:2]
    key = prefix + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    raise source.error(key.lstrip("."), message)


def _show(value: Any) -> str:
    return "huge" if isinstance(value, int) and abs(value) > 1e30 else f"{value!r:.60}"
