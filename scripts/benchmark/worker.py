"""One measurement in a process of its own: ``worker FOLDER CONFIG LIMIT OUTPUT``."""

from __future__ import annotations

import json
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from mpi4py import MPI

from . import phi, scaling
from .case import Case, prepare
from .materials import judging
from .materials.problems import MATERIALS
from .store import cache_folder

_MODULES = {"bdf": "ts", "arkimex": "ts", "rosw": "ts", "ida": "ida", "fixed": "fixed"}


def timed(limit: float, action: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """After ``limit`` seconds, unless that is 0, an alarm ends the process."""
    MPI.COMM_WORLD.Barrier()
    signal.setitimer(signal.ITIMER_REAL, limit)
    wall, cpu = time.perf_counter(), time.process_time()
    result = action()
    MPI.COMM_WORLD.Barrier()
    signal.setitimer(signal.ITIMER_REAL, 0)
    return result, {"seconds": time.perf_counter() - wall, "cpu": time.process_time() - cpu}


def integrate(folder: Path, config: dict[str, Any], clock: Callable[..., Any]) -> dict[str, Any]:
    if config["workload"] in MATERIALS:
        return judging.integrate(cache_folder(folder, config), config, clock)
    case = Case(cache_folder(folder, config), config["workload"])
    module = import_module(f"{__package__}.{_MODULES.get(config['solver'], 'ours')}")
    (outputs, stats), times = clock(lambda: module.solve(case, config))
    return stats | times | case.measure(outputs) | {"load_evaluations": case.load_evaluations}


def measure(folder: Path, config: dict[str, Any], limit: float = 0.0) -> dict[str, Any]:
    clock = partial(timed, limit)
    if config["workload"] == "phi":
        return phi.task(config, clock)
    if config["workload"] == "scaling":
        return scaling.task(config, clock)
    if config["solver"] == "reference" and config["workload"] in MATERIALS:
        return judging.prepare(cache_folder(folder, config), config, clock)
    if config["solver"] == "reference":
        return prepare(cache_folder(folder, config), config["workload"], config["size"])
    return integrate(folder, config, clock)


if __name__ == "__main__":
    outcome = measure(Path(sys.argv[1]), json.loads(sys.argv[2]), float(sys.argv[3]))
    if MPI.COMM_WORLD.rank == 0:
        Path(sys.argv[4]).write_text(json.dumps(outcome))
