"""Saying why a run failed, from what its last steps looked like."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .engine import Stride

#: k·Lipschitz above which the source, not the accuracy, is taken to have limited a step.
_STIFF = 0.4
#: A run is called stiff if that holds for this share of about so many recent steps.
_STIFF_SHARE, _RECENT_STEPS = 0.4, 32
#: A solution that grows by this factor within this share of the time so far is blowing up.
_SURGE, _LATELY = 3, 0.02

STIFF_SOURCE = (
    "A stiff source limits the step, because this method treats the source explicitly. Use the "
    "method BDF; or move the source's linear part into the linear reaction term (reaction=, or K), "
    "which is integrated exactly."
)


@dataclass
class Trace:
    """A few numbers for each accepted step. ``times`` and ``sizes`` begin with the start."""

    times: list[float]
    sizes: list[float]
    #: For each group of the measure, the largest so far: of the solution's size, and of the two
    #: parts of the error estimate.
    peaks: list[float]
    step_errors: list[float]
    solve_errors: list[float]
    orders: list[int] = field(default_factory=list)
    rejected: int = 0
    #: The share of the recent steps that were limited by a stiff source, and their number in all.
    stiff_share: float = 0.0
    stiff_steps: int = 0

    def add(self, t: float, size: float, stride: Stride) -> None:
        self.times.append(t)
        self.sizes.append(size)
        self.orders.append(stride.order)
        self.peaks = np.maximum(self.peaks, stride.sizes).tolist()
        self.step_errors = np.maximum(self.step_errors, stride.step_errors).tolist()
        self.solve_errors = np.maximum(self.solve_errors, stride.solve_errors).tolist()
        stiff = stride.stiffness > _STIFF
        self.stiff_steps += stiff
        self.stiff_share += (stiff - self.stiff_share) / min(len(self.orders), _RECENT_STEPS)

    @property
    def stiff(self) -> bool:
        return self.stiff_share > _STIFF_SHARE

    @property
    def blowing_up(self) -> bool:
        """Whether the solution has shot up lately, or in the last step."""
        recent = self.times[-1] - _LATELY * (self.times[-1] - self.times[0])
        before = max(int(np.searchsorted(self.times, recent)), 1)
        return self.sizes[-1] > _SURGE * max(self.sizes[:before]) > 0

    def explanation(self, otherwise: str, adaptive: bool) -> str:
        if self.blowing_up:
            found = f"The solution is blowing up: its size has reached {self.sizes[-1]:.3g}."
            if adaptive:
                return f"{found} End the span before the blow-up, or check the source's sign."
            return f"{found} If that blow-up is not real, the steps are too long. {STIFF_SOURCE}"
        return STIFF_SOURCE if self.stiff else otherwise
