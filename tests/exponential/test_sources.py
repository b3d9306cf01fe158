"""Sources that depend on u, and have a window or a jump that the steps could pass over."""

import numpy as np
import pytest
from scipy.integrate import quad

import eadams_fem as ea
from tests.references import Case, line

ONE = {"mass": [[1.0]], "stiffness": [[0.0]]}


def cooling(width, start=1000.0, scale=1.0):
    """T' = −T, and a product forms while T passes 600. T is counted in units of 1/scale."""

    def rate(temperature):
        return 1000 * np.exp(-(((temperature - 600) / width) ** 2))

    species = {
        "T": ea.Species(diffusion=0, reaction=1.0, initial=scale * start),
        "c": ea.Species(diffusion=0, source=lambda t, x, u: rate(u[0] / scale), initial=100.0),
    }
    crossing = np.log(start / 600)
    formed = quad(lambda t: rate(start * np.exp(-t)), 0, crossing + 2, points=[crossing])[0]
    return ea.Problem(ea.BoxMesh((2,)), species=species), 100 + formed


def check_product(solution, product):
    assert abs(solution.u[-1, 1] - product).max() / 2**0.5 <= solution.tolerance


@pytest.mark.parametrize(
    ("width", "end", "options"),
    [(50, 300, {}), (8, 1e5, {}), (20, 300, {"estimate_error": False})],
)
def test_a_window_within_the_first_step(width, end, options):
    problem, product = cooling(width)
    check_product(ea.solve(problem, (0, end), steps=ea.Adaptive(1e-3), **options), product)


def test_a_window_in_a_large_system(large_backend):
    problem, product = cooling(30)
    solution = ea.solve(problem, (0, 300), steps=ea.Adaptive(1e-3), backend=large_backend)
    check_product(solution, product)


@pytest.mark.filterwarnings("ignore:The tolerance is met")
def test_a_window_in_a_small_species():
    problem, product = cooling(30, scale=1e-5)
    check_product(ea.solve(problem, (0, 300), steps=ea.Adaptive(1e-3)), product)


def test_a_window_at_one_node_of_many():
    """Only the first unknown moves, and the last collects the product."""
    count = 200

    def load(t, u):
        return 1e3 * np.exp(-(((u[0] - 0.6) / 0.03) ** 2)) * (np.arange(count) == count - 1)

    stiffness = np.diag(1e3 * (np.arange(count) == 0))
    problem = ea.MatrixProblem(mass=np.eye(count), stiffness=stiffness, initial=1.0, load=load)
    solution = ea.solve(problem, (0, 1))
    formed = quad(lambda v: np.exp(-(((v - 0.6) / 0.03) ** 2)) / v, 0.3, 0.9)[0]
    assert abs(solution.u[-1, -1] - 1 - formed) <= solution.tolerance * count**0.5


def test_given_steps_report_the_window_that_they_miss():
    problem, product = cooling(50)
    solution = ea.solve(problem, (0, 300), steps=ea.Uniform(10))
    error = abs(solution.u[-1, 1, 0] - product) / 2**0.5
    assert error > 50 and solution.error_estimate[-1] > 0.8 * error


def test_rough_initial_data_cost_few_more_samples():
    mass, stiffness, x = line(200)
    case = Case(mass, stiffness, 1.0 * (x < 0.4), lambda t, u: u - u**3, linear=False)
    stats = case.solve(steps=ea.Adaptive(1e-3), save_at=None, backend="scipy").stats
    assert stats.steps <= 55 and stats.load_evaluations <= 450


