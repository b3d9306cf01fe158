"""Choose each peer's settings, one at a time, by CPU time at equal error on a small mesh.

The linear solver is not among them: the best one changes with size, so it is chosen at full size.
"""

from __future__ import annotations

import gc
import json
import math
import signal
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .materials.problems import MATERIALS
from .store import VERSION, Store
from .workloads import FACTORIZATIONS, WORKLOADS

SETTINGS = Path(__file__).with_name("settings.json")
_MATERIAL_CHOICES: dict[str, dict[str, list[Any]]] = {
    "dolfinx": {
        "scheme": ["cn", "bdf2"],
        "grading": [1, 1.5],
        "snes_rtol": [1e-2, 1e-1, 1e-3],
        "ksp_rtol": [1e-2, 1e-1],
        "keep": [30, 1],
    },
    "ts": {
        "scheme": [2, 3],
        "snes_rtol": [1e-2, 1e-1, 1e-3],
        "ksp_rtol": [1e-2, 1e-1],
        "keep": [100, 20],
        "first": [1e-4],
        "hold": [1],
        "match": [False],
    },
    "calculix": {"scheme": ["euler"]},
}


def choices(family: str, name: str, goal: float) -> dict[str, list[Any]]:
    """The values to try for each setting. The search starts from the first of each."""
    if name in MATERIALS:
        return _MATERIAL_CHOICES[family]
    workload, tight = WORKLOADS[name], goal < 1e-4
    direct = workload.solvers[0] in FACTORIZATIONS
    if family == "fixed":
        warm = {"ksp_rtol": [1e-2, 1e-1, 0.3, 1e-3], "extrapolate": [True, False]}
        return {"scheme": ["cn", "sbdf2"]} | {k: v[:1] if direct else v for k, v in warm.items()}
    shared = {
        "first": [1e-6, 1e-4] if workload.rough else [1e-4, 1e-3] if tight else [3e-3, 1e-2],
        "lag": [2, 1, 4] if direct else [2],
        "relative": [False, True],
        "slope": [False, True] if workload.slope else [False],
    }
    if family == "ida":
        return {"scheme": [5, 3], "loosening": [1, 4, 16, 0.25]} | shared
    own = {
        "bdf": {
            "scheme": [5, 4, 3] if tight else [3, 4, 2, 5],
            "ksp_rtol": [1e-2, 1e-1, 0.3, 1e-3],
            "match": [False, True],
        },
        "arkimex": {
            "scheme": ["4", "5", "3"] + ([] if tight else ["2e"]),
            "ksp_rtol": [1e-6, 1e-4, 1e-2] if tight else [1e-3, 1e-2, 1e-1],
            "match": [True, False],
            "extrapolate": [False, True],
        },
        "rosw": {
            "scheme": ["ra34pw2", "rodas3", "ra3pw", "4l"],
            "ksp_rtol": [1e-5, 1e-4, 1e-6] if tight else [1e-3, 1e-2, 1e-4],
            "match": [True] if tight else [True, False],
        },
    }[family]
    if direct and family != "bdf":
        shared["lag"] = [1, 2, 4]  # All the stages of a step share one matrix.
    if workload.slope and family != "rosw":
        own["newton"] = [1, 2] if family == "bdf" else [3, 2, 1]
    if workload.slope and family != "bdf":
        shared["slope"].reverse()
    return own | {"hold": [1.5, 1, 2.5] if direct else [1]} | shared


def tune(
    store: Store, name: str, families: list[str], goals: tuple[float, ...], settings: Path
) -> None:
    for goal in goals:
        if not all(store.prepare(name, solver, goal) for solver in families):
            continue
        best = math.inf
        for family in families:
            config = {"workload": name, "size": store.size, "solver": family, "goal": goal}
            # A family that starts far behind the best so far only has its schemes compared.
            found = _descend(store.folder, config, goal, patience=4 * best)
            if found is None:
                print(name, goal, family, "did not reach the goal", flush=True)
                continue
            best = min(best, found["cpu"]) if family != "fixed" and name in WORKLOADS else best
            print(name, goal, family, found, flush=True)
            stored = read_settings(settings) if settings.exists() else {}
            stored[f"{name} {goal:g} {family}"] = found | {"tuned_at": store.size}
            rows = ",\n".join(f'  "{key}": {json.dumps(stored[key])}' for key in sorted(stored))
            settings.write_text(f'{{"version": {VERSION}, "peers": {{\n{rows}\n}}}}\n')


def read_settings(path: Path) -> dict[str, dict[str, Any]]:
    return json.loads(path.read_text())["peers"]


def _descend(
    folder: Path, base: dict[str, Any], goal: float, patience: float
) -> dict[str, Any] | None:
    options = choices(base["solver"], base["workload"], goal)
    base = base | {"linear": (WORKLOADS | MATERIALS)[base["workload"]].solvers[0]}
    best = {key: values[0] for key, values in options.items()} | {"tol": goal}
    cost = math.inf
    for key, values in options.items():
        for value in values if key == "scheme" else values[1:]:
            trial = best | {key: value}
            seconds, tol = _cost(folder, base | trial, goal, min(1.5 * cost, 8.0))
            if seconds < 0.97 * cost:
                best, cost = trial | {"tol": tol}, seconds
        if patience < cost < math.inf and base["solver"] != "fixed":
            break
    return best | {"cpu": round(cost, 3)} if cost < math.inf else None


def _cost(folder: Path, config: dict[str, Any], goal: float, limit: float) -> tuple[float, float]:
    """The CPU time for the goal, and the tolerance that gives it."""
    from .worker import integrate

    tol, cost = config["tol"], math.inf
    for attempt in range(5):
        gc.collect()
        try:
            run = partial(integrate, folder, config | {"tol": tol}, partial(_cpu_timed, limit))
            point = run()
            if point["cpu"] < 0.5 and 1 / 1.5 < point["error"] / goal < 1.5:
                point["cpu"] = min(point["cpu"], run()["cpu"])  # Short times are noisy.
        except Exception:  # Too slow, or diverged; libraries wrap both in errors of their own.
            if attempt:
                break
            tol *= 10
            continue
        miss = point["error"] / goal
        if not math.isfinite(miss) or (miss > 1.5 and point["cpu"] > limit / 1.5):
            break
        near = 1 / 1.5 < miss < 1.5
        if miss < 1.5:
            cost, found = point["cpu"] * (miss**0.25 if near else 1), tol
        if near:
            return cost, float(f"{tol / miss:.3g}")
        tol = min(1.0, tol / min(max(miss, 0.01), 100))
    return (cost, float(f"{found:.3g}")) if cost < math.inf else (cost, tol)


def _cpu_timed(limit: float, action: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    def stop(*_: Any) -> None:
        raise TimeoutError

    signal.signal(signal.SIGPROF, stop)
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        return action(), {"cpu": time.process_time() - start}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
