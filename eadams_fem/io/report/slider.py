"""The field over time. The axes are drawn once, and each time is a small layer of its own."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from ..drawing.charts import COLOURS, profiles
from ..drawing.fields import subject
from ..drawing.film import Film, Frame, spread
from ..drawing.maps import Drawn, Scale, maps, range_of
from ..labels import Labels
from .markup import Html, joined, png_address, tag

#: The most characters of all layers, which keeps the report fit for an e-mail.
_BUDGET = 2_500_000
#: A curve keeps a point wherever it has moved on by this many of the picture's pixels.
_STRIDE = 3.0

SCRIPT = """
const player = document.getElementById("player");
if (player) {
  const layers = [...player.querySelectorAll("g")];
  const slider = player.querySelector("input"), button = player.querySelector("button");
  let timer = null;
  const show = () => {
    const chosen = layers[slider.value];
    for (const layer of layers) layer.classList.toggle("shown", layer === chosen);
    player.querySelector("output").textContent = chosen.dataset.caption;
    slider.setAttribute("aria-valuetext", chosen.dataset.caption);
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    slider.value = (Number(slider.value) + 1) % layers.length;
    show();
    if (Number(slider.value) === layers.length - 1) stop();
  };
  slider.addEventListener("input", () => { stop(); show(); });
  button.addEventListener("click", () => {
    if (timer !== null) return stop();
    button.textContent = "Pause";
    timer = setInterval(advance, Math.min(500, 6000 / layers.length));
  });
  player.hidden = false;
  show();
}
"""


def slider(film: Film, labels: Labels, marks: Mapping[str, np.ndarray]) -> Html:
    """It stays hidden unless ``SCRIPT`` runs. ``marks`` are points by their names."""
    frames, heading = film.frames, f"{subject(labels)} over time"
    scales = [Scale.of(frames, species) for species in range(len(frames[0].low))]
    if labels.dimension == 1:
        sheet, panels = profiles(heading, frames, labels, empty=True)
        layers = [joined(_curve(p, frame, k) for k, p in enumerate(panels)) for frame in frames]
    else:
        sheet, drawn = maps(heading, frames[-1:], labels, [marks] * len(scales), frames)
        layers = [joined(_map(each, frame) for each in drawn) for frame in frames]
    count = max(int(len(frames) * min(_BUDGET / sum(map(len, layers)), 1.0)), 2)
    picks = spread([frame.high[0] for frame in frames], count)
    groups = [
        tag("g", layers[i], data_caption=_caption(frames[i], frames[-1].t, scales, labels))
        for i in picks
    ]
    width, height = (round(size) for size in sheet.bbox.size)
    axes = tag("image", href=png_address(sheet.png(transparent=True)), width=width, height=height)
    # A curve runs over the grid, and a map lies under its outlines and marks.
    stack = [axes, *groups] if labels.dimension == 1 else [*groups, axes]
    picture = tag("svg", *stack, viewBox=f"0 0 {width} {height}", role="img", aria_label=heading)
    # It opens at the time with the widest range, where there is most to see.
    start = max(picks[1:], key=lambda i: (frames[i].high[0] - frames[i].low[0], i))
    controls = [
        tag("button", "Play", type="button"),
        tag(
            "input",
            type="range",
            min=0,
            max=len(picks) - 1,
            value=picks.index(start),
            aria_label="Time",
        ),
        tag("output"),
    ]
    return tag("figure", tag("div", *controls, class_="controls"), picture, id="player", hidden="")


def _caption(frame: Frame, last: float | None, scales: Sequence[Scale], labels: Labels) -> str:
    assert frame.t is not None
    ranges = [range_of(frame, number, scale, labels) for number, scale in enumerate(scales)]
    if len(ranges) > 1:
        ranges = [
            f"{labels.name(s)} {text}" for s, text in zip(labels.species, ranges, strict=False)
        ]
    return f"t = {labels.time(frame.t, last)}:  {', '.join(ranges)}"


def _map(drawn: Drawn, frame: Frame) -> Html:
    picture, buffer = (
        Image.fromarray(drawn.scale.bands((frame, drawn.view), drawn.species)),
        io.BytesIO(),
    )
    picture.putpalette(drawn.scale.colours.tobytes() + bytes([255, 255, 255]))
    picture.save(buffer, "png", compress_level=4)
    box, whole = drawn.panel.bbox, drawn.panel.figure.bbox
    place = {"x": box.x0, "y": whole.height - box.y1, "width": box.width, "height": box.height}
    numbers = {key: f"{value:.1f}" for key, value in place.items()}
    return tag("image", href=png_address(buffer.getvalue()), preserveAspectRatio="none", **numbers)


def _curve(panel: Axes, frame: Frame, species: int) -> Html:
    (image,) = frame.images
    values = frame.values(species)
    x, y = panel.transData.transform(np.column_stack([image.ticks[0], values])).T
    y, path = panel.figure.bbox.height - y, []
    known = np.flatnonzero(np.isfinite(y))
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        way = np.cumsum(np.hypot(np.diff(x[run]), np.diff(y[run]))) // _STRIDE
        moved = np.flatnonzero(np.diff(way, prepend=0))
        jumps = np.flatnonzero(np.abs(np.diff(y[run])) > _STRIDE)
        kept = run[np.unique([0, *jumps, *(moved + 1), len(run) - 1])]
        path.append("M" + " ".join(f"{x[i]:.1f},{y[i]:.1f}" for i in kept))
    return tag("path", d="".join(path), fill="none", stroke=COLOURS[0], stroke_width=3)
