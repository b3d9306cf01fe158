from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import eadams_fem as ea
from eadams_fem.studies.paper_examples import EXAMPLE_1
from tests.references import Case, harmonic, line, rms, square, zoo

ZOO = zoo()


@pytest.mark.slow
def test_the_tolerance_is_met_and_not_by_far(backend):
    shares = []
    for name, case in ZOO.items():
        # The front amplifies the reference's own error by e²⁰.
        for rtol in (1e-2, 1e-4, 1e-6, 1e-8)[: 3 if name == "fisher" else 4]:
            solution = case.solve(steps=ea.Adaptive(rtol), backend=backend)
            size = rms(case.mass, case.reference(np.linspace(0, case.end, 401))).max()
            errors = case.errors(solution)
            shares.append(errors.max() / (rtol * size))
            assert shares[-1] <= 0.75, (name, rtol)
            assert solution.tolerance == pytest.approx(rtol * size, rel=0.05)
            if solution.error_bound is not None:
                assert np.all(errors <= solution.error_bound + 1e-11), (name, rtol)
    assert 0.3 < np.median(shares) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("method", [ea.EAdams2(), ea.EAdams(1), ea.EAdams(3)])
@pytest.mark.parametrize("name", ["rough", "pulse", "allen-cahn"])
def test_fixed_orders_meet_it_too(name, method):
    solution = ZOO[name].solve(method=method, steps=ea.Adaptive(1e-2), backend="scipy")
    assert ZOO[name].errors(solution).max() <= solution.tolerance


def test_an_absolute_tolerance():
    solution = ZOO["oscillating"].solve(steps=ea.Adaptive(0, 1e-5))
    assert solution.tolerance == 1e-5
    assert 1e-6 < ZOO["oscillating"].errors(solution).max() <= 1e-5


@pytest.mark.parametrize(
    ("method", "rtol", "most"),
    [(ea.EAdams2(), 1.2e-3, 190), (ea.EAdams(), 1e-3, 55), (ea.EAdams(), 7e-4, 55)],
)
def test_example_1_in_fewer_steps_than_the_paper(backend, method, rtol, most):
    times = np.linspace(0, 1, 1001)
    solution = ea.solve(
        EXAMPLE_1.problem(),
        (0, 1),
        method=method,
        steps=ea.Adaptive(rtol),
        save_at=times,
        backend=backend,
    )
    errors = solution.u - [EXAMPLE_1.exact(t, solution.x) for t in times]
    assert np.sqrt((errors**2).sum(axis=1) / 300).max() <= 5.4e-5
    assert solution.stats.steps <= most and solution.stats.passes == 1


def test_a_missed_estimate_repeats_the_run():
    solution = ZOO["oscillating"].solve(steps=ea.Adaptive(1e-5, caution=0.003))
    assert solution.stats.passes > 1
    assert ZOO["oscillating"].errors(solution).max() <= solution.tolerance


