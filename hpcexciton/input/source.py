"""Where an input came from, and messages that point to the place."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.input.values import EntryError, Table, pick

T = TypeVar("T", bound=Table)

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


class Source(Frozen):
    """Where the settings came from, so that a message can point there."""

    name: str = "input"
    text: str = ""
    overridden: tuple[str, ...] = ()

    def error(self, key: str, message: str) -> InputError:
        dotted = f"{key}.".replace("[", ".").replace("]", "")
        if any(
            f"{key}.".startswith(f"{o}.") or dotted.startswith(f"{o}.") for o in self.overridden
        ):
            place = f"{self.name}, with --set"
        else:
            line = self._line(key)
            place = f"{self.name}, line {line}" if line else self.name
        return InputError(f"{place}: {key}: {message}")

    def _line(self, key: str) -> int | None:
        wanted = re.sub(r"\[\d+\]", "", key).split(".")[:2]
        table: list[str] = []
        nth = re.match(r"\w+\[(\d+)\]", key)
        to_pass = int(nth[1]) + 1 if nth else 0  # headers of a list of tables, as [[pulse]]
        for number, line in enumerate(self.text.lower().split("\n"), start=1):
            if header := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
                found = table = header[1].split(".")
                to_pass -= table == wanted[:1]
            elif entry := re.match(r"\s*([\w.-]+)\s*=", line):
                found = table + entry[1].split(".")
            else:
                continue
            if to_pass <= 0 and [part.replace("-", "_") for part in found[: len(wanted)]] == wanted:
                return number
        return None


def known_name(word: Any, names: Mapping[str, Any], key: str, source: Source) -> str:
    try:
        return pick(word, names)
    except ValueError as error:
        raise source.error(key, str(error)) from None


def validate(table: type[T], values: dict[str, Any], source: Source, prefix: str = "") -> T:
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
