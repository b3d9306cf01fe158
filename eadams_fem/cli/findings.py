"""What ``eadams run`` prints at its end. All of it is read from summary.json."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..cases.case import Case
from ..cases.equations import CONDITIONS
from ..core.thresholds import thresholds
from ..io.files import printable
from ..io.labels import Labels, with_unit
from ..io.readings import NO_FLOW, figure, readings
from ..mesh.cells import WHOLE_BOUNDARY
from .wording import for_command

#: Of probes, regions or boundaries; the folder has the rest.
_MOST_ROWS = 12
#: The digits of a figure that has no bar: as many as the time error leaves, within these.
_FEWEST_DIGITS, _MOST_DIGITS = 4, 6
_WIDTH = 100
#: Beyond so many solves a step, the exponential engine loses to the implicit one on a large mesh.
#: That one takes at least so many steps.
_BUSY, _FEW_STEPS = 2.5, 60

Row = tuple[str, str]


def findings(summary: dict[str, Any], case: Case, out: Path, forecast: float | None) -> list[str]:
    """``forecast`` is the seconds that a total error would add, if it was left out for that."""
    figures = _Figures(summary, case)
    sections = {"": [*_run_rows(summary), *_error_rows(summary, forecast)]}
    files = {"report": out / "report.html", "ParaView": out / "solution.pvd"}
    sections[""] += [(label, str(path)) for label, path in files.items() if path.exists()]
    if figures.steady:
        sections["In the steady state:"] = [*figures.at_end(), *figures.over_run()]
    else:
        sections[f"At t = {figures.labels.time(summary['saved_times'][-1])}:"] = [*figures.at_end()]
        sections["Over the whole run:"] = [*figures.over_run()]
    lines = []
    for heading, rows in sections.items():
        width = max((len(label) for label, _ in rows), default=0)
        lines += [heading] if heading and rows else []
        lines += [printable(f"  {label:<{width}}  {text}").rstrip() for label, text in rows]
    for text in summary.get("flow_warnings", ()):
        lines += textwrap.wrap(f"Note: {printable(for_command(text))}", _WIDTH)
    return lines


def _digits(summary: dict[str, Any]) -> int:
    """Those of a figure with no bar that the time error has not spoilt."""
    bodies = [entries["body"] for entries in summary.get("quantities", {}).values()]
    size = max((abs(body[end] or 0.0) for body in bodies for end in ("min", "max")), default=0.0)
    if not (size and summary["error_estimate"]):
        return _MOST_DIGITS
    known = math.ceil(math.log10(size) - math.log10(summary["error_estimate"]))
    return min(max(known, _FEWEST_DIGITS), _MOST_DIGITS)


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _run_rows(summary: dict[str, Any]) -> Iterator[Row]:
    stats = summary["stats"]
    yield (
        "unknowns",
        f"{stats['unknowns']:,} on {_count(stats['ranks'], 'rank')}, {stats['backend']}",
    )
    solves = _count(stats["linear_solves"], "linear solve")
    if stats.get("engine") == "steady":
        yield "steady state", f"{stats['engine_reason']}; {solves}"
        return
    # Summaries of the first release do not name their engine.
    if "engine" in stats:
        yield "engine", f"{stats['engine']}, as {for_command(stats['engine_reason'])}"
    yield "steps", f"{stats['steps']:,}, with {solves}"
    busy = stats["linear_solves"] > _BUSY * max(stats["steps"], _FEW_STEPS) * stats["passes"]
    if busy and stats.get("engine") == "exponential" and stats["unknowns"] > thresholds().large:
        yield (
            "speed",
            'the source keeps taking new shapes, so method.kind = "bdf" may be faster. '
            "It gives the estimate of the time error, but no bound",
        )


def _error_rows(summary: dict[str, Any], forecast: float | None) -> Iterator[Row]:
    names = {"estimate": "error_estimate", "bound": "error_bound", "tolerance": "tolerance"}
    known = [
        f"{name} {summary[key]:.3g}" for name, key in names.items() if summary[key] is not None
    ]
    steady, estimate = summary["stats"].get("engine") == "steady", summary["error_estimate"]
    labels = Labels.of(summary)
    unit = labels.unit(labels.species[0]) if len(labels.species) == 1 else ""
    text = "not estimated" if estimate is None else with_unit(", ".join(known), unit)
    yield "solver error" if steady else "time error", text
    total = summary.get("total_error")
    if total is not None:
        cause = "from the mesh" if steady else "from the mesh and the steps together"
        yield "total error", f"{with_unit(f'{total:.2g}', unit)} RMS, {cause}"
    elif "total_error" in summary:
        yield "total error", "not known; a warning gives the cause"
    elif forecast is not None:
        yield (
            "total error",
            f"left out, as it would add about {_duration(forecast)}. For error bars, add "
            "--total-error or set output.total_error = true",
        )
    if accuracy := summary.get("accuracy"):
        count, met = len(accuracy["levels"]), "met" if accuracy["met"] else "NOT met"
        yield (
            "accuracy",
            f"{met}, with {summary['mesh']['cells']:,} cells; {_count(count, 'level')} tried",
        )
    if summary["error_to_exact"] is not None:
        yield "at the nodes", f"{summary['error_to_exact']:.3g} RMS from the exact solution"
    if (space := summary.get("space_error")) and total is None:
        size = "" if space["rms"] is None else f"roughly {space['rms']:.2g}. "
        yield "mesh error", size + space["advice"]
    elif (
        space and total is not None and (steady or space["dominant"] == _dominant(total, estimate))
    ):
        yield "advice", space["advice"]


def _dominant(total: float, in_time: float | None) -> str:
    if in_time is None:
        return "unknown"
    return "space" if total**2 > 2 * in_time**2 else "time"


def _duration(seconds: float) -> str:
    size, unit = next((s, u) for s, u in ((3600, "h"), (60, "min"), (0, "s")) if seconds >= 2 * s)
    return f"{seconds / (size or 1):.0f} {unit}"


class _Figures:
    """The quantities of a run, each with its error bar if it has one."""

    def __init__(self, summary: dict[str, Any], case: Case) -> None:
        self._exact = summary.get("quantities", {})
        if "total_error" not in summary:
            figures = {key: summary.get(key, {}) for key in ("probes", "quantities", "events")}
            summary = summary | _rounded(figures, _digits(summary))
        self.labels, self._readings = Labels.of(summary), readings(summary)
        self.steady = summary["stats"].get("engine") == "steady"
        self._quantities: dict[str, Any] = summary.get("quantities", {})
        self._several, self._equations = bool(case.species), case.equations

    def at_end(self) -> Iterator[Row]:
        rows = [(r.label, r.text) for r in self._readings if r.group == "Probes"]
        yield from _limited(rows, "probes.csv")
        for name, entries in self._quantities.items():
            of, unit = self._of(name), self.labels.unit(name)
            yield f"mean{of}", _shown(entries["body"], "mean", unit, entries["body"], "mean_error")
            rows = [
                (f"mean{of} in {region}", _shown(part, "mean", unit, part, "mean_error"))
                for region, part in entries["regions"].items()
            ]
            yield from _limited(rows if len(rows) > 1 else [], "region_values.csv")
            yield from self._through(name, "flows", "flow", "power")

    def over_run(self) -> Iterator[Row]:
        for name, entries in self._quantities.items():
            if (peak := entries["body"].get("peak")) and peak["value"] is not None:
                value = _shown(peak, "value", self.labels.unit(name), peak, "error")
                when = "" if self.steady else f"t = {self.labels.time(peak['t'])}, "
                yield f"peak{self._of(name)}", f"{value} at {when}{self.labels.place(peak['x'])}"
            yield from self._through(name, "heat", "heat", "energy")
            if energy := entries.get("energy"):
                yield (
                    f"balance{self._of(name)}" if self._several else "energy balance",
                    self._balance(energy),
                )
        for event in (reading for reading in self._readings if reading.group == "Events"):
            yield event.label, f"t = {event.text}, {event.note}" if event.note else event.text

    def _of(self, name: str) -> str:
        return f" of {self.labels.name(name)}" if self._several else ""

    def _through(self, name: str, key: str, word: str, measure: str) -> Iterator[Row]:
        entries, given = self._quantities[name], self._equations[name]
        values = {
            b: value for b, value in self._exact[name].get(key, {}).items() if value is not None
        }
        least = NO_FLOW * max(map(abs, values.values()), default=0.0)
        values = {boundary: value for boundary, value in values.items() if abs(value) > least}
        parts = [v for b, v in values.items() if b != WHOLE_BOUNDARY and b not in given.contact]
        named = any(WHOLE_BOUNDARY in getattr(given, kind) for kind in CONDITIONS)
        # The whole boundary says nothing new if it is one of the others, or their sum.
        gaps = [abs(values.get(WHOLE_BOUNDARY, 0.0) - part) for part in (sum(parts), *parts)]
        if not named and min(gaps) <= len(parts) * least:
            values.pop(WHOLE_BOUNDARY, None)
        rows, bars = [], entries.get(f"{word}_errors", {})
        for boundary in values:
            place = "the whole boundary" if boundary == WHOLE_BOUNDARY else boundary
            way = "across" if boundary in given.contact else "in through"
            text = _shown(entries[key], boundary, self.labels.unit(measure), bars, boundary)
            rows.append((f"{word}{self._of(name)} {way} {place}", text))
        yield from _limited(rows, "heat_flows.csv")

    def _balance(self, energy: dict[str, Any]) -> str:
        names = ("supplied", "lost") if self.steady else ("supplied", "lost", "stored")
        if any(energy[name] is None for name in (*names, "left_over")):
            return "unknown"
        unit = self.labels.unit("power" if self.steady else "energy")
        parts = [f"{name} {_rounded(energy[name] + 0.0, 5):.7g}" for name in names]
        left = _rounded(energy["left_over"] + 0.0, 1)
        return with_unit(f"{', '.join(parts)}, left over {left:g}", unit)


def _shown(values: dict[str, Any], key: str, unit: str, bars: dict[str, Any], bar: str) -> str:
    return figure(values[key], unit, bars[bar]) if bar in bars else figure(values[key], unit)


def _limited(rows: list[Row], file: str) -> list[Row]:
    rest = len(rows) - _MOST_ROWS
    return rows if rest <= 0 else [*rows[:_MOST_ROWS], ("", f"and {rest:,} more in {file}")]