@pytest.mark.slow
def test_a_tolerance_out_of_reach_raises():
    """u = cos t, but any error grows by e⁴⁵."""
    problem = ea.MatrixProblem(
        mass=[[1.0]], stiffness=[[-45.0]], load=lambda t: -np.sin(t) - 45 * np.cos(t), initial=1.0
    )
    with pytest.raises(ea.SolveError, match="not met in 6 passes") as caught:
        ea.solve(problem, (0, 1), steps=ea.Adaptive(1e-3))
    assert caught.value.solution.error_estimate[-1] > caught.value.solution.tolerance


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4])
def test_krylov_errors_that_a_front_amplifies_are_seen(rtol):
    """A large system, whose solution does not depend on y: that of the line is the reference."""
    case = ZOO["fisher"]
    across = line(np.linspace(0, 1, 650), fixed=False)
    stiffness = sp.kron(case.stiffness, across[0]) + 1e-4 * sp.kron(case.mass, across[1])
    initial = np.repeat(case.initial, 650)
    large = replace(case, mass=sp.kron(case.mass, across[0]), stiffness=stiffness, initial=initial)
    solution = large.solve(steps=ea.Adaptive(rtol))
    errors = rms(large.mass, solution.u - np.repeat(case.reference(solution.t), 650, axis=1))
    assert errors.max() <= solution.tolerance
    assert solution.error_estimate.max() > 0.6 * errors.max()


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_large_system_with_its_cheaper_krylov_budget(backend, rtol):
    """Separable, so that the closed form needs only the line's eigenvectors."""
    mass, stiffness, x = square(146)
    _, _, nodes = one = line(146)
    wave = np.sin(np.pi * nodes)
    rate = wave @ one[1] @ wave / (wave @ one[0] @ wave)
    shapes = [np.exp(-(((nodes - at) / 0.05) ** 2)) for at in np.linspace(0.2, 0.8, 6)]
    frequencies, times = 7.0 * np.arange(6), np.linspace(0, 1, 11)

    def load(t):
        return mass @ np.outer(np.cos(frequencies * t) @ shapes, wave).ravel()

    problem = ea.MatrixProblem(mass=mass, stiffness=0.1 * stiffness, load=load, initial=0 * x[0])
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(rtol), save_at=times, backend=backend)
    loads = [one[0] @ shape for shape in shapes]
    exact = harmonic(one[0], 0.1 * (one[1] + rate * one[0]), 0 * wave, loads, frequencies, times)
    errors = rms(mass, solution.u - np.kron(exact, wave))
    assert errors.max() <= solution.tolerance and np.all(errors <= solution.error_bound)
    assert 0.7 < solution.error_estimate.max() / errors.max() < 1.5
    assert solution.stats.linear_solves <= 3 * solution.stats.steps


def test_outputs_cost_no_steps_and_no_accuracy(backend):
    case = ZOO["oscillating"]
    plain = case.solve(steps=ea.Adaptive(1e-6), save_at=None, backend=backend)
    dense = case.solve(steps=ea.Adaptive(1e-6), save_at=np.linspace(0, 1, 333), backend=backend)
    at_steps = case.solve(steps=ea.Adaptive(1e-6), save_at=plain.step_times, backend=backend)
    assert abs(dense.stats.steps - plain.stats.steps) <= 1
    assert case.errors(dense).max() <= 1.1 * case.errors(at_steps).max()


def test_an_early_output_of_rough_data():
    mass, stiffness, x = line(400)
    initial, times = 1.0 * (x < 0.5), np.array([1e-7, 1e-5, 1e-3, 1.0])
    problem = ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=initial)
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(1e-8), save_at=times)
    errors = rms(mass, solution.u - harmonic(mass, stiffness, initial, [], [], times))
    assert np.all(errors <= solution.error_bound + 1e-12) and errors.max() <= solution.tolerance


def test_iterate_gives_the_steps_of_solve():
    case = ZOO["allen-cahn"]
    steps = []
    for step in ea.iterate(case.problem(), (0, 8), steps=ea.Adaptive(1e-4)):
        middle = (step.start + step.t) / 2
        assert rms(case.mass, step.at(middle) - case.reference([middle])[0]) < 1e-4
        steps.append(step)
    solution = case.solve(steps=ea.Adaptive(1e-4))
    np.testing.assert_allclose([step.t for step in steps], solution.step_times[1:], rtol=1e-3)
    np.testing.assert_allclose(steps[-1].u, solution.u[-1], atol=1e-4)
    with pytest.raises(ea.InputError, match="over"):
        steps[0].at(0.0)


def test_iterate_raises_on_a_missed_tolerance():
    with pytest.raises(ea.SolveError, match="caution"):
        list(
            ea.iterate(ZOO["oscillating"].problem(), (0, 1), steps=ea.Adaptive(1e-5, caution=0.003))
        )


def test_estimates_can_be_switched_off():
    case = Case(*line(21)[:2], np.ones(19), lambda t, u: np.cos(9 * t))
    on, off = (case.solve(estimate_error=flag) for flag in (True, False))
    assert off.error_estimate is None and off.error_bound is None
    assert off.stats.load_evaluations < 0.6 * on.stats.load_evaluations
    assert case.errors(off).max() < 1e-4
