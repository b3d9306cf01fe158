"""The pictures of a run. They use no window, and leave the user's own figures alone."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .files import printable, write_atomically
from .raster import Image

_COORDINATES = "xyz"
_MOST_IN_LEGEND = 10


def literal(text: str) -> str:
    """A user's text, kept from being read as mathtext."""
    return printable(text).replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, bbox_inches="tight", pad_inches=0.15)
    write_atomically(path, buffer.getvalue())


def _time_panels(labels: Sequence[str], title: str, axis: str = "t") -> tuple[Figure, Any]:
    figure = Figure(figsize=(7.5, 1.8 + 2.2 * len(labels)), layout="constrained")
    panels = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
    for panel, label in zip(panels, labels, strict=True):
        panel.set_ylabel(literal(label))
        panel.grid(alpha=0.3)
        panel.margins(x=0)
    panels[0].set_title(literal(title))
    panels[-1].set_xlabel(axis)
    return figure, panels


def _legend(panel: Any, lines: Sequence[Any], labels: Sequence[str]) -> None:
    if 0 < len(lines) <= _MOST_IN_LEGEND:
        # A leading space keeps matplotlib from hiding a name that starts with an underscore.
        names = [f" {literal(label)}" for label in labels]
        panel.legend(lines, names, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def profiles(series: Sequence[tuple[float, Image]], names: Sequence[str], title: str) -> Figure:
    """A 1D solution at several times."""
    figure, panels = _time_panels(names, title, axis="x")
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(series)))
    for species, panel in enumerate(panels):
        lines = [
            panel.plot(image.ticks[0], image.values[species], color=colour)[0]
            for (_, image), colour in zip(series, colours, strict=True)
        ]
    _legend(panels[0], lines, [f"t = {t:.6g}" for t, _ in series])
    return figure


def fields(images: Sequence[Image], names: Sequence[str], title: str) -> Figure:
    """A 2D solution, or slices of a 3D one, with a colour scale for each species."""
    shapes = [np.ptp(image.ticks[1]) / np.ptp(image.ticks[0]) for image in images]
    # Very slender parts are stretched, or there would be nothing to see.
    aspects = np.clip(shapes, 0.125, 4.0)
    height = min(3.8, (7.0 if len(images) == 1 else 10.0) / (1 / aspects).sum())
    size = np.array([height * (1 / aspects).sum() + 0.9 * len(images) + 0.9, height + 0.8])
    # Species stand side by side if they fit, and otherwise in rows.
    across = len(names) if len(images) == 1 and size[0] * len(names) < 12 else 1
    down = len(names) // across
    figure = Figure(figsize=(size[0] * across, size[1] * down + 0.3), layout="compressed")
    ratios = np.tile(1 / aspects, across)
    grid = figure.subplots(down, len(ratios), squeeze=False, width_ratios=list(ratios))
    figure.suptitle(literal(title))
    for species, (name, row) in enumerate(zip(names, grid.reshape(len(names), -1), strict=True)):
        scale = _scale([image.values[species] for image in images])
        for panel, image, aspect in zip(row, images, aspects, strict=True):
            _draw(panel, image, image.values[species].T, scale)
            panel.set(box_aspect=aspect, facecolor="0.85")
        bar = row[-1].inset_axes(
            (1 + 0.15 * aspects[-1] / height, 0, 0.18 * aspects[-1] / height, 1)
        )
        figure.colorbar(scale, cax=bar)
        bar.set_title(literal(name), loc="left", fontweight="bold")
    return figure


def _scale(arrays: Sequence[np.ndarray]) -> ScalarMappable:
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    # Do not blow rounding errors up to a pattern.
    if high - low <= 1e-9 * abs(high):
        margin = 0.01 * abs(high) or 1.0
        low, high = low - margin, high + margin
    return ScalarMappable(Normalize(low, high), "plasma")


def _draw(panel: Any, image: Image, values: np.ndarray, scale: ScalarMappable) -> None:
    extent = [
        x[end] + side * (x[1] - x[0]) / 2 for x in image.ticks for end, side in ((0, -1), (-1, 1))
    ]
    panel.imshow(
        values, origin="lower", extent=extent, aspect="auto", cmap=scale.cmap, norm=scale.norm
    )
    levels = np.linspace(*scale.get_clim(), 14)[1:-1]
    known = values[np.isfinite(values)]
    levels = levels[(levels > known.min(initial=np.inf)) & (levels < known.max(initial=-np.inf))]
    if len(levels):
        style = {"colors": "white", "linewidths": 0.4, "linestyles": "solid", "alpha": 0.45}
        panel.contour(*image.ticks, values, levels, **style)
    panel.set(xlabel=_COORDINATES[image.axes[0]], ylabel=_COORDINATES[image.axes[1]])
    if image.cut:
        panel.set_title(f"{_COORDINATES[image.cut[0]]} = {image.cut[1]:.4g}", fontsize="medium")


def steps(times: np.ndarray, orders: np.ndarray, title: str) -> Figure:
    """Step sizes and orders. ``times`` has the start and then the end of each step."""
    figure, (sizes, order) = _time_panels(["step size", "order"], title)
    sizes.get_gridspec().set_height_ratios([3, 1])
    figure.set_figheight(4.6)
    lengths = np.diff(times)
    sizes.step(times, np.append(lengths, lengths[-1]), where="post")
    sizes.set(yscale="log", ylim=(lengths.min() / 2, lengths.max() * 2))
    order.step(times, np.append(orders, orders[-1]), where="post", color="C1")
    order.set(yticks=range(1, 6), ylim=(0.5, 5.5))
    return figure


def errors(
    times: np.ndarray, curves: Mapping[str, np.ndarray], tolerance: float | None, title: str
) -> Figure:
    figure, (panel,) = _time_panels(["RMS error"], title)
    marker = "o" if len(times) <= 60 else None
    lines, labels = [], []
    for (label, values), style in zip(curves.items(), ("C0-", "C1--", "C2-"), strict=False):
        if (values > 0).any():
            lines += panel.plot(
                times, np.where(values > 0, values, np.nan), style, marker=marker, ms=3
            )
            labels.append(label)
    if lines:
        panel.set_yscale("log")
    else:
        panel.text(0.5, 0.75, "zero at every saved time", ha="center", transform=panel.transAxes)
    if tolerance:
        lines.append(panel.axhline(tolerance, color="black", linestyle=":", linewidth=1))
        labels.append("tolerance")
    panel.update_datalim([(times[0], 0)], updatey=False)
    panel.autoscale_view()
    _legend(panel, lines, labels)
    return figure


def probes(
    times: np.ndarray, values: np.ndarray, names: Sequence[str], labels: Sequence[str], title: str
) -> Figure:
    """``values`` is shaped (times, species, probes)."""
    figure, panels = _time_panels(names, title)
    for species, panel in enumerate(panels):
        lines = panel.plot(
            times, values[:, species], marker="o" if len(times) <= 60 else None, ms=3
        )
    _legend(panels[0], lines, labels)
    return figure
