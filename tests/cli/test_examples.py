import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

from eadams_fem.cases.loader import load_case
from eadams_fem.cli.main import main
from tests.io.reading import read_csv, read_summary

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLES = DOCS / "examples"


def nafems_t3(summary, history):
    assert summary["probes"]["target"] == pytest.approx(36.6, abs=0.01)


def two_materials(summary, history):
    # No part is colder than the water or hotter than the oil, but for a small early undershoot.
    assert history[:, -2].min() > 19.9 and 200 < history[:, -1].max() < 300
    assert summary["probes"]["steel"] > summary["probes"]["joint"] > summary["probes"]["copper"]


def furnace(summary, history):
    assert 850 < history[:, -2].max() < history[:, -1].max() < 900
    assert 400 < summary["probes"]["corner"] < summary["probes"]["core"]


def brusselator(summary, history):
    # The stiff species stays at b / (1 + eps·u).
    assert np.abs(history[1:, -2:] - 2).max() < 1e-3


def fire_cube(summary, history):
    gas = 20 + 345 * np.log10(8 * 60 + 1)
    assert summary["stats"]["engine"] == "implicit" and summary["error_estimate"] > 0
    assert summary["probes"]["centre"] < 300 < summary["probes"]["face"] < gas
    assert summary["probes"]["corner"] == pytest.approx(gas, rel=0.05)


CHECKS = {f.__name__: f for f in (nafems_t3, two_materials, furnace, brusselator, fire_cube)}
#: The others are run by the tests of studies and of accuracies.
CASES = [
    p
    for p in sorted(EXAMPLES.glob("*.toml"))
    if not re.search(r"\[(study|accuracy)", p.read_text())
]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_cases(case, tmp_path, tmp_path_factory):
    if case.stem == "fire_cube":
        small = case.read_text("utf-8").replace("[64, 64, 64]", "[2, 2, 2]")
        case = tmp_path_factory.mktemp("small") / case.name
        case.write_text(small, "utf-8")
    assert main(["run", str(case), "--out", str(tmp_path)]) == 0
    summary = read_summary(tmp_path)
    assert summary["tolerance_met"]
    assert {"solution.png", "steps.png", "error.png"} <= {path.name for path in tmp_path.iterdir()}
    if case.stem in CHECKS:
        CHECKS[case.stem](summary, read_csv(tmp_path / "history.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_scripts(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    for computed, known in re.findall(r"(-?[\d.]+), (?:theory|exactly) (-?[\d.]+)", printed):
        assert float(computed) == pytest.approx(float(known), rel=0.02)


def test_the_cases_in_the_manual_load(tmp_path):
    (tmp_path / "power.csv").write_text("0,1\n1,2")
    (tmp_path / "weather.csv").write_text("seconds,temperature\n0,1\n1,2")
    (tmp_path / "one_day.csv").write_text("2024-06-21 00:00,0\n2024-06-21 18:00,1")
    blocks = re.findall(
        r"```toml\n(.*?)```", (DOCS / "case-files.md").read_text("utf-8"), re.DOTALL
    )
    assert blocks
    for block in blocks:
        given = tomllib.loads(block)
        frame = "version = 1\ntime.end = 1\n" + "mesh.cells = [2, 2]\n" * ("mesh" not in given)
        (tmp_path / "case.toml").write_text(frame * ("version" not in given) + block, "utf-8")
        _ = load_case(tmp_path / "case.toml").problem
