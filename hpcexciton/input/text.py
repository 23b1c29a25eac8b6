"""Reads text files as people save them: any Unicode encoding, any line ends."""

import codecs
import stat
from pathlib import Path

from hpcexciton.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, most_megabytes: int) -> str:
    """The file's text, with "\\n" for every line end.

    Bytes of a legacy code page become U+FFFD. That is harmless in a comment, and anywhere
    else the parser refuses the line.
    """
    limit = most_megabytes * 2**20
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"{path} is a folder. Give the path of a file.")
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}. Check the path.") from None
    if len(raw) > limit:
        raise InputError(f"{path} is larger than the limit of {most_megabytes} MB.")
    text = raw.decode(_encoding(raw), errors="replace").lstrip("\ufeff")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head and head.count(0) > len(head) // 3:  # UTF-16 with no mark
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8"
