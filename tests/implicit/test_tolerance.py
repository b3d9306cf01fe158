"""The tolerance and the estimate, on real materials and stiff chemistry."""

from dataclasses import replace

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds
from scripts.benchmark.materials.problems import problem
from scripts.stress.judging import examine
from tests.exponential.test_measures import film
from tests.implicit.problems import bars
from tests.references import Case, line

BARS = bars()
RTOLS = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7]


def share_of_tolerance(bar, **options):
    solution = bar.solve(**options)
    error = bar.errors(solution).max()
    assert error <= 0.8 * solution.tolerance
    least, most = (0.95, 1.5) if bar.smooth else (0.8, 1.7)
    assert least <= solution.error_estimate.max() / error <= most
    return error / solution.tolerance


@pytest.mark.slow
@pytest.mark.parametrize("part", range(3))
def test_the_tolerance_is_met_and_not_by_far_on_scipy(part):
    """Each problem gets two of the tolerances; scripts/stress draws from them all."""
    shares = [
        share_of_tolerance(bar, steps=ea.Adaptive(rtol), backend="scipy")
        for index, bar in enumerate(BARS.values())
        if index % 3 == part
        for rtol in RTOLS[index // 3 % 3 :: 3]
    ]
    assert np.median(shares) > 0.1


@pytest.mark.parametrize("name", ["conductivity and radiation", "brusselator", "melting"])
def test_a_lagged_preconditioner_meets_it_too(large_backend, name):
    with moved_thresholds(exact_newton=0):
        share_of_tolerance(BARS[name], steps=ea.Adaptive(1e-3), backend=large_backend)


def test_a_lagged_preconditioner_is_seldom_renewed():
    with moved_thresholds(exact_newton=0):
        stats = BARS["film"].solve(steps=ea.Adaptive(1e-5), backend="scipy").stats
    assert stats.factorizations < stats.steps / 5 and stats.newton_iterations < 3 * stats.steps


@pytest.mark.parametrize(
    ("name", "rtol"), [("melting", 1e-3), ("melting", 3e-4), ("concrete", 3e-4), ("concrete", 1e-5)]
)
def test_a_corner_does_not_upset_the_estimate(name, rtol):
    """Each has a saved time in a step with a corner, or a corner that u passes in a short step."""
    share_of_tolerance(BARS[name], steps=ea.Adaptive(rtol), backend="scipy")


def test_a_melt_pool_is_not_followed_at_first_order():
    """Some node is at a corner in every step, and the local errors of all orders look alike."""
    solution = ea.solve(problem("weld", 24), (0, 0.25), steps=ea.Adaptive(3e-3))
    assert np.mean(solution.step_orders == 1) < 0.03


@pytest.mark.parametrize("seed", [418, 498])
def test_a_miss_at_a_corner_inside_a_step_tightens_the_next_pass(seed):
    assert examine("melting", seed).outcome == "met"


@pytest.mark.parametrize("copper", [400, ea.Curve([0, 1e4], [400, 400.001])])
def test_a_thin_film_in_kelvin_has_no_sink_from_rounding(backend, copper):
    problem = replace(film(1200, 2e-8), diffusion={"glass": 1, "copper": copper})
    solution = ea.solve(problem, (0, 7200), method=ea.BDF(), backend=backend)
    error = np.abs(solution.u[-1] - 1200).max()
    assert error <= max(1.5 * solution.error_estimate[-1], 1e-11 * 1200) <= solution.tolerance


def test_the_largest_error_at_a_node():
    bar = BARS["film"]
    solution = bar.solve(steps=ea.Adaptive(1e-4, norm="max"))
    errors = np.abs(solution.u - bar.reference).max(axis=1)
    assert solution.tolerance == pytest.approx(1e-4 * np.abs(solution.u).max(), rel=0.1)
    assert errors.max() <= solution.tolerance
    assert solution.error_estimate.max() == pytest.approx(errors.max(), rel=0.2)


def test_a_trace_species_with_a_tolerance_of_its_own():
    species = {
        "bulk": ea.Species(initial=1e3),
        "trace": ea.Species(source=lambda t, x, u: 1e-9 * u[0] * np.cos(20 * t)),
    }
    times, steps = np.linspace(0, 1, 9), ea.Adaptive(1e-3, {"bulk": 1.0})
    problem = ea.Problem(ea.BoxMesh((2,)), species=species)
    solution = ea.solve(problem, (0, 1), method=ea.BDF(), steps=steps, save_at=times)
    np.testing.assert_allclose(solution.u[:, 1, 0], 5e-8 * np.sin(20 * times), atol=5e-11)


def test_a_large_fixed_capacity_does_not_hide_a_species_whose_capacity_varies():
    species = {
        "varying": ea.Species(capacity=lambda t, x, u: 1e6 + 0 * u[0], reaction=1e6, initial=1.0),
        "fixed": ea.Species(capacity=1e6, initial=1.0),
    }
    solution = ea.solve(ea.Problem(ea.BoxMesh((2,)), species=species), (0, 1), steps=ea.Uniform(4))
    error = abs(solution.u[-1, 0, 0] - np.exp(-1))
    assert solution.error_estimate[-1] == pytest.approx(error / np.sqrt(2), rel=0.3)
    np.testing.assert_allclose(solution.u[-1, 1], 1.0)


@pytest.mark.slow
def test_a_long_run_looks_ahead_for_the_size_that_its_tolerance_refers_to():
    problem = ea.Problem(ea.BoxMesh((2,)), source=lambda t, x: 1 + 0.02 * np.sin(500 * t))
    solution = ea.solve(problem, (0, 1), method=ea.BDF(2), steps=ea.Adaptive(1e-5))
    assert abs(solution.u[-1, 0] - 1 - 4e-5 * (1 - np.cos(500))) <= solution.tolerance
    early, late = np.histogram(solution.step_times, [0.05, 0.15, 0.85, 0.95])[0][::2]
    assert early < 1.3 * late


@pytest.mark.parametrize("order", [1, 2, 4])
def test_fixed_orders_meet_it(order):
    solution = BARS["film"].solve(method=ea.BDF(order), steps=ea.Adaptive(2e-2))
    assert BARS["film"].errors(solution).max() <= solution.tolerance
    assert np.all(solution.step_orders[order:] == order)


def test_the_estimate_can_be_switched_off():
    bar = BARS["conductivity and radiation"]
    on, off = (bar.solve(estimate_error=flag) for flag in (True, False))
    assert off.error_estimate is None and bar.errors(off).max() < off.tolerance
    assert 1.7 < on.stats.newton_iterations / off.stats.newton_iterations < 2.3


@pytest.mark.parametrize("initial", [0.0, 20.0])
def test_pulses_in_a_source_and_in_a_coefficient_are_found(initial):
    def pulse(t, x):
        return 1000 * np.exp(-(((t - 437) / 0.5) ** 2))

    problem = ea.Problem(
        ea.BoxMesh((2,)),
        initial=initial,
        source=pulse,
        reaction=lambda t, x: 0.7 * (800 < t < 801),
    )
    solution = ea.solve(problem, (0, 1000))
    exact = (initial + 500 * np.sqrt(np.pi)) * np.exp(-0.7)
    assert abs(solution.u[-1, 0] - exact) <= solution.tolerance < 0.1


def test_a_narrow_window_of_u_is_not_passed_over():
    species = {
        "T": ea.Species(reaction=1.0, initial=1000.0),
        "c": ea.Species(
            source=lambda t, x, u: 1e3 * u[0] / 600 * np.exp(-(((u[0] - 600) / 15) ** 2))
        ),
    }
    problem = ea.Problem(ea.BoxMesh((2,)), species=species)
    solution = ea.solve(problem, (0, 300), method=ea.BDF(), steps=ea.Adaptive(1e-2))
    assert solution.u[-1, 1, 0] == pytest.approx(25 * np.sqrt(np.pi), abs=solution.tolerance)


def test_a_jump_in_dirichlet_values_on_a_consistent_mass():
    """The varying path has no lift, so the two take the jump in different ways."""
    solutions = [
        ea.solve(
            ea.Problem(
                ea.BoxMesh((8,)),
                capacity=capacity,
                dirichlet={"left": lambda t, x: np.sin(t) + (t > 0.5)},
                breakpoints=[0.5],
            ),
            (0, 1),
            steps=ea.Adaptive(rtol),
            save_at=[0.4, 0.5001, 0.6, 1],
        )
        for capacity, rtol in ((2.0, 1e-9), (lambda t, x, u: 2.0, 1e-5))
    ]
    assert np.abs(solutions[0].u - solutions[1].u).max() < 3 * solutions[1].tolerance


@pytest.mark.parametrize(("time", "weight", "size"), [(1e9, 1e-18, 1e30), (1e-12, 1e12, 1e-30)])
def test_units(time, weight, size):
    mass, stiffness, x = line(21)

    def run(time, weight, size):
        def source(t, u):
            return size / time * (20 * np.sin(9 * t / time) * x - (u / size) ** 3)

        case = Case(weight * mass, weight / time * stiffness, size * x, source, time, False)
        return case.solve(method=ea.BDF())

    plain, scaled = run(1, 1, 1), run(time, weight, size)
    np.testing.assert_allclose(scaled.u / size, plain.u, atol=plain.tolerance)
    assert scaled.stats.steps == pytest.approx(plain.stats.steps, rel=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [ea.Adaptive(), ea.Uniform(4)])
@pytest.mark.parametrize("value", [0.0, 300.0])
def test_a_solution_at_rest(steps, value):
    problem = ea.Problem(ea.BoxMesh((5,)), diffusion=lambda t, x, u: 1 + u, initial=value)
    solution = ea.solve(problem, (0, 1), steps=steps)
    np.testing.assert_allclose(solution.u, value, rtol=1e-13)
    assert solution.error_estimate.max() <= 1e-12 * value and solution.stats.steps < 50


def test_functions_are_never_called_outside_the_span():
    times = []

    def capacity(t, x, u):
        times.append(t)
        return 1 + t * u

    ea.solve(ea.Problem(ea.BoxMesh((3,)), capacity=capacity, source=1.0), (1, 2))
    assert min(times) == 1 and max(times) == 2
