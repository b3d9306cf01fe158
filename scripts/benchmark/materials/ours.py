"""Our rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import ours
from .problems import Material, problem


def solve(material: Material, config: dict[str, Any]) -> tuple[np.ndarray, Any, dict[str, Any]]:
    solution, stats = ours.run(problem(config["workload"], config["size"]), material.times, config)
    return solution.x, solution.u, stats