def square_wave(seed, backend="scipy", **options):
    """u' = f − rate·u, where f jumps as a second unknown, a clock, passes certain values.

    No survey in time can find those jumps.
    """
    rng = np.random.default_rng(seed)
    switches = np.array([0.15, 0.4, 0.6, 0.85]) + rng.uniform(-0.07, 0.07, 4)
    rate = rng.choice([1.0, 5.0, -2.0])
    problem = ea.MatrixProblem(
        mass=np.eye(2),
        stiffness=np.zeros((2, 2)),
        initial=[1.0, 0.0],
        load=lambda t, u: [2.0 * (np.searchsorted(switches, u[1]) % 2) - rate * u[0], 1.0],
    )
    times = np.linspace(0, 1, 11)
    steps = ea.Adaptive(10 ** rng.uniform(-4.5, -2))
    solution = ea.solve(problem, (0, 1), steps=steps, save_at=times, backend=backend, **options)
    since = np.maximum(times[:, None] - switches, 0)
    exact = np.exp(-rate * times) - 2 / rate * np.expm1(-rate * since) @ [1, -1, 1, -1]
    return solution, np.abs(solution.u[:, 0] - exact) / 2**0.5


@pytest.mark.parametrize("seed", range(4))
def test_jumps_that_nobody_has_found(seed):
    solution, errors = square_wave(seed)
    assert 0.9 * errors.max() <= solution.error_estimate.max() <= solution.tolerance
    assert errors.max() <= solution.tolerance


def test_such_jumps_in_a_large_system(large_backend):
    solution, errors = square_wave(4, large_backend)
    assert 0.9 * errors.max() <= solution.error_estimate.max() <= solution.tolerance


def test_a_square_wave_in_time():
    times = np.linspace(0, 1, 11)
    problem = ea.MatrixProblem(
        **ONE, initial=1.0, load=lambda t, u: 2.0 * ((4 * t) % 1 < 0.5) - u, one_sided_lipschitz=0
    )
    solution = ea.solve(problem, (0, 1), save_at=times)
    since = np.maximum(times[:, None] - np.arange(8) / 8, 0)
    exact = np.exp(-times) - 2 * np.expm1(-since) @ (-1.0) ** np.arange(8)
    errors = np.abs(solution.u[:, 0] - exact)
    assert errors.max() <= solution.tolerance and np.all(errors <= solution.error_bound + 1e-12)


@pytest.mark.parametrize("method", [ea.EAdams(), ea.EAdams2()])
@pytest.mark.parametrize(("below", "above"), [(1.0, 0.2), (0.7, 9.0)])
def test_a_jump_in_u(method, below, above):
    problem = ea.MatrixProblem(
        **ONE, initial=0.0, load=lambda t, u: np.where(u < 0.5, below, above)
    )
    times = np.linspace(0, 1, 6)
    solution = ea.solve(problem, (0, 1), method=method, steps=ea.Adaptive(1e-3), save_at=times)
    crossing = 0.5 / below
    exact = np.where(times < crossing, below * times, 0.5 + above * (times - crossing))
    errors = np.abs(solution.u[:, 0] - exact)
    assert 0.9 * errors.max() <= solution.error_estimate.max() <= solution.tolerance


def test_a_thermostat_that_switches_at_every_step():
    problem = ea.MatrixProblem(**ONE, initial=0.0, load=lambda t, u: 1.0 * (u < 0.5) - u)
    times = np.linspace(0, 0.8, 17)
    solution = ea.solve(problem, (0, 0.8), steps=ea.Adaptive(1e-2), save_at=times)
    errors = np.abs(solution.u[:, 0] - np.minimum(-np.expm1(-times), 0.5))
    assert errors.max() <= solution.error_estimate.max() <= solution.tolerance
    assert solution.stats.steps < 150


def test_the_extra_samples_stay_where_the_source_is_defined():
    """The small, early Krylov space overshoots beside the jump in the initial values."""
    mass, stiffness, x = line(400, lumped=True, fixed=False)
    case = Case(mass, stiffness, 1e-3 + (x < 0.4), lambda t, u: 1 + 0 * np.sqrt(u), linear=False)
    solution = case.solve(steps=ea.Uniform(4), save_at=None, backend="scipy")
    assert solution.u[-1] == pytest.approx((mass @ case.initial).sum() + 1, rel=1e-4)
