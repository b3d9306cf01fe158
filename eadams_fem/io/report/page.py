"""What the report says. All of it comes from the summary, the pictures and the case's text."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from ..labels import Labels, with_unit
from ..readings import NO_FLOW, figure, readings
from .markup import Html, joined, png_address, tag
from .slider import SCRIPT
from .style import STYLE

Summary = Mapping[str, Any]

#: For each picture: what it shows, for those who cannot see it, and a remark below it.
_PICTURES = {
    "solution.png": ("The field", ""),
    "peak.png": ("The highest value that each place has had", "Places peak at different times."),
    "probes.png": ("The probes over time", ""),
    "flows.png": ("Heat flows over time", "Flows are known at the saved times only."),
    "energy.png": ("The energy balance over time", ""),
    "error.png": ("The errors over time", ""),
    "steps.png": ("The sizes and orders of the time steps", ""),
}
_REMARKS = {
    "Peaks": "the highest values of the whole run",
    "Heat flows": "positive into the body",
    "Summed heat": "positive into the body",
}
#: A case may hold long tables. Beyond so many characters it is cut off.
_LONGEST_CASE = 200_000


def page(summary: Summary, pictures: Mapping[str, bytes], slider: str, case_text: str) -> str:
    labels, notes = Labels.of(summary), summary["notes"]
    title = labels.title or str(notes.get("case") or "Results")

    def shown(*names: str) -> list[Html]:
        return [_picture(name, pictures[name]) for name in names if name in pictures]

    warnings = dict.fromkeys([*summary["warnings"], *summary.get("flow_warnings", ())])
    sections: dict[str, Sequence[str]] = {
        "Warnings": [tag("p", text, class_="notice warning") for text in warnings],
        "Results": _results(summary),
        "The field": [slider, *shown("solution.png", "peak.png")],
        "Over time": shown("probes.png", "flows.png"),
        "Energy balance": [*_balances(summary, labels), *shown("energy.png")],
        "Accuracy and effort": [_pairs(_run(summary, labels)), *shown("error.png", "steps.png")],
        "The case": _case(notes, case_text),
    }
    body = [tag("h1", title), tag("p", _outline(summary, labels), class_="faint")]
    body.append(_verdict(summary, labels))
    body += [
        tag("section", tag("h2", name), *parts) for name, parts in sections.items() if any(parts)
    ]
    body.append(tag("footer", f"Written by eadams_fem {summary['eadams']}."))
    policy = (
        f"default-src 'none'; img-src data:; style-src {_digest(STYLE)}; "
        f"script-src {_digest(SCRIPT)}; base-uri 'none'; form-action 'none'"
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(STYLE)),
    )
    whole = tag("body", tag("main", *body), tag("script", Html(SCRIPT)))
    return f"<!DOCTYPE html>\n{tag('html', head, whole, lang='en')}\n"


def _digest(source: str) -> str:
    """Lets a browser run this very text, and no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _picture(name: str, data: bytes) -> Html:
    description, remark = _PICTURES[name]
    caption = tag("figcaption", remark, class_="faint") if remark else ""
    return tag("figure", tag("img", src=png_address(data), alt=description), caption)


def _outline(summary: Summary, labels: Labels) -> str:
    start, end = summary["span"]
    if summary["status"] == "finished":
        end = summary["reached"]
    span = f"From t = {labels.time(start, end)} to {labels.time(end)}"
    parts = ["Steady state" if summary["steady"] else span]
    if mesh := summary.get("mesh"):
        kind = "" if labels.coordinates == "cartesian" else f" {labels.coordinates}"
        cells = f"{mesh['cells']:,} {mesh['cell']} cells of degree {mesh['degree']}"
        parts.append(f"{mesh['dimension']}D{kind}, {cells}")
    return " · ".join([*parts, f"{summary['stats']['unknowns']:,} unknowns"])


def _verdict(summary: Summary, labels: Labels) -> Html:
    """How far the figures can be trusted."""
    if summary["status"] != "finished":
        reached = summary["reached"]
        when = "" if summary["steady"] or reached is None else f" at t = {labels.time(reached)}"
        rest = " What follows was saved before that, and may miss its tolerance."
        text = f" {summary['message']}{rest if summary['saved_times'] else ''}"
        return tag("p", tag("strong", f"The run failed{when}."), text, class_="notice failure")
    if summary.get("total_error") is not None:
        covered = "the mesh" if summary["steady"] else "the mesh and of the time steps together"
        text = (
            f" The figure after each ± estimates the error of {covered}. It does not cover errors "
            "in the model or its data."
        )
    elif "total_error" in summary:
        text = " Its error bars could not be found, so the error of the mesh is not known."
    elif "mesh" in summary:
        text = (
            " The figures have no error bars, as the total error was not estimated. The error of "
            "the mesh may reach far into the digits shown."
        )
    else:
        text = ""
    count = len({*summary["warnings"], *summary.get("flow_warnings", ())})
    warned = f", with {count} warning{'s' * (count > 1)}" if count else ""
    return tag("p", tag("strong", f"The run finished{warned}."), text, class_="notice")


