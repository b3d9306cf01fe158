"""The figure that pictures are drawn on. It uses no window, and leaves pyplot's figures alone.

Panels are placed by hand, in inches: Matplotlib's own layout would draw each figure three times.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from ..files import printable

WIDTH, DPI = 9.0, 130
#: The room above the first panel, and left of a panel for its numbers and its label.
HEAD, LEFT = 0.5, 1.0
INK, FAINT = "#1f2933", "#66727f"
#: A range below this share of the values is rounding, and is not blown up to a pattern.
_FLAT = 1e-8
#: Numbers between these powers of ten are written out.
_SMALLEST, _LARGEST = -3, 5
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: dict[Any, Any] = {
    "font.size": 9.0,
    "axes.titlesize": 9.0,
    "axes.titlelocation": "left",
    "axes.titlepad": 4.0,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.edgecolor": FAINT,
    "axes.axisbelow": True,
    "grid.color": "#e3e7eb",
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    **dict.fromkeys(["xtick.color", "ytick.color"], FAINT),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 8.0),
    # Whatever the user's settings, names are never handed to TeX, and places stay as we set them.
    "text.usetex": False,
    "text.parse_math": True,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
    **dict.fromkeys(["figure.facecolor", "axes.facecolor"], "white"),
    "savefig.facecolor": "auto",
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def literal(text: str, most: int | None = None) -> str:
    """A user's text, kept from being read as mathtext, and cut to so many characters."""
    text = text if most is None or len(text) <= most else text[: most - 1] + "…"
    return printable(text).replace("$", r"\$")


class Sheet(Figure):
    """A figure that a notebook shows without pyplot."""

    @classmethod
    def headed(cls, height: float, heading: str, title: str) -> Sheet:
        sheet = cls(figsize=(WIDTH, height), dpi=DPI)
        top = 1 - 0.25 / height
        sheet.text(0.15 / WIDTH, top, literal(heading, 56), size=10.5, weight="bold")
        room = int(118 - 1.4 * min(len(heading), 56))
        sheet.text(1 - 0.15 / WIDTH, top, literal(title, room - 12), ha="right", color=FAINT)
        return sheet

    def panel(self, left: float, top: float, width: float, height: float) -> Axes:
        """At so many inches from the upper left corner."""
        whole = self.get_figheight()
        panel = self.add_axes(
            (left / WIDTH, 1 - (top + height) / whole, width / WIDTH, height / whole)
        )
        for axis, count in ((panel.xaxis, width / 0.75), (panel.yaxis, height / 0.36)):
            axis.set_major_locator(MaxNLocator(int(np.clip(count, 2, 8)), steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(_Plain())
        return panel

    def png(self, transparent: bool = False) -> bytes:
        buffer = io.BytesIO()
        with styled():
            options = {"transparent": transparent, "pil_kwargs": {"compress_level": 3}}
            self.savefig(buffer, format="png", dpi=DPI, **options)  # type: ignore[arg-type]
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()


class _Plain(Formatter):
    """Each tick has its whole value, with no offset or factor beside the axis."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.6g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        ticks = np.asarray(values, dtype=float)
        if not ticks.any():
            return ["0"] * len(ticks)
        power = int(np.floor(np.log10(np.abs(ticks).max())))
        power = 0 if _SMALLEST <= power <= _LARGEST else power
        ticks = ticks / 10.0**power
        slack = 1e-3 * np.abs(np.diff(ticks)).min(initial=np.abs(ticks).max())
        digits = next((d for d in range(12) if np.abs(ticks.round(d) - ticks).max() <= slack), 12)
        factor = f"×{power_of_ten(power)}" if power else ""
        return [
            f"{tick:.{digits}f}{factor}".replace("-", "−") if abs(tick) > slack else "0"
            for tick in ticks
        ]


def power_of_ten(power: int) -> str:
    return "10" + str(power).translate(_RAISED)


def widened(low: float, high: float) -> tuple[float, float]:
    """A range that can be drawn."""
    if not np.isfinite([low, high]).all():
        return -1.0, 1.0
    if high - low > _FLAT * abs(high) + 1e-200:
        return low, high
    margin = 0.01 * abs(high) if abs(high) > 1e-200 else 1.0
    return low - margin, high + margin


def numeral(value: float, width: float) -> str:
    """With the digits that tell values apart in a range of that width."""
    if abs(value) < 1e-6 * width:
        return "0"
    digits = 3 + max(int(np.ceil(np.log10(abs(value) / width))), 1) if np.isfinite(value) else 1
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"
