"""Curves: a 1D field along x, and the tables of a run over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ..labels import Labels, captioned
from .film import MOST_SPECIES, Frame
from .sheet import FAINT, HEAD, INK, LEFT, WIDTH, Sheet, literal, power_of_ten, styled, widened

#: Told apart also by those who confuse red and green, at least the first six.
COLOURS = "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #6a3d9a #8c564b #7f7f7f #9a9a00".split()  # noqa: SIM905
#: Up to so many saved times are marked on a curve, and so many events on a plot.
_MOST_MARKS, _MOST_EVENTS = 40, 6
_LONGEST_NAME = 26


@dataclass(frozen=True)
class Line:
    """``band`` is the half-width around it. ``style`` is for Matplotlib."""

    name: str
    x: np.ndarray
    y: np.ndarray
    band: np.ndarray | None = None
    style: Mapping[str, Any] = field(default_factory=dict)


#: The label of a panel's vertical axis, and its lines.
Plot = tuple[str, Sequence[Line]]


def marked(count: int) -> dict[str, Any]:
    """The style of a line through that many saved times."""
    return {"marker": "o", "markersize": 3} if count <= _MOST_MARKS else {}


@styled()
def over_time(
    heading: str,
    plots: Sequence[Plot],
    labels: Labels,
    events: Sequence[tuple[str, float]] = (),
    logarithmic: bool = False,
) -> Sheet:
    times = np.concatenate([line.x for _, lines in plots for line in lines])
    unit, length = labels.clock(np.ptp(times))
    sheet, panels = _chart(heading, plots, captioned("Time", unit), labels, length, logarithmic)
    for name, t in events if len(events) <= _MOST_EVENTS else ():
        for panel in panels:
            panel.axvline(t / length, color=FAINT, linestyle=":", linewidth=1)
        place: dict[str, Any] = {
            "ha": "right",
            "va": "top",
            "transform": panels[0].get_xaxis_transform(),
        }
        panels[0].text(t / length, 0.98, literal(name, 20), rotation=90, color=FAINT, **place)
    return sheet


@styled()
def steps(times: np.ndarray, orders: np.ndarray, labels: Labels) -> Sheet:
    """Step sizes and orders. ``times`` has the start and then the end of each step."""
    stairs, sizes = {"drawstyle": "steps-post", "linewidth": 1.2}, np.diff(times)
    line = Line("", times, np.append(sizes, sizes[-1]), style=stairs)
    plot = captioned("Step size", labels.unit("time")), [line]
    unit, length = labels.clock(np.ptp(times))
    sheet = Sheet.headed(3.5, "Time steps", labels.title)
    above, below = (sheet.panel(LEFT, *box) for box in ((HEAD, 7.7, 1.65), (2.3, 7.7, 0.65)))
    _fill(above, plot, length, True)
    order = Line("", times, np.append(orders, orders[-1]), style=stairs | {"color": COLOURS[1]})
    _fill(below, ("Order", [order]), length, False)
    above.tick_params(labelbottom=False)
    below.set(yticks=[1, 3, 5], ylim=(0.5, 5.5), xlabel=literal(captioned("Time", unit), 60))
    return sheet


@styled()
def profiles(
    heading: str, frames: Sequence[Frame], labels: Labels, empty: bool = False
) -> tuple[Sheet, list[Axes]]:
    """A 1D field at several times. ``empty`` gives only the axes that would hold them."""
    colours = list(colormaps["viridis"](np.linspace(0, 0.85, len(frames)))[::-1])
    plots = []
    for number, species in enumerate(labels.species[:MOST_SPECIES]):
        lines = []
        for frame, colour in zip(frames, colours, strict=True):
            (image,), style = frame.images, {"color": colour if len(frames) > 1 else COLOURS[0]}
            name = "peak" if frame.t is None else f"t = {labels.time(frame.t, frames[-1].t)}"
            values = frame.values(number)
            named = name if len(frames) > 1 and not empty else ""
            lines.append(Line(named, image.ticks[0], values, style=style | {"visible": not empty}))
        plots.append((labels.field(species), lines))
    sheet, panels = _chart(heading, plots, labels.axis(0), labels, 1.0, False)
    (image,) = frames[0].images
    x, borders = image.ticks[0], np.flatnonzero(np.diff(image.lines[0].astype(int)) > 0) + 1
    for panel in panels:
        panel.set_xlim(x[0] - (x[1] - x[0]) / 2, x[-1] + (x[1] - x[0]) / 2)
        for border in x[borders]:
            panel.axvline(border, color=FAINT, linewidth=0.7, linestyle="--")
    return sheet, panels


def _chart(
    heading: str, plots: Sequence[Plot], axis: str, labels: Labels, length: float, logarithmic: bool
) -> tuple[Sheet, list[Axes]]:
    height, gap = 2.7 if len(plots) == 1 else 1.9, 0.2
    sheet = Sheet.headed(HEAD + len(plots) * (height + gap) + 0.35, heading, labels.title)
    named = [[line for line in lines if line.name] for _, lines in plots]
    longest = max((len(line.name) for lines in named for line in lines[: len(COLOURS)]), default=0)
    right = 0.75 + 0.074 * min(longest, _LONGEST_NAME) if longest else 0.3
    panels, listed = [], None
    for number, plot in enumerate(plots):
        panel = sheet.panel(LEFT, HEAD + number * (height + gap), WIDTH - LEFT - right, height)
        drawn = _fill(panel, plot, length, logarithmic)[: len(COLOURS)]
        # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
        names = [f" {literal(line.name, _LONGEST_NAME)}" for line in plot[1][: len(COLOURS)]]
        if longest and names != listed:
            more = len(plot[1]) - len(COLOURS)
            place: dict[str, Any] = {
                "loc": "upper left",
                "bbox_to_anchor": (1.01, 1),
                "borderaxespad": 0,
            }
            title = f"{len(COLOURS)} of {len(plot[1])}" if more > 0 else None
            panel.legend(drawn, names, title=title, handletextpad=0.3, fontsize=8.5, **place)
        panel.tick_params(labelbottom=number == len(plots) - 1)
        panels.append(panel)
        listed = names
    panels[-1].set_xlabel(literal(axis, 60))
    return sheet, panels


def _fill(panel: Axes, plot: Plot, length: float, logarithmic: bool) -> list[Any]:
    (label, lines), drawn, shown = plot, [], []
    for number, line in enumerate(lines):
        colour = COLOURS[number] if number < len(COLOURS) else "#c5ccd3"
        style = {"color": colour, "zorder": 2 + (number < len(COLOURS)), **line.style}
        y = np.where(line.y > 0, line.y, np.nan) if logarithmic else line.y
        drawn += panel.plot(line.x / length, y, **style)
        shown.append(y)
        if line.band is not None:
            band = np.where(np.isfinite(line.band), line.band, np.nan)
            ends = y - band, y + band
            panel.fill_between(line.x / length, *ends, color=style["color"], alpha=0.22, lw=0)
    values = np.concatenate(shown)
    values = values[np.isfinite(values)]
    x = np.concatenate([line.x for line in lines]) / length
    panel.set(xlim=widened(x.min(), x.max()), ylabel=literal(label, 34))
    if logarithmic and len(values):
        top = int(np.floor(np.log10(values.max() * 1.2))) + 1
        bottom = max(int(np.floor(np.log10(values.min() / 1.2))), top - 12)
        powers = range(top, bottom - 1, -((top - bottom) // 7 + 1))
        panel.set(yscale="log", ylim=(10.0**bottom, 10.0**top))
        panel.set_yticks([10.0**power for power in powers], list(map(power_of_ten, powers)))
        panel.yaxis.set_minor_locator(NullLocator())
    elif len(values):
        low, high = widened(values.min(), values.max())
        panel.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
    else:
        panel.text(0.5, 0.5, "Zero throughout", ha="center", color=INK, transform=panel.transAxes)
        panel.set_yticks([])
    panel.grid(True)
    panel.spines[["top", "right"]].set_visible(False)
    return drawn
