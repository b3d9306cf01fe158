"""What ``eadams run`` prints, and the flags that change it."""

import math
import re
from pathlib import Path

import pytest

from eadams_fem.cli.main import EXAMPLE, main
from eadams_fem.core.errors import SolveError
from eadams_fem.core.thresholds import moved_thresholds
from eadams_fem.total import assessment
from tests.io.reading import read_summary

#: A fin, whose exact solution is cosh(m(1 − x)) / cosh(m).
FIN = """
version = 1
parameters.m = 2
mesh = { cells = [8], regions.root = "x < 0.5" }
equation.reaction = "m^2"
boundary.left.dirichlet = 1
probes.tip = 1
output = { plots = false, space_indicator = true }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The printed rows by their labels, and all of the two streams."""
    monkeypatch.chdir(tmp_path)

    def run(text, *flags, code=0, name="case"):
        Path(f"{name}.toml").write_text(text, "utf-8")
        assert main(["run", f"{name}.toml", *flags]) == code
        out, err = capsys.readouterr()
        return dict(re.findall(r"(?m)^  (\S.*?)  +(.*)$", out)), out + err

    return run


def assert_covers(text, true, most):
    value, bar = map(float, re.search(r"(\S+) ± ([\d.]+)", text).groups())
    assert abs(value - true) <= bar <= most


def test_a_steady_case_prints_bars_that_hold_the_truth(run):
    rows, printed = run(FIN + "units = { u = 'K', length = 'm', power = 'W' }")
    assert_covers(rows["tip"], 1 / math.cosh(2), 0.004)
    assert_covers(rows["mean"], math.tanh(2) / 2, 0.004)
    assert_covers(rows["mean in rest"], math.sinh(1) / math.cosh(2), 0.004)
    assert_covers(rows["flow in through left"], 2 * math.tanh(2), 0.02)
    assert rows["tip"].endswith(" K") and rows["energy balance"].endswith(" W/m²")
    assert "right" not in printed and "whole boundary" not in printed and "roughly" not in printed
    assert read_summary(Path("results/case"))["status"] == "finished"


def test_a_run_in_time_prints_its_peak_heat_and_events(run):
    rows, printed = run("""
        version = 1
        mesh.cells = [2]
        equation = { diffusion = 1e6, power = "3 * (t < 1)" }
        boundary.right.robin = { h = 1, ambient = 0 }
        events.cool = { of = "max", level = 1, direction = "falling" }
        events.hot = { of = "mean", level = 9 }
        time.end = 3
        output = { count = 2, plots = false, total_error = false }
    """)
    peak = 3 * (1 - math.exp(-1))
    figures = {k: list(map(float, re.findall(r"-?\d[\d.e+-]*", v))) for k, v in rows.items()}
    left = peak * math.exp(-2)
    assert figures["peak"][:2] == pytest.approx([peak, 1], rel=1e-3)
    assert figures["cool"] == pytest.approx([1 + math.log(peak)], rel=1e-3)
    assert figures["heat in through right"] == pytest.approx([left - 3], rel=1e-3)
    assert figures["energy balance"] == pytest.approx([3, 3 - left, left, 0], abs=1e-3)
    assert "Solving again" not in printed
    assert rows["hot"] == "did not occur" and "total error" not in rows


def test_a_costly_total_error_is_left_to_the_flag(run, monkeypatch):
    monkeypatch.setattr(assessment, "AFFORDABLE_SECONDS", 0)
    rows, printed = run(FIN)
    assert "--total-error" in rows["total error"] and "±" not in printed
    assert "±" in run(FIN, "--overwrite", "--total-error")[0]["tip"]
    rows, _ = run(FIN, "--overwrite", "--set", "output.total_error=true", "--no-total-error")
    assert "total error" not in rows and "roughly" in rows["mesh error"]


def test_a_failure_of_the_estimate_does_not_lose_the_run(run, monkeypatch):
    def fail(*_):
        raise SolveError("no luck")

    monkeypatch.setattr(assessment, "richer_problem", fail)
    rows, printed = run(FIN)
    assert rows["tip"].endswith("± ?") and "not known" in rows["total error"]
    assert "no luck" in printed


