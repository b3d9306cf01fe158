"""Inputs of kinds that have broken well-known solvers."""

import numpy as np
import pytest

import eadams_fem as ea
from tests.references import Case, line, rms

MASS, STIFFNESS, X = line(41)
METHODS = [ea.EAdams(), ea.EAdams2()]


def scalar(load, stiffness=1.0, initial=1.0):
    return ea.MatrixProblem(mass=[[1.0]], stiffness=[[stiffness]], load=load, initial=initial)


def heat(load=None, initial=X):
    return ea.MatrixProblem(mass=MASS, stiffness=STIFFNESS, load=load, initial=initial)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("load", [None, lambda t: 0 * X, lambda t, u: u**2])
@pytest.mark.parametrize("steps", [ea.Adaptive(), ea.Uniform(5), ea.Algorithm1(1e-3, 0.1, 0.5)])
def test_zero_data(backend, load, steps):
    paper = ea.PaperEstimators(mu=1, lipschitz=1) if isinstance(steps, ea.Algorithm1) else None
    solution = ea.solve(
        heat(load, 0.0), (0, 1), steps=steps, paper_estimators=paper, backend=backend
    )
    assert not solution.u.any() and not solution.error_estimate.any()


@pytest.mark.parametrize("method", [ea.EAdams(), ea.EAdams2("exponential")])
def test_invariant_data_is_exact_in_a_few_solves(backend, method):
    mass, stiffness, _ = line(41, fixed=False)
    wave = np.sin(np.pi * X)
    rate = wave @ STIFFNESS @ wave / (wave @ MASS @ wave)
    for problem, expected in [
        (ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=1.0), 1.0),
        (heat(initial=wave), np.exp(-0.3 * rate) * wave),
        (scalar(None, 2.0), np.exp(-0.6)),
    ]:
        solution = ea.solve(problem, (0, 0.3), method=method, backend=backend)
        np.testing.assert_allclose(solution.u[-1], expected, rtol=1e-11)
        assert solution.stats.linear_solves <= 4


@pytest.mark.slow
@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize(
    ("time", "weight", "size"),
    [(1e9, 1, 1), (1e-12, 1e-5, 1), (1, 1e-18, 1), (1, 1e12, 1e-30), (1, 1, 1e30)],
)
def test_units(backend, linear, time, weight, size):
    def run(time, weight, size):
        def source(t, u):
            return (
                size / time * (20 * np.sin(20 * t / time) * X - (0 if linear else (u / size) ** 3))
            )

        case = Case(weight * MASS, weight / time * STIFFNESS, size * X, source, time, linear)
        return case.solve(steps=ea.Adaptive(1e-5), backend=backend)

    plain, scaled = run(1, 1, 1), run(time, weight, size)
    assert rms(MASS, scaled.u / size - plain.u).max() < plain.tolerance
    assert scaled.stats.steps == pytest.approx(plain.stats.steps, rel=0.05)


@pytest.mark.parametrize("method", [ea.EAdams(), ea.EAdams2("exponential")])
def test_a_constant_source_lets_the_steps_grow(backend, method):
    steps = ea.Adaptive(first_step=1e-6, max_step=1.0)
    solution = ea.solve(
        scalar(lambda t: [3.0]), (0, 2), method=method, steps=steps, backend=backend
    )
    assert solution.u[-1, 0] == pytest.approx(3 - 2 * np.exp(-2), rel=1e-12)
    assert solution.stats.steps < 25


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [1.0, 0.3123, 1.777])
@pytest.mark.parametrize("linear", [True, False])
def test_a_pulse_is_found(backend, method, start, linear):
    def pulse(t, u):
        return [20.0 * (start < t < start + 0.05)]

    problem = scalar((lambda t: pulse(t, None)) if linear else pulse)
    solution = ea.solve(problem, (0, 2), method=method, backend=backend)
    error = abs(solution.u[-1, 0] - np.exp(-2) - 20 * np.exp(start - 2) * np.expm1(0.05))
    assert error <= solution.tolerance
    assert not linear or error <= solution.error_bound[-1]


