import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.cases.expressions import Scope
from eadams_fem.cases.switching import breakpoints
from eadams_fem.cases.tables import Table

SCOPE = Scope()
SCOPE.define("day", Table("day", np.array([0, 1, 1, 3, 4.0]), np.array([0, 2, 4, 0, 0.0])))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 < mod(t, 4) < 2", [1, 2, 5, 6, 9]),
        ("x * mod(-t, 4)", [4, 8]),
        ("sin(t) * floor(t / 3) + ceil(t / 7)", [3, 6, 7, 9]),
        ("(-1)^floor(t / 4)", [4, 8]),
        ("sign(mod(t, 6) - 2)", [2, 6, 8]),
        ("max(0, 1 - abs(mod(t, 5) - 2))", [1, 2, 3, 6, 7, 8]),
        ("where(t < 4, 2*t, 12 - t) > 5", [2.5, 4, 7]),
        ("t - 3 * floor(t / 3) < 1", [1, 3, 4, 6, 7, 9]),
        ("day(mod(t, 4))", [1, 3, 4, 5, 7, 8, 9]),
        ("day(mod(t, 4)) > 3", [1, 1.5, 5, 5.5, 9, 9.5]),
        ("mod(t^2, 4) + (sin(t) > 0) + mod(4, t)", []),
        ("mod(t, 1e-9) < 5e-10", []),
    ],
)
def test_switching_times(text, expected):
    assert sorted(breakpoints(SCOPE.parse(text), (0, 10))) == pytest.approx(expected)


def _calls(inner):
    forms = ["abs({})", "floor({})", "ceil({})", "sign({})", "mod({}, 1.3)", "({} - {})", "-0.7*{}"]
    forms += ["min({}, {})", "max({}, {})", "({} < {})", "where({} > 1, {}, {})"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner, inner)


@given(st.recursive(st.sampled_from(["t", "(1.1*t - 2.03)", "0.57"]), _calls, max_leaves=12))
def test_an_expression_is_straight_between_its_breakpoints(text):
    tree = SCOPE.parse(text)
    knots = np.array([-2, *sorted(breakpoints(tree, (-2, 5))), 5])
    lengths = np.diff(knots)
    times = (knots[:-1] + lengths * np.linspace(0.0013, 0.9971, 23)[:, None])[:, lengths > 1e-9]
    values = tree.evaluate({"t": times}) + 0 * times
    assert np.abs(np.diff(values, 2, axis=0)).max() < 1e-9


def test_an_hour_a_day_for_a_month(tmp_path):
    path = tmp_path / "daily.toml"
    path.write_text(
        "version = 1\n[mesh]\ncells = [8]\n[equation]\ninitial = 20\n"
        'source = "8 < mod(t, 24) < 9"\n[time]\nend = 720\n'
    )
    case = ea.load_case(path)
    assert len(case.breakpoints) == 60
    np.testing.assert_allclose(case.solve().u[-1], 50, rtol=1e-9)
