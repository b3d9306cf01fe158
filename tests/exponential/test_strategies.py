"""Each strategy, forced on a small problem, keeps the tolerance and the bound."""

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds
from eadams_fem.phi import plan
from tests.references import Case, harmonic, line, rms, zoo

ZOO = zoo()


def check(case, solution):
    errors = case.errors(solution)
    assert errors.max() <= solution.tolerance
    if solution.error_bound is not None:
        assert np.all(errors <= solution.error_bound + 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", ZOO)
def test_the_paths_of_large_systems_meet_the_tolerance(large_backend, name):
    for rtol in (1e-2, 1e-5):
        check(ZOO[name], ZOO[name].solve(steps=ea.Adaptive(rtol), backend=large_backend))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_for_rough_data_on_them(large_backend, seed):
    rng = np.random.default_rng(seed)
    mass, stiffness, x = line(np.linspace(0, 1, rng.integers(20, 120)) ** rng.uniform(1, 2))
    stiffness = 10 ** rng.uniform(-4, 0) * stiffness + rng.choice([0, 0, -3, 20]) * mass
    loads = [mass @ (rng.normal(size=len(x)) + 1j * rng.normal(size=len(x))) for _ in range(4)]
    frequencies, initial = 10 ** rng.uniform(0, 1.7, 4), rng.normal(size=len(x))
    problem = ea.MatrixProblem(
        mass=mass,
        stiffness=stiffness,
        initial=initial,
        load=lambda t: (np.exp(1j * frequencies * t) @ loads).real,
    )
    times, steps = np.sort(np.append(rng.random(6), 1.0)), ea.Adaptive(10 ** rng.uniform(-6, -2))
    solution = ea.solve(problem, (0, 1), steps=steps, save_at=times, backend=large_backend)
    errors = rms(mass, solution.u - harmonic(mass, stiffness, initial, loads, frequencies, times))
    assert np.all(errors <= solution.error_bound + 1e-11) and errors.max() <= solution.tolerance


def test_the_budget_of_a_large_system_saves_solves(monkeypatch):
    # The smaller basis of a large system costs solves, and would hide what the budget saves.
    monkeypatch.setattr(plan, "_CRAMPED", plan.ROOMY)
    mass, stiffness, x = line(300)
    case = Case(mass, 0.01 * stiffness, 0 * x, lambda t, u: np.exp(-(((x - t) / 0.02) ** 2)))
    small = case.solve(backend="scipy")
    with moved_thresholds(large=0):
        large = case.solve(backend="scipy")
    assert large.stats.linear_solves < 0.75 * small.stats.linear_solves
    assert rms(mass, large.u - small.u).max() < 2 * small.tolerance


@pytest.mark.parametrize(
    ("backend", "diffusion", "sizes", "solver"),
    [
        ("scipy", 1.0, {}, "superlu"),
        ("scipy", 1e-4, {"direct_scipy": 0}, "cg+jacobi"),
        *(
            pytest.param("petsc", diffusion, sizes, solver, marks=pytest.mark.petsc)
            for diffusion, sizes, solver in [
                (1.0, {}, "cholesky"),
                (1.0, {"direct_petsc": 0}, "chol"),
                (1e-4, {"direct_petsc": 0}, "cg+jacobi"),
                (1.0, {"direct_petsc": 0, "direct_flat": 0}, "cg+bjacobi"),
                (1e2, {"direct_petsc": 0, "direct_flat": 0}, ("cg+hypre", "cg+gamg")),
            ]
        ),
    ],
)
def test_each_linear_solver_can_be_forced(backend, diffusion, sizes, solver):
    mass, stiffness, x = line(41)
    case = Case(mass, diffusion * stiffness, 1.0 * (x < 0.4), lambda t, u: np.cos(9 * t + 5 * x))
    with moved_thresholds(**sizes):
        solution = case.solve(backend=backend)
    assert solution.stats.linear_solver.startswith(solver)
    check(case, solution)


@pytest.mark.slow
@pytest.mark.parametrize("phi", ["shift-invert", "polynomial", "pade"])
@pytest.mark.parametrize("name", ["moving", "advected", "allen-cahn"])
def test_each_phi_method_can_be_forced(name, phi):
    solution = ZOO[name].solve(steps=ea.Adaptive(1e-3), phi=phi, backend="scipy")
    assert solution.stats.phi.startswith(phi)
    check(ZOO[name], solution)
