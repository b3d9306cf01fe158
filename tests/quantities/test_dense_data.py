"""Summed heat and peaks where steps cross the rows of a table."""

import numpy as np
import pytest

import eadams_fem as ea
from tests.exponential.corner_cases import Rod, Table

MESH = ea.BoxMesh((6,))


@pytest.mark.parametrize("held", [False, True], ids=["lines", "held"])
@pytest.mark.parametrize("velocity", [0.0, 5.0])
def test_peaks_between_rows(backend, held, velocity):
    rod = Rod(Table(300, held=held), nodes=12, velocity=velocity)
    solution = rod.solve(track=True, backend=backend, steps=ea.Adaptive(1e-5))
    assert solution.stats.steps < 150
    highest = rod.exact(np.linspace(0, 1, 300 * 64 + 1)).max(axis=0)
    assert solution.peak_field() == pytest.approx(highest, abs=3e-5 * highest.max())
    peak = solution.peak()
    assert rod.exact([0, peak.t])[-1].max() == pytest.approx(peak.value, rel=1e-5)


@pytest.mark.parametrize("held", [False, True], ids=["lines", "held"])
def test_the_heat_of_each_table_is_its_integral(held):
    table = Table(400, held=held, regular=False)
    problem = ea.Problem(
        MESH,
        neumann={"left": lambda t, x: table(t)},
        source=lambda t, x: np.cos(900 * t),
        point_sources={"lamp": (0.3, lambda t: 2 * table(t))},
        robin={"right": (2.0, 0.0)},
        breakpoints=table.times,
    )
    solution = ea.solve(problem, (0, 1), save_at=[0.3141, 1], track=True)
    energy, values = solution.energy(), table.values
    whole = np.diff(table.times) @ (values[:-1] if held else (values[:-1] + values[1:]) / 2)
    assert energy.parts["through left"][-1] == pytest.approx(whole, rel=1e-9)
    assert energy.parts["point lamp"][-1] == pytest.approx(2 * whole, rel=1e-9)
    assert energy.parts["source"] == pytest.approx(np.sin(900 * solution.t) / 900, abs=1e-6)
    assert energy.stored == pytest.approx(solution.mean())
    assert np.abs(energy.left_over).max() < 1e-6


@pytest.mark.filterwarnings("ignore:u (falls|rises)")
@pytest.mark.parametrize("held", [False, True], ids=["lines", "held"])
def test_a_table_of_surface_temperatures(held):
    """With a reaction, the mesh's heat obeys q = stored + ∫ mean, which dense saves give."""
    table = Table(240, held=held)
    terms = {"dirichlet": {"left": lambda t, x: table(t)}, "breakpoints": table.times}
    problem = ea.Problem(MESH, diffusion=0.05, reaction=1.0, **terms)
    solution = ea.solve(problem, (0, 1), track=True)
    gauss = (np.arange(240)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)).ravel() / 240
    lost = ea.solve(problem, (0, 1), save_at=gauss).mean().mean()
    energy = solution.energy()
    assert energy.parts["reaction"][-1] == pytest.approx(-lost, rel=1e-4)
    assert solution.heat("left")[-1] == pytest.approx(energy.stored[-1] + lost, rel=1e-4)
    assert solution.peak("left").value == pytest.approx(table.values[: 241 - held].max())


def test_tracking_reads_each_row_about_twice():
    table, calls = Table(2000), []

    def air(t, x):
        calls[-1] += 1
        return table(t)

    for track in (False, True):
        calls.append(0)
        problem = ea.Problem(MESH, robin={"left": (5.0, air)}, breakpoints=table.times)
        ea.solve(problem, (0, 1), track=track)
    assert calls[1] - calls[0] < 2.2 * 2000


@pytest.mark.slow
def test_the_errors_of_many_pulses_do_not_add_up():
    """Each pulse is a small part of the heat so far, and must still be summed well."""
    starts = np.arange(400.0)
    edges = np.union1d(starts, starts + 0.2)
    problem = ea.Problem(MESH, neumann={"left": lambda t, x: 5.0 * (t % 1 < 0.2)}, reaction=1.0)
    options = {"steps": ea.Adaptive(1e-3), "breakpoints": edges, "save_at": edges}
    solution = ea.solve(problem, (0, 400), track=True, **options)
    assert solution.heat("left")[-1] == pytest.approx(400, rel=1e-6)


def test_a_warm_hour_in_a_table_with_no_breakpoints_raises_no_alarm():
    times = np.linspace(0, 1, 601)
    values = 0.01 * np.random.default_rng(0).normal(size=601)
    values[297] = 30
    problem = ea.Problem(MESH, robin={"left": (1.0, lambda t, x: np.interp(t, times, values))})
    solution = ea.solve(problem, (0, 1), save_at=[0.6, 1])
    assert solution.maximum()[0] > values[298:].max()
    assert solution.warnings == ()
