"""Problems with dense data, and a dense reference that shares no code with the package."""

from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

import eadams_fem as ea
from tests.references import line, rms


@dataclass
class Table:
    """Noise, joined by lines or held from each row to the next."""

    rows: int = 400
    seed: int = 0
    held: bool = False
    regular: bool = True

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        gaps = np.ones(self.rows) if self.regular else random.choice([0.01, 0.4, 1, 7], self.rows)
        self.times = np.append(0, np.cumsum(gaps)) / gaps.sum()
        self.times[-1] = 1.0
        self.values = 1 + random.normal(size=self.rows + 1)

    def __call__(self, t):
        if self.held:
            return self.values[np.searchsorted(self.times, t, side="right") - 1]
        return np.interp(t, self.times, self.values)


def exact(mass, stiffness, initial, terms, times):
    """For the load Σ shape · table(t) · cos(frequency · t), by the exponential of each piece."""
    mass, stiffness = mass.toarray(), stiffness.toarray()
    size = len(mass)
    matrix = np.zeros((size + 2 * len(terms),) * 2, dtype=complex)
    matrix[:size, :size] = -np.linalg.solve(mass, stiffness)
    for index, (shape, _, frequency) in enumerate(terms):
        at = size + 2 * index
        matrix[:size, at] = np.linalg.solve(mass, shape)
        matrix[at : at + 2, at : at + 2] = [[1j * frequency, 1], [0, 1j * frequency]]
    transition = cache(lambda k: expm(k * matrix)[:size])
    knots = np.unique(np.concatenate([times, *(table.times for _, table, _ in terms)]))
    found = {0.0: np.zeros(size) + initial}
    for start, end in pairwise(knots):
        k, drivers = end - start, []
        for _, table, frequency in terms:
            early, late = table(start + k / 4), table(end - k / 4)
            slope = (late - early) / (k / 2)
            drivers += [np.exp(1j * frequency * start) * v for v in (early - slope * k / 4, slope)]
        found[end] = (transition(round(k, 15)) @ np.append(found[start], drivers)).real
    return np.array([found[t] for t in times])


@dataclass
class Rod:
    """A ``MatrixProblem`` on (0, 1), with a table at one end and others along it."""

    table: Table = field(default_factory=Table)
    nodes: int = 60
    diffusion: float = 1.0
    velocity: float = 0.0
    reaction: float = 0.0
    fixed: bool = True
    initial: float = 0.0
    frequency: float = 0.0
    others: tuple = ()

    def __post_init__(self):
        self.mass, stiffness, self.x = line(self.nodes, fixed=self.fixed, velocity=self.velocity)
        self.stiffness = self.diffusion * stiffness + self.reaction * self.mass
        self.terms = [(np.eye(len(self.x))[0], self.table, self.frequency)]
        for number, (table, frequency) in enumerate(self.others, start=1):
            self.terms.append((self.mass @ np.cos(3 * number * self.x), table, frequency))
        self.breakpoints = np.concatenate([table.times for _, table, _ in self.terms])

    def load(self, t):
        return sum(shape * (table(t) * np.cos(w * t)) for shape, table, w in self.terms)

    @property
    def problem(self):
        return ea.MatrixProblem(
            mass=self.mass, stiffness=self.stiffness, initial=self.initial, load=self.load
        )

    def solve(self, **options):
        options = {"save_at": SAVE_AT, "breakpoints": self.breakpoints} | options
        return ea.solve(self.problem, (0, 1), **options)

    def exact(self, times):
        return exact(self.mass, self.stiffness, self.initial, self.terms, np.asarray(times))

    def errors(self, solution):
        return rms(self.mass, solution.gather() - self.exact(solution.t))


#: Some are corners, and some are not.
SAVE_AT = np.array([0, 0.0025, 0.1, 0.23456, 0.5, 0.50001, 0.77777, 1])


def assert_honest(solution, errors):
    """The reference itself is good to about 1e-12 of the solution."""
    slack = 1e-11 * np.abs(solution.u).max(initial=0.0)
    assert errors.max() <= solution.tolerance
    assert np.all(errors <= solution.error_estimate + slack)
    assert np.all(solution.error_estimate <= solution.error_bound)


class Interrupted(Exception):
    """Carries the step at which the run was broken off."""


def interrupt(after):
    class Stop(ea.Monitor):
        def step(self, step):
            if step.t > after:
                raise Interrupted(step)

    return Stop()
