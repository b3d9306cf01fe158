"""Pulses and jumps that nobody has named. Most bodies are insulated, so they keep all heat."""

import os
import signal

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.stepping import run
from eadams_fem.stepping.settings import Settings
from eadams_fem.stepping.survey import Survey, survey
from eadams_fem.stepping.timeline import Timeline
from eadams_fem.studies.paper_examples import EXAMPLE_1, EXAMPLE_2
from eadams_fem.system.system import discretize

pytestmark = pytest.mark.filterwarnings("error")

ROOT_PI = np.sqrt(np.pi)


def square(t, at=0.4371, width=1e-3):
    return 1.0 * (at < t < at + width) / width


def bell(t, at=0.4371, width=2e-4):
    return np.exp(-(((t - at) / width) ** 2)) / width / ROOT_PI


def triangle(t, at=0.4371, width=5e-4):
    return max(0.0, 1 - abs(t - at) / width) / width


def scalar(load, rate=0.0, initial=0.0):
    return ea.MatrixProblem(mass=[[1.0]], stiffness=[[rate]], initial=initial, load=load)


def surveyed(problem, breakpoints=(), span=(0.0, 1.0)):
    checked = Settings.checked(span, None, breakpoints, True, None)
    return survey(discretize(problem), checked, Timeline(span, breakpoints))


def assert_ends_at(solution, expected):
    assert np.abs(solution.u[-1] - expected).max() <= solution.tolerance


@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_pulse_width_modulation(rtol):
    times = np.linspace(0, 1, 11)
    problem = ea.Problem(
        ea.BoxMesh((2,)), reaction=1.0, source=lambda t, x: 1.0 * (t * 10 % 1 < 0.1)
    )
    solution = ea.solve(problem, (0, 1), save_at=times, steps=ea.Adaptive(rtol))
    assert solution.u[-1, 1] == pytest.approx(0.060406, abs=1e-6)


def test_a_pulse_that_only_the_saved_times_lie_across():
    times = np.r_[0.3 + np.linspace(-4e-7, 4e-7, 41), 1]
    solution = ea.solve(
        scalar(lambda t: 40 * bell(t, 0.3, 1e-7), initial=300.0), (0, 1), save_at=times
    )
    assert_ends_at(solution, 340)


@pytest.mark.parametrize("initial", [0, 20])
def test_a_late_first_load(backend, initial):
    problem = ea.Problem(
        ea.BoxMesh((8,)),
        initial=initial,
        source=lambda t, x: 1e3 * np.exp(-(((t - 437) / 0.5) ** 2)),
    )
    assert_ends_at(ea.solve(problem, (0, 1000), backend=backend), initial + 500 * ROOT_PI)


def test_a_square_wave_in_a_source_that_depends_on_u():
    times = np.linspace(0, 1, 11)
    problem = ea.Problem(
        ea.BoxMesh((2,)), initial=1.0, source=lambda t, x, u: 2.0 * (4 * t % 1 < 0.5) - u
    )
    solution = ea.solve(problem, (0, 1), save_at=times)
    ramps = [2 * (-1) ** j * -np.expm1(-np.maximum(times - j / 8, 0)) for j in range(8)]
    assert np.abs(solution.u[:, 1] - np.exp(-times) - sum(ramps)).max() <= solution.tolerance


@settings(max_examples=4)
@example(70, triangle, False)
@given(st.integers(0, 10**6), st.sampled_from([square, bell, triangle]), st.booleans())
def test_pulses_on_top_of_a_wave(seed, shape, linear):
    rng = np.random.default_rng(seed)
    pulses = rng.uniform([0.05, 4e-4, 0.003], [0.95, 4e-3, 0.3], (rng.integers(1, 4), 3))
    frequency = rng.uniform(1, 40)

    def load(t, u):
        return np.cos(frequency * t) + sum(heat * shape(t, at, width) for at, width, heat in pulses)

    solution = ea.solve(scalar((lambda t: load(t, None)) if linear else load, initial=1.0), (0, 1))
    assert_ends_at(solution, 1 + np.sin(frequency) / frequency + pulses[:, 2].sum())


