"""What the time loop asks of a method. docs/architecture.md says how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..linalg.work import Work
from ..system.system import System
from .course import Course
from .measure import Measure
from .settings import Settings
from .solution import PaperReport
from .timeline import Timeline


@dataclass(frozen=True)
class Errors:
    """Of the global error, in the measure's norm. None where there is no such figure."""

    #: One for each group of the measure.
    estimates: np.ndarray | None = None
    #: For all groups together.
    bound: float | None = None

    def figures(self, measure: Measure) -> tuple[float | None, float | None]:
        """The estimate and the bound that users see."""
        return None if self.estimates is None else measure.whole(self.estimates), self.bound


@dataclass(frozen=True)
class Output:
    """The solution at one time."""

    state: np.ndarray
    errors: Errors
    #: The true state less this one, as far as its direction is known; None with no estimate.
    deviation: np.ndarray | None
    #: As M-norms: the likely size of what the deviation leaves out, and a bound of it.
    unplaced: float = 0.0
    remainder: float | None = None

    @property
    def lost(self) -> bool:
        """Whether the error has grown until it is no longer known."""
        return self.errors.estimates is not None and not np.isfinite(self.errors.estimates).all()


@dataclass(frozen=True)
class Caution:
    """By how much earlier passes have tightened the steps, and beyond that the solves in them."""

    steps: float = 1.0
    solves: float = 1.0


@dataclass(frozen=True)
class Brief:
    """What an engine is given for one pass, or for one stage of it."""

    system: System
    settings: Settings
    timeline: Timeline
    measure: Measure
    #: The state at ``start``.
    initial: np.ndarray
    #: Where the engine counts what it spends.
    work: Work
    caution: Caution
    #: The solution's largest size in each group of the measure, if an earlier pass has found it.
    sizes: np.ndarray | None
    #: From when the system holds: the start of the span, or of a later stage.
    start: float

    @property
    def span(self) -> tuple[float, float]:
        """The times at which the system's data may be read."""
        return self.start, self.timeline.end


@dataclass(frozen=True)
class Stride:
    """What an engine says of a step that it has accepted. All figures are in the measure's norm."""

    order: int
    #: For each group of the measure: the solution's size at the end of the step.
    sizes: np.ndarray
    errors: Errors
    #: The parts of the estimate that shorter steps, and more accurate solves, would reduce.
    step_errors: np.ndarray
    solve_errors: np.ndarray
    #: k times the Lipschitz constant of what the method treats explicitly.
    stiffness: float = 0.0


class Engine(ABC):
    """Takes the steps of one pass. Every method is collective."""

    #: The highest order, by which a repeat pass is tightened.
    top_order: int
    #: Whether ``errors`` gives a bound. Known once ``begin`` has been called.
    bounded: bool = False
    #: Whether the error has grown until it is no longer known.
    lost: bool = False
    #: What it has found that another engine would follow better; empty for nothing.
    misfit: str = ""
    #: Whether it needs a step to end at each breakpoint.
    stops_at_breakpoints: bool = True

    @abstractmethod
    def begin(self) -> None:
        """Start from the initial state."""

    @abstractmethod
    def resume(self, t: float, solution: np.ndarray, saved: dict[str, Any]) -> None:
        """In place of ``begin``: go on from ``dense(t)`` and ``state()`` of an earlier engine."""

    @abstractmethod
    def take_over(self, t: float, output: Output, reached: np.ndarray) -> None:
        """Go on from this state and its error, with no history, in place of ``begin``.

        It may also be called on an engine that is under way, with a time in its last step and
        its own output there, in which only the deviation has changed. Solvers are then kept.
        ``reached`` are the solution's largest sizes up to t.
        """

    @abstractmethod
    def propose(self, stop: float) -> float:
        """Where the next attempt should end; not beyond ``stop``.

        It may be asked again with a nearer stop, at which the data need not have a corner.
        """

    @abstractmethod
    def attempt(self, end: float) -> Stride | None:
        """Step to ``end``, or return None and propose a shorter step next.

        Raises NotFiniteError, with nothing changed, where a much shorter step may still succeed.
        """

    @abstractmethod
    def retreat(self, k: float) -> None:
        """Let the next attempt have this length."""

    @abstractmethod
    def restart(self) -> None:
        """Forget the earlier steps, as the data jump or have a corner where the last one ended."""

    @abstractmethod
    def dense(self, t: float) -> np.ndarray:
        """The state at a time in the last accepted step."""

    @abstractmethod
    def output(self, t: float) -> Output:
        """The same, with its errors."""

    @property
    @abstractmethod
    def assumed_sizes(self) -> np.ndarray:
        """The solution's largest sizes, by group, that the steps so far were chosen for."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps: JSON values, and arrays with an entry for each row."""

    @abstractmethod
    def close(self) -> None:
        """Free the solvers."""

    def inner_times(self) -> list[float]:
        """Ascending times in the last step that a search of its dense output must not skip."""
        return []

    def course(self) -> Course | None:
        """The last step, if it has crossed corners."""
        return None

    def storing(self, t: float) -> np.ndarray | None:
        """How fast the dense output stores heat in each row, if known. Ask ``output(t)`` first."""
        return None

    def loose_bound_cause(self) -> str:
        """A sentence on why the bound may be far above the error."""
        return "It must allow for the worst direction of every error."

    def doubts(self) -> list[str]:
        """Warnings on the steps so far."""
        return []

    def paper_report(self) -> PaperReport | None:
        return None


class Scheme(ABC):
    """A method with its options, which makes an engine for each pass."""

    #: For ``Stats.engine``.
    name: ClassVar[str]

    @property
    def crosses_corners(self) -> bool:
        """Whether many breakpoints in a linear problem cost its adaptive steps little."""
        return False

    @abstractmethod
    def engine(self, brief: Brief) -> Engine:
        """Collective."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """The options, as JSON values, that a checkpoint must share with the run resuming it."""


@dataclass(frozen=True)
class Lineup:
    """The scheme that starts a run, why it does, and the one that may take over from it."""

    first: Scheme
    reason: str
    reserve: Scheme | None = None
    #: Whether the reserve runs from the start, until it finds a ``misfit``.
    relieved: bool = False

    @property
    def starter(self) -> Scheme:
        return self.reserve if self.reserve is not None and self.relieved else self.first
