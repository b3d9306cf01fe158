"""What a method hands to the estimators: samples of the load, and one step."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..phi.forcing import Forcing, Load, State
from ..phi.propagator import Propagator
from ..system.outlook import loads_ahead
from ..system.system import System
from .gauge import Gauge

#: Three Gauss points on [0, 1], and their weights.
GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


@dataclass(frozen=True)
class Sample:
    t: float
    load: Load

    @property
    def value(self) -> Forcing:
        return Forcing.constant(self.load)


class Sampler:
    """Evaluates the load and takes it into the Krylov space. Collective."""

    def __init__(self, system: System, propagator: Propagator, gauge: Gauge) -> None:
        self.system, self.propagator, self.gauge = system, propagator, gauge
        #: The one load of a problem whose load is constant.
        self.constant: Load | None = None
        #: The time, state and load of the last sample that depended on u, and that state's norm.
        self.latest = (0.0, np.zeros(0), np.zeros(0))
        self.latest_size = 0.0

    def __call__(self, t: float, state: State | None = None) -> Sample:
        if self.constant is not None:
            return Sample(t, self.constant)
        load = self.propagator.add_load(self.vector(t, state))
        if self.system.constant:
            self.constant = load
        return Sample(t, load)

    def vector(self, t: float, state: State | None) -> np.ndarray:
        if self.system.linear or state is None:
            return self.evaluate(t, None)
        vector = self.propagator.space.vector(state)
        load = self.evaluate(t, vector)
        self.latest, self.latest_size = (t, vector, load.copy()), state.norm()
        return load

    def ahead(self, times: list[float], state: State) -> Iterator[np.ndarray]:
        """The loads at times that the run has not reached, with u held at ``state``."""
        self.propagator.work.load_evaluations += len(times)
        held = None if self.system.linear else self.propagator.space.vector(state)
        return loads_ahead(self.system, times, held)

    def evaluate(self, t: float, state: np.ndarray | None) -> np.ndarray:
        self.propagator.work.evaluated(t)
        return self.system.load(t, state)


@dataclass
class Interval:
    """One attempted step. Its dense output solves u' + Au = ``forcing`` from ``first``."""

    start: float
    end: float
    first: State
    #: The history, oldest first, to which the method adds its new samples.
    samples: list[Sample]
    #: Where the load at the end is taken: just before ``end`` if that is a breakpoint.
    sample_time: float
    order: int = 1
    #: The first step after a start or a breakpoint.
    starting: bool = False
    #: The local error that each order would have made, in the gauge's norm.
    errors: dict[int, float] = field(default_factory=dict)
    #: k times the source's Lipschitz constant, as far as the step has shown it.
    stiffness: float = 0.0
    #: Set by the method, unless it gave up on an error that was too large.
    last: State = field(init=False)
    forcing: Forcing = field(init=False)

    @property
    def k(self) -> float:
        return self.end - self.start

    def raise_errors(self, found: float) -> None:
        """A closer look has found this local error, which no order would have avoided."""
        self.errors = {order: max(error, found) for order, error in self.errors.items()}

    def thetas(self, samples: Sequence[Sample]) -> np.ndarray:
        return (np.array([sample.t for sample in samples]) - self.start) / self.k

    def through(self, samples: Sequence[Sample]) -> Forcing:
        """The polynomial through these samples."""
        return Forcing.through(self.thetas(samples), [sample.load for sample in samples])
