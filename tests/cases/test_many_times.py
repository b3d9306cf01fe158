"""The survey reads a case file's formulas at many times in one call."""

import numpy as np
import pytest

from eadams_fem.cases.equations import callback
from eadams_fem.cases.expressions import Scope
from eadams_fem.cases.symbolic import Algebra
from eadams_fem.cases.tables import Table
from eadams_fem.core.signatures import broadcasting, broadcasts
from eadams_fem.system.signals import tabulate

# As many times as points, so that a mistaken axis would not show in a shape.
TIMES, X = np.array([0.1, 0.5, 0.9]), np.array([[0.2, 0.4, 0.7], [1.0, 2.0, 3.0]])
T = TIMES[:, None]


def table_of(function, *arguments):
    """The values at all times, and the number of calls that they took."""
    assert broadcasts(function)
    calls = []

    def counted(t):
        calls.append(t)
        return function(t, X, *arguments)

    return tabulate(broadcasting(counted), TIMES.tolist(), 3), len(calls)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t^2", T**2 + 0 * X[0]),
        ("x*y", X[0] * X[1] + 0 * T),
        ("where(x < t, sin(t*y), 2)", np.where(X[0] < T, np.sin(T * X[1]), 2)),
    ],
)
def test_a_formula_gives_a_row_for_each_time(text, expected):
    values, calls = table_of(callback(Scope().parse(text)))
    assert values == pytest.approx(expected) and calls == 1


def test_so_do_one_of_species_and_a_derivative():
    u = np.array([[1.0, 2.0, 3.0], [5.0, 6.0, 8.0]])
    values, calls = table_of(callback(Scope(["a", "b"]).parse("a*t - b"), ["a", "b"]), u)
    assert values == pytest.approx(u[0] * T - u[1]) and calls == 1
    algebra = Algebra()
    slope = algebra.convert(Scope().parse("abs(x - t) * y")).diff(algebra.symbols["t"])
    values, calls = table_of(algebra.compile(slope))
    assert values == pytest.approx(np.sign(T - X[0]) * X[1]) and calls == 1


def test_a_fault_spoils_only_its_own_time():
    scope = Scope()
    scope.define("air", Table("air", np.array([0.0, 0.6]), np.array([0.0, 6.0]), hold=False))
    values, _ = table_of(callback(scope.parse("air(t) * x")))
    assert values[:2] == pytest.approx(10 * T[:2] * X[0]) and np.isnan(values[2]).all()


def test_a_function_of_the_users_gets_one_time_at_a_time():
    assert tabulate(lambda t: np.full(2, float(t)), [1.0, 2.0], 2).tolist() == [[1, 1], [2, 2]]
