"""The maximum norm, tolerances by species, large offsets, and figures that would mislead."""

import os
import re
import signal

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from tests.references import harmonic, line, zoo

TIMES = np.linspace(0, 1, 11)


def hot_spot():
    """One node in 400 is heated, on a background of 1."""
    mass, stiffness, x = line(401, fixed=False)
    stiffness, load = 1e-6 * stiffness, mass @ (20.0 * (np.arange(len(x)) == 130))
    problem = ea.MatrixProblem(
        mass=mass, stiffness=stiffness, initial=1.0, load=lambda t: np.cos(25 * t) * load
    )
    return problem, harmonic(mass, stiffness + 1e-12 * mass, 1 + 0 * x, [load], [25.0], TIMES)


def check_hot_spot(solution, exact):
    errors = np.abs(solution.gather() - exact).max(axis=1)
    assert solution.tolerance == pytest.approx(1e-4 * exact.max(), rel=0.1)
    assert 0.05 * solution.tolerance < errors.max() <= solution.tolerance
    assert 0.8 < solution.error_estimate.max() / errors.max() < 2
    assert np.all(errors <= solution.error_bound + 1e-10) and solution.stats.passes == 1


def test_a_hot_spot_in_the_maximum_norm(backend):
    problem, exact = hot_spot()
    options = {"save_at": TIMES, "backend": backend}
    check_hot_spot(ea.solve(problem, (0, 1), steps=ea.Adaptive(norm="max"), **options), exact)
    plain = ea.solve(problem, (0, 1), **options)
    assert np.abs(plain.u - exact).max() > 2 * plain.tolerance


def test_a_hot_spot_in_a_large_system(large_backend):
    problem, exact = hot_spot()
    steps = ea.Adaptive(norm="max")
    solution = ea.solve(problem, (0, 1), steps=steps, save_at=TIMES, backend=large_backend)
    check_hot_spot(solution, exact)


def test_the_maximum_norm_with_a_source_that_depends_on_u():
    case = zoo()["allen-cahn"]
    for step in ea.iterate(case.problem(), (0, 8), steps=ea.Adaptive(1e-4, norm="max")):
        error = np.abs(step.u - case.reference([step.t])[0]).max()
        assert error <= 1e-4 and error <= step.error_bound + 1e-10


def trace(linear=True, size=1e-6):
    """A steady bulk, and a trace that starts from nothing: c = size · cos(πx) · sin(20t)."""
    rate = 0.01 * (40 * np.sin(np.pi / 40)) ** 2

    def feed(t, x):
        return size * np.cos(np.pi * x[0]) * (20 * np.cos(20 * t) + rate * np.sin(20 * t))

    def source(t, x, u):
        return feed(t, x) + size * np.cos(np.pi * x[0]) * np.sin(20 * t) - u[0] * u[1]

    species = {
        "bulk": ea.Species(initial=1.0),
        "trace": ea.Species(diffusion=0.01, source=feed if linear else source),
    }
    return ea.Problem(ea.BoxMesh((20,)), lumped=True, species=species)


def trace_error(solution):
    exact = 1e-6 * np.outer(np.sin(20 * solution.t), np.cos(np.pi * solution.x[0]))
    return np.abs(solution.u[:, 1] - exact).max(initial=0.0)


@pytest.mark.parametrize(
    ("linear", "steps", "most"),
    [
        (True, ea.Adaptive(1e-3, {"bulk": 0}), 1e-9),
        (False, ea.Adaptive(1e-3, {"bulk": 1e-3, "trace": 1e-10}, norm="max"), 1.1e-9),
    ],
)
def test_a_trace_species_has_its_own_tolerance(large_backend, linear, steps, most):
    solution = ea.solve(trace(linear), (0, 1), steps=steps, save_at=TIMES, backend=large_backend)
    assert 0.02 * most < trace_error(solution) <= most
    assert solution.stats.passes == 1 and not solution.warnings


def test_iterate_keeps_a_trace_within_its_tolerance():
    for step in ea.iterate(trace(), (0, 1), steps=ea.Adaptive(0, {"bulk": 1, "trace": 1e-10})):
        assert abs(step.u[1, 0] - 1e-6 * np.sin(20 * step.t)) <= 2**0.5 * 1e-10


def test_a_product_of_a_product_and_an_idle_species():
    """Neither has a size or a source at the start, nor an atol."""
    species = {
        "a": ea.Species(initial=1.0),
        "b": ea.Species(source=lambda t, x, u: 1e-3 * u[0]),
        "c": ea.Species(source=lambda t, x, u: u[1] ** 2 * np.cos(t)),
        "idle": ea.Species(),
    }
    problem = ea.Problem(ea.BoxMesh((4,)), species=species)
    solution = ea.solve(problem, (0, 1), steps=ea.Adaptive(1e-3, {"a": 0, "idle": 1e-9}))
    assert solution.u[-1, 2] == pytest.approx(1e-6 * (2 * np.cos(1) - np.sin(1)), rel=1e-3)


def test_a_run_by_species_resumes(tmp_path):
    class Signal(ea.Monitor):
        def step(self, step):
            if step.t > 0.5:
                os.kill(os.getpid(), signal.SIGUSR1)

    options = {"steps": ea.Adaptive(1e-3, {"trace": 0}, norm="max"), "save_at": TIMES}
    with pytest.raises(ea.SolveError, match="Stopped"):
        ea.solve(
            trace(False),
            (0, 1),
            checkpoints=ea.Checkpoints(tmp_path),
            monitors=[Signal()],
            **options,
        )
    again = ea.Checkpoints(tmp_path, resume=True)
    solution = ea.solve(trace(False), (0, 1), checkpoints=again, **options)
    assert trace_error(solution) <= 1e-9 and solution.stats.passes == 1


