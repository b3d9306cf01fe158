"""Changes of stage, and going on from a finished or an interrupted run."""

import json

import numpy as np
import pytest

import eadams_fem as ea
from tests.stepping import rod
from tests.stepping.rod import METHODS, WEIGHTS, X
from tests.stepping.test_switches import assert_truthful, room, room_temperature, room_times

pytestmark = pytest.mark.filterwarnings("error")

CHANGE = 0.5


def staged(held_first, source=lambda t, x: 4 * np.sin(9 * t)):
    """The left end is held at 1 before the change or after it, and is otherwise insulated."""
    spell = ea.During((-np.inf, CHANGE) if held_first else (CHANGE, np.inf), 1.0)
    problem = ea.Problem(
        rod.mesh(), source=source, dirichlet={"left": spell}, robin={"right": (1, 0)}
    )
    options, held = (
        {"film": 1.0, "swing": (4 * WEIGHTS, 9.0)},
        (1.0, None)[:: 1 if held_first else -1],
    )
    before = rod.path(0, 0 * X, held=held[0], **options)
    after = rod.path(CHANGE, before(CHANGE), held=held[1], **options)
    return problem, lambda t: before(t) if t <= CHANGE else after(t)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("held_first", [True, False])
def test_a_boundary_changes_its_kind(backend, method, held_first):
    problem, exact = staged(held_first)
    events = {"e": ea.Event(0.0, 0.9)}
    options = {"method": method, "save_at": np.linspace(0, 1, 21), "backend": backend}
    solution = ea.solve(problem, (0, 1), events=events, **options)
    true = rod.errors(solution, exact)
    assert_truthful(solution, true)
    times = rod.roots(lambda t: exact(t)[0] - 0.9, np.linspace(0, 1, 200))
    np.testing.assert_allclose(solution.events["e"], times, atol=2e-4)
    assert (solution.error_bound is not None) == (held_first and method == ea.EAdams())
    assert solution.error_bound is None or np.all(true <= solution.error_bound + 1e-12)


@pytest.mark.parametrize("method", [ea.EAdams2("exponential"), ea.BDF(2)])
def test_the_error_is_carried_across_a_change_on_given_steps(method):
    problem, exact = staged(True)
    options = {"method": method, "save_at": [0.52, 1]}
    runs = [ea.solve(problem, (0, 1), steps=ea.Uniform(n), **options) for n in (80, 160)]
    coarse, fine = (rod.errors(run, exact) for run in runs)
    assert np.log2(coarse[-1] / fine[-1]) == pytest.approx(2, abs=0.3)
    np.testing.assert_allclose(runs[1].error_estimate, fine, rtol=0.2)


def test_a_span_may_begin_in_a_later_stage():
    solution = ea.solve(staged(False)[0], (CHANGE, 1))
    exact = rod.path(CHANGE, 0 * X, film=1.0, held=1.0, swing=(4 * WEIGHTS, 9.0))
    assert_truthful(solution, rod.errors(solution, exact))


def test_dense_data_across_a_change_and_a_later_end(tmp_path):
    knots = np.linspace(0, 1.5, 376)
    values = np.random.default_rng(0).normal(size=len(knots))
    problem = staged(True, lambda t, x: np.interp(t, knots, values))[0]
    options = {
        "breakpoints": knots,
        "checkpoints": ea.Checkpoints(tmp_path, resume=True, keep=True),
    }
    ea.solve(problem, (0, 0.9013), **options)
    solution = ea.solve(problem, (0, 1.5), save_at=[1.0, 1.5], **options)
    assert solution.stats.steps < 200
    options = {"method": ea.EAdams(2), "steps": ea.Uniform(1), "breakpoints": knots}
    exact = ea.solve(problem, (0, 1.5), save_at=solution.t, estimate_error=False, **options)
    assert np.all(rod.rms(solution.u - exact.u) <= solution.error_bound + 1e-9)


