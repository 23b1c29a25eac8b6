"""Reads a table of numbers as people, instruments and spreadsheets save one.

Commas, semicolons, tabs, bars or spaces may part the columns. Comments, empty rows, titles and a
header are passed over. Once the numbers have begun, a line that is not a whole row is refused.
"""

import csv
import math
import re
from dataclasses import field
from pathlib import Path

import numpy as np

from hpcexciton.arrays import Array
from hpcexciton.errors import InputError
from hpcexciton.frozen import Frozen
from hpcexciton.input.text import read_text

MOST_MEGABYTES = 256
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"  # but not that of a spreadsheet's error, such as #DIV/0!
_COMMENT = re.compile(rf"""["']?({_HASH}|%|!|//)""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_SPELLINGS = str.maketrans("−–DdE,", "--eee.")
_NO_VALUE = re.compile(r"[+-]?(nan|inf\w*|n/?a|#.*|)", re.IGNORECASE)
_LOOKS_NUMERIC = re.compile(r"""["'\s,;|]*[+−–-]?[.,]?\d""")


class Numbers(Frozen):
    path: Path
    values_rc: Array  # (row, column)
    line_r: Array  # where each row stands in the file, from 1
    header: list[str]  # the line just above the numbers, if it has a name for each column
    header_line: int
    above: list[list[str]] = field(default_factory=list)  # the cells of the last two such lines

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line_r[row]}: {message}")


def read_numbers(path: Path, remarks: bool = False) -> Numbers:
    """Every row has the same number of columns, at least two, and every value is finite.

    With `remarks`, a column that holds no number at all is allowed. It is NaN, or left out if it
    comes after the last numbers.
    """
    lines = [
        (number, line.replace("\xa0", " "))
        for number, line in enumerate(read_text(path, MOST_MEGABYTES).split("\n"), start=1)
        if re.search(r"""[^\s,;|"']""", line)
    ]
    body = [(number, line) for number, line in lines if not _COMMENT.match(line.lstrip())]
    delimiter = _delimiter([line for _, line in body])
    rows = [(n, _cells(re.sub(rf"\s+{_HASH}.*", "", line), delimiter)) for n, line in body]
    start = next((r for r, (_, cells) in enumerate(rows) if _begins_table(cells)), None)
    if start is None:
        raise InputError(f"{path} has no rows of numbers. Give it two or more columns of them.")
    rows = rows[start - _is_damaged([cells for _, cells in rows[:start]], len(rows[start][1])) :]
    text_c: set[int] = set()
    if remarks:
        used = {c for _, cells in rows for c, cell in enumerate(cells) if _number(cell) is not None}
        rows = [(number, cells[: max(*used, 1) + 1]) for number, cells in rows]
        text_c = {*range(max(used))} - used
    margin = min(next(c for c, cell in enumerate([*cells, "x"]) if cell) for _, cells in rows)
    width = int(np.bincount([len(cells) for _, cells in rows]).argmax()) - margin
    text_c = {c - margin for c in text_c}
    values_rc = np.array([_row(path, n, cells[margin:], width, text_c) for n, cells in rows])

    before = [(number, line) for number, line in lines if number < rows[0][0]][-2:]
    above = [_cells(line.lstrip("#%!/ "), delimiter)[margin:] for _, line in before]
    header = above[-1][: width if remarks else None] if above else []
    header, header_line = header if len(header) == width else [], before[-1][0] if before else 0
    return Numbers(path, values_rc, np.array([n for n, _ in rows]), header, header_line, above)


def _delimiter(lines: list[str]) -> str:
    """The one that turns most of some lines from the middle into numbers.

    A comma comes last, since beside any other delimiter it is a decimal comma.
    """
    numeric = [line for line in lines if _LOOKS_NUMERIC.match(line)] or lines
    sample = numeric[:: len(numeric) // 50 + 1]

    def whole_rows(delimiter: str) -> int:
        rows = [[cell for cell in _cells(line, delimiter) if cell] for line in sample]
        return sum(len(row) > 1 and None not in map(_number, row) for row in rows)

    def numbers(delimiter: str) -> int:
        return sum(_number(cell) is not None for line in sample for cell in _cells(line, delimiter))

    # If no row is whole, the right delimiter still lets the error name the cell.
    return max(";\t| ,", key=whole_rows if any(map(whole_rows, ";\t| ,")) else numbers)


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty cells at the end, which spreadsheets add."""
    if delimiter == " ":
        cells = line.split()
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    plain = cell.translate(_SPELLINGS)
    return float(plain) if _NUMBER.fullmatch(plain) and math.isfinite(float(plain)) else None


def _begins_table(cells: list[str]) -> bool:
    """A damaged first row must not pass for a header, so a number in front is enough."""
    filled = [cell for cell in cells if cell]
    numbers = [_number(cell) is not None for cell in filled]
    return len(filled) > 1 and (numbers[0] or (len(filled) > 2 and all(numbers[1:])))


def _is_damaged(above: list[list[str]], width: int) -> bool:
    """Whether the last of these lines is a row that has lost its first number."""
    if not above or len(above[-1]) != width or None in map(_number, above[-1][1:]):
        return False
    names = above[-2] if len(above) > 1 else []
    has_header = len(names) == width and all(_number(name) is None for name in names)
    return has_header or bool(_NO_VALUE.fullmatch(above[-1][0]))


def _row(path: Path, line: int, cells: list[str], width: int, text_c: set[int]) -> list[float]:
    values = []
    for column, cell in enumerate(cells, start=1):
        if (value := math.nan if column - 1 in text_c else _number(cell)) is None:
            what = f"holds {cell[:40]!r}, which is not a finite number" if cell else "is empty"
            raise InputError(
                f"{path}, line {line}: column {column} {what}. "
                "Fill it in, or begin the line with # if it is a comment."
            )
        values.append(value)
    if len(values) != width:
        raise InputError(
            f"{path}, line {line}: has {len(values)} column(s), but the other rows have {width}. "
            "Give each row the same columns."
        )
    return values
