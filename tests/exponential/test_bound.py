import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import eadams_fem as ea
from eadams_fem.studies.paper_examples import EXAMPLE_1, EXAMPLE_2, AllenCahn
from tests.references import Case, harmonic, line, rms

METHODS = [ea.EAdams2(), ea.EAdams2("exponential"), ea.EAdams(1), ea.EAdams(3), ea.EAdams()]


def semidiscrete_amplitude(example, times):
    """sin(πx) is an eigenvector, so the problem on the mesh is one scalar equation."""
    rate = (600 * np.sin(np.pi / 600)) ** 2

    def slope(t, a):
        value, change = example.amplitude(t)
        return change + np.pi**2 * value - rate * a

    options = {"rtol": 1e-12, "atol": 1e-15, "max_step": example.end / 500}
    return solve_ivp(
        slope, (0, example.end), [example.amplitude(0)[0]], "DOP853", times, **options
    ).y[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "n"),
    [(EXAMPLE_1, n) for n in (128, 256, 512, 1024, 2048)]
    + [(EXAMPLE_2, n) for n in (320, 640, 1280, 2560, 5120)],
)
def test_the_bound_is_sharp_on_the_papers_examples(example, n):
    times = np.linspace(0, example.end, n + 1)
    solution = ea.solve(
        example.problem(), (0, example.end), method=ea.EAdams2(), steps=ea.Uniform(n), save_at=times
    )
    exact = np.outer(semidiscrete_amplitude(example, times), np.sin(np.pi * solution.x[0]))
    errors = np.sqrt(((solution.u - exact) ** 2).sum(axis=1) / 300)
    assert np.all(errors <= solution.error_bound + 1e-12)
    assert 1 <= solution.error_bound.max() / errors.max() <= 1.02


def random_steps(rng):
    if rng.random() < 0.4:
        return ea.Adaptive(10 ** rng.uniform(-4, -2))
    return ea.Grid(np.sort(np.append([0, 1], rng.random(rng.integers(0, 40)))))


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(METHODS))
def test_the_bound_holds_for_rough_data(seed, method):
    rng = np.random.default_rng(seed)
    nodes = np.linspace(0, 1, rng.integers(5, 120)) ** rng.uniform(1, 2)
    mass, stiffness, x = line(nodes, lumped=rng.random() < 0.3, fixed=rng.random() < 0.7)
    stiffness = 10 ** rng.uniform(-4, 0) * stiffness + rng.choice([0, 0, -3, 20]) * mass
    loads = [mass @ (rng.normal(size=len(x)) + 1j * rng.normal(size=len(x))) for _ in range(2)]
    frequencies, initial = 10 ** rng.uniform(0, 2, 2), rng.normal(size=len(x))
    problem = ea.MatrixProblem(
        mass=mass,
        stiffness=stiffness,
        initial=initial,
        load=lambda t: (np.exp(1j * frequencies * t) @ loads).real,
    )
    times, steps = np.sort(np.append(rng.random(6), 1.0)), random_steps(rng)
    if method == ea.EAdams(1) and isinstance(steps, ea.Adaptive):
        steps = ea.Adaptive(0.05)
    solution = ea.solve(problem, (0, 1), method=method, steps=steps, save_at=times, backend="scipy")
    errors = rms(mass, solution.u - harmonic(mass, stiffness, initial, loads, frequencies, times))
    assert np.all(errors <= solution.error_bound + 1e-11)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([ea.EAdams2(), ea.EAdams()]))
