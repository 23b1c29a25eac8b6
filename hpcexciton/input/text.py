"""Reads text files as people save them: in any Unicode encoding, with any line ends, or packed."""

import bz2
import codecs
import gzip
import io
import lzma
import stat
import tarfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from hpcexciton.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PACKINGS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def read_bytes(path: Path, most_megabytes: int) -> bytes:
    """The file's contents, unpacked if it is compressed, or a tar archive of one file."""
    limit = most_megabytes * 2**20
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError(f"{path} is a folder. Give the path of a file.")
        with path.open("rb") as file:
            raw = _at_most(file, limit, path)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}. Check the path.") from None
    try:
        if unpack := next((_PACKINGS[mark] for mark in _PACKINGS if raw.startswith(mark)), None):
            raw = _at_most(unpack(io.BytesIO(raw)), limit, path)
        if raw[257:262] == b"ustar" and b"\0" in raw[:257]:
            with tarfile.open(fileobj=io.BytesIO(raw)) as archive:
                members = [member for member in archive if member.isfile()]
                if len(members) != 1:
                    raise InputError(f"{path} is an archive of {len(members)} files. Unpack it.")
                raw = _at_most(archive.extractfile(members[0]), limit, path)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError) as error:
        raise InputError(f"cannot unpack {path}: {error}. Copy it again.") from None
    return raw


def _at_most(file: Any, limit: int, path: Path) -> bytes:
    pieces: list[bytes] = []
    size = 0
    while piece := file.read(2**24):
        if (size := size + len(piece)) > limit:
            raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB.")
        pieces.append(piece)
    return b"".join(pieces)


def read_text(path: Path, most_megabytes: int) -> str:
    return decoded(read_bytes(path, most_megabytes), path)


def decoded(raw: bytes, path: Path) -> str:
    """The text, with "\\n" for every line end.

    Bytes of a legacy code page become U+FFFD. That is harmless in a comment, and anywhere
    else the parser refuses the line.
    """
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
