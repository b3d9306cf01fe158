import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.stepping.events import replaying
from tests.stepping import rod
from tests.stepping.rod import LEFT, METHODS, WEIGHTS, X

pytestmark = pytest.mark.filterwarnings("error")

#: The room loses heat to 5 degrees with a time constant of 1; its heater would hold it at 35.
COLD, HOT = 5.0, 35.0


def room(sign=1, **levels):
    heater = ea.Switch("mean", **(levels or {"on_below": 19, "off_above": 21}))
    return ea.Problem(
        ea.BoxMesh((2,)),
        reaction=1.0,
        initial=sign * 15.0,
        source=lambda t, x: sign * (COLD + (HOT - COLD) * heater(t)),
        switches={"heater": heater},
    )


def room_times(end):
    cycle = np.log([(21 - COLD) / (19 - COLD), (HOT - 19) / (HOT - 21)])
    times = np.cumsum([np.log((HOT - 15) / (HOT - 21)), *np.tile(cycle, int(10 * end))])
    return times[times < end]


def room_temperature(t):
    times = np.r_[0, room_times(t)]
    goal, first = (COLD, 21) if len(times) % 2 == 0 else (HOT, 19 if len(times) > 1 else 15)
    return goal + (first - goal) * np.exp(times[-1] - t)


def assert_truthful(solution, true, most=2.0):
    assert true.max() <= solution.tolerance
    assert np.all(true <= 1.25 * solution.error_estimate + 0.03 * true.max() + 1e-11)
    assert solution.error_estimate.max() <= max(most * true.max(), 0.1 * solution.tolerance)


@pytest.mark.parametrize("method", METHODS)
def test_a_room_against_its_closed_form(backend, method):
    """At each switching, u changes by at least 14 degrees in unit time."""
    saved, times = np.linspace(0, 1.5, 16), room_times(1.5)
    solution = ea.solve(room(), (0, 1.5), method=method, save_at=saved, backend=backend)
    found = solution.crossings["heater"]
    np.testing.assert_allclose(solution.events["heater"], times, atol=solution.tolerance / 14)
    assert found.initially and found.rising[::2].all() and not found.rising[1::2].any()
    assert np.all(np.abs(found.t - times) <= 1.2 * found.time_error + 1e-11)
    assert set(found.t) <= set(solution.step_times) and solution.error_bound is None
    assert_truthful(solution, np.abs(solution.mean() - [room_temperature(t) for t in saved]), 1.3)


def test_a_cooler_mirrors_a_heater():
    solution = ea.solve(room(-1, on_above=-19, off_below=-21), (0, 1), estimate_error=False)
    np.testing.assert_allclose(solution.events["heater"], room_times(1), atol=1e-7)
    assert np.isnan(solution.crossings["heater"].time_error).all()


@pytest.mark.parametrize(("method", "order"), [(ea.BDF(3), 3)])
def test_given_steps_keep_their_order(method, order):
    runs = [ea.solve(room(), (0, 1), method=method, steps=ea.Uniform(n)) for n in (60, 120)]
    errors = [abs(run.mean()[-1] - room_temperature(1)) for run in runs]
    assert np.log2(errors[0] / errors[1]) > order - 0.4
    assert runs[1].error_estimate[-1] == pytest.approx(errors[1], rel=0.2)


