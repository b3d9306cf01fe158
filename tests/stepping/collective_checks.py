"""Run under ``mpiexec`` by test_parallel.py."""

from itertools import cycle

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.studies.paper_examples import EXAMPLE_1
from tests.exponential.test_bound import (
    semidiscrete_amplitude,
    test_the_estimate_on_hochbruck_ostermann,
)
from tests.references import rate, zoo
from tests.stepping.test_awkward import scalar
from tests.stepping.test_orders import CASES, random_grid

for (name, case), rtol in zip(zoo().items(), cycle([1e-2, 1e-4, 1e-6, 1e-3])):
    solution = case.solve(steps=ea.Adaptive(rtol))
    errors = case.errors(solution)
    assert errors.max() <= solution.tolerance, name
    assert solution.error_bound is None or np.all(errors <= solution.error_bound + 1e-11)

for order in (2, 4):
    test_the_estimate_on_hochbruck_ostermann("petsc", ea.EAdams(order), 20)
    case, counts = CASES["semilinear"], [40, 160]
    runs = [case.solve(method=ea.EAdams(order), steps=ea.Grid(random_grid(n))) for n in counts]
    assert rate(counts, [case.errors(run).max() for run in runs]) == pytest.approx(order, abs=0.3)

times = np.linspace(0, 1, 129)
solution = ea.solve(
    EXAMPLE_1.problem(), (0, 1), method=ea.EAdams2(), steps=ea.Uniform(128), save_at=times
)
exact = np.outer(semidiscrete_amplitude(EXAMPLE_1, times), np.sin(np.pi * np.linspace(0, 1, 301)))
error = np.sqrt(((solution.gather() - exact) ** 2).sum(axis=1) / 300).max()
assert 1 <= solution.error_bound.max() / error <= 1.5

pulse = ea.solve(scalar(lambda t: [20.0 * (1 < t < 1.05)]), (0, 2))
assert pulse.gather()[-1, 0] == pytest.approx(0.512567, abs=pulse.tolerance)
with pytest.raises(ea.SolveError, match="blowing up"):
    ea.solve(scalar(lambda t, u: u**2, 0.0), (0, 2), steps=ea.Adaptive(1e-2))
print("all checks passed")