def film(air, thickness=1e-7):
    """Copper on a millimetre of glass cools by 100 K, with a time constant of 200 s."""
    x = np.append(np.linspace(0, 1e-3, 21), 1e-3 + np.linspace(0, thickness, 11)[1:])
    regions = {"glass": lambda x: x[0] < 1e-3, "copper": lambda x: x[0] > 1e-3}
    return ea.Problem(
        skfem.MeshLine(x).with_subdomains(regions),
        capacity={"glass": 2e6, "copper": 3.4e6},
        diffusion={"glass": 1, "copper": 400},
        initial=air + 100,
        robin={"right": (10, air)},
    )


def check_film(backend, thickness):
    options = {"save_at": [200, 7200], "backend": backend}
    celsius, kelvin = (
        ea.solve(film(air, thickness), (0, 7200), steps=ea.Adaptive(1e-5), **options)
        for air in (0, 300)
    )
    assert np.abs(kelvin.u - 300 - celsius.u).max() <= kelvin.tolerance
    assert np.abs(kelvin.u[-1] - 300).max() <= kelvin.tolerance and kelvin.stats.passes == 1


@pytest.mark.parametrize("thickness", [1e-7, 3e-8])
def test_a_thin_film_in_kelvin(backend, thickness):
    check_film(backend, thickness)


def test_a_thin_film_in_a_large_system(large_backend):
    check_film(large_backend, 1e-7)


@pytest.mark.petsc
def test_on_three_ranks(mpi):
    mpi(
        3,
        """
        from tests.exponential import test_growth, test_sources
        from tests.exponential.test_measures import *
        from eadams_fem.core.thresholds import moved_thresholds

        problem, exact = hot_spot()
        steps = ea.Adaptive(norm="max")
        check_hot_spot(ea.solve(problem, (0, 1), steps=steps, save_at=TIMES), exact)
        solution = ea.solve(trace(False), (0, 1), steps=ea.Adaptive(1e-2, {"bulk": 0}))
        assert trace_error(solution) <= 1e-8
        solution = ea.solve(film(300), (0, 7200), steps=ea.Adaptive(1e-5))
        assert np.abs(solution.gather()[-1] - 300).max() < 4e-3
        test_growth.check("rotating", 0, "petsc")
        with moved_thresholds(dense_on_stall=0):
            test_growth.check("patches", 1, "petsc")
            assert ea.solve(test_growth.two_species(100, 1), (0, 20)).error_bound[-1] < 1e-3
        problem, product = test_sources.cooling(50)
        solution = ea.solve(problem, (0, 300), steps=ea.Adaptive(1e-2))
        assert abs(solution.gather()[-1, 1, 0] - product) < 10
        """,
    )


def daily_swing(**options):
    """u = 293 + 0.025 sin(2πt), for ten days."""
    problem = ea.Problem(
        ea.BoxMesh((2,)), initial=293.0, source=lambda t, x: 0.05 * np.pi * np.cos(2 * np.pi * t)
    )
    solution = ea.solve(problem, (0, 10), save_at=np.linspace(0, 10, 41), **options)
    return solution, np.abs(solution.u[:, 0] - 293 - 0.025 * np.sin(2 * np.pi * solution.t)).max()


def test_a_small_swing_on_an_offset_warns_and_the_advice_cures_it():
    with pytest.warns(UserWarning, match="not small beside the range of u"):
        (text,) = daily_swing()[0].warnings
    atol = float(re.search(r"rtol = 0 and atol = (\S+)\.$", text)[1])
    solution, error = daily_swing(steps=ea.Adaptive(0, atol))
    assert error < 0.01 * 0.05 and not solution.warnings


def test_a_neglected_trace_warns_and_the_advice_cures_it():
    with pytest.warns(UserWarning, match="time error of 'trace'"):
        (text,) = ea.solve(trace(), (0, 1), save_at=TIMES).warnings
    atol = float(re.search(r"such as (\S+) for", text)[1])
    solution = ea.solve(trace(), (0, 1), steps=ea.Adaptive(atol={"trace": atol}), save_at=TIMES)
    assert trace_error(solution) < 2e-8 and not solution.warnings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "terms",
    [
        {"initial": 293.0},
        {"initial": 293.0, "robin": {"left": (5, 293.0)}},
        {"initial": 293.0, "dirichlet": {"left": 373.0}},
        {"initial": 1.0, "source": lambda t, x, u: u - u**3},
        {"source": lambda t, x: np.sin(9 * t + x[0])},
        {"species": {"a": ea.Species(initial=2.0), "b": ea.Species(coupling={"a": -0.1})}},
        {"species": {"a": ea.Species(initial=lambda x: x[0]), "idle": ea.Species()}},
        {
            "species": {
                "a": ea.Species(source=lambda t, x: np.cos(9 * t * x[0])),
                "b": ea.Species(initial=1),
            }
        },
    ],
)
def test_ordinary_runs_do_not_warn(terms):
    assert not ea.solve(ea.Problem(ea.BoxMesh((30,)), **terms), (0, 1)).warnings
