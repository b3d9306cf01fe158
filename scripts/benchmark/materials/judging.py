"""Each solver's time error, against a fine run of its own discretisation on the same mesh."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..workloads import DISCRETISATIONS, reference_name
from .problems import MATERIALS

#: Our reference has this share of the goal as its tolerance, and then about 4% of it as its error.
_REFERENCE_SHARE = 1 / 3
_MODULES = {"ts": "ts", "dolfinx": "fenics", "calculix": "calculix"}


def integrate(cache: Path, config: dict[str, Any], clock: Callable[..., Any]) -> dict[str, Any]:
    fields, stats = _run(config, clock)
    reference = np.load(
        cache / reference_name(config, DISCRETISATIONS.get(config["solver"], "ours"))
    )
    largest = max(map(_rms, reference))
    return stats | {"error": max(map(_rms, fields - reference)) / largest, "rms": largest}


def prepare(cache: Path, config: dict[str, Any], clock: Callable[..., Any]) -> dict[str, Any]:
    """Write the reference of the discretisation that ``config["of"]`` names."""
    material, kind = MATERIALS[config["workload"]], config["of"]
    settings = {"solver": "no-estimate", "tol": _REFERENCE_SHARE * config["goal"]}
    if kind != "ours":
        settings = _module(kind).reference(material, config["goal"]) | {"solver": kind}
    fields, stats = _run(config | settings, clock)
    cache.mkdir(parents=True, exist_ok=True)
    np.save(cache / reference_name(config, kind), fields)
    return stats | {"rtol": settings["tol"]}


def _module(solver: str) -> Any:
    return import_module(f"{__package__}.{_MODULES.get(solver, 'ours')}")


def _run(config: dict[str, Any], clock: Callable[..., Any]) -> tuple[np.ndarray, dict[str, Any]]:
    material, module = MATERIALS[config["workload"]], _module(config["solver"])
    if hasattr(module, "warm_up"):
        module.warm_up(material, config)
    (x, values, stats), times = clock(lambda: module.solve(material, config))
    cells = material.cells(config["size"])
    fields = np.zeros((len(values), *(cells + 1,) * material.dimension))
    fields[:, *np.rint(x * cells / material.side).astype(int)] = values
    return MPI.COMM_WORLD.allreduce(fields), stats | times | {"unknowns": fields[0].size}


def _rms(field: np.ndarray) -> float:
    """That of the multilinear interpolant, which does not depend on how the cells were cut."""
    for axis in range(field.ndim):
        low, high = (np.delete(field, end, axis) for end in (-1, 0))
        # Two Gauss points in each cell.
        field = np.concatenate(
            [(low + high + s * (high - low) / 3**0.5) / 2 for s in (-1, 1)], axis
        )
    return float(np.sqrt(np.mean(field**2)))
