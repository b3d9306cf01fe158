"""A study's tables, for a terminal, a spreadsheet, Markdown and LaTeX."""

from __future__ import annotations

import csv
import io
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..io.files import csv_text, printable
from .extrapolation import observed_orders
from .outcome import JudgedLevel, Study
from .quantities import EVENT

#: Our figures' headings, in plain text and in LaTeX.
HEADINGS = {
    "L2": ("L2 error", "$L^2$ error"),
    "H1": ("H1 error", "$H^1$ error"),
    "energy": ("energy error", None),
    "relative": ("relative indicator", None),
    "space_rms": ("space RMS (est.)", None),
    "time_rms": ("time RMS (est.)", None),
    "solver_rms": ("solver RMS (est.)", None),
    "time_effectivity": ("effectivity", None),
    "total_rms": ("total RMS (est.)", None),
    "excess": ("bar / accuracy", None),
    "h": ("h", "$h$"),
    "k": ("k", "$k$"),
    "E_U": ("E_U", "$E_U$"),
    "E_U_H": ("E_U_H", "$E_{U,H}$"),
    "E_Rf": ("E_Rf", "$E_{R_f}$"),
    "E_R": ("E_R", "$E_R$"),
    "E_f": ("E_f", "$E_f$"),
    "ei_L": ("ei_L", "$ei_L$"),
    "ei_U": ("ei_U", "$ei_U$"),
}
PAPER_TERMS = ("E_U", "E_U_H", "E_Rf", "E_R", "E_f")
_COUNTS = ("cells", "nodes", "unknowns", "steps")
_RATIOS = ("effectivity", "time_effectivity", "excess", "ei_L", "ei_U")
_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: Any
    #: A format specification, or "s" for text.
    form: str
    latex: str | None = None

    def texts(self) -> list[str]:
        if self.form == "s":
            return list(map(printable, self.cells))
        return ["" if _missing(cell) else format(cell, self.form) for cell in self.cells]


def heading(name: str) -> tuple[str, str | None]:
    return HEADINGS.get(name, (name, None))


def _missing(cell: Any) -> bool:
    return cell is None or not np.isfinite(cell)


def _tables(study: Study) -> dict[str, list[_Column]]:
    def columns(*names: str, orders: bool = False) -> list[_Column]:
        result = []
        for name in filter(study.has, names):
            form = ".0f" if name in _COUNTS else ".3f" if name in _RATIOS else ".3e"
            result.append(_Column(heading(name)[0], study.column(name), form, heading(name)[1]))
            if orders:
                result.append(_Column("order", study.orders(name), ".2f"))
        return result

    if judged := [level for level in study.levels if isinstance(level, JudgedLevel)]:
        sizes = ["unknowns", "cells", *(["steps", "time_rms"] * (not study.steady))]
        doubts = _Column("doubts", [", ".join(level.doubts) for level in judged], "s")
        levels = {"Levels": [*columns(*sizes, "total_rms", "excess"), doubts]}
        return levels | dict(_bar_tables(study, judged))
    in_time = study.refine == "time"
    key = columns("steps" if in_time else "nodes")
    sizes = {"time": ["k"], "both": ["h", "steps"], "space": ["h"]}.get(study.refine, ["cells"])
    first = key + columns(*sizes)
    tables = {}
    if study.has("L2"):
        tables["Errors"] = first + columns("L2", "H1", "energy", orders=True)
        first = key
    if in_time:
        estimates = columns("time_rms", orders=True) + columns("time_effectivity", "space_rms")
    else:
        estimates = columns("indicator", orders=True) + columns("relative", "effectivity")
        estimates += columns("space_rms", "time_rms", "solver_rms")
    tables["Estimates"] = first + estimates
    if study.has("E_U"):
        tables["The E-Adams2 estimators"] = key + columns(*PAPER_TERMS, orders=True)
        totals = columns("lower", "upper", "err_T", "err_max", "err_1", "ei_L", "ei_U")
        tables["Their totals and effectivity"] = key + totals
    for name, values in study.quantities.items():
        changes = np.append(np.nan, np.diff(values))
        table = [*key, _Column("value", values, "#.9g"), _Column("change", changes, ".3e")]
        if study.halving:
            orders = observed_orders(0.5 ** np.arange(len(values)), np.abs(changes))
            table.append(_Column("order", orders, ".2f"))
        when = "In the steady state" if study.steady else "At the end time"
        tables[f"The first {name}" if name.startswith(EVENT) else f"{when}: {name}"] = table
    if found := study.extrapolations:
        forms = {"value": "#.9g", "order": ".2f", "extrapolated": "#.9g", "gci": ".2e"}
        tables["Extrapolation"] = [_Column("quantity", list(found), "s")] + [
            _Column(name.replace("gci", "GCI"), [getattr(e, name) for e in found.values()], form)
            for name, form in {**forms, "verdict": "s"}.items()
        ]
    return tables