def test_a_switch_from_nothing():
    solution = ea.solve(scalar(lambda t: [1.0 * (t > 0.7)], initial=0.0), (0, 1))
    assert solution.u[-1, 0] == pytest.approx(-np.expm1(-0.3), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("steps", [ea.Adaptive(), ea.Uniform(7)])
def test_the_source_is_never_called_outside_the_span(method, steps):
    times = []

    def load(t):
        times.append(t)
        return MASS @ X * t**4

    ea.solve(heat(load, 0.0), (0, 1e-4), method=method, steps=steps)
    assert min(times) == 0 and max(times) == 1e-4


@pytest.mark.parametrize(
    ("start", "offsets"), [(-1.0, [0, 0.0094777, 0.010823, 1.5574]), (1e6, [0.1, 3])]
)
def test_outputs_are_exact_and_steps_are_no_slivers(backend, start, offsets):
    times = np.array(offsets) + max(start, 0)
    solution = ea.solve(
        scalar(lambda t: [np.cos(t - start)], initial=0.5),
        (start, start + 4),
        save_at=times,
        backend=backend,
    )
    np.testing.assert_array_equal(solution.t, times)
    exact = (np.cos(times - start) + np.sin(times - start)) / 2
    np.testing.assert_allclose(solution.u[:, 0], exact, atol=solution.tolerance)
    assert solution.step_times[-1] == start + 4 and np.diff(solution.step_times).min() > 0.02


def test_nan_in_the_data():
    with pytest.raises(ea.InputError, match=r"initial has NaN .* index 20"):
        ea.solve(heat(initial=np.where(X > 0.51, np.nan, X)), (0, 1))


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("steps", [ea.Adaptive(), ea.Uniform(100)])
def test_nan_from_the_source(backend, linear, steps):
    def load(t, u):
        return MASS @ X * (np.nan if t >= 0.3 else 1.0)

    problem = heat((lambda t: load(t, None)) if linear else load)
    with pytest.raises(ea.SolveError, match=r"load gave NaN or infinity at t = 0\.3") as caught:
        ea.solve(problem, (0, 1), steps=steps, save_at=[0.1, 0.2, 0.5], backend=backend)
    assert caught.value.solution.t.tolist() == [0.1, 0.2] and 0.27 < caught.value.time < 0.3


def test_an_exception_from_the_source_keeps_its_cause():
    with pytest.raises(ea.SolveError, match="ZeroDivisionError") as caught:
        ea.solve(heat(lambda t: X * (1 / int(t < 0.5))), (0, 1))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "steps"),
    [
        (ea.EAdams(), ea.Adaptive()),
        (ea.EAdams2(), ea.Adaptive(1e-2)),
        (ea.EAdams(), ea.Uniform(400)),
    ],
)
def test_blow_up(backend, method, steps):
    times = [0.5, 0.9, 1.5]
    with pytest.raises(ea.SolveError, match="blow") as caught:
        ea.solve(
            scalar(lambda t, u: u**2, 0.0),
            (0, 2),
            method=method,
            steps=steps,
            save_at=times,
            backend=backend,
        )
    assert caught.value.time == pytest.approx(1, abs=0.03)
    kept = caught.value.solution
    np.testing.assert_allclose(kept.u[:, 0], [2, 10], rtol=0.05)
    assert np.all(np.abs(kept.u[:, 0] - [2, 10]) < 1.5 * kept.error_estimate)


@pytest.mark.parametrize("method", METHODS)
def test_a_stiff_source_is_named(method):
    problem = scalar(lambda t, u: -1e5 * (u - np.cos(t)), 0.0)
    with pytest.raises(ea.SolveError, match=r"max_steps = 400 .* stiff source.* reaction"):
        ea.solve(problem, (0, 1), method=method, steps=ea.Adaptive(1e-3, max_steps=400))


@pytest.mark.slow
def test_a_long_stiff_run_warns_and_is_right():
    with pytest.warns(UserWarning, match="stiff source"):
        solution = ea.solve(
            scalar(lambda t, u: -2e3 * (u - np.cos(t)), 0.0), (0, 1), method=ea.EAdams()
        )
    assert solution.u[-1, 0] == pytest.approx(np.cos(1) + np.sin(1) / 2e3, abs=solution.tolerance)


@pytest.mark.parametrize(
    ("method", "message"),
    [(ea.EAdams(), r"underflowed .* t = 0\.5"), (None, r"chatters: it jumps at u = 0\.5769")],
)
def test_step_underflow(method, message):
    problem = scalar(lambda t, u: 1e20 * (u < np.exp(-0.55)))
    with pytest.raises(ea.SolveError, match=message):
        ea.solve(problem, (0, 1), method=method, steps=ea.Adaptive(0, 1e-6))


def test_the_same_bits_twice(backend):
    results = []
    for seed in (1, 2):
        np.random.seed(seed)
        results.append(
            ea.solve(heat(lambda t, u: MASS @ np.cos(9 * t + u)), (0, 1), backend=backend)
        )
    np.testing.assert_array_equal(results[0].u, results[1].u)
    np.testing.assert_array_equal(results[0].error_estimate, results[1].error_estimate)


def test_a_load_may_reuse_its_buffer_and_spoil_its_argument():
    buffer = np.empty_like(X)

    def load(t, u):
        buffer[:] = MASS @ np.cos(u)
        u[:] = np.nan
        return buffer

    expected = ea.solve(heat(lambda t, u: MASS @ np.cos(u)), (0, 1)).u
    np.testing.assert_array_equal(ea.solve(heat(load), (0, 1)).u, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ea.solve(heat(), (1, 0)), "start < end"),
        (lambda: ea.solve(heat(), (0, np.inf)), "finite"),
        (lambda: ea.solve(heat(), (0, 1), save_at=[0.5, 0.2]), "0.2 follows 0.5"),
        (lambda: ea.solve(heat(), (0, 1), save_at=[2.0]), "outside the span"),
        (lambda: ea.solve(heat(), (0, 1), steps=100), r"Uniform\(n\)"),
        (lambda: ea.solve(heat(), (0, 1), method="bdf"), r"EAdams2\(\)"),
        (lambda: ea.solve(heat(), (0, 1), steps=ea.Grid([0, 0.5])), "begin and end together"),
        (lambda: ea.solve(heat(lambda t: X[1:]), (0, 1)), r"shape \(38,\)"),
        (lambda: ea.solve(heat(lambda t: 1j * X), (0, 1)), "complex"),
        (lambda: ea.solve(MASS, (0, 1)), "MatrixProblem"),
        (lambda: ea.solve(heat(), (0, 1)).probe([[0.5]]), "no mesh"),
        (lambda: ea.Adaptive(0), "double precision"),
        (lambda: ea.Adaptive("1e-3"), "real number"),
        (lambda: ea.Uniform(2.5), "whole number"),
        (lambda: ea.EAdams(6), "from 1 to 5"),
        (lambda: ea.EAdams2("euler"), "'exponential'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ea.InputError, match=message):
        call()
