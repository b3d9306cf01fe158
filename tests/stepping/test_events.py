import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eadams_fem as ea
from tests.stepping import rod
from tests.stepping.rod import METHODS, WEIGHTS, X

pytestmark = pytest.mark.filterwarnings("error")


def scalar(rate, load=None, initial=0.0):
    return ea.MatrixProblem(mass=np.eye(1), stiffness=[[rate]], initial=initial, load=load)


def swinging():
    problem = ea.Problem(rod.mesh(), source=lambda t, x: 9 * np.sin(7 * t), dirichlet={"left": 0})
    return problem, rod.path(0, 0 * X, held=0.0, swing=(9 * WEIGHTS, 7.0))


@pytest.mark.parametrize("method", METHODS)
def test_times_rates_and_their_errors(backend, method):
    problem, exact = swinging()
    readers = {0.5: lambda u: u[10], "mean": WEIGHTS.dot, "max": np.max, "min": np.min}
    levels = {0.5: 0.4, "mean": -0.3, "max": 0.7, "min": -0.5}
    events = {str(where): ea.Event(where, level) for where, level in levels.items()}
    events["up"] = ea.Event(0.5, 0.4, direction="rising")
    solution = ea.solve(problem, (0, 3), method=method, events=events, backend=backend)
    for where, read in readers.items():
        times = rod.roots(lambda t: read(exact(t)) - levels[where], np.linspace(0, 3, 300))  # noqa: B023
        found = solution.crossings[str(where)]
        assert len(times) >= 4
        np.testing.assert_allclose(solution.events[str(where)], times, atol=1e-4)
        rates = [(read(exact(t + 1e-6)) - read(exact(t - 1e-6))) / 2e-6 for t in times]
        np.testing.assert_allclose(found.rate, rates, rtol=2e-3)
        true = np.abs(found.t - times)
        assert np.all(true <= 1.3 * found.time_error + 0.1 * true.max())
        assert found.time_error.max() < 4 * true.max()
    np.testing.assert_array_equal(solution.events["up"], solution.events["0.5"][::2])


