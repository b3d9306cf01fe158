"""The one place where users' text files are decoded."""

from __future__ import annotations

import codecs
import warnings
from pathlib import Path

from .errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, *, max_bytes: int, legacy: str | None = None, warn: bool = False) -> str:
    """The file's text, with plain newlines.

    ``legacy`` is the code page to try after UTF-8, and ``warn`` tells the user of that guess.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"cannot read {str(path)!r}: {error}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive; save it as plain text")
    encoding, data = _encoding(data), data.removeprefix(codecs.BOM_UTF8)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        fault = f"{path}, line {line}: the text is not valid {encoding.upper()}"
        # UTF-8 with a stray byte is in no code page.
        mixed = warn and not data.decode(errors="ignore").isascii()
        if legacy is None or encoding != "utf-8" or mixed:
            raise InputError(f"{fault}; save the file in the UTF-8 encoding") from None
        text = data.decode(legacy, errors="replace")
        if warn:
            shown = text.split("\n")[line - 1].strip()
            warnings.warn(
                f"{fault}, so it is read in the code page {legacy}, as {shown!r:.80}. "
                "If that is wrong, save the file in the UTF-8 encoding.",
                stacklevel=2,
            )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} holds null bytes, so it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decoded(data: bytes, encoding: str = "utf-8", legacy: str | None = "latin-1") -> str:
    """``legacy`` is the code page to try where UTF-8 fails."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if legacy is None or encoding != "utf-8":
            raise
        return data.decode(legacy, errors="replace")


def unmarked(data: bytes) -> bytes:
    """A file that may be binary, less the byte-order mark and wide encoding of a text editor."""
    if encoding := _marked_encoding(data):
        return data.decode(encoding, errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def _encoding(data: bytes) -> str:
    if marked := _marked_encoding(data):
        return marked
    # UTF-16 with no mark: every other byte of plain characters is zero.
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if 4 * data[first::2].count(0) > len(data):
            return encoding
    return "utf-8"
