"""The shortcuts of the Krylov space, against dense eigenvectors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import polynomial

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds
from eadams_fem.phi.forcing import divided_differences, lagrange
from eadams_fem.phi.shifted import ShiftedSolver
from tests.references import harmonic, line, rms, square


@given(st.lists(st.integers(-12, 4), min_size=1, max_size=7, unique=True))
def test_the_weights_of_polynomials(quarters):
    nodes = np.array(quarters) / 4
    assert polynomial.polyval(nodes, lagrange(nodes).T) == pytest.approx(
        np.eye(len(nodes)), abs=1e-8
    )
    values = np.cos(nodes)
    for degree, weights in enumerate(divided_differences(nodes).T):
        fitted = np.linalg.solve(np.vander(nodes[: degree + 1]), values[: degree + 1])
        assert weights @ values == pytest.approx(fitted[0], abs=1e-8)


@pytest.mark.parametrize("shift", [0, -3])
def test_a_small_system_grows_into_its_whole_space(backend, shift):
    mass, stiffness, x = line(42)
    stiffness = 0.01 * stiffness + shift * mass
    rng = np.random.default_rng(0)
    loads, frequencies = [mass @ rng.normal(size=40) for _ in range(3)], np.array([9, 40, 110])
    problem = ea.MatrixProblem(
        mass=mass,
        stiffness=stiffness,
        initial=1.0 * (x < 0.4),
        load=lambda t: np.cos(frequencies * t) @ loads,
    )
    times = np.linspace(0, 1, 12)
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(1e-7), save_at=times, backend=backend)
    exact = harmonic(mass, stiffness, 1.0 * (x < 0.4), loads, frequencies, times)
    errors = rms(mass, solution.u - exact)
    assert np.all(errors <= solution.error_bound + 1e-14)
    assert 0.9 <= solution.error_estimate.max() / errors.max() <= 1.5
    # One for each unknown and each load, and a few to follow the errors.
    assert solution.stats.steps > 100 and 43 <= solution.stats.linear_solves < 60


@pytest.fixture
def precisions(monkeypatch):
    """Those that are asked of the solves, all of which iterate."""
    asked, solve = [], ShiftedSolver.solve

    def noting(self, rhs, precision, size=0.0):
        asked.append(precision)
        return solve(self, rhs, precision, size)

    monkeypatch.setattr(ShiftedSolver, "solve", noting)
    sizes = dict.fromkeys(["dense_on_stall", "direct_scipy", "direct_petsc", "direct_flat"], 0)
    with moved_thresholds(**sizes):
        yield asked


def quench(backend, times, rtol):
    mass, stiffness, x = square(26)
    start, load = 1.0 * (x[0] < 0.4), mass @ (30 * x[1])
    problem = ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=start, load=load)
    solution = ea.solve(problem, (0, 0.1), steps=ea.Adaptive(rtol), save_at=times, backend=backend)
    errors = rms(mass, solution.u - harmonic(mass, stiffness, start, [load], [0], times))
    assert np.all(errors <= solution.error_bound) and errors.max() <= solution.tolerance
    assert errors.max() <= 1.1 * solution.error_estimate.max()
    return solution


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9])
def test_later_vectors_of_a_constant_load_get_looser_solves(backend, precisions, rtol):
    stats = quench(backend, np.linspace(0.01, 0.1, 10), rtol).stats
    assert max(precisions) > 100 * precisions[0]
    assert (stats.passes, stats.factorizations) == (1, 1)


@pytest.mark.parametrize("first", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("rtol", [1e-4, 1e-9])
def test_they_do_not_spoil_a_time_at_which_they_weigh_much(backend, precisions, first, rtol):
    assert quench(backend, np.geomspace(first, 0.1, 9), rtol).stats.passes == 1