@pytest.mark.parametrize(("place", "advised"), [("t", True), ("0.5", False)])
def test_a_large_run_with_a_moving_source_points_to_the_faster_method(run, place, advised):
    case = f"""
        version = 1
        mesh.cells = [300]
        equation = {{ diffusion = 0.01, source = "sin(t + 1) * exp(-((x - {place}) / 0.02)^2)" }}
        time.end = 1
        output = {{ plots = false, total_error = false }}
    """
    with moved_thresholds(large=0):
        rows, _ = run(case)
    assert ('method.kind = "bdf"' in rows.get("speed", "")) == advised


def test_set_replaces_parameters_and_keys_and_counts_on_resuming(run):
    flags = ["--set", "m=sqrt(9)", "--set", "mesh.cells=[16]", "--set", "mesh.degree = 2"]
    assert_covers(run(FIN, *flags)[0]["tip"], 1 / math.cosh(3), 1e-5)
    given = {"m": "sqrt(9)", "mesh.cells": [16], "mesh.degree": 2}
    assert read_summary(Path("results/case"))["notes"]["set"] == given
    assert "has finished" in run(FIN, "--resume", *flags)[1]
    assert "another case" in run(FIN, "--resume", code=2)[1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("mm=3", "no such parameter. Did you mean 'm'"),
        ("parameters.k=3", "no such parameter"),
        ("mesh.refin=1", "Did you mean 'refine'"),
        ("equation.reaction.root=1", "equation.reaction is not a table"),
        ("m=", "NAME=VALUE"),
        ("m=open('made', 'w')", "parameters.m: "),
        ("m=1\ntitle='x'", "parameters.m: "),
        ("'a=1", "no key"),
    ],
)
def test_bad_settings(run, setting, message):
    assert message in run(FIN, "--set", setting, code=2)[1]
    assert [path.name for path in Path().iterdir()] == ["case.toml"]


def test_the_case_in_the_help_runs(run, capsys):
    assert main(["--help"]) == 0 and EXAMPLE in capsys.readouterr().out
    case = EXAMPLE[EXAMPLE.index("  version") :].replace("[time]", "").replace("end = 600", "")
    rows, _ = run(case, "--set", "output.plots=false", "--no-total-error")
    assert float(rows["middle"]) == pytest.approx(20 + 5e4 / 500 + 5e4 * 0.1 / 45, abs=1e-3)


LATER = """
version = 1
mesh = { cells = [5], degree = 2 }
initial.result = "results/first"
time.end = 1
output = { count = 2, plots = false, total_error = false }
"""


def test_a_run_starts_from_the_result_of_another(run):
    run(FIN, "--set", "mesh.refine=3", "--no-total-error", name="first")
    assert float(run(LATER)[0]["mean"]) == pytest.approx(math.tanh(2) / 2, abs=1e-3)
    assert "Solving again, for" in run(LATER, "--overwrite", "--total-error")[1]
    assert "is an input" in run(LATER, "--out", "results/first", "--overwrite", code=2)[1]
    assert "has finished" in run(LATER, "--resume")[1]
    run(FIN, "--set", "m=1", "--overwrite", "--no-total-error", name="first")
    assert "another case" in run(LATER, "--resume", code=2)[1]
    assert "Nearest: 0.0" in run(LATER, "--set", "initial.t=5", code=2)[1]


@pytest.mark.petsc
def test_three_ranks_start_from_the_result_of_one_and_two_go_on(run, launch):
    run(FIN, "--set", "mesh.refine=3", "--no-total-error", name="first")
    Path("later.toml").write_text(LATER + "equation.reaction = 1")
    launch(3, "-m", "eadams_fem", "run", "later.toml")
    more = ["--resume", "--set", "time.end=2", "--total-error"]
    done = launch(2, "-m", "eadams_fem", "run", "later.toml", *more)
    (mean,) = re.findall(r"mean +(\S+) ±", done.stdout)
    assert float(mean) == pytest.approx(math.tanh(2) / 2 * math.exp(-2), rel=1e-3)
