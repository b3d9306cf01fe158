"""Writing figures that Matplotlib lays out itself, as those of studies are."""

from __future__ import annotations

import io
from pathlib import Path

from matplotlib.figure import Figure

from .drawing.sheet import DPI
from .drawing.sheet import literal as literal
from .files import write_atomically


def save(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, bbox_inches="tight", pad_inches=0.15)
    write_atomically(path, buffer.getvalue())
