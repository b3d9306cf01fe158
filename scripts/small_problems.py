"""What Python costs on small problems: a step on 100 unknowns, and a level of a study.

python scripts/small_problems.py

The peer is SciPy's BDF on the same mesh with lumped mass, which gives no error figure. Each time
is the median of five whole runs, set-up and survey included, and is divided by their steps.
"""

import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import eadams_fem as ea
from eadams_fem.cli.main import main as command

CELLS, DIFFUSION, SPAN, RTOL = 11, 0.1, (0, 4), 1e-6
STUDY = Path(__file__).parents[1] / "docs" / "examples" / "study_manufactured.toml"


def wave(t: float, x: np.ndarray) -> np.ndarray:
    return np.sin(20 * t + 3 * x[0]) * np.cos(t * x[1])


def ours(method: Any = None, **terms: Any) -> int:
    terms = {"diffusion": DIFFUSION, "source": wave, "dirichlet": {"boundary": 0}} | terms
    problem = ea.Problem(ea.BoxMesh((CELLS, CELLS)), **terms)
    return ea.solve(problem, SPAN, steps=ea.Adaptive(RTOL), method=method).stats.steps


def peer() -> int:
    inner = np.arange(1, CELLS) / CELLS
    x = np.reshape(np.meshgrid(inner, inner), (2, -1))
    line = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(CELLS - 1,) * 2)
    matrix = (DIFFUSION * CELLS**2 * sp.kronsum(line, line)).tocsc()
    settings = {"jac": matrix, "rtol": RTOL, "atol": RTOL / 100}
    found = solve_ivp(lambda t, u: matrix @ u + wave(t, x), SPAN, 0 * x[0], "BDF", **settings)
    return len(found.t) - 1


def study(levels: int) -> int:
    """Its fourth level has 625 nodes."""
    settings = ["--set", "mesh.cells=[3,3]", "--set", f"study.levels={levels}"]
    with TemporaryDirectory() as out, redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        if command(["study", str(STUDY), "--out", f"{out}/study", *settings]):
            raise RuntimeError(f"eadams study {STUDY} failed")
    return 1


def seconds(run: Callable[[], int]) -> float:
    """For each of the things that a run counts."""
    times = []
    for _ in range(5):
        start = time.perf_counter()
        count = run()
        times.append((time.perf_counter() - start) / count)
    return median(times)


def main() -> None:
    reacting = {"source": lambda t, x, u: wave(t, x) + u - u**3}
    runs = {
        "Linear, exponential engine": ours,
        "Source of u, exponential engine": lambda: ours(**reacting),
        "Linear, BDF": lambda: ours(ea.BDF()),
        "Source of u, BDF": lambda: ours(ea.BDF(), **reacting),
        "Conductivity of u, BDF": lambda: ours(diffusion=ea.Curve([-1, 1], [0.05, 0.2])),
    }
    theirs = seconds(peer)
    print(f"SciPy's BDF: {1e3 * theirs:.2f} ms a step")
    for name, run in runs.items():
        mine = seconds(run)
        print(f"{name}: {1e3 * mine:.2f} ms a step, {mine / theirs:.1f} times SciPy's")
    without, whole = (seconds(partial(study, levels)) for levels in (3, 4))
    print(f"A manufactured study: {whole:.1f} s, of which {whole - without:.1f} s for 625 nodes")


if __name__ == "__main__":
    main()