def _figures(groups: Iterable[tuple[str, str, Sequence[tuple[str, str, str]]]]) -> list[Html]:
    """A table of groups, each with a name, a remark and rows of a label, a figure and a note."""
    rows = []
    for name, remark, entries in groups:
        heading = tag("th", name, tag("span", remark, class_="faint"), colspan=3)
        rows.append(tag("tr", heading, class_="group"))
        for label, text, note in entries:
            cells = tag("th", label, scope="row"), tag("td", text), tag("td", note, class_="faint")
            rows.append(tag("tr", *cells))
    return [tag("table", Html("<col><col><col>"), *rows, class_="figures")] if rows else []


def _pairs(pairs: Iterable[tuple[str, str]]) -> Html:
    rows = [tag("tr", tag("th", label, scope="row"), tag("td", text)) for label, text in pairs]
    return tag("table", Html("<col><col>"), *rows)


def _results(summary: Summary) -> list[Html]:
    groups = []
    for name, members in groupby(readings(summary), lambda reading: reading.group):
        found = list(members)
        remarks = [] if summary["steady"] and name == "Peaks" else [_REMARKS.get(name, "")]
        shared = len({reading.note for reading in found}) == 1 and name not in ("Peaks", "Events")
        remark = ", ".join(filter(None, [found[0].note if shared else "", *remarks]))
        groups.append((name, remark, [(r.label, r.text, "" if shared else r.note) for r in found]))
    return _figures(groups)


def _balances(summary: Summary, labels: Labels) -> list[Html]:
    steady, groups = summary["steady"], []
    unit = labels.unit("power" if steady else "energy")
    for species, entries in summary.get("quantities", {}).items():
        energy = entries.get("energy")
        if not energy or energy["left_over"] is None:
            continue
        moved = max(energy["supplied"], energy["lost"])
        of = f" of {labels.name(species)}" if len(labels.species) > 1 else ""
        parts = {k: v for k, v in energy["parts"].items() if abs(v) > NO_FLOW * moved}
        if parts:
            rows = [(name, figure(value, unit), "") for name, value in parts.items()]
            groups.append((f"Gains and losses{of}", "positive into the body", rows))
        kinds = ["supplied", "lost", *([] if steady else ["stored"])]
        rows = [(kind, figure(energy[kind], unit), "") for kind in kinds]
        share = f", {abs(energy['left_over']) / moved:.1g} of the larger" if moved else ""
        left_over = with_unit(f"{energy['left_over'] + 0:.2g}", unit)
        rows.append(("left over", left_over, " − ".join(kinds) + share))
        until = "" if steady else f"up to t = {labels.time(summary['saved_times'][-1])}"
        groups.append((f"Totals{of}", until, rows))
    remark = (
        "The mesh conserves heat, so a balance that closes does not show that it is fine enough."
    )
    return [*_figures(groups), tag("p", remark, class_="faint")] if groups else []


def _run(summary: Summary, labels: Labels) -> Iterator[tuple[str, str]]:
    stats, steady = summary["stats"], summary["steady"]
    unit = labels.unit(labels.species[0]) if len(labels.species) == 1 else ""

    def size(value: float) -> str:
        return with_unit(f"{value:.2g}", unit)

    mean = "root mean square over the body" + ("" if steady else ", at its largest")
    if summary.get("total_error") is not None:
        yield "Total error", f"{size(summary['total_error'])} ({mean})"
    if summary["error_to_exact"] is not None:
        yield "Against the exact solution", f"{size(summary['error_to_exact'])} ({mean})"
    if space := summary.get("space_error"):
        rough = "" if space["rms"] is None else f"Roughly {size(space['rms'])}. "
        yield "Error of the mesh", rough + space["advice"]
    figures = {"estimate": "error_estimate", "bound": "error_bound", "tolerance": "tolerance"}
    known = [f"{name} {size(summary[k])}" for name, k in figures.items() if summary[k] is not None]
    text = ", ".join(known) if summary["error_estimate"] is not None else "not estimated"
    yield "Error of the solver" if steady else "Error of the time steps", text
    if not steady:
        yield "Time steps", f"{stats['steps']:,} by the {stats['engine']} engine"
    ranks = f"{stats['ranks']} process{'es' * (stats['ranks'] > 1)}"
    yield "Linear solves", f"{stats['linear_solves']:,}, with {stats['backend']} on {ranks}"


def _case(notes: Summary, text: str) -> list[Html]:
    parts = [tag("p", str(notes["case"]), class_="faint")] if text and notes.get("case") else []
    if isinstance(changed := notes.get("set"), dict) and changed:
        pairs = [(key, json.dumps(value, ensure_ascii=False)) for key, value in changed.items()]
        parts += [tag("p", "These settings replaced those of the file:"), _pairs(pairs)]
    if len(text) > _LONGEST_CASE:
        text = f"{text[:_LONGEST_CASE]}\n… and {len(text) - _LONGEST_CASE:,} more characters"
    return [*parts, tag("pre", joined(["\n", text]))] if text else parts
