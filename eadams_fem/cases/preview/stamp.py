"""A mark in a PNG by which we know it again as ours, and as unchanged."""

from __future__ import annotations

import hashlib
import os
import struct
import zlib
from pathlib import Path

from ...core.errors import InputError
from ...io.ownership import require_writable

#: The bytes of a PNG's last chunk, and more than any of our pictures has.
_END, _LARGEST = 12, 20_000_000


def stamped(png: bytes) -> bytes:
    """With a text chunk before the last one, which holds a digest of all the rest."""
    chunk = b"tEXtComment\0eadams check 1 " + hashlib.sha256(png).hexdigest().encode()
    framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return png[:-_END] + framed + png[-_END:]


def claim(path: Path) -> None:
    """Refuse a place that cannot be written to, or that holds anything but such a picture."""
    require_writable(path.parent)
    if os.path.lexists(path) and not _is_ours(path):
        raise InputError(
            f"{path} is in the way, and is not a picture as 'eadams check' left it. Move it, "
            "choose another --out, or add --no-picture"
        )


def _is_ours(path: Path) -> bool:
    try:
        if path.is_symlink() or not path.is_file() or path.stat().st_size > _LARGEST:
            return False
        data = path.read_bytes()
    except OSError:
        return False
    return stamped(data[: -_END - len(stamped(b""))] + data[-_END:]) == data
