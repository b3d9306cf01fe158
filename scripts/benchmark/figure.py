"""The work-precision figure."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .curves import done, variant
from .store import Point, Store
from .workloads import GOALS, OURS, PEERS, WORKLOADS

_STYLES: dict[str, dict[str, Any]] = {
    "default": {"color": "#0050a0", "marker": "o", "linewidth": 2.6, "markersize": 7, "zorder": 5},
    "no-estimate": {"color": "#56b4e9", "marker": "o"},
    "eadams2": {"color": "#56b4e9", "marker": "o", "linestyle": ":", "markerfacecolor": "white"},
    "bdf": {"color": "#d55e00", "marker": "s"},
    "arkimex": {"color": "#e69f00", "marker": "D"},
    "rosw": {"color": "#cc79a7", "marker": "P"},
    "ida": {"color": "#009e73", "marker": "v"},
    "fixed": {"color": "#444444", "marker": "X", "linestyle": "--"},
}
_CUT_OFF = {"marker": "^", "linestyle": "", "markerfacecolor": "none", "markersize": 8}


def draw(store: Store, path: Path) -> None:
    figure = Figure(figsize=(10, 7.6), layout="constrained")
    for axes, name in zip(figure.subplots(2, 2).flat, WORKLOADS, strict=True):
        for place, (solver, style) in enumerate(_STYLES.items()):
            points = store.points(workload=name, solver=solver, ranks=1)
            front = _front(done(points))
            axes.plot([p["error"] for p in front], [p["seconds"] for p in front], **style)
            for goal in GOALS:
                tried = [p for p in points if p["config"]["goal"] == goal and "seconds" in p]
                if tried and not done(tried):
                    limit = min(point["seconds"] for point in tried)
                    beside = goal * 1.2 ** (place - 5)  # Equal limits would hide each other.
                    axes.plot(beside, limit, color=style["color"], **_CUT_OFF)
        if not store.points(workload=name, solver="default"):
            axes.set_axis_off()
            continue
        made = done(store.points(workload=name, solver="reference"))
        axes.set_title(name + (f", {made[0]['unknowns']:,} unknowns" if made else ""), loc="left")
        axes.set(xscale="log", yscale="log", xlabel="measured error", ylabel="seconds")
        for goal in GOALS:
            axes.axvline(goal, color="0.75", linewidth=1, zorder=0)
        axes.invert_xaxis()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(axis="y", color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    handles = [Line2D([], [], label=(OURS | PEERS)[s], **style) for s, style in _STYLES.items()]
    handles.append(Line2D([], [], label="cut off unfinished", color="black", **_CUT_OFF))
    figure.legend(handles=handles, loc="lower center", ncols=5, frameon=False)
    figure.get_layout_engine().set(rect=(0, 0.07, 1, 0.93))
    figure.suptitle("Time to accuracy on one core, set-up included (lower is better)")
    figure.savefig(path, dpi=130)


def _front(points: list[Point]) -> list[Point]:
    """For each goal the runs of the fastest variant, by falling error."""
    kept = []
    for goal in GOALS:
        runs = [point for point in points if point["config"]["goal"] == goal]
        if runs:
            best = variant(min(runs, key=lambda p: p["seconds"] * p["error"] ** 0.25))
            kept += [point for point in runs if variant(point) == best]
    return sorted(kept, key=lambda point: -point["error"])
