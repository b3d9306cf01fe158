"""Coloured maps of a field: a plane, slices of a body, and its surface."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..labels import Labels, with_unit
from ..pixels import Image
from .film import Frame
from .sheet import FAINT, HEAD, INK, WIDTH, Sheet, literal, numeral, styled, widened

#: The most bands of colour. Their borders are lines of equal value.
_BANDS = 32
#: A value this share of a band below a border counts as on it, so that noise makes no specks.
_NEAR = 0.02
#: Very slender parts are stretched to these heights over width, or there would be nothing to see.
_ASPECTS = 0.125, 4.0
#: The brightness of an outline.
_LINE = 0.45
#: Inches: for the colour bar, for a panel's numbers and label, for its title, and between panels.
_BAR, _BESIDE, _BELOW, _ABOVE, _GAP = 1.35, 0.8, 0.45, 0.27, 0.32
#: The width of a letter of a title, in inches.
_LETTER = 0.068
_MOST_MARKS = 10

#: A frame, and the number of one of its images.
Shot = tuple[Frame, int]


@dataclass(frozen=True)
class Scale:
    """``levels`` are the borders of the bands, and ``colours`` has 8-bit RGB for each band."""

    levels: np.ndarray
    colours: np.ndarray

    @classmethod
    def of(cls, frames: Sequence[Frame], species: int) -> Scale:
        low, high = widened(
            min(f.low[species] for f in frames), max(f.high[species] for f in frames)
        )
        slack = _NEAR * (high - low) / _BANDS
        levels = MaxNLocator(_BANDS, steps=[1, 2, 5, 10]).tick_values(low + slack, high - slack)
        colours = colormaps["RdYlBu_r"](np.linspace(0.02, 0.98, len(levels) - 1), bytes=True)
        return cls(np.asarray(levels), colours[:, :3])

    def bands(self, shot: Shot, species: int) -> np.ndarray:
        """Each pixel's band, in rows from the top. Outside the mesh it is one past the last."""
        (frame, view), count = shot, len(self.colours)
        steps = (frame.values(species, view) - self.levels[0]) / (self.levels[1] - self.levels[0])
        found = np.clip(steps.T[::-1] + _NEAR, 0, count - 1)
        return np.where(np.isnan(found), count, found).astype(np.uint8)


@dataclass(frozen=True)
class Drawn:
    """A panel, and what it shows."""

    panel: Axes
    species: int
    view: int
    scale: Scale


def range_of(frame: Frame, species: int, scale: Scale, labels: Labels) -> str:
    width = scale.levels[-1] - scale.levels[0]
    ends = dict.fromkeys(numeral(end[species], width) for end in (frame.low, frame.high))
    return with_unit(" to ".join(ends), labels.unit(labels.species[species]))


@styled()
def maps(
    heading: str,
    frames: Sequence[Frame],
    labels: Labels,
    marks: Sequence[Mapping[str, np.ndarray]] = (),
    scaled_to: Sequence[Frame] = (),
) -> tuple[Sheet, list[Drawn]]:
    """A block of panels for each species, with one colour scale for all its times.

    Args:
        marks: for each species, points by their names.
        scaled_to: leaves the panels clear, for any of these frames to be laid under them.
    """
    count = len(frames[0].low)
    rows, tallest = _arranged(frames, count)
    boxes, height = _placed(rows, tallest)
    sheet, drawn = Sheet.headed(HEAD + count * height + 0.1, heading, labels.title), []
    for species in range(count):
        scale, top = Scale.of(scaled_to or frames, species), HEAD + species * height
        for (frame, view), (left, down, *size), (beside, below) in boxes:
            image, panel = frame.images[view], sheet.panel(left, top + down, *size)
            _paint(panel, image, None if scaled_to else scale.bands((frame, view), species), scale)
            _frame(panel, image, labels, beside, below)
            _mark(panel, image, marks[species] if marks else {})
            last = frames[-1].t if len(frames) > 1 else None
            titles = _titles((frame, view), last, range_of(frame, species, scale, labels), labels)
            room = int((size[0] + _GAP) / _LETTER)
            panel.set_title(literal(next((t for t in titles if len(t) < room), titles[-1]), 60))
            drawn.append(Drawn(panel, species, view, scale))
        right = max(box[0] + box[2] for _, box, _ in boxes)
        length = float(np.clip(height - _ABOVE - _BELOW, 1.0, 3.4))
        bar = sheet.panel(right + 0.25, top + _ABOVE, 0.16, length)
        _colour_bar(
            bar, scale, literal(labels.field(labels.species[species]), int(14 * length + 9))
        )
    return sheet, drawn


