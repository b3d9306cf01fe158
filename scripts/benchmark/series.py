"""The points of the φ-product and scaling benchmarks. Sizes are in proportion to the store's."""

from __future__ import annotations

from .store import Store
from .workloads import FULL_SIZE, PHI_GOAL


def measure_phi(store: Store, cutoff: float) -> None:
    base = {"workload": "phi", "tol": PHI_GOAL}
    ours = store.measure(base | {"solver": "default"})
    for size in (33, 2 * store.size + 1):
        store.measure(base | {"solver": "default", "size": size})
    if ours["status"] != "done":
        return
    limit = max(cutoff * ours["seconds"], 2.0)
    store.measure(base | {"solver": "expm_multiply"}, limit)
    # MFN's tolerance is not on the error, so a looser one may do.
    for scheme, basis in [("krylov", m) for m in (30, 15, 60)] + [("expokit", 30)]:
        for tol in (1e-6, 1e-7, 1e-8, 1e-9):
            config = base | {"solver": "mfn", "scheme": scheme, "basis": basis, "tol": tol}
            point = store.measure(config, limit)
            if point["status"] != "done":
                break
            if point["error"] <= PHI_GOAL:
                limit = max(min(limit, point["seconds"]), 2.0)
                break


def scaling_runs(size: int) -> dict[str, dict[str, int | str]]:
    """At full size: 1M unknowns on 1, 2 and 4 ranks; 400,000 and 4M; 1M in 3D; two long runs.

    And the furnace at 27,000 and 274,625.
    """
    scale = size / FULL_SIZE

    def run(solver: str, ranks: int, cells: int, dimension: int = 2) -> dict[str, int | str]:
        cells = round(cells * scale ** (2 / dimension)) + 1
        return {"solver": solver, "ranks": ranks, "cells": cells, "dimension": dimension}

    return {f"ranks {n}": run("solve", n, 1000) for n in (1, 2, 4)} | {
        "small": run("solve", 2, 632),
        "large": run("solve", 2, 2000),
        "3D": run("solve", 2, 100, 3),
        "furnace small": run("furnace", 2, 28, 3),
        "furnace large": run("furnace", 2, 63, 3),
        "steps": run("steps", 2, 100) | {"count": max(20, round(2000 * scale))},
        "solves": run("solves", 2, 100) | {"count": max(10, round(50 * scale))},
    }


def measure_scaling(store: Store) -> None:
    for config in scaling_runs(store.size).values():
        store.measure({"workload": "scaling"} | config)
