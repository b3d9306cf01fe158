"""What the total error costs beside the plain run: python -m scripts.total_error.cost

Each run is a process of its own, so that its peak memory is known. Assembly is included.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import skfem

import eadams_fem as ea
from eadams_fem.total.assessment import added_seconds


def bump(x: np.ndarray, a: float, b: float) -> np.ndarray:
    return np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2 + ((x[2:] - 0.5) ** 2).sum(axis=0)) / 0.05**2)


def heaters(t: float, x: np.ndarray) -> np.ndarray:
    pulse = 5 * np.exp(-400 * (t - 0.5) ** 2) * bump(x, 0.7, 0.4)
    swell = t * np.sin(20 * t) * bump(x, 0.5, 0.8)
    return 100 * (np.sin(6 * np.pi * t) ** 2 * bump(x, 0.3, 0.3) + pulse + swell)


def laser(t: float, x: np.ndarray) -> np.ndarray:
    return 100 * bump(x, 0.5 + 0.3 * np.cos(2 * np.pi * t), 0.5 + 0.3 * np.sin(2 * np.pi * t))


#: By name: the dimension, whether the mesh is a ``BoxMesh``, and the terms.
WORKLOADS = {
    "heaters": (2, True, {"source": heaters}),
    "laser": (2, True, {"source": laser}),
    "k(u)": (2, True, {"source": laser, "diffusion": ea.Curve([0, 10], [0.1, 1.1])}),
    "laser, any mesh": (2, False, {"source": laser}),
    "heaters 3D": (3, True, {"source": heaters}),
}


def measure(name: str, unknowns: int, total: bool) -> dict[str, float]:
    dim, boxed, terms = WORKLOADS[name]
    cells = 2 * round(unknowns ** (1 / dim) / 2)
    mesh = ea.BoxMesh((cells,) * dim)
    if not boxed:
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * dim)
    began = time.process_time()
    problem = ea.Problem(mesh, **{"diffusion": 0.1, **terms}, dirichlet={"boundary": 0})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution = ea.solve(problem, (0, 1), save_at=np.arange(1, 11) / 10, total_error=total)
    return {
        "seconds": time.process_time() - began,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "unknowns": solution.stats.unknowns,
        "forecast": added_seconds(solution),
        "time error": solution.error_estimate.max(),
        "total error": solution.total_error.max() if total else np.nan,
    }


def apart(name: str, unknowns: int, *flags: str) -> dict[str, float]:
    command = [sys.executable, "-m", __spec__.name, name, "--unknowns", str(unknowns), "--one"]
    done = subprocess.run([*command, *flags], capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(WORKLOADS))
    parser.add_argument("--unknowns", type=int, default=250_000, help="in 2D")
    parser.add_argument("--unknowns-3d", type=int, default=64_000)
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--total", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.names) - set(WORKLOADS):
        parser.error(f"no such workload: {min(unknown)}")
    if given.one:
        print(json.dumps(measure(given.names[0], given.unknowns, given.total)))
        return
    print(
        "| Workload | Unknowns | Plain, s | With it, s | Ratio | Forecast of the added s ", end=""
    )
    print("| Plain, MB | With it, MB | Time error | Total error |\n" + "|---" * 10 + "|")
    for name in given.names or WORKLOADS:
        size = given.unknowns if WORKLOADS[name][0] == 2 else given.unknowns_3d
        plain, total = apart(name, size), apart(name, size, "--total")
        print(
            f"| {name} | {plain['unknowns']:,} | {plain['seconds']:.1f} | {total['seconds']:.1f} "
            f"| {total['seconds'] / plain['seconds']:.1f} | {plain['forecast']:.1f} "
            f"| {plain['megabytes']:.0f} | {total['megabytes']:.0f} "
            f"| {total['time error']:.2g} | {total['total error']:.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