@pytest.mark.parametrize(("first", "second"), [METHODS, METHODS[::-1], METHODS[:1] * 2])
def test_a_run_goes_on_with_the_error_so_far(first, second):
    problem, exact = staged(True)
    earlier = ea.solve(problem, (0, CHANGE), method=first)
    options = {"method": second, "save_at": [CHANGE, 0.52, 0.6, 1], "after": earlier}
    solution = ea.solve(problem, (CHANGE, 1), **options)
    assert solution.error_estimate[0] == earlier.error_estimate[-1] > 0
    np.testing.assert_allclose(solution.u[0], earlier.u[-1], atol=1e-14)
    assert_truthful(solution, rod.errors(solution, exact))
    assert (solution.error_bound is not None) == (first == second == ea.EAdams())


def test_switches_and_stops_go_on_as_they_were():
    problem, events = room(), {"half": ea.Event("mean", 20, stop=True)}
    solution, stops = None, []
    for _ in range(4):
        solution = ea.solve(problem, ([0, *stops][-1], 2), events=events, after=solution)
        stops.append(solution.t[-1])
    assert np.diff(stops).min() > 0.1
    assert [room_temperature(t) for t in stops] == pytest.approx([20] * 4, abs=1e-5)


def test_what_cannot_be_continued_is_refused():
    problem = staged(True)[0]
    rough = ea.solve(problem, (0, 0.3), steps=ea.Uniform(6))
    blind = ea.solve(problem, (0, 0.3), steps=ea.Uniform(6), estimate_error=False)
    for other, start, earlier, cause in [
        (problem, 0.2, rough, "ended at t = 0.3"),
        (problem, 0.3, rough.u[-1], "must be the Solution"),
        (problem, 0.3, blind, "no error estimate"),
        (ea.Problem(ea.BoxMesh((7,))), 0.3, rough, "another mesh"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            ea.solve(other, (start, 1), after=earlier)
    with pytest.raises(ea.SolveError, match="stems from the run that is being continued"):
        ea.solve(problem, (0.3, 1), after=rough, steps=ea.Adaptive(1e-5))


class Crash(ea.Monitor):
    """Fails in the step after the first that meets a condition."""

    def __init__(self, condition):
        self._condition, self._due = condition, False

    def step(self, step):
        if self._due:
            raise ea.SolveError("crash")
        self._due = self._condition(step)


def resumed(problem, span, folder, condition, **options):
    checkpoints = ea.Checkpoints(folder, every=0, resume=True)
    with pytest.raises(ea.SolveError, match="crash"):
        ea.solve(problem, span, checkpoints=checkpoints, monitors=[Crash(condition)], **options)
    return ea.solve(problem, span, checkpoints=ea.Checkpoints(folder, resume=True), **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("at_joint", [True, False])
def test_checkpoints_at_a_joint_and_beyond_it(tmp_path, method, at_joint):
    problem, exact = staged(True)
    options = {"method": method, "save_at": np.linspace(0, 1, 11), "steps": ea.Adaptive(1e-3)}
    due = CHANGE if at_joint else 0.6
    solution = resumed(problem, (0, 1), tmp_path, lambda step: step.t >= due, **options)
    assert_truthful(solution, rod.errors(solution, exact))

    def condition(step):
        return step.t > 0.4 and bool(step.events) == at_joint

    solution = resumed(room(), (0, 0.7), tmp_path, condition, **options | {"save_at": [0.3, 0.7]})
    np.testing.assert_allclose(solution.events["heater"], room_times(0.7), atol=1e-3)
    assert_truthful(solution, np.abs(solution.mean() - [room_temperature(t) for t in solution.t]))


def kept(problem, end, folder, saved, **options):
    monitors = [ea.Results(folder, plots=False, probes={"p": [0.5]})]
    checkpoints = ea.Checkpoints(folder / "checkpoint", resume=True, keep=True)
    options |= {"monitors": monitors, "checkpoints": checkpoints, "save_at": saved}
    return ea.solve(problem, (0, end), **options)


def test_a_result_folder_grows_to_a_later_end(tmp_path):
    problem, exact = staged(True)
    first = kept(problem, CHANGE, tmp_path, [0, 0.25, CHANGE], track=True)
    with pytest.warns(UserWarning, match="did not save t = 0.4"):
        second = kept(problem, 0.8, tmp_path, [0, 0.4, 0.55, 0.8], track=True)
    assert second.t.tolist() == [0, 0.25, CHANGE, 0.55, 0.8]
    np.testing.assert_array_equal(second.step_times[: len(first.step_times)], first.step_times)
    assert_truthful(second, rod.errors(second, exact))
    whole = ea.solve(problem, (0, 0.8), save_at=second.t, track=True)
    np.testing.assert_allclose(second.heat("right"), whole.heat("right"), atol=2e-4)
    table = np.loadtxt(tmp_path / "probes.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, np.c_[second.t, second.u[:, 10]], atol=1e-12)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "finished"
    for end, other, cause in [(0.7, problem, "span"), (1.0, staged(True, 1.0)[0], "load")]:
        with pytest.raises(ea.InputError, match=f"differs in {cause}"):
            kept(other, end, tmp_path, [end])


def test_a_longer_run_that_misses_its_tolerance_starts_again(tmp_path):
    """u = cos t is unstable, so the first part's error outgrows the tolerance later."""
    load = lambda t, x: -np.sin(t) - 3 * np.cos(t)  # noqa: E731
    problem = ea.Problem(ea.BoxMesh((2,)), reaction=-3.0, source=load, initial=1.0)
    options = {"method": ea.BDF(), "steps": ea.Adaptive(1e-3)}
    first = kept(problem, 0.5, tmp_path, [0, 0.5], **options)
    second = kept(problem, 2.5, tmp_path, [2.5], **options)
    assert second.stats.passes > first.stats.passes and second.t.tolist() == [0, 0.5, 2.5]
    assert_truthful(second, np.abs(second.mean() - np.cos(second.t)))
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 4


def test_a_run_that_has_stopped_stays_so(tmp_path):
    events = {"warm": ea.Event("mean", 20, stop=True)}
    first, again = (kept(room(), end, tmp_path, [0, end], events=events) for end in (1, 2))
    assert first.t.tolist() == again.t.tolist() == [0, again.events["warm"][0]]


@pytest.mark.petsc
def test_on_several_ranks(mpi, tmp_path):
    source = """
        import numpy as np, eadams_fem as ea
        from tests.stepping import rod
        from tests.stepping.test_legs import staged
        from tests.stepping.test_switches import assert_truthful, wall

        for number, method in enumerate(rod.METHODS):
            options = dict(method=method, steps=ea.Adaptive(1e-3))
            problem, spell = wall("flux")
            times, switched = rod.thermostat(spell, 1.0 * (rod.X == 0.25), (0.4, 0.5), END, 1e-3)
            for name, (problem, exact) in enumerate([staged(False), (problem, switched)][number:]):
                kept = ea.Checkpoints(f"c{number}{name}", resume=True, keep=True)
                events = dict(top=ea.Event("max", 0.3))
                solution = ea.solve(problem, (0, END), checkpoints=kept, events=events, **options)
                assert_truthful(solution, rod.errors(solution, exact), 3.0)
                assert len(solution.events["top"]) and solution.t[1] == 0.55
            np.testing.assert_allclose(solution.events["heater"], times, atol=3e-3)
        later = ea.solve(problem, (END, END + 0.01), after=solution, **options)
        assert later.error_estimate[0] == solution.error_estimate[-1]
    """
    mpi(3, source.replace("END", "0.55"))
    mpi(2, source.replace("END", "0.7"))
