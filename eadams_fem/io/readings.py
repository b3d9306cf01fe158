"""The figures of a summary in words, as the report and the command line show them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..core.digits import with_error
from .labels import Labels, with_unit

#: A flow below this share of the largest is rounding: its boundary is insulated.
NO_FLOW = 1e-10
_GROUPS = "Probes", "Peaks", "Events", "Heat flows", "Summed heat", "Values"
#: Of more crossings than this, the first ones and the last are listed.
_MOST_CROSSINGS = 4
#: Stands for the bar of a run that has none. A bar of None is one that has no meaning.
_NO_BAR: Any = object()


@dataclass(frozen=True)
class Reading:
    """Such as ``("Probes", "corner", "194.52 ± 0.06 °C", "at t = 12 min")``."""

    group: str
    label: str
    text: str
    note: str


def readings(summary: Mapping[str, Any]) -> list[Reading]:
    """The figures of any run's summary, by group, and with their bars if it has any."""
    if not (times := summary.get("saved_times")):
        return []
    labels = Labels.of(summary)
    when = "" if summary.get("steady") else f"at t = {labels.time(times[-1])}"
    found = list(_probes(summary, labels, when))
    for part in (_values, _peaks, _flows):
        for species, entries in summary.get("quantities", {}).items():
            prefix = f"{labels.name(species)}, " if len(labels.species) > 1 else ""
            for group, label, text, note in part(entries, labels, species, when):
                found.append(Reading(group, prefix + label, text, note))
    for name, entry in summary.get("events", {}).items():
        found += _crossings(name, entry, labels)
    return sorted(found, key=lambda reading: _GROUPS.index(reading.group))


def figure(value: float | None, unit: str = "", bar: float | None = _NO_BAR) -> str:
    if value is None:
        return "unknown"
    if bar is _NO_BAR:
        return with_unit(f"{value + 0:.6g}", unit)
    return with_unit(with_error(value, math.nan if bar is None else bar), unit)


def _probes(summary: Mapping[str, Any], labels: Labels, when: str) -> Iterator[Reading]:
    probes, bars = summary.get("probes", {}), summary.get("probe_errors", {})
    for number, (column, value) in enumerate(probes.items()):
        unit = labels.unit(labels.species[number * len(labels.species) // len(probes)])
        yield Reading("Probes", column, figure(value, unit, bars.get(column, _NO_BAR)), when)


def _parts(entries: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any]]]:
    return [("whole body", entries["body"]), *entries["regions"].items()]


_Rows = Iterator[tuple[str, str, str, str]]


def _values(entries: Mapping[str, Any], labels: Labels, species: str, when: str) -> _Rows:
    for name, part in _parts(entries):
        for key, word in (("mean", "mean"), ("min", "lowest"), ("max", "highest")):
            if key == "max" and not when:
                continue  # In a steady state that is the peak.
            text = figure(part[key], labels.unit(species), part.get(f"{key}_error", _NO_BAR))
            yield "Values", f"{name}, {word}", text, when


def _peaks(entries: Mapping[str, Any], labels: Labels, species: str, when: str) -> _Rows:
    for name, part in _parts(entries):
        if (peak := part.get("peak")) and peak["value"] is not None:
            text = figure(peak["value"], labels.unit(species), peak.get("error", _NO_BAR))
            moment = f"t = {labels.time(peak['t'])}, " if when else ""
            yield "Peaks", name, text, f"at {moment}{labels.place(peak['x'])}"


def _flows(entries: Mapping[str, Any], labels: Labels, species: str, when: str) -> _Rows:
    for group, key, bars, unit, note in (
        ("Heat flows", "flows", "flow_errors", "power", when),
        ("Summed heat", "heat", "heat_errors", "energy", when.replace("at", "up to", 1)),
    ):
        known = {name: value for name, value in entries.get(key, {}).items() if value is not None}
        largest = max(map(abs, known.values()), default=0.0)
        for name, value in known.items():
            if abs(value) > NO_FLOW * largest:
                text = figure(value, labels.unit(unit), entries.get(bars, {}).get(name, _NO_BAR))
                yield group, labels.boundary(name), text, note


def _crossings(name: str, entry: Mapping[str, Any], labels: Labels) -> Iterator[Reading]:
    count, switch = len(entry["times"]), entry["kind"] == "switch"
    if not count:
        state = f"{'on' if entry['initially'] else 'off'} throughout"
        yield Reading("Events", name, state if switch else "did not occur", "")
    for number, t in enumerate(entry["times"]):
        if _MOST_CROSSINGS - 1 <= number < count - 1:
            continue
        notes = ["rising" if entry["rising"][number] else "falling"]
        if switch:
            notes = ["turns on" if number % 2 == entry["initially"] else "turns off"]
        if labels.clock(t)[1] > 1:
            notes.insert(0, f"or {labels.time(t)}")
        bar = entry["errors"][number] if "errors" in entry else _NO_BAR
        label = f"{name}, {number + 1} of {count}" if count > 1 else name
        yield Reading("Events", label, figure(t, labels.unit("time"), bar), ", ".join(notes))
