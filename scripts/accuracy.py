"""Does solve_to_accuracy meet what it is asked, and at what size? python -m scripts.accuracy

Each problem starts from a coarse mesh, and its true error comes from a closed form or a series. The
unknowns are compared with those of the coarsest mesh whose true error meets the accuracy, by luck
or not, among the first mesh with every cell split 0, 1, 2, … times.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import skfem

import eadams_fem as ea
from eadams_fem.fem.geometry import CellPoints, Rule

from .total_error import problems
from .total_error.problems import Known, box, shaken


@dataclass(frozen=True)
class Task:
    make: Callable[[], Known]
    wishes: dict[str, Any]


def nafems_t3() -> Known:
    """A wall whose one face follows a sine. The exact solution is its Fourier series."""
    length, a, w = 0.1, 35 / (7200 * 440.5), np.pi / 40
    n = np.arange(1, 4001)[:, None]
    k, rate = n * np.pi / length, a * (n * np.pi / length) ** 2

    def exact(t, x):
        lag = rate * np.cos(w * t) + w * np.sin(w * t) - rate * np.exp(-rate * t)
        modes = 2 * (-1.0) ** n / (n * np.pi) * w * lag / (rate**2 + w**2) * np.sin(k * x[0])
        return 100 * (x[0] / length * np.sin(w * t) + modes.sum(axis=0))

    problem = ea.Problem(
        ea.BoxMesh([5], upper=[length]),
        capacity=7200 * 440.5,
        diffusion=35.0,
        dirichlet={"left": 0.0, "right": lambda t, x: 100 * np.sin(w * t)},
    )
    return Known(problem, exact, (0, 32))


def nafems_t4(degree: int = 1, cell: str = "simplex") -> Known:
    """A plate that is cooled on two sides. The series holds away from the held edge."""
    from scipy.optimize import brentq

    b = 750 / 52
    roots = [
        brentq(lambda z: z * np.sin(z) - 0.6 * b * np.cos(z), n * np.pi, (n + 0.5) * np.pi)
        for n in range(200)
    ]
    k = np.array(roots)[:, None] / 0.6
    shares = 100 * np.sin(0.6 * k) / k / (0.3 + np.sin(1.2 * k) / (4 * k))
    back = (k - b) / (k + b)

    def exact(t, x):
        along = (np.exp(-k * x[1]) + back * np.exp(k * (x[1] - 2))) / (1 + back * np.exp(-2 * k))
        return (shares * np.cos(k * x[0]) * along).sum(axis=0)

    problem = ea.Problem(
        ea.BoxMesh((3, 5), upper=(0.6, 1.0), cell=cell),
        degree=degree,
        diffusion=52.0,
        dirichlet={"bottom": 100.0},
        robin={"right": (750.0, 0.0), "top": (750.0, 0.0)},
    )
    return Known(problem, exact)


def prism() -> Known:
    """The L-shape drawn out along z, so that a whole edge is singular."""
    flat = problems.corner(0, steady=True)
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(-1, 1, 5)] * 2, np.linspace(0, 1, 3))
    mesh = mesh.remove_elements(lambda x: (x[0] > 0) & (x[1] > 0))

    def exact(t, x):
        return flat.exact(t, x[:2]) * (1 + x[2])

    return Known(ea.Problem(mesh, dirichlet={"boundary": exact}), exact)


def probe(point: Any, accuracy: float) -> dict[str, Any]:
    return {"probes": {"p": (point, accuracy)}}


TASKS = {
    "NAFEMS T3": Task(nafems_t3, probe(0.08, 0.01)),
    "NAFEMS T4": Task(nafems_t4, probe((0.6, 0.2), 0.01)),
    "NAFEMS T4, degree 2": Task(lambda: nafems_t4(2), probe((0.6, 0.2), 0.01)),
    "L-shape, field": Task(lambda: problems.corner(1, steady=True), {"field": 1e-4}),
    "L-shape in time, probe": Task(lambda: problems.corner(1), probe((-0.3, 0.2), 1e-3)),
    "quadrilaterals, field": Task(
        lambda: problems.decay(shaken(4, skfem.MeshQuad), 2), {"field": 5e-4}
    ),
    "two materials, flow": Task(lambda: problems.materials(4), {"flows": {"left": 2e-3}}),
    "k(u), field": Task(lambda: problems.conductivity(box(4)), {"field": 1e-3}),
    "contact, probe": Task(lambda: problems.contact(4), probe((0.4, 0.3), 1e-3)),
    "axisymmetric, flow": Task(lambda: problems.cylinder(3), {"flows": {"right": 3e-3}}),
    "front, field": Task(lambda: problems.front(10), {"field": 1e-3}),
    "heat kernel, field": Task(lambda: problems.kernel(box(6)), {"field": 5e-4}),
    "tetrahedra, field": Task(lambda: problems.decay(box(3, 3), 3), {"field": 8e-3}),
}

#: These had no part in the choice of the constants.
TASKS |= {
    "slit, probe": Task(lambda: problems.slit(4), probe((0.6, 0.1), 1e-3)),
    "slit, degree 2, field": Task(lambda: problems.slit(4, degree=2), {"field": 5e-5}),
    "sudden heating, flow": Task(lambda: problems.shock(4, 2), {"flows": {"left": 20.0}}),
    "source patch, probe": Task(lambda: problems.patch(5), probe(0.45, 1e-4)),
    "initial jump, field": Task(lambda: problems.block(6), {"field": 1e-3}),
    "advection, probe": Task(lambda: problems.advection(8), probe((0.5, 0.42), 1e-2)),
    "film, uneven mesh, flow": Task(lambda: problems.fin(shaken(4)), {"flows": {"left": 3e-3}}),
    "film, degree 2, probe": Task(lambda: problems.fin(box(2), degree=2), probe((0.7, 0.3), 1e-4)),
    "freezing, field": Task(lambda: problems.stefan(8, age=0.01), {"field": 1e-2}),
    "hexahedra, probe": Task(
        lambda: problems.decay(box(2, 3, "cube"), 3), probe((0.5, 0.0, 0.0), 1e-2)
    ),
    "singular edge in 3D, field": Task(prism, {"field": 6e-3}),
}


def true_excess(known: Known, solution: ea.Solution, wishes: dict[str, Any]) -> float:
    """The largest true error over its accuracy."""
    found = []
    for row, t in enumerate(solution.t):
        if known.times and t == known.times[0]:
            continue
        if "field" in wishes:
            found.append(_rms_error(known, solution, row) / wishes["field"])
        for point, accuracy in wishes.get("probes", {}).values():
            x = np.reshape(point, (-1, 1)).astype(float)
            found.append(np.abs(solution.probe(x)[row] - known.exact(t, x)).max() / accuracy)
        for name, accuracy in wishes.get("flows", {}).items():
            found.append(abs(solution.flow(name)[row] - known.flows[name](t)) / accuracy)
    return float(max(found))


def _rms_error(known: Known, solution: ea.Solution, row: int) -> float:
    space = solution._system.space
    rule = Rule(space, *space.cells.shape.quadrature(2 * space.degree + 4))
    points = CellPoints(space, np.arange(len(space.cells)), rule)
    exact = known.exact(solution.t[row], points.x.reshape(space.dim, -1))
    error = points.interpolate(solution.u[row]) - np.reshape(exact, points.dx.shape)
    return float(np.sqrt((error**2 * points.dx).sum() / points.dx.sum()))


def solved(known: Known, wishes: dict[str, Any]) -> Any:
    if not known.times:
        return ea.solve_to_accuracy(known.problem, **wishes)
    span = known.times[0], known.times[-1]
    return ea.solve_to_accuracy(known.problem, span, save_at=known.times, **wishes)


def coarsest_uniform(known: Known, wishes: dict[str, Any], chosen: int) -> tuple[int, bool]:
    """Its nodes; or, with False, those of a mesh larger than the chosen one that fails."""
    for refine in count():
        problem = replace(known.problem, refine=refine)
        if known.times:
            span, steps = (known.times[0], known.times[-1]), ea.Adaptive(1e-5)
            solution = ea.solve(problem, span, save_at=known.times, steps=steps)
        else:
            solution = ea.steady(problem)
        nodes, met = solution.u.shape[-1], true_excess(known, solution, wishes) <= 1
        if met or nodes > chosen:
            return nodes, met
    raise AssertionError


@dataclass(frozen=True)
class Outcome:
    levels: int
    nodes: int
    #: The largest bar and the largest true error, each over its accuracy.
    bar: float
    true: float
    uniform: int
    uniform_meets: bool


def attempt(task: Task, show: bool = False) -> Outcome:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        known = task.make()
        solution = solved(known, task.wishes | {"progress": show})
        nodes, levels = solution.u.shape[-1], solution.study.levels
        true = true_excess(known, solution, task.wishes)
        uniform = coarsest_uniform(known, task.wishes, nodes)
    return Outcome(len(levels), nodes, levels[-1].figures["excess"], true, *uniform)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the names of problems")
    parser.add_argument("--levels", action="store_true", help="print each level")
    arguments, failures = parser.parse_args(), 0
    print("| Problem | Levels | Unknowns | Bar | True error | Uniform | Ratio | CPU s |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, task in TASKS.items():
        if arguments.names and not any(part in name for part in arguments.names):
            continue
        began = time.process_time()
        try:
            found = attempt(task, arguments.levels)
        except ea.SolveError as error:
            failures += 1
            print(f"| {name} | {error} |", flush=True)
            continue
        more, less = ("", "") if found.uniform_meets else ("> ", "< ")
        failures += found.true > 1 or found.nodes > 4 * found.uniform
        print(
            f"| {name} | {found.levels} | {found.nodes:,} | {found.bar:.2f} | {found.true:.2f} | "
            f"{more}{found.uniform:,} | {less}{found.nodes / found.uniform:.2f} | "
            f"{time.process_time() - began:.0f} |",
            flush=True,
        )
    print(f"\n{failures} missed the accuracy, or took over four times the uniform unknowns.")
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
