"""Steady states against published figures, closed forms and dense solves."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import eadams_fem as ea
from eadams_fem.core.thresholds import moved_thresholds

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIGMA = 5.67e-8
ENDS = {"left": 0.0, "right": 0.0}


def bar(cells, length=1.0):
    return ea.BoxMesh((cells,), upper=(length,))


def distance(solution, exact):
    return np.sqrt(np.mean((solution.u[0] - exact(solution.x[0])) ** 2))


@pytest.mark.parametrize("initial", [0.0, 300.0, 1e5])
def test_nafems_t2(initial, backend):
    radiation = {"right": ea.Radiation(0.98, 300.0, sigma=SIGMA)}
    problem = ea.Problem(
        bar(8, 0.1), diffusion=55.6, dirichlet={"left": 1e3}, radiation=radiation, initial=initial
    )
    solution = ea.steady(problem, backend=backend)
    assert solution.probe([[0.1]]).item() == pytest.approx(927.008, abs=5e-4)
    assert solution.stats.steps == 0


def test_nafems_t4_takes_one_solve(backend, tmp_path):
    problem = ea.Problem(
        ea.BoxMesh((54, 90), upper=(0.6, 1.0)),
        degree=2,
        diffusion=52.0,
        dirichlet={"bottom": 100.0},
        robin={"right": (750.0, 0.0), "top": (750.0, 0.0)},
    )
    results = ea.Results(tmp_path, probes={"e": (0.6, 0.2)}, plots=False)
    solution = ea.steady(problem, backend=backend, monitors=[results])
    stats, summary = solution.stats, json.loads((tmp_path / "summary.json").read_text())
    assert (stats.engine, stats.linear_solves, stats.factorizations) == ("steady", 1, 1)
    assert summary["status"] == "finished"
    assert summary["probes"]["e"] == pytest.approx(18.254, abs=1e-3)


@pytest.mark.parametrize("degree", [1, 2])
def test_orders_with_data_read_at_a_time(degree):
    def exact(t, x):
        return np.sin(t * x[0]) + x[1]

    def source(t, x, u):
        slope = t * np.cos(t * x[0])
        return (2 + exact(t, x)) * t**2 * np.sin(t * x[0]) - slope**2 - 1

    points, errors = np.random.default_rng(0).random((2, 300)), []
    for cells in (6, 12):
        problem = ea.Problem(
            ea.BoxMesh((cells, cells)),
            degree=degree,
            diffusion=lambda t, x, u: 2 + u,
            source=source,
            dirichlet=dict.fromkeys(("left", "right", "top", "bottom"), exact),
        )
        solution = ea.steady(problem, t=2.0)
        errors.append(np.linalg.norm(solution.probe(points)[0] - exact(2.0, points)))
    assert solution.t.tolist() == [2.0]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.25)


@given(
    size=st.integers(1, 25), seed=st.integers(0, 999), skew=st.booleans(), unit=st.integers(-20, 12)
)
def test_matrices_against_a_dense_solve(size, seed, skew, unit):
    random = np.random.default_rng(seed)
    root, twist = random.normal(size=(2, size, size))
    stiffness = root @ root.T + 0.01 * np.eye(size) + skew * (twist - twist.T)
    load, masses = random.normal(size=size) * 10.0**unit, random.uniform(0.5, 2, size)
    problem = ea.MatrixProblem(mass=np.diag(masses), stiffness=stiffness, load=load, initial=0.0)
    solution, exact = ea.steady(problem), np.linalg.solve(stiffness, load)
    assert np.abs(solution.u[0] - exact).max() <= 1e-9 * np.abs(exact).max()
    assert solution.stats.linear_solves == 1


@pytest.mark.parametrize("initial", [0.0, 1.0])
def test_radiation_alone_from_absolute_zero(initial):
    problem = ea.Problem(
        bar(20, 0.1),
        diffusion=50.0,
        capacity=3e6,
        source=1e5,
        radiation={"right": ea.Radiation(0.5, 3.0, sigma=SIGMA)},
        initial=initial,
    )
    surface = (1e4 / (0.5 * SIGMA) + 3.0**4) ** 0.25
    solution = ea.steady(problem)
    assert distance(solution, lambda x: surface + 1e3 * (0.01 - x**2)) < 1e-7
    assert solution.stats.factorizations < 40


@pytest.mark.parametrize("values", [(1, 100, 100, 100), (100, 1, 1, 1), (1, 100, 100, 1)])
@pytest.mark.parametrize("initial", [0.0, 5.0])
def test_conductivity_that_jumps(values, initial):
    knots = [0.4, 0.401, 0.6, 0.601]
    problem = ea.Problem(
        bar(200),
        diffusion=ea.Curve(knots, values),
        dirichlet={"left": 0, "right": 1},
        initial=initial,
    )
    solution, u = ea.steady(problem), np.linspace(0, 1, 100_001)
    k = np.interp(u, knots, values)
    potential = np.append(0, np.cumsum(k[1:] + k[:-1]))
    assert distance(solution, lambda x: np.interp(x, potential / potential[-1], u)) < 1e-6
    assert solution.stats.factorizations < 20


def test_a_thin_film_in_kelvin_owns_up_to_rounding():
    def film(cells):
        return ea.Problem(
            bar(cells, 1e-6), diffusion=400.0, source=1e7, robin={"right": (10.0, 300.0)}
        )

    solution = ea.steady(film(10))
    error = distance(solution, lambda x: 301 + 1e7 * (1e-12 - x**2) / 800)
    assert error <= 2 * solution.error_estimate[0] < 1e-4
    with pytest.raises(ea.SolveError, match="misses its tolerance") as caught:
        ea.steady(film(100), rtol=1e-8)
    assert (
        distance(caught.value.solution, lambda x: 301) <= 2 * caught.value.solution.error_estimate
    )

    with pytest.raises(ea.SolveError, match="cooling is so weak"):
        ea.steady(film(3000))


@pytest.mark.parametrize("unit", [1e-20, 1e12])
@pytest.mark.parametrize("pace", [1e-20, 1e12])
def test_units(unit, pace):
    problem = ea.Problem(
        bar(10), diffusion=pace, source=lambda t, x, u: pace * unit * (8 - (u / unit) ** 3)
    )
    assert distance(ea.steady(problem), lambda x: 2 * unit) < 1e-9 * unit


def test_species_of_very_different_sizes(backend):
    species = {
        "a": ea.Species(source=lambda t, x, u: 1e12 * (4 - (u[0] / 1e12) ** 2), initial=1e12),
        "b": ea.Species(source=lambda t, x, u: 1e-32 * u[0] - 8e20 * u[1] ** 2),
    }
    solution = ea.steady(ea.Problem(bar(10), species=species), backend=backend)
    assert solution.u[0] / [[2e12], [0.5e-20]] == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(
    "initial, bracket", [(0.0, (299, 330)), (300.0, (299, 330)), (700.0, (900, 1e5))]
)
def test_arrhenius_branches(initial, bracket):
    def source(t, x, u):
        return 2e5 * np.exp(-4000 / np.maximum(u, 1e-9)) - (u - 300)

    problem = ea.Problem(bar(5), source=source, initial=initial)
    expected = brentq(lambda u: source(0, 0, u), bracket[0], 1e6 if initial > 500 else bracket[1])
    assert ea.steady(problem).u == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("speed", [0.0, 10.0, 3000.0])
def test_iterative_solvers(speed, backend):
    problem = ea.Problem(
        ea.BoxMesh((40, 40)), advection=(speed, 0.0), source=1.0, dirichlet=ENDS, stabilize=False
    )
    with pytest.warns(UserWarning, match="Péclet") if speed > 100 else nullcontext():
        exact = ea.steady(problem, backend=backend)
        with moved_thresholds(direct_scipy=0, direct_petsc=0, direct_flat=0):
            solution = ea.steady(problem, backend=backend)
    error = np.sqrt(np.mean((solution.u - exact.u) ** 2))
    assert "+" in solution.stats.linear_solver
    assert error <= 3 * (solution.error_estimate + exact.error_estimate) < 1e-9
    assert speed or solution.stats.linear_solves == 1


def test_conductivity_that_vanishes_at_the_start():
    problem = ea.Problem(
        bar(12), diffusion=ea.Curve([0, 1], [0, 1]), dirichlet={"left": 0, "right": 1}
    )
    assert distance(ea.steady(problem), np.sqrt) < 1e-9


def test_fast_traps_beside_slow_diffusion():
    release = 1e13 * np.exp(-10)

    def trapping(t, x, u):
        return 1e11 * u[0] * (1000 - u[1]) - release * u[1]

    species = {
        "c": ea.Species(
            source=lambda t, x, u: -trapping(t, x, u), dirichlet={"left": 1, "right": 0}
        ),
        "w": ea.Species(diffusion=0, source=trapping),
    }
    solution = ea.steady(ea.Problem(bar(10), lumped=True, species=species))
    c = 1 - solution.x[0]
    assert solution.u[0] == pytest.approx(np.array([c, 1e14 * c / (1e11 * c + release)]), abs=1e-6)


def test_coefficients_that_leave_the_inflow_linear_take_one_solve():
    problem = ea.Problem(
        bar(10),
        capacity=ea.Curve([0, 1], [1, 2]),
        diffusion=lambda t, x: 1 + t,
        source=8.0,
        dirichlet=ENDS,
    )
    solution = ea.steady(problem, t=3.0)
    assert distance(solution, lambda x: x * (1 - x)) < 1e-12
    assert (solution.stats.linear_solves, solution.stats.factorizations) == (1, 1)


def test_a_thermostat_is_refused():
    heater = ea.Switch("mean", on_below=19, off_above=21)
    problem = ea.Problem(bar(4), source=lambda t, x: heater(t), switches={"heater": heater})
    with pytest.raises(ea.InputError, match=r"'heater'.* no single steady state"):
        ea.steady(problem)


def test_a_boundary_that_changes_its_kind():
    problem = ea.Problem(
        bar(4),
        dirichlet={"left": 0.0, "right": ea.During((0, 1), 2.0)},
        neumann={"right": ea.During((1, 9), 5.0)},
    )
    held, released = (ea.steady(problem, t=t).probe([[1.0]]).item() for t in (0.5, 2.0))
    assert (held, released) == pytest.approx((2.0, 5.0))


def test_a_rough_source_is_warned_of():
    problem = ea.Problem(
        bar(5), source=lambda t, x: np.exp(-(((x[0] - 0.4) / 0.02) ** 2)), dirichlet=ENDS
    )
    with pytest.warns(UserWarning, match="does not resolve"):
        assert ea.steady(problem).warnings


@pytest.mark.parametrize(
    "wrong", [{"t": np.nan}, {"rtol": -1}, {"atol": {"c": 1}}, {"monitors": 3}]
)
def test_bad_arguments(wrong):
    with pytest.raises(ea.InputError, match=next(iter(wrong))):
        ea.steady(ea.Problem(bar(4), dirichlet=ENDS), **wrong)


@pytest.mark.petsc
def test_ranks(mpi):
    mpi(
        3,
        """
        import numpy as np, pytest, eadams_fem as ea
        from eadams_fem.core.thresholds import moved_thresholds

        for sizes, cells in ({}, (2,)), ({"direct_petsc": 0}, (12, 12)):
            mesh = ea.BoxMesh(cells)
            with moved_thresholds(**sizes):
                curved = ea.Problem(
                    mesh, diffusion=ea.Curve([0, 1], [1, 3]), dirichlet={"left": 0, "right": 1}
                )
                found = ea.steady(curved)
                assert np.allclose(found.u + found.u**2, 2 * found.x[0], atol=1e-8)
                pair = {
                    "a": ea.Species(reaction=3, coupling={"b": -1}, initial=lambda x: 8 * x[0]),
                    "b": ea.Species(reaction=1, coupling={"a": -3}),
                }
                found = ea.steady(ea.Problem(mesh, species=pair))
                assert np.allclose(found.u[0], [[1], [3]], atol=1e-8)
                with pytest.raises(ea.SolveError, match="net heating is 7 "):
                    ea.steady(ea.Problem(mesh, source=7.0))
                with pytest.raises(ea.SolveError, match="no stable"):
                    ea.steady(ea.Problem(mesh, reaction=-5.0, dirichlet={"left": 1.0}))
        heated = ea.Problem(ea.BoxMesh((3, 3)), source=2.0, dirichlet={"left": 0.0})
        found = ea.study(heated, refine="adaptive", levels=3, flows=["left"], means=[None])
        assert np.allclose(found.quantities["flow through left"], -2)
        assert abs(found.quantities["mean"][-1] - 2 / 3) < 0.02
        """,
        timeout=60,
    )
