import inspect
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eadams_fem import InputError
from eadams_fem.cases.equations import callback
from eadams_fem.cases.expressions import FUNCTIONS, Scope
from eadams_fem.cases.switching import breakpoints
from eadams_fem.cases.tables import Table


def parse(text):
    return Scope().parse(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u - u^3", 2 - 8),
        ("-u^2", -4),
        ("u^-1", 0.5),
        ("u^3^2", 512),
        ("u**5", 32),
        ("1 - u - 3", -4),
        ("12 / u / 3", 2),
        ("2*-u + +1", -3),
        ("1.5e1 + .5 + 2.", 17.5),
        ("1 < u <= 2", 1),
        ("3 > u > 2", 0),
        ("(u > 1) + (u > 0) - (u >= 3)", 2),
        ("where(u > 3, log(-u), 7)", 7),
        ("min(u, 1) + max(u, 5) + mod(7, u) + atan2(u, 0)", 7 + math.pi / 2),
        ("−u × π\n + 1", 1 - 2 * math.pi),
    ],
)
def test_values(text, expected):
    assert parse(text).evaluate({"u": 2.0}) == pytest.approx(expected)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) & set(dir(math)) - {"atan2"}))
def test_functions_agree_with_the_math_module(name):
    assert parse(f"{name}(0.3)").value == pytest.approx(getattr(math, name)(0.3))


def test_a_comparison_does_not_hide_nan():
    assert np.isnan(parse("where(sqrt(u) > 1, 1, 0)").evaluate({"u": -1.0}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "expected a number"),
        ("open(1)", "unknown function 'open'"),
        ("u.real", "expected an operator"),
        ("x[0]", "coordinates are x, y and z"),
        ("2 u", r"write products with \*"),
        ("0,5", "decimals with a point"),
        ("sinn(u)", "Did you mean 'sin'"),
        ("Pi", "Did you mean 'pi'"),
        ("sin", "needs an argument"),
        ("u(1)", "not a function"),
        ("max(u)", "takes 2"),
        ("(u", "ends where"),
        ("", "ends where"),
        ("9^9^9", "comes to inf"),
        ("1/0", "comes to inf"),
        ("(-8)^0.5", "comes to nan"),
        pytest.param("9" * 400, "comes to inf", id="huge"),
        pytest.param("(" * 33 + "u" + ")" * 33, "nested more than 32", id="nested"),
        pytest.param("-" * 3000 + "u", "nested more than 32", id="signs"),
        pytest.param("u" + "+u" * 1000, "200 operations", id="chain"),
        pytest.param("1" + " " * 4000, "limit is 4000", id="long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_the_largest_expressions_evaluate():
    assert parse("(" * 32 + "u" + ")" * 32 + "+u" * 199).evaluate({"u": 1.0}) == 200


def test_parameters_cannot_multiply_the_size():
    scope = Scope()
    scope.define("p0", scope.parse("x"))
    with pytest.raises(InputError, match="5000 terms"):
        for level in range(60):
            scope.define(f"p{level + 1}", scope.parse(f"p{level} * p{level}"))


@given(st.lists(st.sampled_from([*"ut19+-*/^(),<.e ", "sin(", "max("]), max_size=12).map("".join))
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text)
    except InputError as error:
        assert str(error)
    else:
        assert np.ndim(tree.evaluate({"u": 1.0, "t": 0.0})) == 0


@given(
    st.recursive(
        st.integers(1, 9).map(lambda n: (str(n), float(n))) | st.just(("u", 0.5)),
        lambda inner: st.tuples(inner, inner, inner).map(
            lambda p: (f"({p[0][0]} - {p[1][0]} * -{p[2][0]})", p[0][1] - p[1][1] * -p[2][1])
        ),
        max_leaves=20,
    )
)
def test_random_trees(pair):
    assert parse(pair[0]).evaluate({"u": 0.5}) == pair[1]


def test_a_callback_declares_what_it_uses():
    assert callback(parse("2 * (1 + 2)")) == 6.0
    linear, nonlinear = callback(parse("t")), callback(parse("y * u"))
    assert list(inspect.signature(linear).parameters) == ["t", "x"]
    assert list(inspect.signature(nonlinear).parameters) == ["t", "x", "u"]
    x = np.array([[1.0, 2.0], [3.0, 4.0]])
    assert linear(5.0, x).tolist() == [5, 5]
    assert nonlinear(0.0, x, np.array([2.0, 3.0])).tolist() == [6, 12]
    coupled = callback(Scope(["a", "b"]).parse("a - 2*b"), ["a", "b"])
    assert coupled(0.0, x, x).tolist() == [-5, -6]


def test_corners_become_breakpoints():
    scope = Scope()
    scope.define("load", Table("load", np.arange(5.0), np.array([0, 1, 2, 0, 0.0])))

    def corners(text, end=10):
        return breakpoints(scope.parse(text), (0, end))

    assert corners("x * load(t)", 4) == {2, 3}
    assert corners("load((t + 60) / 60)", 180) == {60, 120}
    assert corners("20 * (1 < t < 1.05) + abs(2*t - 8) + min(-t, -7)") == {1, 1.05, 4, 7}
    assert corners("(x < t) + (t^2 < 2) + (t < 11) + load(u)") == set()
    with pytest.raises(InputError, match="runs from 0 to 4, but is needed at 10"):
        corners("load(t)")
