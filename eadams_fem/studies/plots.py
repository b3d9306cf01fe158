"""A study's log-log plots, and the picture of an adapted mesh."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import NullFormatter

from ..io.plots import literal
from .outcome import Study
from .tables import PAPER_TERMS, heading

_AXES = {"h": ("cell size $h$", "h"), "k": ("mean step $k$", "k"), "nodes": ("nodes $N$", "N")}
_MARKERS = "os^vDPX*"
_ESTIMATE = {"linestyle": ":", "markersize": 9, "markerfacecolor": "none"}


def convergence(study: Study) -> Figure:
    def curves(*names: str) -> dict[str, np.ndarray]:
        return {heading(n)[1] or heading(n)[0]: study.column(n) for n in filter(study.has, names)}

    estimates = {"time": ["time_rms"], "both": ["indicator", "space_rms", "time_rms"]}
    default = ["indicator"] if study.has("L2") else ["relative"]
    errors = ["L2", "H1"] if study.refine == "time" else ["L2", "H1", "energy"]
    changes = {
        f" {literal(name)}": np.append(np.nan, np.abs(np.diff(values)) / np.nanmax(np.abs(values)))
        for name, values in list(study.quantities.items())[: len(_MARKERS)]
        if np.nan_to_num(values).any()
    }
    panels = {
        "error": curves(*errors, *estimates.get(study.refine, default)),
        "E-Adams2 estimator": curves(*PAPER_TERMS),
        "relative change from the level before": {} if study.has("L2") else changes,
    }
    panels = {
        label: shown
        for label, series in panels.items()
        if (shown := {name: values for name, values in series.items() if (values > 0).any()})
    }
    figure = Figure(
        figsize=(0.4 + 5.2 * max(len(panels), 1), 4.8), layout=ConstrainedLayoutEngine(wspace=0.06)
    )
    for number, (label, series) in enumerate(panels.items()):
        _panel(figure.add_subplot(1, len(panels), number + 1, ylabel=label), study, series)
    figure.suptitle(literal(study.title))
    return figure


def _panel(axes: Any, study: Study, series: dict[str, np.ndarray]) -> None:
    sizes, (label, symbol) = study.column(study.size), _AXES[study.size]
    # Slopes against the number of nodes come in halves or thirds.
    parts = study.mesh.dim() if study.mesh is not None else 1
    lowest: dict[Fraction, tuple[np.ndarray, np.ndarray]] = {}
    for (name, values), marker in zip(series.items(), _MARKERS, strict=False):
        x, y = sizes[values > 0], values[values > 0]
        # An estimate may lie right on its error, which must still show.
        style = _ESTIMATE if name.endswith(("indicator", "(est.)")) else {"markersize": 5}
        axes.loglog(x, y, marker=marker, linewidth=1.4, label=name, **style)
        tail = slice(-max(2, len(x) // 2) if study.size == "nodes" else -2, None)
        if len(x) > 1 and x[tail][0] != x[-1]:
            observed = np.log(y[-1] / y[tail][0]) / np.log(x[-1] / x[tail][0])
            slope = Fraction(round(observed * parts), parts)
            if slope and (slope not in lowest or y[-1] < lowest[slope][1][-1]):
                lowest[slope] = x[tail], y[tail]
    for slope, (x, y) in lowest.items():
        line = (x / x[-1]) ** float(slope)
        line *= 0.65 * (y / line).min()
        axes.loglog(x[[0, -1]], line[[0, -1]], "--", color="0.35", linewidth=1)
        axes.annotate(
            f"${symbol}^{{{slope}}}$" if slope != 1 else f"${symbol}$",
            (np.sqrt(x[0] * x[-1]), np.sqrt(line[0] * line[-1])),
            (4 if slope > 0 else -4, -2),
            textcoords="offset points",
            ha="left" if slope > 0 else "right",
            va="top",
            color="0.25",
        )
    if study.size != "nodes" and len(sizes) <= 8:
        axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
        axes.set_xticks([], minor=True)
    elif sizes.max() > 10 * sizes.min():
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(label)
    axes.margins(0.06, 0.08)
    axes.grid(alpha=0.3)
    columns = 2 if len(series) == 4 else 3
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=columns, frameon=False)


def mesh_picture(study: Study) -> Figure:
    """The edges of a 2D mesh."""
    mesh = study.mesh
    assert mesh is not None
    aspect = np.clip(np.ptp(mesh.p[1]) / np.ptp(mesh.p[0]), 0.15, 1.5)
    figure = Figure(figsize=(7, 0.8 + 6.3 * aspect), layout="constrained")
    axes = figure.add_subplot(xlabel="x", ylabel="y", aspect="equal")
    width = float(np.clip(25 / np.sqrt(mesh.nelements), 0.1, 0.6))
    axes.add_collection(LineCollection(mesh.p[:, mesh.facets].T, color="0.15", linewidth=width))
    axes.autoscale()
    axes.set_title(f"The last mesh: {mesh.nelements:,} cells")
    return figure
