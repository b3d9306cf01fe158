"""The ways to choose the steps: settings only. The engines carry them out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from ..core.checks import check_count, check_name, check_number, increasing_times
from ..core.errors import InputError


@dataclass(frozen=True)
class Adaptive:
    """Steps for a global tolerance: at every saved time, in the chosen norm,

        error ≤ atol + rtol · (the largest norm of u over the span).

    If the estimate misses that, ``solve`` repeats the run with shorter steps, and at last raises.

    Args:
        rtol: the error allowed, as a share of the solution's size.
        atol: the error allowed beside that, in the units of u: a number, or a dict by species.
            Each species then has a tolerance of its own, with rtol times its own size; one that
            is not named has an atol of 0.
        norm: "rms", or "max" for the largest value at a node.
        first_step: by default it is found by trial.
        max_step: by default 1/10 or 1/40 of the span. A survey of the data finds jumps, and
            pulses down to 1/3,500 of the span. Name the times of shorter ones as breakpoints.
        max_steps: the most steps, rejected ones included, of one pass.
        caution: divides the error allowed in each step. Raise it if ``iterate``, which cannot
            repeat a run, misses the tolerance.

    Examples:
        >>> solution = ea.solve(bar, (0, 0.1), steps=ea.Adaptive(rtol=1e-6))
        >>> bool(solution.error_estimate[-1] < solution.tolerance)
        True
    """

    rtol: float = 1e-4
    atol: float | Mapping[str, float] = 0.0
    _: KW_ONLY
    first_step: float | None = None
    max_step: float | None = None
    max_steps: int = 100_000
    caution: float = 1.0
    norm: Literal["rms", "max"] = "rms"

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, least=0, below=1)
        check_name("norm", str(self.norm), "norm", ("rms", "max"))
        if isinstance(self.atol, Mapping):
            object.__setattr__(self, "atol", {str(k): v for k, v in self.atol.items()})
        floors = list(self.atol.values()) if isinstance(self.atol, Mapping) else [self.atol]
        for floor in floors:
            check_number("atol", floor, least=0)
        if min(floors, default=0) == 0 and self.rtol < 1e-13:
            raise InputError(
                f"rtol = {self.rtol} with atol = 0 is beyond double precision. "
                "Give rtol of at least 1e-13, or a positive atol."
            )
        for name in ("first_step", "max_step"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        check_count("max_steps", self.max_steps)
        check_number("caution", self.caution, above=0)

    def scaled(self, factor: float) -> Adaptive:
        """The same with both tolerances multiplied."""
        atol = self.atol
        atol = (
            {k: factor * v for k, v in atol.items()} if isinstance(atol, Mapping) else factor * atol
        )
        return replace(self, rtol=factor * self.rtol, atol=atol)


@dataclass(frozen=True)
class Uniform:
    """Equal steps. The error is still estimated, but no tolerance is enforced.

    Args:
        n: how many. Breakpoints add to them.

    Examples:
        >>> ea.solve(bar, (0, 1), steps=ea.Uniform(4)).step_times.tolist()
        [0.0, 0.25, 0.5, 0.75, 1.0]
    """

    n: int

    def __post_init__(self) -> None:
        check_count("The number of steps", self.n, 10**8)


@dataclass(frozen=True)
class Grid:
    """Steps between given times. The error is still estimated, but no tolerance is enforced.

    Args:
        times: increasing, from the start of the span to its end. Breakpoints add to them.

    Examples:
        >>> ea.solve(bar, (0, 1), steps=ea.Grid([0, 0.1, 1])).stats.steps
        2
    """

    times: Sequence[float] | np.ndarray

    def __post_init__(self) -> None:
        times = increasing_times("The times of a Grid", self.times)
        if len(times) < 2:
            raise InputError("A Grid needs at least two times: the start and the end of the span.")
        object.__setattr__(self, "times", tuple(times.tolist()))


@dataclass(frozen=True)
class Algorithm1:
    """The paper's step control for ``EAdams2``. It keeps (upper estimator)² below ``tol``.

    It sees the source at three points a step, and can walk over a narrow pulse.

    Args:
        tol: the limit on the square of the upper estimator.
        first_step: the length of the first attempt.
        max_step: the longest step.
        delta1: a step that uses less than this share of its allowance is followed by a longer one,
        delta2: namely by one of length k / delta2.
        delta3: a rejected step is shortened by this factor.
        max_steps: the most steps, rejected ones included.

    Examples:
        >>> steps = ea.Algorithm1(1e-2, first_step=0.01, max_step=0.1)
        >>> ea.solve(bar, (0, 0.1), steps=steps).paper.totals()["upper"] ** 2 < 1e-2
        True
    """

    tol: float
    first_step: float
    max_step: float
    delta1: float = 0.25
    delta2: float = 2 / 3
    delta3: float = 0.5
    _: KW_ONLY
    max_steps: int = 100_000

    def __post_init__(self) -> None:
        for name in ("tol", "first_step", "max_step"):
            check_number(name, getattr(self, name), above=0)
        for name in ("delta1", "delta2", "delta3"):
            check_number(name, getattr(self, name), above=0, below=1)
        check_count("max_steps", self.max_steps)


Steps = Adaptive | Uniform | Grid | Algorithm1


def steps_identity(steps: Steps) -> dict[str, Any]:
    """The settings that stored work must share with a run that goes on from it, as JSON values."""
    settings = {name: np.asarray(value).tolist() for name, value in vars(steps).items()}
    settings.pop("max_steps", None)
    # The first formats knew of no other norm, and do not name it.
    return {name: value for name, value in settings.items() if (name, value) != ("norm", "rms")}
