"""The ways to choose the steps: settings only. The engines carry them out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..core.checks import check_count, check_number, increasing_times
from ..core.errors import InputError


@dataclass(frozen=True)
class Adaptive:
    """Steps for a global tolerance: at every saved time, in the RMS norm,

        error ≤ atol + rtol · (the largest RMS(u) over the span).

    If the estimate misses that, ``solve`` repeats the run with shorter steps, and at last raises.

    Args:
        first_step: by default it is found by trial.
        max_step: by default 1/10 or 1/40 of the span, so that the source is looked at about every
            1/75 of it (1/40 with no estimate). Name the times of shorter features as breakpoints.
        max_steps: the most steps, rejected ones included, of one pass.
        caution: divides the error allowed in each step. Raise it if ``iterate``, which cannot
            repeat a run, misses the tolerance.
    """

    rtol: float = 1e-4
    atol: float = 0.0
    _: KW_ONLY
    first_step: float | None = None
    max_step: float | None = None
    max_steps: int = 100_000
    caution: float = 1.0

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, least=0, below=1)
        check_number("atol", self.atol, least=0)
        if self.atol == 0 and self.rtol < 1e-13:
            raise InputError(
                f"rtol = {self.rtol} with atol = 0 is beyond double precision. "
                "Give rtol of at least 1e-13, or a positive atol."
            )
        for name in ("first_step", "max_step"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        check_count("max_steps", self.max_steps)
        check_number("caution", self.caution, above=0)


@dataclass(frozen=True)
class Uniform:
    """n equal steps."""

    n: int

    def __post_init__(self) -> None:
        check_count("The number of steps", self.n, 10**8)


@dataclass(frozen=True)
class Grid:
    """Steps between these times, which run from the start of the span to its end."""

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
        delta1: a step that uses less than this share of its allowance is followed by a longer one,
        delta2: namely by one of length k / delta2.
        delta3: a rejected step is shortened by this factor.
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
