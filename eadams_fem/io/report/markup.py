"""HTML in which text is escaped unless it is known to be ours."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

_EMPTY = {"img", "input", "meta"}


class Html(str):
    """Markup. Any other string is text."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else _text(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """An attribute's name loses a last underscore, and has hyphens for the others."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{pairs}>" + ("" if name in _EMPTY else f"{joined(children)}</{name}>"))


def png_address(data: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(data).decode()


def _text(text: str) -> str:
    # Control characters could reorder what a reader sees, and lone surrogates cannot be written.
    if not text.isprintable():
        text = "".join(c if c.isprintable() or c in "\n\t" else " " * (c != "\r") for c in text)
    return escape(text)