def wall(kind, low=0.4, high=0.5):
    """The heater acts on the left, and the sensor is inside, so u overshoots each level."""
    heater = ea.Switch(0.25, on_below=low, off_above=high)
    shape, options = 0.5 * WEIGHTS, {"robin": {"right": (2.0, 0.0)}}
    if kind == "dirichlet":
        options["dirichlet"] = {"left": lambda t, x: heater(t)}
    elif kind == "film":
        options = {"robin": {"right": (lambda t, x: 9 - 8 * heater(t), 0.0)}}
        options["neumann"] = {"left": 0.4}
    else:
        options["neumann"] = {"left": lambda t, x: heater(t)}

    def spell(start, u, on):
        if kind == "dirichlet":
            # The heat content of the free nodes is the same on both sides of the jump.
            lift = np.r_[0, np.linalg.solve(rod.MASS[1:, 1:], rod.MASS[1:, 0])]
            u = u - lift * (on - u[0]) * (start > 0)
            return rod.path(start, u, film=2.0, held=float(on), swing=(shape, 5.0))
        load, film = (0.4, 9 - 8 * on) if kind == "film" else (on, 2.0)
        return rod.path(start, u, load * LEFT, film, swing=(shape, 5.0))

    source = lambda t, x: 0.5 * np.sin(5 * t)  # noqa: E731
    problem = ea.Problem(rod.mesh(), source=source, switches={"heater": heater}, **options)
    return problem, spell


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "method", "end"),
    [
        ("flux", ea.EAdams(), 2.0),
        ("flux", ea.BDF(), 2.0),
        ("dirichlet", ea.EAdams(), 0.3),
        ("dirichlet", ea.BDF(), 0.2),
        ("film", None, 3.0),
    ],
)
def test_the_estimate_holds_the_error_of_the_switching_times(kind, method, end):
    problem, spell = wall(kind)
    times, exact = rod.thermostat(spell, 1.0 * (X == 0.25), (0.4, 0.5), end, 1e-3)
    options = {"method": method, "steps": ea.Adaptive(1e-3), "save_at": np.linspace(0, end, 24)}
    solution = ea.solve(problem, (0, end), **options)
    assert len(times) >= 3
    found = solution.crossings["heater"]
    assert np.all(np.abs(found.t - times) <= 1.3 * found.time_error + 0.1 * found.time_error.max())
    assert_truthful(solution, rod.errors(solution, exact))


def test_a_capacity_may_be_switched():
    """u' = (1 − u)/c, with c = 3 from u = ½ on."""
    slow = ea.Switch("mean", on_above=0.5, off_below=0.1)
    options = {"capacity": lambda t, x: 1 + 2 * slow(t), "switches": {"slow": slow}}
    problem = ea.Problem(ea.BoxMesh((2,)), reaction=1.0, source=1.0, **options)
    solution = ea.solve(problem, (0, 1), method=ea.BDF(1), steps=ea.Uniform(100))
    error = abs(solution.mean()[-1] - 1 + 0.5 * np.exp((np.log(2) - 1) / 3))
    assert solution.error_estimate[-1] == pytest.approx(error, rel=0.05)


def test_a_hundred_switchings_share_their_solvers():
    problem, spell = wall("flux", 0.45, 0.46)
    times, exact = rod.thermostat(spell, 1.0 * (X == 0.25), (0.45, 0.46), 7.0, 4e-3)
    solution = ea.solve(problem, (0, 7), steps=ea.Adaptive(1e-3), save_at=np.linspace(0, 7, 30))
    assert len(solution.events["heater"]) == len(times) > 100
    assert solution.stats.factorizations < 30 and solution.stats.steps < 3 * len(times)
    assert_truthful(solution, rod.errors(solution, exact), 3.0)


def test_a_time_saved_beside_a_switching_has_the_error_of_either_side():
    options = {"method": ea.BDF(1), "steps": ea.Uniform(50)}
    found, true = ea.solve(room(), (0, 1), **options).events["heater"][1], room_times(1)[1]
    saved = np.linspace(*sorted([found, true]), 5)
    solution = ea.solve(room(), (0, 1), save_at=saved, **options)
    errors = np.abs(solution.mean() - [room_temperature(t) for t in saved])
    assert np.all(errors <= 1.1 * solution.error_estimate)


def test_monitors_and_replays_see_the_state_of_each_step():
    problem, seen = room(), []
    heater = problem.switches["heater"]

    class Reader(ea.Monitor):
        def step(self, step):
            states = heater(np.linspace(step.start, step.t, 3))
            assert set(states) == {step.switches["heater"]}
            seen.append((step.t, states[0]))

    solution = ea.solve(problem, (0, 1), monitors=[Reader()])
    ea.solve(problem, (0, 0.2))
    with replaying(solution._system, solution.crossings):
        assert all(heater(t) == state for t, state in seen)
    assert [state for t, state in seen if t in solution.events["heater"]] == [1, 0, 1, 0, 1]


def test_two_loops_over_one_problem_do_not_disturb_each_other():
    problem, found = room(), {0: [], 0.1: []}
    loops = [ea.iterate(problem, (start, 1 + start)) for start in found]
    for steps in zip(*loops, strict=False):
        for start, step in zip(found, steps, strict=True):
            found[start] += [t - start for t in step.events.get("heater", [])]
    for times in found.values():
        np.testing.assert_allclose(times[:4], room_times(1)[:4], atol=1e-7)


