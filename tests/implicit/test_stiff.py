"""Stiff chemistry with published answers, and the choice of the engine."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import eadams_fem as ea
from tests.references import zoo


def scalar(load, stiffness=0.0, initial=1.0, **options):
    return ea.MatrixProblem(
        mass=[[1.0]], stiffness=[[stiffness]], load=load, initial=initial, **options
    )


def stiff(t, u):
    return -1e5 * (u - np.cos(t)) - np.sin(t)


def diurnal():
    """SUNDIALS' cvDiurnal on its own grid. M and K say nothing of how the two species couple."""
    x, y, h = np.linspace(0, 20, 10), np.linspace(30, 50, 10), 20 / 9

    def line(below, above):
        matrix = np.diag(-below - above)
        for i in range(10):
            matrix[i, abs(i - 1)] += below[i]
            matrix[i, i + 1 if i < 9 else 8] += above[i]
        return matrix

    along = line(*(np.full(10, 4e-6 / h**2 + side * 1e-3 / (2 * h)) for side in (-1, 1)))
    up = line(*(1e-8 * np.exp((y + side * h / 2) / 5) / h**2 for side in (-1, 1)))

    def load(t, c):
        (c1, c2), s = np.split(c, 2), np.sin(np.pi * t / 43200)
        q3, q4 = np.exp(np.array([-22.62, -7.601]) / s) if s > 0 else (0, 0)
        first, second = 1.63e-16 * 3.7e16 * c1, 4.66e-16 * c1 * c2
        return np.r_[-first - second + 2 * q3 * 3.7e16 + q4 * c2, first - second - q4 * c2]

    hump = np.outer(*(1 - z**2 + z**4 / 2 for z in ((x - 10) / 10, (y - 40) / 10))).ravel()
    return ea.MatrixProblem(
        mass=sp.identity(200),
        stiffness=-sp.block_diag([sp.kronsum(up, along)] * 2),
        load=load,
        initial=np.r_[1e6 * hump, 1e12 * hump],
    )


@pytest.mark.slow
def test_cvdiurnal(backend):
    solution = ea.solve(
        diurnal(),
        (0, 86400),
        steps=ea.Adaptive(1e-5),
        save_at=[7200, 21600, 86400],
        backend=backend,
    )
    c1, c2 = solution.u.reshape(3, 2, 100)[:, :, [0, 44, 99]].transpose(1, 0, 2)
    published = [[1.047e4, 2.964e4, 1.119e4], [2.665e7, 1.036e7, 2.931e7], [0, 0, 0]]
    np.testing.assert_allclose(c1, published, rtol=1e-3, atol=1e-3)
    published = [[2.527, 7.154, 2.700], [2.993, 1.028, 3.313], [3.352, 9.107, 4.163]]
    # They are rounded to four digits, and CVODE's own error shows in the last.
    np.testing.assert_allclose(c2 / 1e11, published, atol=1e-3)
    assert solution.stats.engine == "implicit" and solution.stats.steps <= 330


def robertson(y):
    first, third = -0.04 * y[0] + 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([first, -first - third, third])


@pytest.mark.slow
@pytest.mark.parametrize("steps", [ea.Adaptive(), ea.Adaptive(1e-6, {"y1": 0, "y2": 1e-14})])
def test_robertson(steps):
    species = {
        f"y{i + 1}": ea.Species(source=lambda t, x, u, i=i: robertson(u)[i], initial=1.0 * (i == 0))
        for i in range(3)
    }
    times = [0.264019, 40, 2.079550e7, 4e7]
    problem = ea.Problem(ea.BoxMesh((2,)), species=species)
    solution = ea.solve(problem, (0, 4e7), steps=steps, save_at=times)
    y, allowed = solution.u[:, :, 1], 3**0.5 * solution.tolerance
    np.testing.assert_allclose([y[0, 2], y[1, 0], y[2, 0]], [0.01, 0.7158271, 1e-4], atol=allowed)
    exact = solve_ivp(
        lambda t, y: robertson(y), (0, 4e7), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-20
    )
    assert np.all(np.abs(y - exact.y.T) <= (allowed if steps.atol == 0 else [1e-6, 4e-11, 1e-6]))
    np.testing.assert_allclose(y.sum(axis=1), 1, atol=1e-9)
    assert solution.stats.engine == "implicit"
    assert solution.stats.steps <= (240 if steps.atol == 0 else 1500)


@pytest.mark.slow
def test_permeation_with_traps():
    def trapping(t, x, u):
        return 1e11 * u[0] * (1000 - u[1]) - 1e13 * np.exp(-10) * u[1]

    mobile = ea.Species(
        source=lambda t, x, u: -trapping(t, x, u), dirichlet={"left": 1, "right": 0}
    )
    species = {"c": mobile, "w": ea.Species(diffusion=0, source=trapping)}
    times = np.linspace(440, 520, 161)
    problem = ea.Problem(ea.BoxMesh((100,)), species=species, lumped=True)
    solution = ea.solve(problem, (0, 520), save_at=times)
    outflow = solution.u[:, 0, -2] * 100
    assert np.interp(0.5, outflow, times) == pytest.approx(479, abs=2)
    assert solution.stats.engine == "implicit" and solution.stats.steps <= 1000


