"""Error bars of extremes, peaks, summed heat and event times, against closed forms."""

import numpy as np
import pytest
from numpy import exp, pi, sin
from scipy.optimize import brentq, minimize_scalar

import eadams_fem as ea
from eadams_fem.stepping.events import Event
from eadams_fem.system.switch import Switch

HELD = {"left": 0, "right": 0}


def check(value, exact, error_of, *arguments, widest=1.6):
    """The estimate is sharp, and the bar holds the truth and little more."""
    true = np.asarray(value) - exact
    assert np.allclose(error_of(*arguments, signed=True), true, rtol=0.1, atol=0)
    assert (np.abs(true) <= error_of(*arguments)).all()
    assert (error_of(*arguments) <= widest * np.abs(true)).all()


def mode(cells, **terms):
    return ea.Problem(
        ea.BoxMesh((cells,)), initial=lambda x: sin(pi * x[0]), dirichlet=HELD, **terms
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_an_extreme_is_judged_between_the_nodes_too(degree):
    problem = ea.Problem(
        ea.BoxMesh((9, 9), regions={"low": ((0, 0), (1, 1 / 3))}),
        degree=degree,
        source=lambda t, x: 6 * x[0],
        dirichlet={"left": 0, "right": 0},
    )
    solution = ea.steady(problem, total_error=True)
    for part in (None, "low", "top"):
        check(solution.maximum(part), 2 / 27**0.5, solution.maximum_error, part)
    assert solution.maximum_error("left") < 1e-3
    assert solution.minimum_error() < 1e-3


def test_summed_heat_and_the_peak():
    def amplitude(t):
        return (exp(-3 * t) - exp(-(pi**2) * t)) / (pi**2 - 3)

    problem = ea.Problem(
        ea.BoxMesh((11,)), source=lambda t, x: exp(-3 * t) * sin(pi * x[0]), dirichlet=HELD
    )
    solution = ea.solve(problem, (0, 1), save_at=[0.5, 1], track=True, total_error=True)
    peak = -minimize_scalar(lambda t: -amplitude(t), bounds=(0, 1), method="bounded").fun
    check(solution.peak().value, peak, solution.peak_error)
    t = solution.t
    heat = -pi * ((1 - exp(-3 * t)) / 3 - (1 - exp(-(pi**2) * t)) / pi**2) / (pi**2 - 3)
    check(solution.heat("left"), heat, solution.heat_error, "left")


def test_a_quench_has_its_peak_for_certain():
    """The richer solution overshoots after the shock, but the exact one cannot."""
    problem = ea.Problem(ea.BoxMesh((10,)), lumped=True, initial=1000, dirichlet={"left": 20})
    solution = ea.solve(problem, (0, 0.01), track=True, total_error=True)
    assert solution.peak_error(signed=True) == pytest.approx(0, abs=1e-3)
    assert solution.maximum_error(signed=True) == pytest.approx(0, abs=1e-3)
    assert solution.minimum_error(signed=True) == pytest.approx(0, abs=1e-3)
    assert solution.peak_error() < 1


def test_the_heat_of_a_shock():
    problem = ea.Problem(ea.BoxMesh((10,)), dirichlet={"left": 1})
    solution = ea.solve(problem, (0, 0.1), save_at=[0.1], track=True, total_error=True)
    k = pi * (np.arange(30) + 0.5)
    heat = 1 - (2 / k**2 * exp(-0.1 * k**2)).sum()
    check(solution.heat("left"), heat, solution.heat_error, "left")


@pytest.mark.parametrize("lumped", [False, True], ids=["early", "late"])
@pytest.mark.parametrize("stop", [False, True])
def test_the_time_of_an_event(stop, lumped):
    """Consistent mass cools too fast and lumped mass too slowly."""
    events = {"cool": Event(0.5, 0.3, stop=stop), "never": Event("mean", 5.0)}
    solution = ea.solve(mode(10, lumped=lumped), (0, 0.3), events=events, total_error=True)
    exact = -np.log(0.3) / pi**2
    check(solution.events["cool"], exact, solution.event_error, "cool")
    assert solution.event_error("never").shape == (0,)
    truth = exp(-(pi**2) * solution.t[-1])
    assert solution.probe_error([0.5], signed=True)[-1] == pytest.approx(
        solution.probe([0.5])[-1] - truth, rel=0.05
    )
    with pytest.raises(ea.InputError, match="cool"):
        solution.event_error("cold")


def test_a_crossing_that_the_exact_solution_lacks_has_no_bar():
    level = 1.01 * exp(-0.1 * pi**2) / 1.02
    solution = ea.solve(mode(4), (0, 0.1), events={"e": Event(0.5, level)}, total_error=True)
    assert solution.event_error("e").tolist() == [np.inf]


def test_the_times_of_a_thermostat():
    """Only one mode is heated, so it rises towards 2 and falls towards 0 at the rate π²."""
    heater = Switch(0.5, on_below=0.5, off_above=0.8)
    source = lambda t, x: 2 * pi**2 * heater(t) * sin(pi * x[0])  # noqa: E731
    problem = mode(10, source=source, switches={"heater": heater})
    solution = ea.solve(problem, (0, 0.2), total_error=True)
    spells = np.log([2, 1.5 / 1.2, 1.6, 1.5 / 1.2]) / pi**2
    check(solution.events["heater"], np.cumsum(spells), solution.event_error, "heater", widest=2)


def test_an_ignition_that_stops_the_run():
    """The richer run cannot go far past it. A much finer mesh gives the time."""

    def ignition(cells, degree, **options):
        problem = ea.Problem(
            ea.BoxMesh((cells,)), degree=degree, source=lambda t, x, u: 5 * exp(u), dirichlet=HELD
        )
        events = {"hot": Event(0.5, 4.0, stop=True)}
        return ea.solve(problem, (0, 2), method=ea.BDF(), events=events, **options)

    exact = ignition(20, 2, steps=ea.Adaptive(1e-4)).events["hot"]
    solution = ignition(8, 1, steps=ea.Adaptive(1e-3), total_error=True)
    check(solution.events["hot"], exact, solution.event_error, "hot", widest=2)


def test_nafems_t3():
    problem = ea.Problem(
        ea.BoxMesh((20,), upper=0.1),
        diffusion=35,
        capacity=7200 * 440.5,
        dirichlet={"left": 0, "right": lambda t, x: 100 * sin(pi * t / 40)},
    )
    solution = ea.solve(problem, (0, 32), save_at=[32], total_error=True)
    k, rate = pi * np.arange(1, 20000), pi / 40
    decay = 35 / (7200 * 440.5) * (k / 0.1) ** 2
    lag = decay * (np.cos(32 * rate) - exp(-32 * decay)) + rate * sin(32 * rate)
    series = 2 * np.cos(k) / k * rate * lag / (decay**2 + rate**2) * sin(0.8 * k)
    exact = 100 * (0.8 * sin(32 * rate) + series.sum())
    assert exact == pytest.approx(36.6, abs=0.005)
    check(solution.probe([0.08]), exact, solution.probe_error, [0.08])


def test_a_boundary_that_is_released():
    """Held at both ends at first; then the left one is insulated."""
    problem = ea.Problem(
        ea.BoxMesh((12,)),
        initial=lambda x: sin(pi * x[0]),
        dirichlet={"left": ea.During((0, 0.05), 0.0), "right": 0},
    )
    solution = ea.solve(problem, (0, 0.1), save_at=[0.05, 0.1], total_error=True)
    k = pi * (np.arange(20) + 0.5)
    later = (2 * pi / (pi**2 - k**2) * exp(-0.05 * k**2) * sin(k) / k).sum()
    exact = exp(-0.05 * pi**2) * np.array([2 / pi, later])
    check(solution.mean(), exact, solution.mean_error)


def test_radiation_in_a_sphere():
    """A uniform source, whose heat the surface radiates."""
    problem = ea.Problem(
        ea.BoxMesh((6,), upper=0.1),
        coordinates="spherical",
        diffusion=2.0,
        source=3e5,
        initial=300,
        radiation={"right": ea.Radiation(0.8, 300)},
    )
    solution = ea.steady(problem, total_error=True)
    surface = brentq(lambda u: 0.8 * 5.670374419e-8 * (u**4 - 300.0**4) - 1e4, 300, 2000)
    check(solution.probe([0.0]), surface + 250, solution.probe_error, [0.0])