@pytest.mark.parametrize("kind", ["neumann", "robin", "dirichlet"])
@pytest.mark.parametrize("shape", [square, bell])
def test_pulses_in_boundary_data(kind, shape):
    def pulse(t, x):
        return shape(t) * (1 + x[1])

    data = {kind: {"left": (2.0, pulse) if kind == "robin" else pulse}}
    problem = ea.Problem(ea.BoxMesh((3, 2)), diffusion=0.2, initial=1.0, **data)
    found = ea.solve(problem, (0, 1))
    named = 0.4371 + np.array([-1e-3, -4e-4, 0, 4e-4, 1e-3])
    told = ea.solve(problem, (0, 1), breakpoints=named, steps=ea.Adaptive(1e-6))
    assert told.u[-1].mean() > 0.1
    assert np.sqrt(np.mean((found.u[-1] - told.u[-1]) ** 2)) <= found.tolerance


def test_a_pulse_whose_factor_vanishes_at_the_initial_state():
    problem = ea.Problem(ea.BoxMesh((2,)), source=lambda t, x, u: 1 + square(t) * -u)
    exact = 0.4371 / np.e + 1e-3 * (1 - 1 / np.e) + 1 - 0.4381
    assert_ends_at(ea.solve(problem, (0, 1)), exact)


@pytest.mark.parametrize(
    ("cells", "radius", "width"),
    [((70, 70), 0.05, 1e-3), ((70, 70), 0.005, 5e-3), ((4,), 0.02, 1e-3)],
)
def test_a_pulse_that_is_local_in_space(cells, radius, width):
    def source(t, x):
        spot = ((x - 0.3) ** 2).sum(axis=0) < radius**2
        return np.sin(3 * t + x[0]) + spot * square(t, width=width)

    found = surveyed(ea.Problem(ea.BoxMesh(cells), source=source))
    assert found.jumps == pytest.approx([0.4371, 0.4371 + width], abs=1e-15)
    typical = found.timeline(Timeline((0, 1), []), adaptive=False).typical_times()
    assert any(square(t, width=width) for t in typical)


def test_a_function_that_needs_the_points_of_the_run():
    shape = np.linspace(0, 2, 9)
    problem = ea.Problem(ea.BoxMesh((8,)), source=lambda t, x: shape * square(t))
    assert len(surveyed(problem).jumps) == 2


def test_many_pulses_that_are_shorter_than_the_first_looks():
    found = surveyed(scalar(lambda t: 1.0 * ((40 * t + 0.3) % 1 < 0.003)))
    assert found.jumps[::2] == pytest.approx((np.arange(40) + 0.7) / 40, abs=1e-14)
    assert not found.warnings


def test_a_pulse_that_was_found_by_chance_brings_a_warning():
    with pytest.warns(UserWarning, match="found by chance"):
        solution = ea.solve(scalar(lambda t: square(t, 0.5 - 1e-8, 2e-8)), (0, 1), save_at=[0.5, 1])
    assert_ends_at(solution, 1)


def test_iterate():
    *_, last = ea.iterate(scalar(lambda t: square(t) + bell(t, 0.7)), (0, 1))
    assert last.u[0] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("shape", [square, bell])
def test_given_steps_stay_and_warn(shape):
    with pytest.warns(UserWarning, match=r"Near t = 0\.43.* passed over"):
        solution = ea.solve(scalar(shape), (0, 1), steps=ea.Uniform(10))
    np.testing.assert_array_equal(solution.step_times, np.linspace(0, 1, 11))


@pytest.mark.parametrize(
    "source",
    [
        lambda t, x: np.sin(60 * t) * x[0],
        lambda t, x: np.exp(-(((x[0] - t) / 0.1) ** 2)),
        lambda t, x, u: np.cos(9 * t) - u**3,
    ],
)
def test_smooth_data_keep_their_steps(monkeypatch, source):
    problem = ea.Problem(ea.BoxMesh((20,)), source=source)
    surveying = ea.solve(problem, (0, 1))
    monkeypatch.setattr(run, "survey", lambda *_: Survey())
    blind = ea.solve(problem, (0, 1))
    np.testing.assert_array_equal(surveying.step_times, blind.step_times)
    assert surveying.stats.load_evaluations == blind.stats.load_evaluations


@pytest.mark.parametrize(("example", "n"), [(EXAMPLE_1, 128), (EXAMPLE_2, 320)])
def test_the_papers_grids_bring_no_warning(example, n):
    span = (0.0, example.end)
    found = surveyed(example.problem(), span=span)
    assert not found.passed_over(np.linspace(*span, n + 1), Timeline(span, []))