@pytest.mark.slow
@pytest.mark.parametrize("end", [25, 40])
def test_a_fisher_front_with_default_settings(end):
    masses = np.r_[0.5, np.ones(99), 0.5]
    exact = solve_ivp(
        lambda t, u: np.diff(np.r_[0, np.diff(u), 0]) / masses + u * (1 - u),
        (0, end),
        1.0 * (np.arange(101) < 5),
        "DOP853",
        rtol=1e-12,
        atol=1e-40,
    ).y[:, -1]
    problem = ea.Problem(
        ea.BoxMesh((100,), upper=100),
        lumped=True,
        source=lambda t, x, u: u * (1 - u),
        initial=lambda x: 1.0 * (x[0] < 5),
    )
    solution = ea.solve(problem, (0, end))
    error = np.sqrt(masses @ (solution.u[-1] - exact) ** 2 / 100)
    assert error <= solution.tolerance and 0.7 < solution.error_estimate[-1] / error < 1.5
    assert solution.stats.load_evaluations < 10_000


def test_the_default_is_exponential_where_that_works():
    solution = ea.solve(scalar(lambda t, u: -(u**3)), (0, 1))
    assert (solution.stats.engine, solution.stats.newton_iterations) == ("exponential", 0)
    assert solution.stats.engine_reason == "the coefficients are fixed"


@pytest.mark.filterwarnings("error")
def test_a_stiff_source_changes_the_engine(backend):
    solution = ea.solve(scalar(stiff), (0, 3), save_at=[0, 1e-5, 1, 3], backend=backend)
    assert np.abs(solution.u[:, 0] - np.cos(solution.t)).max() <= solution.tolerance
    assert solution.stats.engine == "implicit" and "stiff" in solution.stats.engine_reason
    assert solution.stats.load_evaluations < 2000


def test_iterate_changes_the_engine_without_a_gap():
    steps = list(ea.iterate(scalar(stiff), (0, 3)))
    assert [step.number for step in steps] == list(range(1, len(steps) + 1)) and len(steps) < 300
    assert [step.start for step in steps] == [0, *(step.t for step in steps[:-1])]
    assert max(abs(step.u[0] - np.cos(step.t)) for step in steps) <= 1e-4 and steps[-1].t == 3


def test_a_run_that_can_have_a_bound_keeps_it():
    problem = scalar(lambda t, u: -300 * (u - np.cos(t)) - np.sin(t), one_sided_lipschitz=0)
    solution = ea.solve(problem, (0, 1))
    assert solution.stats.engine == "exponential"
    assert abs(solution.u[-1, 0] - np.cos(1)) <= solution.error_bound[-1]


def test_given_steps_that_are_too_long_for_the_source_change_it_too():
    solution = ea.solve(scalar(stiff), (0, 3), steps=ea.Uniform(60))
    assert solution.stats.steps == 60 and "broke down" in solution.stats.engine_reason
    assert solution.u[-1, 0] == pytest.approx(np.cos(3), abs=1e-8)


def test_varying_coefficients_choose_the_implicit_engine():
    problem = ea.Problem(ea.BoxMesh((4,)), diffusion=lambda t, x, u: 1 + u, initial=1.0)
    solution = ea.solve(problem, (0, 1))
    assert solution.stats.engine_reason == "diffusion depends on u" and solution.error_bound is None
    for options in ({"method": ea.EAdams()}, {"phi": "pade"}, {"steps": ea.Algorithm1(1, 1, 1)}):
        with pytest.raises(ea.InputError, match=r"diffusion depends on u.*BDF"):
            ea.solve(problem, (0, 1), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "meshed"), [(None, False), (ea.BDF(), True), (ea.EAdams(), False)]
)
def test_a_source_that_chatters_is_refused_soon(method, meshed):
    problem = scalar(lambda t, u: 2.0 * (u < 1), 1.0, 0.0)
    if meshed:
        problem = ea.Problem(ea.BoxMesh((4,)), reaction=1.0, source=lambda t, x, u: 2.0 * (u < 1))
    with pytest.raises(ea.SolveError, match=r"u = (1|0\.9999).*tanh") as caught:
        ea.solve(problem, (0, 5), method=method)
    assert caught.value.time == pytest.approx(np.log(2), abs=0.03)
    assert caught.value.solution.stats.load_evaluations < 6000


def test_the_advice_on_chatter_works():
    problem = scalar(lambda t, u: 1 - np.tanh((u - 1) / 1e-4), 1.0, 0.0)
    solution = ea.solve(problem, (0, 5), save_at=[0.5, 5])
    np.testing.assert_allclose(solution.u[:, 0], [2 - 2 * np.exp(-0.5), 1], atol=1e-4)


def test_a_newton_failure_names_the_place_the_time_and_the_cause():
    problem = ea.Problem(ea.BoxMesh((4,)), source=lambda t, x, u: u**2, initial=lambda x: 1 + x[0])
    with pytest.raises(ea.SolveError, match=r"Newton.* at x = \(.*runs away.* at t = 0\b"):
        ea.solve(problem, (0, 2), method=ea.BDF(1), steps=ea.Uniform(1))


def test_a_blow_up_is_called_one():
    with pytest.raises(ea.SolveError, match="blowing up") as caught:
        ea.solve(scalar(lambda t, u: u**2), (0, 2), method=ea.BDF(), steps=ea.Adaptive(1e-2))
    assert caught.value.time == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["pulse", "rough", "advected", "allen-cahn", "scalar"])
def test_bdf_on_the_problems_of_the_other_engine(backend, name):
    case = zoo()[name]
    solution = case.solve(method=ea.BDF(), backend=backend)
    error = case.errors(solution).max()
    assert error <= solution.tolerance and 0.9 < solution.error_estimate.max() / error < 1.2