def _titles(shot: Shot, last: float | None, extremes: str, labels: Labels) -> list[str]:
    """Ever shorter ones. ``last`` is the last time, if several are shown."""
    frame, image = shot[0], shot[0].images[shot[1]]
    if image.cut:
        cut = f"{labels.coordinate(image.cut[0])} = {round(image.cut[1], 14) + 0:.4g}"
        return [with_unit(cut, labels.unit("length"))]
    if last is not None and frame.t is not None:
        time = f"t = {labels.time(frame.t, last)}"
        return [f"{time}:  {extremes}", time]
    return [""] if image.turn is None else ["From above" if image.turn[2, 2] > 0 else "From below"]


def _aspect(image: Image) -> float:
    aspect = np.ptp(image.ticks[1]) / np.ptp(image.ticks[0])
    return float(np.clip(aspect, *_ASPECTS) if image.axes else aspect)


def _arranged(frames: Sequence[Frame], species: int) -> tuple[list[list[Shot]], float]:
    """Rows of panels, and the greatest height of one."""
    first, room = frames[0], 6.4 if species == 1 else 3.0
    if len(first.images) > 1:
        if len(frames) == 1:
            return [[(first, view) for view in row] for row in ((3, 4), (0, 1, 2))], 2.9
        # The side on which more happens.
        spreads = [sum(np.nanstd(f.images[view].values[0]) for f in frames) for view in (3, 4)]
        views = [3 + int(spreads[1] > 1.5 * spreads[0]), 0, 1, 2][: 4 if species == 1 else 2]
        return [[(frame, view) for frame in frames] for view in views], 2.0

    def tallest(columns: int) -> float:
        return min(room / -(-len(frames) // columns), 4.4)

    def width(columns: int) -> float:
        across = (WIDTH - _BAR - _BESIDE + _GAP) / columns - _GAP
        return min(across, tallest(columns) / _aspect(first.images[0]))

    columns = max(range(1, len(frames) + 1), key=width)
    rows = [[(f, 0) for f in frames[i : i + columns]] for i in range(0, len(frames), columns)]
    return rows, tallest(columns)


def _placed(
    rows: list[list[Shot]], tallest: float
) -> tuple[list[tuple[Shot, list[float], tuple[bool, bool]]], float]:
    """Each panel's box, and whether it has numbers beside and below it; and the height of all."""
    boxes, top = [], 0.0
    for row, after in zip(rows, [*rows[1:], []], strict=True):
        images = [frame.images[view] for frame, view in row]
        alike, flat = len({view for _, view in row}) == 1, bool(images[0].axes)
        gap, count = _BESIDE if flat and not alike else _GAP, len(rows[0] if alike else row)
        across = (WIDTH - _BAR - _BESIDE + gap) / count - gap
        widths = [min(across, tallest / _aspect(image)) for image in images]
        heights = [width * _aspect(image) for width, image in zip(widths, images, strict=True)]
        # Times of a 3D body stand in columns. Other panels close up.
        pitches = [across if len(row[0][0].images) > 1 else max(w, 0.9) for w in widths]
        left = _BESIDE + (count * across - sum(pitches) * count / len(row)) / 2
        below = flat and (len(after) < len(row) or after[0][1] != row[0][1])
        for number, shot in enumerate(row):
            box = [left + (pitches[number] - widths[number]) / 2, top + _ABOVE]
            box += [widths[number], heights[number]]
            boxes.append((shot, box, (not (alike and number), below)))
            left += pitches[number] + gap
        top += _ABOVE + max(heights) + (_BELOW if below else 0.08)
    return boxes, max(top, 1.0 + _ABOVE + 0.2)


def _paint(panel: Axes, image: Image, bands: np.ndarray | None, scale: Scale) -> None:
    light = np.where(image.lines, _LINE, image.light).T[::-1]
    if bands is None:
        pixels = np.zeros((*light.shape, 4), dtype=np.uint8)
        pixels[..., 3] = 255 * (1 - light)
    else:
        colours = np.vstack([scale.colours, [255, 255, 255]]).astype(np.float32)
        pixels = np.full((*light.shape, 4), 255, dtype=np.uint8)
        pixels[..., :3] = colours[bands] * light[..., None].astype(np.float32)
    left, right, bottom, top = (
        x[end] + side * (x[1] - x[0]) / 2 for x in image.ticks for end, side in ((0, -1), (-1, 1))
    )
    extent = left, right, bottom, top
    panel.imshow(pixels, extent=extent, origin="upper", aspect="auto", interpolation="hanning")
    panel.set_autoscale_on(False)


def _frame(panel: Axes, image: Image, labels: Labels, beside: bool, below: bool) -> None:
    if image.turn is not None:
        panel.set_axis_off()
        if beside:
            _triad(panel, image.turn)
        return
    panel.grid(False)
    for axis, number, shown in zip(
        (panel.xaxis, panel.yaxis), image.axes, (below, beside), strict=True
    ):
        if shown:
            axis.set_label_text(literal(labels.axis(number), 24))
        else:
            axis.set_visible(False)


def _triad(panel: Axes, turn: np.ndarray) -> None:
    """The directions of the axes, at the lower left of a surface."""
    inches = panel.figure.dpi_scale_trans
    origin = inches.inverted().transform(panel.transAxes.transform((0, 0))) + np.array([-0.05, 0.2])
    for name, way in zip("xyz", turn[:2].T, strict=True):
        ends = np.column_stack([origin, origin + 0.22 * way])
        panel.plot(*ends, transform=inches, color=FAINT, linewidth=0.9, clip_on=False)
        x, y = origin + 0.22 * way + 0.08 * way / np.linalg.norm(way)
        panel.text(x, y, name, transform=inches, ha="center", va="center", size=8, color=FAINT)


def _mark(panel: Axes, image: Image, marks: Mapping[str, np.ndarray]) -> None:
    """Those points that lie in the plane of the image."""
    size = max(np.ptp(ticks) for ticks in image.ticks)
    for name, point in marks.items() if image.axes and len(marks) <= _MOST_MARKS else ():
        if image.cut and abs(point[image.cut[0]] - image.cut[1]) > 1e-6 * size:
            continue
        x, y = point[list(image.axes)]
        panel.plot(x, y, "o", ms=4.5, mfc="white", mec=INK, mew=0.9, clip_on=False, zorder=4)
        right, up = (
            value <= ticks.mean() for value, ticks in zip((x, y), image.ticks, strict=True)
        )
        panel.annotate(
            literal(name, 20),
            (x, y),
            (5 if right else -5, 4 if up else -4),
            textcoords="offset points",
            ha="left" if right else "right",
            va="bottom" if up else "top",
            size=8,
            bbox={"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.85, "linewidth": 0},
            annotation_clip=False,
        )


def _colour_bar(bar: Axes, scale: Scale, label: str) -> None:
    extent = 0.0, 1.0, scale.levels[0], scale.levels[-1]
    bar.imshow(
        scale.colours[:, None],
        extent=extent,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    step = scale.levels[1] - scale.levels[0]
    most = bar.get_position().height * bar.get_figure().get_figheight() / 0.22  # type: ignore[union-attr]
    every = next(n for n in (2, 5, 10, 20) if len(scale.levels) / n <= min(most, 9))
    bar.set_yticks(scale.levels[np.round(scale.levels / step) % every == 0])
    bar.xaxis.set_visible(False)
    bar.yaxis.set(ticks_position="right", label_position="right", label_text=label)
    bar.grid(False)