def test_two_switches_may_flip_together():
    one, other = (ea.Switch(row, on_below=19, off_above=21) for row in (0, 1))
    problem = ea.MatrixProblem(
        mass=np.eye(2),
        stiffness=np.eye(2),
        initial=15.0,
        load=lambda t: COLD + (HOT - COLD) * np.array([one(t), other(t)]),
        switches={"one": one, "other": other},
    )
    solution = ea.solve(problem, (0, 1), events={"warm": ea.Event("mean", 20, direction="rising")})
    for name in ("one", "other"):
        np.testing.assert_allclose(solution.events[name], room_times(1), atol=1e-7)
    assert len(solution.events["warm"]) == 3


def test_data_that_are_off_at_first_are_looked_at_all_the_same():
    late = ea.Switch("mean", on_above=0.2, off_below=0.1)

    def solved(source, **options):
        problem = ea.Problem(ea.BoxMesh((10,)), source=source, switches={"late": late})
        return ea.solve(problem, (0, 1), estimate_error=False, **options).mean()[-1]

    pulse = solved(lambda t, x: 1 + late(t) * 1e3 * np.exp(-(((t - 0.6113) / 4e-4) ** 2)))
    assert pulse == pytest.approx(1 + 0.4 * np.sqrt(np.pi), rel=1e-3)
    spot = solved(lambda t, x: 1 + late(t) * 10.0 * (np.abs(x[0] - 0.43) < 0.04))
    assert spot == pytest.approx(1 + 0.8 * 0.8, rel=5e-3)


@pytest.mark.filterwarnings("ignore:u (falls|rises)")
@pytest.mark.parametrize("kind", ["flux", "dirichlet"])
def test_the_heat_of_a_thermostat_is_accounted_for(kind):
    problem, options = wall(kind)[0], {"steps": ea.Adaptive(1e-3), "track": True}
    solution = ea.solve(problem, (0, 0.4), save_at=np.linspace(0, 0.4, 9), **options)
    later = ea.solve(problem, (0.4, 0.45), after=solution, **options)
    for run in (solution, later):
        energy = run.energy()
        assert np.abs(energy.left_over).max() < 1e-3 * (energy.supplied + energy.lost).max()
    assert energy.stored[-1] == pytest.approx(later.mean()[-1] - solution.mean()[-1])
    if kind == "flux":
        (off,) = solution.events["heater"]
        np.testing.assert_allclose(solution.flow("left"), solution.t < off, atol=1e-9)
        np.testing.assert_allclose(solution.heat("left"), np.minimum(solution.t, off), atol=1e-6)


def test_chatter_is_an_error():
    with pytest.raises(ea.SolveError, match=r"'heater' chatters.* gap"):
        ea.solve(room(on_below=20, off_above=20 + 1e-5), (0, 1))
    heater = ea.Switch(0.0, on_below=0.4, off_above=0.6)
    held = {"left": lambda t, x: heater(t)}
    with pytest.raises(ea.SolveError, match=r"'heater' chatters.* sensor"):
        ea.solve(ea.Problem(rod.mesh(), dirichlet=held, switches={"heater": heater}), (0, 1))


def test_bad_switches_are_refused():
    for levels, cause in [
        ({"on_below": 1}, "needs on_below and off_above"),
        ({"on_below": 1, "on_above": 2}, "needs on_below and off_above"),
        ({"on_below": 1, "off_above": 1}, "no gap"),
        ({"on_above": 1, "off_below": 2}, "must be below"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            ea.Switch("mean", **levels)
    heater = ea.Switch("mean", on_below=0, off_above=1)
    for switches, options, cause in [
        (None, {}, "does not list"),
        ({"h": 1.0}, {}, "must be a Switch"),
        ({"h": heater, "g": heater}, {}, "two names"),
        ({"h": heater}, {"events": {"h": ea.Event("mean", 1)}}, "both an event and a switch"),
        ({"h": heater}, {"paper_estimators": ea.PaperEstimators()}, "unbroken"),
    ]:
        problem = ea.Problem(rod.mesh(), source=lambda t, x: heater(t), switches=switches)
        with pytest.raises(ea.InputError, match=cause):
            ea.solve(problem, (0, 1), **options)
