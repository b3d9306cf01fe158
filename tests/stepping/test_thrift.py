"""The survey spares itself where that loses nothing."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

import eadams_fem as ea
from eadams_fem.core.signatures import ignores_time
from tests.stepping.test_survey import bell, square, surveyed

SIZE = 80_000


def rebinds(t, u):
    t += 1


def nested(t, u):
    return sum(t for _ in range(2))


@pytest.mark.parametrize(
    "function",
    [
        lambda t, u: u * t,
        lambda s, u: (s, u),
        lambda t, u: locals()["t"],
        lambda t, u: np.evaluate(u),
        lambda *given: given[0],
        partial(lambda a, t, u: t, 1),
        np.vectorize(lambda t, u: t),
        rebinds,
        nested,
    ],
)
def test_any_way_to_the_time_counts(function):
    assert not ignores_time(function)


def test_data_that_never_read_the_time_are_not_surveyed():
    def stats(**data):
        problem = ea.Problem(ea.BoxMesh((4,)), source=lambda t, x, u: -(u**2), initial=1, **data)
        solution = ea.solve(problem, (0, 1))
        assert solution.u[-1] == pytest.approx(0.5, abs=solution.tolerance)
        return solution.stats

    assert stats().survey_evaluations == 3
    assert stats(neumann={"left": lambda t, x: 0 * t}).survey_evaluations > 4000


def costly(strength):
    unit, shape = sparse.identity(SIZE, format="csr"), np.ones(SIZE)
    return ea.MatrixProblem(
        mass=unit, stiffness=unit, initial=0, load=lambda t: shape * (np.sin(40 * t) + strength(t))
    )


def test_a_smooth_costly_load_is_hardly_searched():
    found = surveyed(costly(lambda t: 0.0))
    assert not found.jumps and found.calls < 480


@pytest.mark.parametrize("at", [0.003, 0.4371, 0.9991])
def test_a_faint_jump_in_it_is_found(at):
    assert surveyed(costly(lambda t: 0.01 * (t > at))).jumps == [pytest.approx(at, abs=1e-12)]


def test_so_are_pulses():
    found = surveyed(costly(lambda t: square(t, 0.2, 0.01) + 0.01 * bell(t, 0.7, 0.004)))
    assert found.jumps == pytest.approx([0.2, 0.21], abs=1e-12)
    assert min(abs(waypoint.t - 0.7) for waypoint in found.waypoints) < 0.004
