"""The paper's tables, recomputed and compared with the published figures."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from typing import Any

from matplotlib.figure import Figure

from ..stepping.solution import PaperReport
from .paper_examples import EXAMPLE_1, EXAMPLE_2, AllenCahn

TABLES = [(1, "uniform"), (1, "adaptive"), (2, "uniform"), (2, "adaptive"), (3, "uniform")]

#: The semilinear tables write b for f.
_OUR_NAMES = {"E_Rb": "E_Rf", "E_b": "E_f"}
#: The published E_b cannot be reproduced. These are what its formula gives in an eigenbasis.
_E_B_BY_FORMULA = {30: 3.1707e-6, 60: 8.1597e-7, 120: 2.0695e-7, 240: 5.2111e-8}
#: The relative agreement that independent implementations reach, where it is not 2e-4.
#: None marks a column that hangs on single step decisions.
_AGREEMENT: dict[tuple[int, str], dict[str, float | None]] = {
    (1, "adaptive"): {"steps": 0.0},
    (2, "adaptive"): {"steps": 0.01, "err_max": 0.02, "upper": 0.02}
    | dict.fromkeys(["err_T", "err_1", "ei_U"]),
    (3, "uniform"): dict.fromkeys(["err_T", "err_max", "err_1", "upper", "ei_U"], 1e-3)
    | dict.fromkeys(["E_U", "E_U_H", "lower", "ei_L"], 0.04),
}


@dataclass(frozen=True)
class Cell:
    name: str
    computed: float
    published: float
    #: What ``computed`` is held to, and how closely; None if it is only shown.
    expected: float
    allowed: float | None

    @property
    def agrees(self) -> bool:
        return self.allowed is None or abs(self.computed - self.expected) <= self.allowed


@dataclass(frozen=True)
class Row:
    #: N, or Tol.
    setting: float
    cells: list[Cell]
    report: PaperReport


def recompute(example: int, kind: str, count: int | None = None, **options: Any) -> Iterator[Row]:
    """The first ``count`` rows of a table. ``options`` go to ``solve``."""
    tables = json.loads(resources.files(__package__).joinpath("paper_tables.json").read_text())
    run = getattr([EXAMPLE_1, EXAMPLE_2, AllenCahn()][example - 1], kind)
    for published in tables[f"example_{example}"][kind][:count]:
        setting = published.pop("N" if kind == "uniform" else "tol")
        solution = run(setting, **options)
        computed = solution.paper.totals() | {"steps": solution.stats.steps}
        cells = []
        for name, value in published.items():
            expected = _E_B_BY_FORMULA[setting] if name == "E_b" else value
            share = _AGREEMENT.get((example, kind), {}).get(name, 2e-4)
            # ei_L is printed to four decimals only.
            allowed = None if share is None else max(share * expected, 5.1e-5 * (name == "ei_L"))
            cells.append(Cell(name, computed[_OUR_NAMES.get(name, name)], value, expected, allowed))
        yield Row(setting, cells, solution.paper)


def table(example: int, kind: str, rows: list[Row]) -> str:
    """Markdown, which also reads well on a terminal."""
    lines = [["N" if kind == "uniform" else "Tol", "", *(cell.name for cell in rows[0].cells)]]
    for row in rows:
        ours = [_number(c.name, c.computed) + ("" if c.agrees else " (!)") for c in row.cells]
        lines.append([f"{row.setting:g}", "ours", *ours])
        lines.append(["", "paper", *(_number(cell.name, cell.published) for cell in row.cells)])
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    text = "\n".join("| " + " | ".join(map(str.rjust, line, widths)) + " |" for line in lines)
    if example == 3:
        text += (
            "\n\nThe published E_b does not follow from its formula; ours is checked against that."
        )
    return f"## Example {example}, {kind} steps\n\n{text}\n"


def figure(example: int, kind: str, rows: list[Row]) -> Figure:
    """The error over time for the coarsest and the finest grid, or Algorithm 1's first row."""
    result = Figure(figsize=(9.5, 3.6), layout="constrained")
    left, right = result.subplots(1, 2)
    if kind == "uniform":
        for panel, row in ((left, rows[0]), (right, rows[-1])):
            panel.plot(row.report.t, row.report.terms["err"])
            panel.set(title=f"Example {example}, N = {row.setting}", ylabel="$L^2$ error")
    else:
        report, title = rows[0].report, f"Example {example}, Algorithm 1, Tol = {rows[0].setting:g}"
        left.semilogy(report.t, report.t - [0.0, *report.t[:-1]], ".-")
        left.set(title=title, ylabel="step size")
        right.plot(report.t, report.terms["err"], ".-")
        right.set(title=title, ylabel="$L^2$ error")
    for panel in (left, right):
        panel.set_xlabel("t")
        panel.grid(alpha=0.3)
    return result


def _number(name: str, value: float) -> str:
    return format(value, ".0f" if name == "steps" else ".4f" if name.startswith("ei_") else ".4e")