def test_the_bound_holds_for_moving_boundary_data(seed, method):
    rng = np.random.default_rng(seed)
    nodes, frequency, phase = (
        int(rng.integers(8, 100)),
        rng.uniform(1, 40),
        np.exp(2j * rng.random()),
    )
    problem = ea.Problem(
        ea.BoxMesh((nodes - 1,)),
        initial=0.0,
        dirichlet={"left": lambda t, x: (phase * np.exp(1j * frequency * t)).real, "right": 0.0},
    )
    times = np.sort(np.append(rng.random(6), 1.0))
    solution = ea.solve(problem, (0, 1), method=method, steps=random_steps(rng), save_at=times)
    mass, stiffness, _ = line(nodes, fixed=False)
    load = -phase * (stiffness + 1j * frequency * mass)[1:-1, 0].toarray()[:, 0]
    exact = harmonic(*line(nodes)[:2], np.zeros(nodes - 2), [load], [frequency], times)
    errors = rms(mass, np.pad(solution.u[:, 1:-1] - exact, [(0, 0), (1, 1)]))
    assert np.all(errors <= solution.error_bound + 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("velocity", [5.0, 300.0])
@pytest.mark.parametrize("fixed", [True, False])
def test_the_bound_holds_with_advection(velocity, fixed):
    mass, stiffness, x = line(90, velocity=velocity, fixed=fixed)
    case = Case(
        mass, 0.01 * stiffness, 1.0 * (x < 0.3), lambda t, u: np.sin(15 * t) * (x > 0.5), end=0.3
    )
    solution = case.solve(steps=ea.Adaptive(1e-3))
    errors = case.errors(solution)
    assert "arnoldi" in solution.stats.phi
    assert np.all(errors <= solution.error_bound) and errors.max() <= solution.tolerance


def test_a_signal_in_step_with_the_grid_is_seen():
    case = Case(*line(5)[:2], np.zeros(3), lambda t, u: np.sin(20 * np.pi * t) ** 2)
    solution = case.solve(method=ea.EAdams2(), steps=ea.Uniform(10))
    errors = case.errors(solution)
    assert errors.max() > 0.01 and np.all(errors <= solution.error_bound)
    assert solution.error_estimate.max() == pytest.approx(errors.max(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("height", [50, 200, 1e3])
def test_an_early_error_larger_than_the_solution_does_not_end_the_estimate(height):
    def source(t, u):
        return height * np.exp(-(((t - 0.048) / 0.01) ** 2)) + 50 * t**4 - u**3

    case = Case(*line(5)[:2], np.zeros(3), source, linear=False)
    solution = case.solve(method=ea.EAdams2(), steps=ea.Uniform(10))
    assert 0.3 < solution.error_estimate[-1] / case.errors(solution)[-1] < 3


def hochbruck_ostermann():
    def source(t, x, u):
        exact = x[0] * (1 - x[0]) * np.exp(t)
        return 1 / (1 + u**2) + exact + 2 * np.exp(t) - 1 / (1 + exact**2)

    return ea.Problem(
        ea.BoxMesh((20,)),
        degree=2,
        source=source,
        initial=lambda x: x[0] * (1 - x[0]),
        dirichlet={"boundary": 0.0},
        one_sided_lipschitz=0.65,
    )


@pytest.mark.parametrize("n", [10, 40])
@pytest.mark.parametrize("method", [ea.EAdams2(), ea.EAdams(2), ea.EAdams(4)])
def test_the_estimate_on_hochbruck_ostermann(backend, method, n):
    times = np.linspace(0, 1, 6)
    solution = ea.solve(
        hochbruck_ostermann(),
        (0, 1),
        method=method,
        steps=ea.Uniform(n),
        save_at=times,
        backend=backend,
    )
    points, weights = np.polynomial.legendre.leggauss(3)
    x = ((np.arange(20)[:, None] + (points + 1) / 2) / 20).ravel()
    squares = (solution.probe([x]) - np.outer(np.exp(times), x * (1 - x))) ** 2
    errors = np.sqrt(squares @ np.tile(weights, 20) / 40)[1:]
    np.testing.assert_array_less(0.95 * errors, solution.error_estimate[1:])
    np.testing.assert_array_less(solution.error_estimate[1:], 1.02 * errors)
    np.testing.assert_array_less(errors, solution.error_bound[1:])


@pytest.mark.slow
@pytest.mark.parametrize("steps", [ea.Uniform(20), ea.Uniform(80), ea.Adaptive(1e-4)])
@pytest.mark.parametrize("method", [ea.EAdams2(), ea.EAdams(2), ea.EAdams(4)])
def test_the_estimate_on_allen_cahn(backend, method, steps):
    times = np.linspace(0, 4, 5)
    solution = ea.solve(
        AllenCahn().problem(), (0, 4), method=method, steps=steps, save_at=times, backend=backend
    )

    def slope(t, u):
        grid = u.reshape(21, 21)
        change = grid - grid**3
        change[1:-1, 1:-1] += 0.04 * (np.diff(grid, 2, 0)[:, 1:-1] + np.diff(grid, 2, 1)[1:-1])
        return change.ravel()

    order = np.lexsort(solution.x.round(9))
    exact = solve_ivp(slope, (0, 4), solution.u[0, order], "DOP853", times, rtol=1e-12, atol=1e-14)
    errors = np.linalg.norm(solution.u[:, order] - exact.y.T, axis=1)[1:] / 20
    assert solution.error_bound is None and "polynomial" in solution.stats.phi
    np.testing.assert_array_less(0.95 * errors, solution.error_estimate[1:])
    np.testing.assert_array_less(solution.error_estimate[1:], 1.02 * errors)
