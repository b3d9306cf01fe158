"""Steps that cross many corners, against exact solutions of each piece."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erf

import eadams_fem as ea
from tests.exponential.corner_cases import SAVE_AT, Rod, Table, assert_honest, exact
from tests.references import line, rms

RODS = {
    "lines": Rod(),
    "jumps at uneven times": Rod(Table(held=True, regular=False)),
    "dense matrices": Rod(nodes=11),
    "insulated": Rod(fixed=False, initial=3.0),
    "advection": Rod(Table(regular=False), velocity=40, diffusion=0.1, nodes=40),
    "growth": Rod(reaction=-25),
    "growth faster than the shift": Rod(reaction=-200),
    "a table times a wave": Rod(frequency=100),
    "three tables": Rod(others=((Table(1), 105), (Table(333, 1, held=True), 0))),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RODS)
def test_the_tolerance_is_met_and_the_figures_hold(name):
    rod = RODS[name]
    solution = rod.solve(steps=ea.Adaptive(1e-6), backend="scipy")
    assert_honest(solution, rod.errors(solution))
    assert solution.stats.steps < rod.table.rows / 3
    assert solution.stats.passes == 1


def test_the_paths_of_large_systems(large_backend):
    rod = Rod(Table(600), nodes=150)
    solution = rod.solve(backend=large_backend)
    errors = rod.errors(solution)
    assert_honest(solution, errors)
    assert solution.error_bound.max() < 30 * errors.max()


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.booleans(), st.floats(-3, 2), st.floats(-20, 20), st.floats(-8, -2))
def test_random_rods(seed, held, diffusion, reaction, digits):
    rod = Rod(Table(250, seed, held, regular=False), 30, 10**diffusion, reaction=reaction)
    solution = rod.solve(steps=ea.Adaptive(10**digits), backend="scipy")
    assert_honest(solution, rod.errors(solution))


@pytest.mark.parametrize(("held", "samples"), [(False, 2), (True, 3)])
def test_the_cost_is_a_few_samples_a_row_and_few_solves(held, samples):
    rod = Rod(Table(3000, held=held))
    stats = rod.solve(save_at=rod.table.times, keep="last", backend="scipy").stats
    assert stats.load_evaluations < 1.1 * samples * 3000
    assert stats.linear_solves < 100
    assert stats.factorizations == 1


def test_the_tolerance_refers_to_peaks_between_the_steps():
    table = Table(1000)
    table.values[503] = 300.0
    rod = Rod(table, nodes=11, diffusion=1000)
    solution = rod.solve(save_at=None, backend="scipy")
    assert np.abs(solution.step_times - table.times[503]).min() > 1e-4
    peak = rms(rod.mass, rod.exact(table.times)).max()
    assert solution.tolerance == pytest.approx(1e-4 * peak, rel=1e-3)


@pytest.mark.parametrize("kind", ["bell", "box"])
def test_a_pulse_between_corners_is_resolved(kind):
    """An insulated body holds the integral of its source."""
    table, middle, width = Table(1000), 0.50049, 1e-4

    def load(t):
        pulse = (
            np.exp(-(((t - middle) / width) ** 2)) if kind == "bell" else abs(t - middle) < width
        )
        return [table(t) + 1e4 * pulse]

    problem = ea.MatrixProblem(mass=np.eye(1), stiffness=np.zeros((1, 1)), initial=0, load=load)
    solution = ea.solve(problem, (0, 1), breakpoints=table.times, backend="scipy")
    heat = np.sqrt(np.pi) * erf(middle / width) if kind == "bell" else 2.0
    heat += np.mean(table.values[1:] + table.values[:-1]) / 2
    assert_honest(solution, np.abs(solution.u[:, 0] - [0, heat]))


def test_jumps_that_the_survey_finds_are_crossed_too():
    rod = Rod(Table(250, held=True), nodes=20)
    solution = rod.solve(breakpoints=(), backend="scipy")
    assert_honest(solution, rod.errors(solution))
    assert solution.stats.steps < 125


def test_a_load_that_keeps_changing_its_shape():
    """The load is straight between the rows, but each row has a shape of its own."""
    mass, stiffness, x = line(56)
    times = np.linspace(0, 1, 211)
    loads = np.random.default_rng(0).normal(size=(len(times), len(x)))

    def load(t):
        row = min(int(210 * t), 209)
        return loads[row] + (210 * t - row) * (loads[row + 1] - loads[row])

    problem = ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=0, load=load)
    solution = ea.solve(problem, (0, 1), breakpoints=times, save_at=SAVE_AT, backend="scipy")
    tables = [Table(210) for _ in x]
    for table, column in zip(tables, loads.T, strict=True):
        table.values = column
    terms = [(shape, table, 0) for shape, table in zip(np.eye(len(x)), tables, strict=True)]
    assert_honest(solution, rms(mass, solution.u - exact(mass, stiffness, 0, terms, SAVE_AT)))


def test_advection_at_a_tolerance_that_eigenvectors_cannot_keep():
    rod = Rod(Table(500, regular=False), velocity=60, diffusion=1, nodes=30, frequency=9)
    solution = rod.solve(steps=ea.Adaptive(1e-9), backend="scipy")
    assert_honest(solution, rod.errors(solution))


def test_iterate_gives_dense_output_and_keeps_to_max_step():
    rod, steps = Rod(Table(held=True)), ea.Adaptive(1e-6, max_step=0.005, first_step=1e-4)
    times, fields = [], []
    for step in ea.iterate(rod.problem, (0, 1), steps=steps, breakpoints=rod.breakpoints):
        assert step.t - step.start <= (1e-4 if step.number == 1 else 0.005 * (1 + 1e-8))
        if step.number % 9 == 0:
            times += [step.start, 0.7 * step.start + 0.3 * step.t, step.t]
            fields += [step.at(t) for t in times[-3:]]
    expected = rod.exact(times)
    assert rms(rod.mass, fields - expected).max() <= 1e-6 * rms(rod.mass, expected).max()


def test_a_growing_mode_that_the_load_hardly_touches_is_followed():
    """Errors grow with it by e¹⁵, and the solution does not, so one pass is not enough."""
    rod = Rod(reaction=-25)
    shape = rod.mass @ (np.sign(rod.x - 0.5) + 1e-7)
    rod.terms = [(shape, rod.table, 0)]
    solution = rod.solve(backend="scipy")
    assert_honest(solution, rod.errors(solution))
    assert solution.stats.passes > 1


def test_without_an_estimate():
    rod = Rod()
    solution = rod.solve(estimate_error=False, backend="scipy")
    assert solution.error_estimate is solution.error_bound is None
    assert rod.errors(solution).max() <= solution.tolerance


def test_a_fault_in_the_data_keeps_the_solution_before_it():
    rod = Rod(nodes=11)
    problem = ea.MatrixProblem(
        mass=rod.mass,
        stiffness=rod.stiffness,
        initial=0,
        load=lambda t: rod.load(t) * (np.nan if t > 0.6 else 1),
    )
    with pytest.raises(ea.SolveError, match=r"NaN or infinity at t = 0\.6") as caught:
        ea.solve(problem, (0, 1), breakpoints=rod.breakpoints, save_at=SAVE_AT, backend="scipy")
    assert caught.value.solution.t[-1] == 0.50001
    assert_honest(caught.value.solution, rod.errors(caught.value.solution))


class TestChoice:
    @pytest.mark.parametrize(
        ("rows", "method"), [(20, None), (201, ea.EAdams2()), (201, ea.EAdams(order=3))]
    )
    def test_other_runs_stop_at_each_corner(self, rows, method):
        rod = Rod(Table(rows), nodes=5)
        solution = rod.solve(method=method, steps=ea.Adaptive(0.5), estimate_error=False)
        assert np.isin(rod.table.times, solution.step_times).all()

    def test_more_corners_than_max_steps_can_be_crossed(self):
        rod = Rod(Table(2000), nodes=5)
        solution = rod.solve(steps=ea.Adaptive(max_steps=300), backend="scipy")
        assert_honest(solution, rod.errors(solution))

    @pytest.mark.parametrize(
        ("load", "options", "message"),
        [
            (lambda t, u: -u, {}, "399 breakpoints.* depends on u.* Raise max_steps"),
            (lambda t: [t], {"method": ea.EAdams2()}, "399 breakpoints.* not the default"),
            (lambda t: [t], {"method": ea.BDF()}, "399 breakpoints.* implicit"),
            (lambda t: [t], {"steps": ea.Adaptive(max_step=1e-6)}, "1,000,000 steps"),
        ],
    )
    def test_what_cannot_fit_is_refused_before_the_run(self, load, options, message):
        class Unwelcome(ea.Monitor):
            def begin(self, *_):
                pytest.fail("the run began")

        problem = ea.MatrixProblem(mass=np.eye(1), stiffness=np.eye(1), initial=1, load=load)
        options = {"steps": ea.Adaptive(max_steps=300)} | options
        with pytest.raises(ea.InputError, match=message):
            ea.solve(problem, (0, 1), breakpoints=Table().times, monitors=[Unwelcome()], **options)