@pytest.mark.parametrize(("method", "order"), [(ea.EAdams(3), 3), (ea.BDF(2), 2)])
def test_times_converge_at_the_order_of_the_method(method, order):
    problem, exact = swinging()
    times = rod.roots(lambda t: exact(t)[10] - 0.4, np.linspace(0, 1, 50))
    errors = []
    for n in (40, 80):
        options = {"method": method, "steps": ea.Uniform(n), "events": {"e": ea.Event(0.5, 0.4)}}
        errors.append(np.abs(ea.solve(problem, (0, 1), **options).events["e"] - times).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize("steps", [ea.Uniform(1), ea.Adaptive()])
def test_a_crossing_and_its_return_early_in_one_long_step(steps):
    hot = 1.0 * (X < 0.12)
    problem = ea.Problem(rod.mesh(), initial=lambda x: 1.0 * (x[0] < 0.12), robin={"right": (1, 0)})
    exact = rod.path(0, hot, film=1.0)
    times = rod.roots(lambda t: exact(t)[6] - 0.18, np.geomspace(1e-4, 1, 200))
    solution = ea.solve(problem, (0, 1000), steps=steps, events={"e": ea.Event(0.3, 0.18)})
    assert len(times) == 2 and times[1] < solution.step_times[1] / 100
    np.testing.assert_allclose(solution.events["e"], times, rtol=1e-4)


@settings(max_examples=4)
@given(st.integers(1, 5), st.floats(0.1, 0.99))
def test_every_swing_within_one_step_is_found(turns, level):
    omega = 2 * np.pi * (turns + 0.5)
    problem = ea.MatrixProblem(mass=np.eye(2), stiffness=[[0, -omega], [omega, 0]], initial=[0, 1])
    found = ea.solve(problem, (0, 1), steps=ea.Uniform(1), events={"e": ea.Event(0, level)})
    phases = np.add.outer(2 * np.pi * np.arange(14), [np.arcsin(level), np.pi - np.arcsin(level)])
    np.testing.assert_allclose(found.events["e"], phases[phases < omega] / omega, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_sitting_on_a_level_is_no_crossing(method):
    problem = ea.Problem(rod.mesh(), initial=20.0, dirichlet={"left": 100.0}, lumped=True)
    events = {
        "held": ea.Event(0.0, 100),
        "max": ea.Event("max", 100),
        "start": ea.Event("mean", 22.0),
    }
    events["steady"] = ea.Event(1.0, 100, stop=True)
    with pytest.warns(UserWarning, match="within its error") as caught:
        solution = ea.solve(problem, (0, 40), method=method, events=events)
    assert [len(times) for times in solution.events.values()] == [0] * 4 and solution.t[-1] == 40
    assert any("'steady'" in str(warning.message) for warning in caught)


def test_a_grazing_crossing_brings_a_warning():
    problem = scalar(0.0, lambda t: np.cos(t))
    with pytest.warns(UserWarning, match="grazes|within its error"):
        ea.solve(problem, (0, 3), method=ea.BDF(), events={"e": ea.Event(0, 1 - 1e-7)})
    solution = ea.solve(problem, (0, 3), method=ea.BDF(), events={"e": ea.Event(0, 0.99)})
    np.testing.assert_allclose(np.sin(solution.events["e"]), [0.99, 0.99], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_stop_is_saved_last_and_sets_the_tolerance(method):
    """u = 1/(1 − t) would blow up within the span."""
    problem, seen = scalar(0.0, lambda t, u: u**2, 1.0), []

    class Ends(ea.Monitor):
        def step(self, step):
            seen.append(step.t)

    options = {"method": method, "events": {"hot": ea.Event(0, 4.0, stop=True)}}
    solution = ea.solve(problem, (0, 5), save_at=[0, 0.5, 2, 5], monitors=[Ends()], **options)
    assert solution.t == pytest.approx([0, 0.5, 0.75], abs=1e-4)
    assert solution.t[-1] == solution.events["hot"][0] == solution.step_times[-1] == seen[-1]
    assert solution.u[-1, 0] == pytest.approx(4.0) and solution.tolerance == pytest.approx(4e-4)
    assert abs(solution.u[-1, 0] - 1 / (1 - solution.t[-1])) < 4e-4
    *_, last = ea.iterate(problem, (0, 5), steps=ea.Adaptive(caution=100), **options)
    assert last.events == {"hot": [last.t]} and last.u[0] == pytest.approx(4.0)


@pytest.mark.parametrize("method", METHODS)
def test_a_jump_crosses_at_its_own_time(method):
    problem = ea.Problem(rod.mesh(), dirichlet={"left": lambda t, x: 1.0 * (t > 0.3)})
    events = {"e": ea.Event("max", 0.9, region="left", stop=True)}
    solution = ea.solve(problem, (0, 1), method=method, events=events, breakpoints=[0.3])
    assert solution.t.tolist() == [0, 0.3] and solution.crossings["e"].rate.tolist() == [np.inf]


def test_steps_that_cross_corners_miss_no_crossing():
    knots = np.linspace(0, 1, 401)
    values = np.random.default_rng(1).normal(size=len(knots))
    problem = scalar(0.0, lambda t: np.interp(t, knots, values))
    fine = np.linspace(0, 1, 400 * 200 + 1)
    loads = np.interp(fine, knots, values)
    exact = np.r_[0, np.cumsum(loads[1:] + loads[:-1])] * fine[1] / 2
    level = float(np.median(exact))
    times = fine[np.flatnonzero(np.diff(exact > level))]
    solution = ea.solve(problem, (0, 1), breakpoints=knots, events={"e": ea.Event(0, level)})
    assert solution.stats.steps < 100 and len(times) > 5
    np.testing.assert_allclose(solution.events["e"], times, atol=2 * fine[1])


def test_robertsons_times():
    """Those of the example cvRoberts of SUNDIALS."""
    species = {
        "a": ea.Species(initial=1.0, source=lambda t, x, y: -0.04 * y[0] + 1e4 * y[1] * y[2]),
        "b": ea.Species(source=lambda t, x, y: 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2),
        "c": ea.Species(source=lambda t, x, y: 3e7 * y[1] ** 2),
    }
    events = {
        "c": ea.Event("mean", 0.01, species="c"),
        "a": ea.Event(0.5, 1e-4, species="a", stop=True),
    }
    problem, steps = ea.Problem(ea.BoxMesh((1,)), species=species), ea.Adaptive(1e-7)
    solution = ea.solve(problem, (0, 4e7), method=ea.BDF(), steps=steps, events=events)
    assert solution.events["c"] == pytest.approx([0.264019], rel=1e-4)
    assert solution.events["a"] == pytest.approx([2.079550e7], rel=1e-4)


def test_bad_events_are_refused():
    for arguments, options, cause in [
        (("maximum", 1), {}, "Did you mean 'max'|choices are"),
        ((0.5, np.nan), {}, "finite"),
        ((0.5, 1), {"direction": "up"}, "direction"),
        ((0.5, 1), {"region": "left"}, "no region"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            ea.Event(*arguments, **options)
    for problem, events, cause in [
        (swinging()[0], [ea.Event(0.5, 1)], "dict"),
        (swinging()[0], {"e": 3.0}, "must be an Event"),
        (swinging()[0], {"e": ea.Event(2.0, 1)}, "'e' .* outside the mesh"),
        (swinging()[0], {"e": ea.Event((0.5, 0.5), 1)}, "1 coordinates"),
        (swinging()[0], {"e": ea.Event("mean", 1, region="core")}, "unknown region"),
        (swinging()[0], {"e": ea.Event("mean", 1, species="c")}, "unknown species"),
        (scalar(1.0), {"e": ea.Event(0.5, 1)}, "index of an unknown"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            ea.solve(problem, (0, 1), events=events)
