"""The pictures of a result folder's tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import folder, quantities
from ..labels import Labels, captioned
from ..readings import NO_FLOW
from ..summary import ERRORS
from .charts import COLOURS, Line, Plot, marked, over_time
from .film import MOST_SPECIES
from .sheet import INK, Sheet

#: A flow at the start that is this many times all later ones is a shock, which would hide them.
_SHOCK = 4.0


@dataclass(frozen=True)
class Histories:
    """Attributes:
    tables: by the name of the file, its columns by their headings.
    species: as in the headings: ``[None]`` for a problem that has none.
    """

    summary: Mapping[str, Any]
    tables: Mapping[str, Mapping[str, np.ndarray]]
    species: Sequence[str | None]
    probes: Sequence[str]
    boundaries: Sequence[str]

    def sheets(self) -> Iterator[tuple[str, Sheet]]:
        """With their files' names. One that would show nothing is left out."""
        labels, events = Labels.of(self.summary), self.summary.get("events", {}).items()
        crossings = [(name, t) for name, e in events if e["kind"] == "event" for t in e["times"]]
        banded = ", with their error bars as bands" if folder.BARS in self.tables else ""
        for name, heading, plot in (
            ("probes.png", f"Probes{banded}", self._probes),
            ("flows.png", "Heat flows into the body", self._flows),
            ("energy.png", "Energy balance since the start", self._energy),
        ):
            plots = [plot(labels, species) for species in self.species[:MOST_SPECIES]]
            if plots := [(label, lines) for label, lines in plots if lines]:
                yield (
                    name,
                    over_time(heading, plots, labels, crossings if plot == self._probes else ()),
                )
        if (errors := self._errors(labels))[1]:
            yield "error.png", over_time("Errors", [errors], labels, logarithmic=True)

    def _probes(self, labels: Labels, species: str | None) -> Plot:
        tables = [self.tables[n] for n in (folder.PROBES, folder.CURVES) if n in self.tables]
        lines = []
        for name in self.probes:
            column = name if species is None else f"{species}@{name}"
            t, first = np.unique(np.concatenate([table["t"] for table in tables]), True)
            values = np.concatenate([table[column] for table in tables])[first]
            if len(t):
                style = marked(len(t)) if len(t) == len(tables[0]["t"]) else {}
                lines.append(Line(name, t, values, self._band("probe", species, name, t), style))
        return labels.field(species or "u"), lines

    def _flows(self, labels: Labels, species: str | None) -> Plot:
        table = self.tables.get(quantities.FLOWS, {})
        lines: list[Line] = []
        flows = {name: table[quantities.heading("flow", species, name)] for name in self.boundaries}
        sizes = {name: np.fmax.reduce(np.abs(f[1:]), initial=0.0) for name, f in flows.items()}
        largest = max(sizes.values(), default=0.0)
        for name in sorted(flows, key=lambda name: -sizes[name] * (len(flows) > len(COLOURS))):
            t, values = table["t"], flows[name].copy()
            # Two names may stand for the same facets, or differ only by insulated ones.
            same = [np.allclose(values[1:], line.y[1:], 0, NO_FLOW * largest) for line in lines]
            if sizes[name] > NO_FLOW * largest and not (name == "boundary" and any(same)):
                values[0] = np.nan if abs(values[0]) > _SHOCK * largest else values[0]
                band = self._band("flow", species, name, t)
                lines.append(Line(labels.boundary(name), t, values, band, marked(len(t))))
        name = labels.name(species) if species else "Heat flow"
        return captioned(name, labels.unit("power")), lines

    def _energy(self, labels: Labels, species: str | None) -> Plot:
        table, lines = self.tables.get(quantities.ENERGY), []
        styles: dict[str, dict[str, Any]] = {
            "supplied": {"color": COLOURS[1]},
            "lost": {"color": COLOURS[0]},
            "stored": {"color": COLOURS[2], "linestyle": "--"},
            "left_over": {"color": INK, "linewidth": 0.9, "marker": None},
        }
        for kind, style in styles.items() if table else ():
            assert table is not None
            t, values = table["t"], table[quantities.heading(kind, species, None)]
            lines.append(Line(kind.replace("_", " "), t, values, style=marked(len(t)) | style))
        name = labels.name(species) if species else "Energy"
        moved = any((np.abs(line.y) > 0).any() for line in lines[:2])
        return captioned(name, labels.unit("energy")), lines if moved else []

    def _errors(self, labels: Labels) -> Plot:
        history = self.tables[folder.HISTORY]
        t, curves = history["t"], {**history, **self.tables.get(folder.BARS, {})}
        names, lines = {"total_error": "total error, estimate", **ERRORS}, []
        for (key, name), colour, dashes in zip(
            names.items(), (1, 0, 5, 2), ("-", "-", "--", ":"), strict=True
        ):
            if key in curves and np.isfinite(curves[key]).any():
                style = marked(len(t)) | {"color": COLOURS[colour], "linestyle": dashes}
                lines.append(Line(name, t, curves[key], style=style))
        if lines and (tolerance := self.summary["tolerance"]):
            style = {"color": INK, "linestyle": ":", "linewidth": 1}
            lines.append(Line("time tolerance", t[[0, -1]], np.full(2, tolerance), style=style))
        unit = labels.unit(labels.species[0]) if len(labels.species) == 1 else ""
        return captioned("Error", unit), lines

    def _band(self, kind: str, species: str | None, name: str, t: np.ndarray) -> np.ndarray | None:
        """The bars of the saved times, joined by straight lines."""
        if (bars := self.tables.get(folder.BARS)) is None:
            return None
        widths = bars[quantities.heading(kind, species, name)]
        return np.interp(t, bars["t"], np.where(np.isfinite(widths), widths, np.nan))
