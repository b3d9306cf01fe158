"""Steps that keep their matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds
from eadams_fem.implicit.polynomials import step_for
from tests.references import harmonic, rms, square


@given(st.lists(st.floats(0.2, 5), min_size=1, max_size=5), st.floats(0.1, 10), st.floats(0.2, 5))
def test_the_step_for_a_rate(gaps, k, guess):
    times = np.cumsum(gaps).tolist()
    # The slope at its own node of the polynomial that is 1 there and 0 at the others.
    basis = np.polynomial.Polynomial.fromroots(np.array(times) - times[-1] - k)
    assert step_for(basis.deriv()(0) / basis(0), times, guess * k) == pytest.approx(k, rel=1e-10)


def waves(backend, rtol):
    """A load that turns at a steady pace."""
    mass, stiffness, x = square(16)
    loads = [mass @ (np.prod(np.sin(np.pi * x), axis=0) * ([1, 1j] @ np.cos(np.pi * x)))]
    problem = ea.MatrixProblem(
        mass=mass,
        stiffness=1000 * stiffness,
        initial=0 * x[0],
        load=lambda t: (np.exp(1j * 60 * t) * loads[0]).real,
    )
    times, steps = np.linspace(0.1, 2, 9), ea.Adaptive(rtol)
    solution = ea.solve(
        problem, (0, 2), method=ea.BDF(), steps=steps, save_at=times, backend=backend
    )
    error = rms(mass, solution.u - harmonic(mass, 1000 * stiffness, 0 * x[0], loads, [60], times))
    assert 0.9 * error.max() <= solution.error_estimate.max() < solution.tolerance
    return solution.stats


def test_most_steps_of_a_small_system_need_no_new_factors(backend):
    stats = waves(backend, 1e-5)
    assert stats.factorizations < stats.steps / 3


@pytest.mark.petsc
def test_a_large_system_turns_to_factors_once_its_matrix_has_lasted():
    with moved_thresholds(exact_newton=0, direct_petsc=0):
        solvers = waves("petsc", 1e-5).linear_solver.split(", ")
    assert solvers[0] in ("cg+hypre", "cg+gamg") and solvers[-1] == "cholesky"
