"""A picture of a mesh's regions and boundaries. Importing this imports Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from scipy.spatial import Delaunay

from ...io.drawing.charts import COLOURS
from ...io.drawing.maps import _aspect, _frame, _mark
from ...io.drawing.sheet import HEAD, INK, LEFT, WIDTH, Sheet, literal, styled
from ...io.labels import Labels, with_unit
from ...io.piece import piece_of
from ...io.pixels import Image, edges, locate, pixel_counts
from ...io.surface import surface_view
from ...mesh.cells import chunks
from .layout import Layout

#: Pale for regions, so that the strong colours of boundaries stand out on them.
_PALE = "#c6dbef #fdd9a8 #c7e9c0 #f4c7d3 #dadaeb #f7f0a8 #b8e3df #e0c9b0 #e5b8f0 #d5e3a0".split()  # noqa: SIM905
#: For what has no name, or is beyond the colours.
_PLAIN_REGION, _PLAIN_BOUNDARY = "#ececec", "#b4bcc4"
#: With more cells than this, their edges would only darken the picture.
_MOST_EDGED = 6000
#: Inches: the width of the legends, and the height of a line in them.
_LEGEND, _LINE = 2.7, 0.19
_EYE = np.array([0.62, -1.0, 0.68])
_BATCH = 2**14


class _Parts:
    """Named sets of cells or facets, of which the smaller lie on top.

    Attributes:
        numbers: for each member, that of its part; the last stands for none.
        colours, legend: by those numbers, and for those in use.
    """

    def __init__(
        self,
        members: np.ndarray,
        parts: Mapping[str, np.ndarray],
        palette: Sequence[str],
        plain: str,
    ) -> None:
        self.names = names = list(parts)[: len(palette)]
        self.colours = np.array([to_rgb(colour) for colour in (*palette[: len(names)], plain)])
        self.numbers = np.full(len(members), len(names))
        for number in sorted(range(len(names)), key=lambda k: -len(parts[names[k]])):
            self.numbers[np.isin(members, parts[names[number]])] = number
        self._rest = "(others)" if len(parts) > len(names) else "(no name)"

    def legend(self, notes: Mapping[str, str], seen: set[int]) -> list[Patch]:
        texts = []
        for number, name in enumerate(self.names):
            words = [notes.get(name, ""), "" if number in seen else "hidden"]
            texts.append(
                ": ".join(
                    filter(
                        None,
                        [literal(name, 16 if any(words) else 34), ", ".join(filter(None, words))],
                    )
                )
            )
        texts += [self._rest] * bool((self.numbers == len(self.names)).any())
        # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
        pairs = zip(texts, self.colours, strict=False)
        return [Patch(fc=colour, ec=INK, lw=0.3, label=f" {text}") for text, colour in pairs]


@styled()
def picture(
    layout: Layout, labels: Labels, notes: Mapping[str, str], probes: Mapping[str, Sequence[float]]
) -> bytes:
    """A PNG. ``notes`` has a few words for each boundary that is to be shown."""
    cells, dim = layout.space.cells, layout.shape.dim
    regions = _Parts(np.arange(len(cells)), layout.regions, _PALE, _PLAIN_REGION)
    # Grey is kept for what has no name.
    strong = [colour for colour in COLOURS if len(set(to_rgb(colour))) > 1]
    named = {name: layout.boundaries[name] for name in notes}
    facets = layout.joined(named, cells.outer)
    boundaries = _Parts(facets, named, strong, _PLAIN_BOUNDARY)
    marks = {name: np.array(point) for name, point in probes.items()}
    draw = _solid if dim == 3 else _flat
    sheet, seen, second = draw(layout, labels, regions, boundaries, facets, marks)
    for title, top, parts, words, shown in (
        ("Regions", HEAD, regions, {}, seen[0]),
        ("Boundaries", second, boundaries, notes, seen[1]),
    ):
        corner = 1 - _LEGEND / WIDTH, 1 - top / sheet.get_figheight()
        legend = sheet.legend(
            handles=parts.legend(words, shown),
            title=title * bool(len(parts.numbers)),
            loc="upper left",
            bbox_to_anchor=corner,
            alignment="left",
            handlelength=1.2,
            handletextpad=0.3,
            fontsize=8,
        )
        legend.get_title().set_fontweight("bold")
    return sheet.png()


def _tall(parts: _Parts) -> float:
    return _LINE * (len(parts.colours) + 1.5)


def _flat(
    layout: Layout,
    labels: Labels,
    regions: _Parts,
    boundaries: _Parts,
    facets: np.ndarray,
    marks: Mapping[str, np.ndarray],
) -> tuple[Sheet, list[set[int]], float]:
    """The sheet, the parts that can be seen on it, and where the second legend starts."""
    space, dim = layout.space, layout.shape.dim
    image = _section(layout, regions, tuple(range(dim)), np.zeros(dim))
    room, aspect = WIDTH - LEFT - _LEGEND - 0.1, _aspect(image) if dim == 2 else 0.16
    width = min(room, 4.6 / aspect)
    height = max(width * aspect + 0.75, _tall(regions) + _tall(boundaries))
    sheet = Sheet.headed(HEAD + height, "Regions and boundaries", labels.title)
    panel = sheet.panel(LEFT + (room - width) / 2, HEAD + 0.15, width, width * aspect)
    _paint(panel, image, regions)
    panel.spines[:].set_position(("outward", 6))
    panel.spines[["top", "right", "left"][: 4 - dim]].set_visible(False)

    def lines(some: np.ndarray, **style: Any) -> None:
        which, sides = np.divmod(some, len(layout.shape.sides))
        on_sides = layout.shape.on_sides(space.element)
        nodes = np.array([np.flatnonzero(side) for side in on_sides])[sides]
        # A node in the middle of a side is listed last.
        nodes = nodes[:, [0, 2, 1]] if nodes.shape[1] == 3 else nodes
        paths = space.dof_points.T[space.cell_dofs[nodes, which[:, None]]]
        if dim == 1:
            paths = np.stack(np.broadcast_arrays(paths[..., 0], [0.0, 1.0]), axis=-1)
        panel.add_collection(LineCollection(list(paths), clip_on=False, **style), autolim=False)

    if len(space.cells) <= _MOST_EDGED and not layout.coarsened:
        every = np.arange(len(space.cells) * len(layout.shape.sides))
        lines(every, color=INK, alpha=0.15, linewidth=0.4)
    colours = boundaries.colours[boundaries.numbers]
    lines(facets, colors=colours, linewidth=3, capstyle="round" if dim == 2 else "butt")
    if dim == 1:
        panel.yaxis.set_visible(False)
        image = replace(image, axes=(0, 1), ticks=[image.ticks[0], np.array([0.0, 1.0])])
        heights = np.resize([0.25, 0.75], len(marks))
        marks = {name: np.append(x, y) for (name, x), y in zip(marks.items(), heights, strict=True)}
    _frame(panel, image, labels, dim == 2, True)
    _mark(panel, image, marks)
    return sheet, [_seen([image]), set(boundaries.numbers.tolist())], HEAD + _tall(regions)


def _solid(
    layout: Layout,
    labels: Labels,
    regions: _Parts,
    boundaries: _Parts,
    facets: np.ndarray,
    marks: Mapping[str, np.ndarray],
) -> tuple[Sheet, list[set[int]], float]:
    """The regions from two sides and in three cuts, and the boundaries from two sides."""
    outer = np.isin(facets, layout.space.cells.outer)
    numbers = regions.numbers[facets[outer] // len(layout.shape.sides)], boundaries.numbers[outer]
    by_region, by_boundary = zip(
        *(_surfaces(layout, facets[outer], numbers, eye) for eye in (_EYE, -_EYE)), strict=True
    )
    rows: list[tuple[_Parts, Sequence[Image]]] = [(regions, by_region), (boundaries, by_boundary)]
    if len(used := np.unique(regions.numbers)) > 1:
        # The smallest region is the likeliest to be hidden.
        smallest = used[np.bincount(regions.numbers, layout.volumes)[used].argmin()]
        centres = layout.space.cells.nodes(np.flatnonzero(regions.numbers == smallest)).mean(axis=1)
        through = centres[:, np.hypot.reduce(centres.T - centres.mean(axis=1), axis=1).argmin()]
        cuts = [_section(layout, regions, axes, through) for axes in ((0, 1), (0, 2), (1, 2))]
        rows.insert(1, (regions, cuts))
    heights = [2.7 if len(images) == 2 else 2.15 for _, images in rows]
    sheet = Sheet.headed(HEAD + sum(heights), "Regions and boundaries", labels.title)
    tops = HEAD + np.cumsum([0, *heights])
    for (parts, images), top, height in zip(rows, tops, heights, strict=False):
        pitch, flat = (WIDTH - _LEGEND - 0.1) / len(images), bool(images[0].axes)
        for number, image in enumerate(images):
            width = min(
                pitch - (0.85 if flat else 1.1), (height - 0.45 - 0.3 * flat) / _aspect(image)
            )
            panel = sheet.panel(0.8 + number * pitch, top + 0.25, width, width * _aspect(image))
            _paint(panel, image, parts)
            _frame(panel, image, labels, True, True)
            if not flat:  # Clear of the arrows of the axes.
                panel.set_position(panel.get_position().translated(0.35 / WIDTH, 0))
            title = ("From above", "From below")[number % 2]
            if image.cut:
                cut = f"{labels.coordinate(image.cut[0])} = {image.cut[1]:.4g}"
                title = with_unit(cut, labels.unit("length"))
            panel.set_title(literal(title, 24))
    seen = [_seen([image for _, images in rows[:-1] for image in images]), _seen(by_boundary)]
    return sheet, seen, float(tops[-2])


def _seen(images: Sequence[Image]) -> set[int]:
    return {number for image in images for number in np.unique(image.values).tolist()}


def _section(layout: Layout, regions: _Parts, axes: tuple[int, ...], through: np.ndarray) -> Image:
    """The number of each pixel's region, or −1 outside the mesh."""
    piece, dim, along = piece_of(layout.space), layout.shape.dim, list(axes)
    lower, sides = piece.points.min(axis=1), np.ptp(piece.points, axis=1)
    counts, first = np.ones(dim, dtype=int), through.copy()
    counts[along] = pixel_counts(sides[along], dim)
    width = sides / counts
    first[along] = (lower + width / 2)[along]
    parts = np.array([[0, 1]]) if dim == 1 else Delaunay(piece.reference).simplices
    batches = (
        piece.cells[some][:, parts].reshape(-1, dim + 1)
        for some in chunks(len(piece.cells), _BATCH)
    )
    pixels, _, _, which = locate((piece.points.T - first) / width, batches, counts)
    values = np.full(counts.prod(), -1)
    values[pixels] = regions.numbers[which // len(parts)]
    values = values.reshape(counts[axes[0]], -1)
    ticks = [first[axis] + width[axis] * np.arange(counts[axis]) for axis in axes]
    cut = next(((axis, float(x)) for axis, x in enumerate(through) if axis not in axes), None)
    return Image(axes, ticks, cut, values, edges(values, np.not_equal) & (values >= 0) & (dim == 3))


def _surfaces(
    layout: Layout, facets: np.ndarray, numbers: Sequence[np.ndarray], eye: np.ndarray
) -> list[Image]:
    """An image for each way of numbering the facets."""
    cells = layout.space.cells
    corners = cells.side_corners(facets).T
    parts = [[0, 1, 2]] if corners.shape[1] == 3 else [[0, 1, 2], [0, 2, 3]]
    # Each triangle gets points of its own, which then tell which one a pixel shows.
    points = cells.points[:, corners[:, parts].ravel()]
    triangles = np.arange(points.shape[1]).reshape(-1, 3)
    piece = replace(piece_of(layout.space), points=points)
    view = surface_view(
        layout.space, piece, [triangles[s] for s in chunks(len(triangles), _BATCH)], eye
    )
    images = []
    for each in numbers:
        values = np.full(view.blank.lines.shape, -1)
        values.flat[view.pixels] = each[view.dofs[:, 0] // (3 * len(parts))]
        images.append(replace(view.blank, values=values))
    return images


def _paint(panel: Axes, image: Image, parts: _Parts) -> None:
    light = np.where(image.lines, 0.45, image.light)
    pixels = np.vstack([parts.colours, np.ones(3)])[image.values] * light[..., None]
    ends = [(1.5 * x[0] - 0.5 * x[1], 1.5 * x[-1] - 0.5 * x[-2]) for x in image.ticks]
    extent = (*ends[0], *(*ends, (0.0, 1.0))[1])
    options: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "hanning"}
    panel.imshow(pixels.transpose(1, 0, 2), extent=extent, **options)
    panel.set_autoscale_on(False)
