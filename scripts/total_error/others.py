"""Problems on which no constant of the estimate was chosen. Most are judged by a much finer run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from numpy import cos, exp, pi, sin
from scipy.special import j0, j1, jn_zeros

import eadams_fem as ea

from .problems import Known, box, shaken


def by_finer_run(
    problem: ea.Problem,
    times: tuple[float, ...],
    flows: Sequence[str] = (),
    singular: bool = False,
    rtol: float = 1e-7,
    **finer: Any,
) -> Known:
    """By default that has degree 2 on cells a quarter as wide."""
    fine = replace(problem, **{"degree": 2, "refine": 2, "lumped": False, **finer})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if times:
            reference = ea.solve(fine, (0, times[-1]), save_at=times, steps=ea.Adaptive(rtol))
        else:
            reference = ea.steady(fine)

    def row(t: float) -> int:
        return int(np.argmin(np.abs(reference.t - t)))

    known = {name: lambda t, name=name: reference.flow(name)[row(t)] for name in flows}
    return Known(problem, lambda t, x: reference.probe(x)[row(t)], times, known, {}, singular)


def torch(n: int) -> Known:
    def source(t, x):
        return 500 * exp(-((x[0] - 0.2 - 0.6 * t) ** 2 + (x[1] - 0.4) ** 2) / 0.12**2)

    problem = ea.Problem(shaken(n), diffusion=0.1, source=source, robin={"boundary": (2, 0)})
    return by_finer_run(problem, (0, 0.3, 1), ["boundary"])


def fire(n: int) -> Known:
    """A wall whose capacity and conductivity follow curves, in a standard fire."""

    def gas(t, x):
        return 20 + 345 * np.log10(8 * t / 60 + 1)

    problem = ea.Problem(
        ea.BoxMesh((n,), upper=0.1),
        capacity=ea.Curve([20, 400, 1000], [2e6, 3e6, 2.4e6]),
        diffusion=ea.Curve([0, 200, 1000], [1.5, 0.7, 0.5]),
        initial=20,
        robin={"left": (10, gas)},
        radiation={"left": ea.Radiation(0.8, gas, absolute_zero=-273.15)},
    )
    return by_finer_run(problem, (0, 1800, 5400), ["left"], rtol=1e-6, degree=1, refine=5)


def steel(n: int) -> Known:
    """A capacity with a peak, on triangles."""
    problem = ea.Problem(
        box(n),
        capacity=ea.Curve([0, 0.5, 0.7, 1], [1, 1.5, 4, 1.2]),
        robin={"left": (6, 1), "top": (3, 1)},
    )
    return by_finer_run(problem, (0, 0.1, 0.4), ["left"], rtol=1e-5, degree=1, refine=3)


def oscillator(n: int) -> Known:
    """The Brusselator, on a ring."""
    species = {
        "u": ea.Species(
            diffusion=0.02,
            source=lambda t, x, u: 1 - 4 * u[0] + u[0] ** 2 * u[1],
            initial=lambda x: 1 + sin(2 * pi * x[0]),
        ),
        "v": ea.Species(
            diffusion=0.01, source=lambda t, x, u: 3 * u[0] - u[0] ** 2 * u[1], initial=3
        ),
    }
    problem = ea.Problem(ea.BoxMesh((n,), periodic=[0]), species=species)
    return by_finer_run(problem, (0, 0.5, 2), refine=3)


def layered(n: int, degree: int = 1) -> Known:
    """Steady, with a tensor that varies."""

    def tensor(x):
        return np.array([[2 + sin(3 * x[1]), 0 * x[0]], [0 * x[0], 0.3 + x[0] ** 2]])

    problem = ea.Problem(
        shaken(n, skfem.MeshQuad),
        degree=degree,
        diffusion=tensor,
        reaction=4.0,
        source=lambda t, x: 20 * cos(5 * x[0] * x[1]),
        dirichlet={"left": 0},
        robin={"right": (3, 1)},
    )
    return by_finer_run(problem, (), ["left", "right"], refine=3)


def disc(refine: int) -> Known:
    """On curved cells."""
    root = jn_zeros(0, 1)[0]

    def exact(t, x):
        return j0(root * np.hypot(*x)) * exp(-(root**2) * t)

    problem = ea.Problem(
        skfem.MeshTri2.init_circle(refine), initial=lambda x: exact(0, x), dirichlet={"boundary": 0}
    )
    flows = {"boundary": lambda t: -2 * pi * root * j1(root) * exp(-(root**2) * t)}
    return Known(problem, exact, (0, 0.05, 0.2), flows)


def bridge(n: int) -> Known:
    """A good conductor inside a wall, whose corners are singular."""
    problem = ea.Problem(
        box(n, regions={"bar": ((0.25, 0.25), (0.75, 0.5))}),
        diffusion={"bar": 30, "rest": 1},
        robin={"left": (8, 20), "right": (25, 0)},
    )
    return by_finer_run(problem, (), ["left"], singular=True, refine=3)


def porous(n: int) -> Known:
    """Barenblatt's solution, which has a kink at its front."""

    def exact(t, x):
        return (t + 0.001) ** (-1 / 3) * np.maximum(0, 1 - x[0] ** 2 / 12 / (t + 0.001) ** (2 / 3))

    problem = ea.Problem(
        box(n, 1, lower=-1),
        lumped=True,
        diffusion=lambda t, x, u: 2 * u,
        initial=lambda x: exact(0, x),
    )
    return Known(problem, exact, (0, 0.003, 0.009), singular=True)


OTHERS: dict[str, tuple[Callable[[int], Known], tuple[int, ...]]] = {
    "torch": (torch, (12,)),
    "fire": (fire, (12,)),
    "steel": (steel, (5,)),
    "oscillator": (oscillator, (24,)),
    "layered": (layered, (7,)),
    "layered 2": (lambda n: layered(n, 2), (4,)),
    "disc": (disc, (3,)),
    "bridge": (bridge, (8, 16)),
    "porous": (porous, (30,)),
}
