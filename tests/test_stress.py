"""A slice of the stress script, and proof that it can tell a miss."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from scripts.stress import __main__ as stress
from scripts.stress.judging import KINDS, Verdict, drawn, examine, judge
from scripts.stress.running import run
from scripts.stress.signals import Bells, Table, Wave, boxes

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGPROF"), reason="needs a CPU timer")


#: Seeds that are quick, and come close to their tolerance.
SEEDS = {
    "seed": 260,
    "patch": 141,
    "schedule": 123,
    "swing": 45,
    "film": 286,
    "trap": 107,
    "advection": 169,
    "switch": 91,
    "threshold": 92,
    "ignition": 254,
    "coefficient": 96,
    "surface": 159,
    "heater": 308,
    "window": 310,
    "pulse": 102,
    "table": 224,
    "chemistry": 233,
    "front": 95,
    "melting": 98,
    "properties": 117,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_silent_miss(kind):
    verdict = examine(kind, SEEDS[kind])
    assert verdict.outcome in ("met", "warned"), stress.line(verdict)


def test_two_close_rows_of_a_table_do_not_pass_for_one_corner():
    verdict = examine("table", 284)
    assert verdict.outcome == "met", stress.line(verdict)


def judged(kind, seed, change):
    trial, settings = drawn(kind, seed)
    verdict = Verdict(kind, seed, trial.text)
    judge(verdict, trial, settings, change(run(trial, settings)))
    return verdict


def test_an_error_above_the_tolerance_is_a_miss_whatever_else_is_said():
    def spoil(result):
        u = result.u + 2 * result.tolerance
        return replace(result, u=u, bound=None, warnings=["The error bound is uninformative."])

    verdict = judged("pulse", 22, spoil)
    assert verdict.outcome == "missed" and "times the tolerance" in verdict.detail


def test_an_error_above_the_bound_is_a_miss():
    verdict = judged("pulse", 22, lambda result: replace(result, bound=result.bound / 100))
    assert verdict.outcome == "missed" and "bound" in verdict.detail


@pytest.mark.parametrize("kind, seed", [("heater", 48), ("advection", 29), ("swing", 65)])
def test_a_result_that_is_far_off_needs_its_warning(kind, seed):
    assert judged(kind, seed, lambda result: result).outcome == "warned"
    assert judged(kind, seed, lambda result: replace(result, warnings=[])).outcome == "missed"


@pytest.mark.parametrize(
    "data",
    [
        boxes(np.array([0.1, 0.6]), 0.05),
        Table(np.array([0, 0.3, 0.9]), np.array([1, -2, 4.0])),
        Bells(np.array([0.02, 0.61]), 0.03),
        Wave(17.0),
    ],
)
def test_the_closed_forms_agree_with_quadrature(data):
    rates, end = np.array([0, 1e-3, 2, 300]), 0.62
    points = [t for t in data.marks if 0 < t < end] or None
    right = [
        quad(lambda t, rate=rate: np.exp(-rate * (end - t)) * data(t), 0, end, points=points)[0]
        for rate in rates
    ]
    assert data.response(rates, np.array([0, end]))[1] == pytest.approx(right, rel=1e-8)


def test_the_command_reports_a_fault_and_how_to_repeat_it(monkeypatch, capsys):
    arguments = ["--kinds", "film", "--first", "6", "--count", "1"]
    assert stress.main(arguments) == 0
    assert "Silent misses: 0." in capsys.readouterr().out
    monkeypatch.setattr(stress, "examine", lambda *pair: Verdict(*pair, "", "missed", fault=True))
    assert stress.main(arguments) == 1
    assert " ".join(arguments) in capsys.readouterr().out