def _bar_tables(study: Study, levels: list[JudgedLevel]) -> Iterator[tuple[str, list[_Column]]]:
    for label, accuracy in levels[0].accuracies.items():
        table = [_Column("unknowns", study.column("unknowns"), ".0f")]
        if label in study.quantities:
            table.append(_Column("value", study.quantities[label], "#.9g"))
        table.append(_Column("largest bar", [level.bars[label] for level in levels], ".2e"))
        yield f"To within {accuracy:g}: {label}", table


def level_line(study: Study) -> str:
    """The latest level of ``solve_to_accuracy``, in one line."""
    level = study.levels[-1]
    assert isinstance(level, JudgedLevel)
    label = max(level.bars, key=lambda label: level.bars[label] / level.accuracies[label])
    bar = f"± {level.bars[label]:.2g}" if level.bars[label] < np.inf else "± ?"
    verdict = "met" if level.met else ", ".join(level.doubts)
    return (
        f"level {len(study.levels)}: {level.figures['unknowns']:,} unknowns, {printable(label)} "
        f"{bar} for {level.accuracies[label]:g}" + f" ({verdict})" * bool(verdict)
    )


def render(study: Study, style: str) -> str:
    styles = {"text": _text, "markdown": _markdown, "latex": _latex}
    if style == "csv":
        return _csv(study)
    if style not in styles:
        raise InputError(f"unknown style {style!r}; the choices are csv, {', '.join(styles)}")
    parts = [styles[style](printable(title), table) for title, table in _tables(study).items()]
    escape = {"text": lambda note: textwrap.fill(note, 100), "markdown": _markdown_text}
    parts += [escape.get(style, _latex_text)(printable(note)) for note in study.notes]
    return "\n\n".join(parts) + "\n"


def _aligned(table: list[_Column], cells: list[list[str]]) -> list[tuple[str, ...]]:
    padded = [
        [
            (str.ljust if column.form == "s" else str.rjust)(text, max(map(len, texts)))
            for text in texts
        ]
        for column, texts in zip(table, cells, strict=True)
    ]
    return list(zip(*padded, strict=True))


def _text(title: str, table: list[_Column]) -> str:
    rows = _aligned(table, [[column.heading, *column.texts()] for column in table])
    return "\n".join([title, *(("  " + "  ".join(row)).rstrip() for row in rows)])


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|#&~$!]", r"\\\g<0>", text)


def _markdown(title: str, table: list[_Column]) -> str:
    cells = [list(map(_markdown_text, [column.heading, *column.texts()])) for column in table]
    for column, texts in zip(table, cells, strict=True):
        texts.insert(1, ":--" if column.form == "s" else "--:")
    rows = [f"| {' | '.join(row)} |" for row in _aligned(table, cells)]
    return "\n".join([f"### {_markdown_text(title)}", "", *rows])


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _latex_number(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${text}$" * bool(text)


def _latex(title: str, table: list[_Column]) -> str:
    cells = [
        [
            column.latex or _latex_text(column.heading),
            *map(_latex_text if column.form == "s" else _latex_number, column.texts()),
        ]
        for column in table
    ]
    head, *rows = (f"    {' & '.join(row)} \\\\" for row in _aligned(table, cells))
    sides = "".join("l" if column.form == "s" else "r" for column in table)
    opening = [r"\begin{table}[htbp]", r"  \centering", rf"  \caption{{{_latex_text(title)}}}"]
    rule = r"    \hline"
    body = [rf"  \begin{{tabular}}{{{sides}}}", rule, head, rule, *rows, rule, r"  \end{tabular}"]
    return "\n".join([*opening, *body, r"\end{table}"])


def _csv(study: Study) -> str:
    """One row a level, with every digit."""
    columns = []
    for name in filter(study.has, study.levels[-1].figures):
        columns.append((name, study.column(name)))
        if name not in (
            *_COUNTS,
            *_RATIOS,
            "h",
            "k",
            "tolerance",
            "tightening",
            "largest",
            "solver_rms",
        ):
            columns.append((f"{name}_order", study.orders(name)))
    taken = {name for name, _ in columns}
    columns += [(f"{n} (quantity)" if n in taken else n, v) for n, v in study.quantities.items()]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(csv_text(name) for name, _ in columns)
    for row in zip(*(values.tolist() for _, values in columns), strict=True):
        writer.writerow("" if _missing(cell) else repr(cell).removesuffix(".0") for cell in row)
    return text.getvalue()