def test_the_survey_is_cheap():
    assert surveyed(scalar(3.0)).calls == 0
    assert surveyed(scalar(lambda t: np.sin(t))).calls < 4400
    corners = np.linspace(0, 1, 100_001)
    values = np.random.default_rng(0).normal(size=len(corners))
    dense = surveyed(scalar(lambda t: np.interp(t, corners, values)), corners)
    assert dense.calls < 300 and not dense.jumps and not dense.warnings


def test_no_gap_between_the_looks_can_hide_a_pulse_of_the_documented_length():
    times = [0.0, 1.0]
    surveyed(scalar(lambda t: times.append(t) or np.sin(t)))
    assert np.diff(np.sort(times)).max() < 1 / 3500


def test_given_breakpoints_are_not_found_again():
    assert surveyed(scalar(square), [0.4371]).jumps == pytest.approx([0.4381], abs=1e-15)


def test_a_fault_hides_nothing_before_it():
    found = surveyed(scalar(lambda t: square(t) + 1 / int(t < 0.5)))
    assert len(found.jumps) == 2


def test_noise_brings_a_warning():
    rng = np.random.default_rng(0)
    assert "noisy" in surveyed(scalar(lambda t: rng.normal())).warnings[0]


def test_more_jumps_than_steps_are_refused():
    with pytest.raises(ea.InputError, match=r"jump more than 50 times .* max_steps"):
        ea.solve(scalar(lambda t: np.floor(100 * t)), (0, 1), steps=ea.Adaptive(max_steps=50))


def test_a_later_pass_visits_what_an_earlier_one_met(monkeypatch):
    monkeypatch.setattr(run, "survey", lambda *_: Survey())
    hidden = [False]

    class Hide(ea.Monitor):
        """After the first pass, the pulse shrinks to a sliver that no step would meet by chance."""

        def step(self, step):
            hidden[0] |= step.t == 1

    def load(t):
        return 20.0 * (0.4 < t < (0.401 if hidden[0] else 0.45))

    monkeypatch.setattr(run.Run, "excess", lambda self: 2.0 * (self._passes.count == 1))
    solution = ea.solve(scalar(load, initial=1.0), (0, 1), monitors=[Hide()])
    assert solution.stats.passes == 2
    assert solution.u[-1, 0] == pytest.approx(1.02, abs=1e-3)


def test_a_resumed_run_knows_the_pulses(tmp_path):
    class Stop(ea.Monitor):
        def step(self, step):
            if step.t > 0.5:
                os.kill(os.getpid(), signal.SIGUSR1)

    problem = scalar(lambda t: square(t) + square(t, 0.7) + bell(t, 0.8), initial=1.0)
    with pytest.raises(ea.SolveError, match="Stopped"):
        ea.solve(problem, (0, 1), monitors=[Stop()], checkpoints=ea.Checkpoints(tmp_path))
    assert_ends_at(ea.solve(problem, (0, 1), checkpoints=ea.Checkpoints(tmp_path, resume=True)), 4)


@pytest.mark.petsc
def test_ranks_find_the_same(mpi):
    mpi(
        3,
        """
        import numpy as np, eadams_fem as ea
        from mpi4py import MPI
        from tests.stepping.test_survey import bell, square, surveyed

        def problem(cells, comm):
            return ea.Problem(
                ea.BoxMesh(cells),
                source=lambda t, x, u: square(t) * (((x - 0.8) ** 2).sum(axis=0) < 0.01) - u,
                neumann={"left": lambda t, x: bell(t, 0.7)},
                dirichlet={"right": lambda t, x: 1.0 * (t > 0.9)},
                initial=1.0,
                comm=comm,
            )

        for cells in (2,), (50, 50):
            alone, together = (surveyed(problem(cells, c)) for c in (MPI.COMM_SELF, None))
            assert len(alone.jumps) == 3 and alone.jumps == together.jumps
            assert alone.waypoints == together.waypoints != []
            assert alone.moments == together.moments

        def load(t):
            return [0, 0, square(t) + bell(t, 0.7)]

        mass = np.eye(3)
        matrices = ea.MatrixProblem(mass=mass, stiffness=0 * mass, initial=1.0, load=load)
        assert np.abs(ea.solve(matrices, (0, 1)).gather()[-1] - [1, 1, 3]).max() < 3e-4
        """,
    )
