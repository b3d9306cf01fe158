"""The three examples of Hu and Wang, as their tables were really computed.

P1 with a lumped mass and a nodal source, on these meshes, is the paper's finite differences.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exponential.methods import EAdams2
from ..exponential.paper import PaperEstimators
from ..fem.problem import Problem
from ..mesh.box import BoxMesh
from ..solve import solve
from ..stepping.solution import Solution
from ..stepping.steps import Algorithm1, Steps, Uniform


@dataclass(frozen=True)
class LinearExample:
    """u_t = u_xx + f on [0, 1], with u = sin(πx)·a(t). ``amplitude`` gives a and a'."""

    amplitude: Callable[[float], tuple[float, float]]
    end: float
    #: Algorithm 1's first step, largest step and δ₁.
    control: tuple[float, float, float]

    def exact(self, t: float, x: np.ndarray) -> np.ndarray:
        return np.sin(np.pi * x[0]) * self.amplitude(t)[0]

    def problem(self) -> Problem:
        def source(t: float, x: np.ndarray) -> np.ndarray:
            value, slope = self.amplitude(t)
            return np.sin(np.pi * x[0]) * (slope + np.pi**2 * value)

        return Problem(
            BoxMesh((300,)),
            lumped=True,
            source=source,
            initial=lambda x: self.exact(0.0, x),
            dirichlet={"boundary": 0.0},
        )

    def uniform(self, n: int, **options: Any) -> Solution:
        return self._solve(Uniform(n), options)

    def adaptive(self, tol: float, **options: Any) -> Solution:
        return self._solve(Algorithm1(tol, *self.control), options)

    def _solve(self, steps: Steps, options: dict[str, Any]) -> Solution:
        estimators = PaperEstimators(exact=self.exact)
        span = (0.0, self.end)
        return solve(
            self.problem(),
            span,
            steps=steps,
            paper_estimators=estimators,
            estimate_error=False,
            **options,
        )


def _dip(t: float) -> tuple[float, float]:
    pulse = np.exp(-1e4 * (t - 0.5) ** 2)
    return 0.1 * (1 - pulse), 2e3 * (t - 0.5) * pulse


def _bursts(t: float) -> tuple[float, float]:
    """The paper prints sin(πt/2 − 1) for sin(πt/2) − 1."""
    gap = np.sin(np.pi * t / 2) - 1
    envelope, wave = np.exp(-800 * gap**2), np.sin(4 * np.pi * t)
    slope = -800 * np.pi * gap * np.cos(np.pi * t / 2) * wave + 4 * np.pi * np.cos(4 * np.pi * t)
    return envelope * wave, envelope * slope


class AllenCahn:
    """u_t = 1e-4 Δu + u − u³ on the unit square, against E-Adams2 with 3840 steps."""

    def __init__(self) -> None:
        self._reference: Solution | None = None

    def problem(self) -> Problem:
        def initial(x: np.ndarray) -> np.ndarray:
            waves = np.sin(np.pi * np.multiply.outer([2, 3, 5], x))
            return 0.1 * (waves[1, 0] * waves[0, 1] + waves[2, 0] * waves[2, 1])

        return Problem(
            BoxMesh((20, 20)),
            lumped=True,
            diffusion=1e-4,
            source=lambda t, x, u: u - u**3,
            initial=initial,
            dirichlet={"boundary": 0.0},
        )

    def uniform(self, n: int, **options: Any) -> Solution:
        options |= {"method": EAdams2(), "estimate_error": False}
        if self._reference is None:
            times = np.linspace(0, 1, 241)
            self._reference = solve(
                self.problem(), (0, 1), steps=Uniform(3840), save_at=times, **options
            )
        estimators = PaperEstimators(exact=self._reference, mu=1.0, lipschitz=2.0)
        return solve(
            self.problem(), (0, 1), steps=Uniform(n), paper_estimators=estimators, **options
        )


EXAMPLE_1 = LinearExample(_dip, 1.0, (1 / 50, 1 / 10, 1 / 4))
EXAMPLE_2 = LinearExample(_bursts, 10.0, (1 / 10, 1 / 2, 1 / 5))
