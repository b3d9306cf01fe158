"""A finished run goes on to a later end."""

import numpy as np
import pytest

from eadams_fem.cli.main import main
from tests.io.reading import assert_times, contents, read_csv, read_summary

CASE = """
version = 1
parameters = { duration = 1, rate = 1 }
mesh.cells = [2]
equation = { reaction = "rate", initial = 1 }
time.end = "duration"
output.plots = false
probes.p = 0.5
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags):
        (tmp_path / "case.toml").write_text(CASE + text)
        return main(["run", "case.toml", "--out", "out", "--quiet", "--no-total-error", *flags])

    return run


@pytest.mark.parametrize(
    ("text", "more", "times"),
    [
        ("output.count = 3", [], [0, 0.5, 1, 1.25, 2.5, 4]),
        (
            "output.every = 0.75\noutput.space_indicator = true",
            [],
            [0, 0.75, 1, 1.5, 2.25, 2.5, 3, 3.75, 4],
        ),
        ("output.count = 2\nsteps = { kind = 'uniform', count = 7 }", [], [0, 1, 2.5, 4]),
        ("output.times = [1]", ["output.times=[1,2]", "output.times=[1,2,3]"], [1, 2, 3]),
    ],
)
def test_the_end_is_raised_twice(run, tmp_path, text, more, times):
    out = tmp_path / "out"
    assert run(text) == 0
    first = {path: path.stat().st_mtime_ns for path in (out / "fields").iterdir()}
    for number, end in enumerate(("duration=2.5", "time.end=4")):
        settings = [flag for item in (end, *more[number : number + 1]) for flag in ("--set", item)]
        assert run(text, "--resume", *settings) == 0
    assert {path: path.stat().st_mtime_ns for path in first} == first
    assert_times(out, times)
    t, p = read_csv(out / "probes.csv").T
    assert p == pytest.approx(np.exp(-t), abs=1e-4)
    summary = read_summary(out)
    assert summary["quantities"]["u"]["energy"]["lost"] == pytest.approx(1 - np.exp(-4), abs=0.06)
    assert summary["notes"]["earlier_ends"] == [1, 2.5]
    assert (out / "restart").exists() and not (out / "checkpoint").exists()


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("", "rate=2", "another case"),
        ("", "output.count=5", "another case"),
        ("", "duration=0.5", "another case"),
        ("checkpoints.keep = false", "title=longer", "has not kept its last state"),
        ("output.times = [0.5, 1]", "output.times=[1,2]", "must keep the times"),
        (
            "events.half = { at = 'p', level = 0.5, stop = true }",
            "title=x",
            "stopped it at t = 0.693",
        ),
        ("steps = { kind = 'grid', times = [0, 1] }", "title=x", "must begin and end together"),
    ],
)
def test_what_cannot_go_on_is_refused_and_loses_nothing(
    run, tmp_path, capsys, text, change, message
):
    assert run(text) == 0
    before = contents(tmp_path / "out")
    assert run(text, "--resume", "--set", "duration=2", "--set", change) == 2
    assert message in capsys.readouterr().err
    assert contents(tmp_path / "out") == before


def test_a_replaced_run_leaves_no_stale_state(run, tmp_path):
    assert run("") == run("checkpoints.keep = false", "--overwrite") == 0
    assert not (tmp_path / "out" / "restart").exists()
