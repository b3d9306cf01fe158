"""The results folder: one file a point, written as soon as the point is measured."""

from __future__ import annotations

import hashlib
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from .workloads import DISCRETISATIONS, WORKLOADS, reference_name

VERSION = 2
ROOT = Path(__file__).parents[2]

#: ``config`` says what ran, and ``status`` is "done", "cut off" (after ``seconds``) or "failed".
Point = dict[str, Any]

# Taken before MPI starts in this process, which adds variables that derail the workers.
_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # One machine: skip the slow search for network hardware.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
} | dict(os.environ)


def _commit() -> str:
    """That of the checkout, marked if code has been changed since."""

    def git(*words: str) -> str:
        return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True).stdout

    try:
        changed = git("status", "--porcelain", "--untracked-files=no", "--", "*.py")
        return git("rev-parse", "--short", "HEAD").strip() + "-dirty" * bool(changed)
    except OSError:
        return ""


def cache_folder(folder: Path, config: dict[str, Any]) -> Path:
    return folder / "cache" / f"{config['workload']}-{config['size']}"


class Store:
    """The points of one mesh size."""

    def __init__(self, folder: Path, size: int) -> None:
        self.folder, self.size = folder.resolve(), size
        self._points = self.folder / f"points-{size}"
        self.failed = False

    def points(self, **wanted: Any) -> list[Point]:
        found = (json.loads(path.read_text()) for path in sorted(self._points.glob("*.json")))
        return [
            point
            for point in found
            if point["version"] == VERSION and wanted.items() <= point["config"].items()
        ]

    def forget(self, **wanted: Any) -> None:
        for point in self.points(**wanted):
            self._path(point["config"]).unlink()

    def measure(self, config: dict[str, Any], limit: float = math.inf) -> Point:
        """The stored point, unless it failed or was cut off clearly sooner than ``limit``."""
        config = {"size": self.size, "ranks": 1} | config
        path = self._path(config)
        if path.exists():
            point = json.loads(path.read_text())
            long_enough = point["status"] == "cut off" and 1.2 * point["seconds"] >= limit
            if point["version"] == VERSION and (point["status"] == "done" or long_enough):
                return point
        point = self.run(config, limit)
        scratch = path.with_suffix(".part")
        scratch.write_text(json.dumps(point))
        scratch.replace(path)
        return point

    def run(self, config: dict[str, Any], limit: float = math.inf) -> Point:
        """A new point, which is not stored."""
        self._points.mkdir(parents=True, exist_ok=True)
        scratch = self._path(config).with_suffix(".part")
        point = self._launch(config, limit, scratch)
        scratch.unlink(missing_ok=True)
        point |= {"version": VERSION, "config": config, "commit": _commit()}
        self.failed |= point["status"] == "failed"
        figures = (f"{key} {point[key]:.3g}" for key in ("seconds", "error") if key in point)
        print(*config.values(), "→", point["status"], *figures, point.get("why", ""), flush=True)
        return point

    def prepare(self, name: str, solver: str = "default", goal: float = 0.0) -> bool:
        """Make a workload's matrices and the solver's reference, if they are not there."""
        kind = DISCRETISATIONS.get(solver, "ours")
        config = {"workload": name, "solver": "reference", "of": kind}
        config |= {} if name in WORKLOADS else {"goal": goal}
        cache = cache_folder(self.folder, config | {"size": self.size})
        if not (cache / reference_name(config, kind)).exists():
            self.forget(**config)
        return self.measure(config)["status"] == "done"

    def _launch(self, config: dict[str, Any], limit: float, output: Path) -> Point:
        launcher = ["mpiexec", "-n", str(config["ranks"])] if config["ranks"] > 1 else []
        worker = [sys.executable, "-m", "mpi4py", "-m", f"{__package__}.worker"]
        arguments = [self.folder, json.dumps(config), limit if limit < math.inf else 0, output]
        process = subprocess.run(
            [*launcher, *worker, *map(str, arguments)],
            cwd=ROOT,
            env=_ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if process.returncode == 0:
            return json.loads(output.read_text()) | {"status": "done"}
        if process.returncode in (-signal.SIGALRM, 128 + signal.SIGALRM):
            return {"status": "cut off", "seconds": limit}
        return {"status": "failed", "why": process.stderr.strip()[-1200:]}

    def _path(self, config: dict[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()[:12]
        return self._points / f"{config['workload']}-{config['solver']}-{digest}.json"
