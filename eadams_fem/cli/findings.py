"""What ``eadams run`` prints at its end. All of it is read from summary.json."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..cases.case import Case
from ..cases.equations import CONDITIONS
from ..core.digits import with_error
from ..io.files import printable
from ..mesh.cells import WHOLE_BOUNDARY
from .wording import for_command

#: Of probes, regions or boundaries, and of an event's times; the folder has the rest.
_MOST_ROWS, _MOST_TIMES = 12, 4
#: A flow below this share of the largest is rounding.
_NO_FLOW = 1e-9
_WIDTH = 100

Row = tuple[str, str]


def findings(summary: dict[str, Any], case: Case, out: Path, forecast: float | None) -> list[str]:
    """``forecast`` is the seconds that a total error would add, if it was left out for that."""
    figures = _Figures(summary, case)
    sections = {"": [*_run_rows(summary), *_error_rows(summary, forecast)]}
    if (out / "solution.pvd").exists():
        sections[""].append(("ParaView", str(out / "solution.pvd")))
    if figures.steady:
        sections["In the steady state:"] = [*figures.at_end(), *figures.over_run()]
    else:
        sections[f"At t = {figures.time(summary['saved_times'][-1])}:"] = [*figures.at_end()]
        sections["Over the whole run:"] = [*figures.over_run()]
    lines = []
    for heading, rows in sections.items():
        width = max((len(label) for label, _ in rows), default=0)
        lines += [heading] if heading and rows else []
        lines += [printable(f"  {label:<{width}}  {text}").rstrip() for label, text in rows]
    for text in summary.get("flow_warnings", ()):
        lines += textwrap.wrap(f"Note: {printable(for_command(text))}", _WIDTH)
    return lines


def _run_rows(summary: dict[str, Any]) -> Iterator[Row]:
    stats = summary["stats"]
    yield "unknowns", f"{stats['unknowns']:,} on {stats['ranks']} rank(s), {stats['backend']}"
    solves = f"{stats['linear_solves']:,} linear solves"
    if stats.get("engine") == "steady":
        yield "steady state", f"{stats['engine_reason']}; {solves}"
        return
    # Summaries of the first release do not name their engine.
    if "engine" in stats:
        yield "engine", f"{stats['engine']}, as {for_command(stats['engine_reason'])}"
    yield "steps", f"{stats['steps']:,}, with {solves}"


def _error_rows(summary: dict[str, Any], forecast: float | None) -> Iterator[Row]:
    names = {"estimate": "error_estimate", "bound": "error_bound", "tolerance": "tolerance"}
    known = [
        f"{name} {summary[key]:.3g}" for name, key in names.items() if summary[key] is not None
    ]
    steady, estimate = summary["stats"].get("engine") == "steady", summary["error_estimate"]
    text = "not estimated" if estimate is None else ", ".join(known)
    yield "solver error" if steady else "time error", text
    total = summary.get("errors", {}).get("total")
    if total is not None:
        cause = "from the mesh" if steady else "from the mesh and the steps together"
        yield "total error", f"{total:.2g} RMS, {cause}"
    elif "errors" in summary:
        yield "total error", "not known; a warning gives the cause"
    elif forecast is not None:
        yield (
            "total error",
            f"left out, as it would add about {_duration(forecast)}. For error bars, add "
            "--total-error or set output.total_error = true",
        )
    if summary["error_to_exact"] is not None:
        yield "at the nodes", f"{summary['error_to_exact']:.3g} RMS from the exact solution"
    if (space := summary.get("space_error")) and total is None:
        size = "" if space["rms"] is None else f"roughly {space['rms']:.2g}. "
        yield "mesh error", size + space["advice"]
    elif space and (steady or space["dominant"] == _dominant(total, estimate)):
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
        self._summary, self._bars = summary, summary.get("errors")
        self.steady = summary["stats"].get("engine") == "steady"
        self._quantities: dict[str, Any] = summary.get("quantities", {})
        self._several, self._equations = bool(case.species), case.equations

    def time(self, t: float) -> str:
        return f"{t:g}"

    def at_end(self) -> Iterator[Row]:
        probes = self._summary["probes"]
        rows = [(name, self._shown(value, "probes", name)) for name, value in probes.items()]
        yield from _limited(rows, "probes.csv")
        for name, entries in self._quantities.items():
            of, regions = self._of(name), entries["regions"]
            yield (
                f"mean{of}",
                self._shown(entries["body"]["mean"], "quantities", name, "body", "mean"),
            )
            rows = [
                (
                    f"mean{of} in {r}",
                    self._shown(v["mean"], "quantities", name, "regions", r, "mean"),
                )
                for r, v in regions.items()
            ]
            yield from _limited(rows if len(rows) > 1 else [], "region_values.csv")
            yield from self._through(name, "flows", "flow")

    def over_run(self) -> Iterator[Row]:
        for name, entries in self._quantities.items():
            if peak := entries["body"].get("peak"):
                value = self._shown(peak["value"], "quantities", name, "body", "peak")
                place = f"({', '.join(f'{x:.4g}' for x in peak['x'])})"
                when = "" if self.steady else f", when t = {self.time(peak['t'])}"
                yield f"peak{self._of(name)}", f"{value} at {place}{when}"
            yield from self._through(name, "heat", "heat")
            if energy := entries.get("energy"):
                yield f"balance{self._of(name)}", self._balance(energy)
        for name, times in self._summary.get("events", {}).items():
            yield name, self._times(name, times)

    def _of(self, name: str) -> str:
        return f" of {name}" if self._several else ""

    def _shown(self, value: float | None, *path: str | int) -> str:
        if value is None:
            return "no value"
        bar: Any = self._bars
        if bar is None:
            return f"{value:.6g}"
        for key in path:
            bar = bar.get(key) if isinstance(bar, dict) else bar and bar[key]
        return with_error(value, math.nan if bar is None else bar)

    def _through(self, name: str, key: str, word: str) -> Iterator[Row]:
        values = {b: v for b, v in self._quantities[name].get(key, {}).items() if v is not None}
        least = _NO_FLOW * max(map(abs, values.values()), default=0.0)
        values = {boundary: value for boundary, value in values.items() if abs(value) > least}
        given = self._equations[name]
        parts = [v for b, v in values.items() if b != WHOLE_BOUNDARY and b not in given.contact]
        named = any(WHOLE_BOUNDARY in getattr(given, kind) for kind in CONDITIONS)
        # The whole boundary says nothing new if it is the sum of the others.
        if not named and abs(values.get(WHOLE_BOUNDARY, 0.0) - sum(parts)) <= len(parts) * least:
            values.pop(WHOLE_BOUNDARY, None)
        rows = []
        for boundary, value in values.items():
            place = "the whole boundary" if boundary == WHOLE_BOUNDARY else boundary
            way = "across" if boundary in given.contact else "in through"
            text = self._shown(value, "quantities", name, key, boundary)
            rows.append((f"{word}{self._of(name)} {way} {place}", text))
        yield from _limited(rows, "heat_flows.csv")

    def _balance(self, energy: dict[str, Any]) -> str:
        names = ("supplied", "lost") if self.steady else ("supplied", "lost", "stored")
        if any(energy[name] is None for name in (*names, "left_over")):
            return "no value"
        parts = [f"{name} {energy[name]:.5g}" for name in names]
        return f"{', '.join(parts)}, left over {energy['left_over']:.1g}"

    def _times(self, name: str, times: Sequence[float]) -> str:
        if not times:
            return "never"
        shown = [self._shown(t, "events", name, k) for k, t in enumerate(times[:_MOST_TIMES])]
        more = f" and {len(times) - _MOST_TIMES:,} more times" * (len(times) > _MOST_TIMES)
        return f"at t = {', '.join(shown)}{more}"


def _limited(rows: list[Row], file: str) -> list[Row]:
    rest = len(rows) - _MOST_ROWS
    return rows if rest <= 0 else [*rows[:_MOST_ROWS], ("", f"and {rest:,} more in {file}")]
