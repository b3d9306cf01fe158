"""Tables that come as plain functions, and pulses between the rows of a table."""

import numpy as np
import pytest

import eadams_fem as ea


def heated(source, **options):
    """An insulated bar, whose u is the integral of the source."""
    problem = ea.Problem(ea.BoxMesh((2,)), source=lambda t, x: source(t))
    return ea.solve(problem, (0, 1), **options)


def total(times, values):
    return np.diff(times) @ (values[1:] + values[:-1]) / 2


@pytest.mark.parametrize("rows, wet", [(400, 1.0), (6000, 1.0), (12_000, 0.03)])
def test_the_rows_of_a_table_are_found(rows, wet):
    """In the last, most rows are zero, and a spike can lie between the first looks."""
    rng, times = np.random.default_rng(rows), np.linspace(0, 1, rows)
    values = rng.uniform(0, 1, rows) * (rng.uniform(size=rows) < wet)
    solution = heated(lambda t: np.interp(t, times, values))
    assert abs(solution.u[-1, 0] - total(times, values)) <= solution.tolerance
    assert solution.stats.steps < 100
    assert solution.stats.survey_evaluations < 15 * rows + 20_000
    assert not solution.warnings


def test_a_pulse_of_the_documented_length_between_two_rows():
    times, width = np.linspace(0, 1, 1200), 1 / 3400
    values, start = np.random.default_rng(0).normal(size=1200), times[600] + 0.52 * times[1]
    solution = heated(
        lambda t: np.interp(t, times, values) + (start < t < start + width) / width,
        breakpoints=times,
    )
    assert solution.u[-1, 0] == pytest.approx(total(times, values) + 1, abs=solution.tolerance)


@pytest.mark.filterwarnings("ignore:The data have a pulse")
def test_a_saved_time_reveals_a_pulse_between_close_breakpoints():
    start, width = 0.50003, 1e-6
    solution = heated(
        lambda t: 1 + (start < t < start + width) / width,
        method=ea.EAdams(order=3),
        breakpoints=[0.5, 0.5002],
        save_at=[start + width / 2, 1],
    )
    assert solution.u[:, 0] == pytest.approx([1.00003, 2], abs=solution.tolerance)
