"""Our rows."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import eadams_fem as ea

from .case import Case

_ROWS: dict[str, dict[str, Any]] = {
    "default": {},
    "no-estimate": {"estimate_error": False},
    "implicit": {"method": ea.BDF()},
    "eadams2": {"method": ea.EAdams2()},
    "eadams2-no-estimate": {"method": ea.EAdams2(), "estimate_error": False},
    "eadams2-paper": {
        "method": ea.EAdams2(),
        "estimate_error": False,
        "paper_estimators": ea.PaperEstimators(),
    },
}


def solve(case: Case, config: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    solution, stats = run(case.problem(), case.workload.times, config)
    return solution.u, stats


def run(problem: Any, times: Any, config: dict[str, Any]) -> tuple[ea.Solution, dict[str, Any]]:
    steps = ea.Adaptive(config["tol"])
    solution = ea.solve(
        problem, (0, times[-1]), steps=steps, save_at=times, **_ROWS[config["solver"]]
    )
    errors = {"estimate": solution.error_estimate, "bound": solution.error_bound}
    largest = {name: float(e.max()) for name, e in errors.items() if e is not None}
    return solution, asdict(solution.stats) | largest | {"tolerance": solution.tolerance}
