import numpy as np
import pytest
from scipy.linalg import eigh

import eadams_fem as ea
from tests.references import Case, line, rate

MASS, STIFFNESS, X = line(21)
WAVE = np.sin(np.pi * X)
CASES = {
    "linear": Case(MASS, 0.1 * STIFFNESS, WAVE, lambda t, u: 5 * np.cos(5 * t + 3 * X)),
    "semilinear": Case(
        MASS, 0.1 * STIFFNESS, WAVE, lambda t, u: 5 * np.cos(5 * t) * WAVE - np.sin(u), linear=False
    ),
}


def random_grid(steps, seed=1):
    times = np.cumsum(np.append(0, np.random.default_rng(seed).uniform(0.4, 1.6, steps)))
    return times / times[-1]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("method", "order"),
    [(ea.EAdams(order), order) for order in range(1, 6)]
    + [(ea.EAdams2(), 2), (ea.EAdams2(start="exponential"), 2), (ea.EAdams(), 5)],
)
def test_order_on_random_steps(backend, case, method, order):
    counts, case = [40, 80, 160], CASES[case]
    settings = {"method": method, "backend": backend, "estimate_error": False}
    errors = [
        case.errors(case.solve(steps=ea.Grid(random_grid(n)), **settings)).max() for n in counts
    ]
    assert order - 0.3 < rate(counts, errors) < order + 0.5


def test_eadams2_is_the_papers_formula(backend):
    case, times = CASES["semilinear"], random_grid(12)
    values, modes = eigh(case.stiffness.toarray(), MASS.toarray())

    def source(t, y):
        return modes.T @ (MASS @ case.source(t, modes @ y))

    first = last = modes.T @ (MASS @ WAVE)
    z = times[1] * values / 2
    for _ in range(50):
        last = ((1 - z) * first + times[1] * (source(0, first) + source(times[1], last)) / 2) / (
            1 + z
        )
    states = [first, last]
    for n in range(2, len(times)):
        k, before = times[n] - times[n - 1], times[n - 1] - times[n - 2]
        phi1 = -np.expm1(-k * values) / (k * values)
        phi2 = (1 - phi1) / (k * values)
        new, old = source(times[n - 1], states[-1]), source(times[n - 2], states[-2])
        change = phi1 * (new - values * states[-1]) + k / before * phi2 * (new - old)
        states.append(states[-1] + k * change)
    solution = case.solve(method=ea.EAdams2(), steps=ea.Grid(times), save_at=times, backend=backend)
    np.testing.assert_allclose(solution.u, states @ modes.T, atol=1e-9)


def test_the_exponential_start_damps_rough_data():
    case = Case(MASS, STIFFNESS, 1.0 * (X < 0.5), lambda t, u: 0.0, end=0.1)
    errors = {
        start: case.errors(case.solve(method=ea.EAdams2(start), steps=ea.Uniform(20))).max()
        for start in ("trapezoidal", "exponential")
    }
    assert errors["exponential"] < 1e-9 and errors["trapezoidal"] > 1e-2


@pytest.mark.parametrize("steps", [ea.Uniform(61), ea.Adaptive(1e-7)])
def test_breakpoints_keep_the_order_across_a_jump(steps):
    case = Case(MASS, STIFFNESS, WAVE, lambda t, u: np.cos(t) + 9 * (t > 0.37), breakpoints=(0.37,))
    solution = case.solve(steps=steps, breakpoints=[-5, 0.37, 0.37, 7])
    assert 0.37 in solution.step_times and solution.stats.rejected == 0
    assert case.errors(solution).max() < 1e-8
