"""BDF on given steps."""

from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.implicit.polynomials import interpolation, slope, truncation
from tests.implicit.problems import bars
from tests.references import harmonic, line, rate, rms


def uneven(n):
    """Each step differs from the next by up to a third."""
    steps = np.random.default_rng(n).uniform(0.86, 1.14, n)
    return np.r_[0, np.cumsum(steps) / steps.sum()]


def exact(t, x):
    return 2 + np.sin(4 * t) + x[0] * np.cos(3 * t)


def manufactured():
    """The solution is linear in x, and so has no error in space."""

    def source(t, x):
        change = 4 * np.cos(4 * t) - 3 * x[0] * np.sin(3 * t)
        return (1 + t * exact(t, x)) * change - 0.1 * np.cos(3 * t) ** 2

    return ea.Problem(
        ea.BoxMesh((4,)),
        lumped=True,
        capacity=lambda t, x, u: 1 + t * u,
        diffusion=ea.Curve([0, 10], [0, 1]),
        source=source,
        initial=lambda x: exact(0, x),
        dirichlet={"boundary": exact},
    )


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_each_order_shows_its_rate_on_uneven_steps(order):
    counts, errors, times = [20, 40, 80], [], np.linspace(0, 1, 24)
    for n in counts:
        steps = ea.Grid(uneven(n))
        solution = ea.solve(
            manufactured(), (0, 1), method=ea.BDF(order), steps=steps, save_at=times
        )
        squares = (solution.u - [exact(t, solution.x) for t in times]) ** 2
        errors.append(np.sqrt(squares.sum(axis=1) / 4).max())
        np.testing.assert_allclose(solution.step_times, steps.times, atol=1e-15)
        assert solution.error_estimate.max() == pytest.approx(errors[-1], rel=0.25)
    assert rate(counts, errors) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("order", [None, 2, 5])
def test_long_steps_damp_rough_data(order):
    mass, stiffness, x = line(60)
    initial, times = 1.0 * (x < 0.5), np.linspace(0.1, 0.5, 5)
    problem = ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=initial)
    solution = ea.solve(
        problem, (0, 0.5), method=ea.BDF(order), steps=ea.Uniform(20), save_at=times
    )
    errors = rms(mass, solution.u - harmonic(mass, stiffness, initial, [], [], times))
    assert errors[-1] < 1e-3 and np.all(solution.error_estimate > 0.5 * errors)
    # Order 5 barely damps the middle modes, and the companion takes their ringing for more.
    assert order == 5 or solution.error_estimate[-1] < 2 * errors[-1]


@pytest.mark.parametrize("name", ["sharp melting", "switched"])
@pytest.mark.parametrize("n", [3, 30])
def test_the_estimate_on_given_steps_with_corners(name, n):
    bar = bars()[name]
    solution = bar.solve(steps=ea.Uniform(n))
    assert 0.3 < solution.error_estimate.max() / bar.errors(solution).max() < 10


@given(st.lists(st.floats(0.5, 2), min_size=2, max_size=6), st.floats(0, 1))
def test_the_weights_are_exact_for_polynomials(steps, share):
    times = np.r_[0, np.cumsum(steps)]
    t, degree = share * times[-1], len(steps)
    values, scale = (times - 1) ** degree, times[-1] ** degree
    assert interpolation(list(times), t) @ values == pytest.approx(
        (t - 1) ** degree, abs=1e-10 * scale
    )
    expected = degree * (t - 1) ** (degree - 1)
    assert slope(list(times), t) @ values == pytest.approx(expected, abs=1e-10 * scale)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_the_error_constants_are_those_of_the_textbooks(order):
    times = np.arange(order + 2.0)
    values = times ** (order + 1) / factorial(order + 1)
    assert truncation(list(times)) @ values == pytest.approx(1 / (order + 1))
