"""Solving a case to an accuracy, in one command."""

import math
import re
from pathlib import Path

import pytest

import eadams_fem as ea
from eadams_fem.cli.main import main
from tests.io.reading import read_summary

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
FIN = "version = 1\nmesh.cells = [2]\nequation.reaction = 4\n"
HELD = FIN + "boundary.left.dirichlet = 1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(case, *flags):
    if isinstance(case, str):
        Path("case.toml").write_text(case)
        case = "case.toml"
    return main(["run", str(case), "--out", "out", "--set", "output.plots=false", *flags])


COARSE = ["--set", "mesh.cells=[5]", "--set", "output.every=16", "--set", "steps.rtol=0.01"]


# T3's value is from its series, and T4's is the published one with a further digit.
@pytest.mark.parametrize(
    ("name", "flags", "known"),
    [("nafems_t3", [*COARSE, "--accuracy", "0.01"], 36.6031), ("nafems_t4", [], 18.2538)],
)
def test_nafems_from_a_coarse_mesh(capsys, name, flags, known):
    assert run(EXAMPLES / f"{name}.toml", *flags) == 0
    printed, summary = capsys.readouterr().out, read_summary(Path("out"))
    value, bar = summary["probes"]["target"], summary["probe_errors"]["target"]
    assert abs(value - known) <= bar <= 0.01 and len(summary["accuracy"]["levels"]) > 1
    shown, shown_bar = map(float, re.search(r"target +(\S+) ± (\S+)", printed).groups())
    assert abs(shown - known) <= shown_bar <= 0.01
    assert re.search(r"accuracy +met", printed)


def test_a_miss_leaves_the_best_result_and_fails_each_time(capsys):
    flags = ["--accuracy", "1e-6", "--set", "accuracy.max_unknowns=12", "--resume"]
    for _ in range(2):
        assert run(HELD, *flags) == 1
        out, err = capsys.readouterr()
        assert "NOT met" in out and "mean" in out and "accuracy.max_unknowns = 12" in err


def test_flows_and_means_from_python():
    Path("case.toml").write_text(HELD + "accuracy = { flows.left = 1e-3, means.body = 1e-4 }")
    solution = ea.load_case("case.toml").solve()
    assert solution.flow("left") == pytest.approx(2 * math.tanh(2), abs=1e-3)
    assert solution.mean() == pytest.approx(math.tanh(2) / 2, abs=1e-4)


def test_the_steady_state_at_the_start_is_refined_too():
    text = "boundary.left = { dirichlet = 1, end = 0 }\ninitial.steady = true\ntime.end = 0.1\n"
    assert run(FIN + text + "output.count = 2\naccuracy.means.body = 1e-3") == 0
    mean = read_summary(Path("out"))["quantities"]["u"]["body"]["mean"]
    assert mean == pytest.approx(math.tanh(2) / 2 * math.exp(-0.4), abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--accuracy", "0"], "accuracy.field: must be positive"),
        (["--set", "accuracy.probes=1"], "has no [probes]"),
        (["--set", "accuracy.max_unknowns=9"], "say what is to be accurate"),
        (["--set", "accuracy.heat.left=1"], "accuracy.heat is for a run in time"),
        (["--set", "accuracy.flows.lft=1"], "Did you mean 'left'"),
        (["--accuracy", "1", "--no-total-error"], "--no-total-error"),
    ],
)
def test_refusals(capsys, flags, message):
    assert run(HELD, *flags) == 2
    assert message in capsys.readouterr().err
