"""Each shipped example, run as a newcomer would, against the answers in docs/gallery.md."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import eadams_fem as ea
from eadams_fem.cases.examples import EXAMPLES
from eadams_fem.cli.main import main
from tests.cli import gallery_answers as answers

ROOT = Path(__file__).parents[2]
GALLERY = (ROOT / "docs" / "gallery.md").read_text("utf-8")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, *options):
        assert main(["example", name]) == 0
        assert main(["run", f"{name}.toml", "--set", "output.plots=false", *options]) == 0
        printed = "".join(capsys.readouterr())
        assert "warning" not in printed.lower() and "Note:" not in printed
        return ea.load_result(tmp_path / "results" / name)

    return run


def shown(name, *figures):
    """Each value is in that example's section, with so many decimals."""
    (section,) = [part for part in GALLERY.split("\n## ") if f"eadams example {name}\n" in part]
    numbers = re.findall(r"\d+(?:\.\d+)?", section)
    assert [text for v, n in figures if (text := f"{v:.{n}f}") not in numbers] == []


def test_plate(run):
    summary = run("plate").summary
    joint, known = summary["probes"]["joint"], answers.plate()
    assert joint == pytest.approx(known, abs=0.003) and summary["probe_errors"]["joint"] < 0.02
    shown("plate", (joint, 2), (known, 2))


@pytest.mark.slow
def test_heat_sink(run):
    summary = run("heat_sink").summary
    junction, known = summary["probes"]["junction"], answers.heat_sink()
    assert junction == pytest.approx(known, abs=0.1) and summary["probe_errors"]["junction"] < 0.05
    flows = summary["quantities"]["u"]["flows"]
    assert [flows["paste"], flows["fins"]] == pytest.approx([5, -5], rel=1e-6)
    shown("heat_sink", (junction, 1), (known, 1))


def test_bridge(run):
    summary = run("bridge").summary
    iso_10211 = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    assert list(summary["probes"].values()) == pytest.approx(iso_10211, abs=0.1)
    flow = summary["quantities"]["u"]["flows"]["bottom"]
    assert flow == pytest.approx(9.5, abs=0.1) and summary["total_error"] < 0.01
    shown("bridge", (flow, 2), *((value, 2) for value in summary["probes"].values()))


@pytest.mark.slow
def test_wall(run):
    summary = run("wall").summary
    probes, loss = summary["probes"], summary["quantities"]["u"]["heat"]["left"] / 3.6e6
    # The start has long been forgotten, so the year ends as a periodic one begins.
    assert [probes["inside"], probes["outside"]] == pytest.approx(answers.wall(0), abs=0.005)
    resistance = 0.13 + 0.2 / 0.8 + 0.1 / 0.04 + 0.02 / 0.9 + 1 / 25
    by_hand = 8.76 * (20 - answers.weather()[1].mean()) / resistance
    assert loss == pytest.approx(by_hand, abs=0.1) and summary["total_error"] < 1e-3
    shown("wall", (1 / resistance, 3), (by_hand, 1), (loss, 1))


@pytest.mark.slow
def test_wall_in_the_sun(run):
    """At noon, when the start has been forgotten."""
    probes = run("wall", "--set", "time.end=25.5*day", "--no-total-error").summary["probes"]
    assert [probes["inside"], probes["outside"]] == pytest.approx(answers.wall(612), abs=0.005)


@pytest.mark.slow
def test_column(run):
    result = run("column")
    sfpe = {
        "centre": [31, 85, 147, 272, 393, 500],
        "side": [764, 904, 978, 1028, 1066, 1097],
        "corner": [835, 943, 1005, 1048, 1082, 1109],
    }
    for name, known in sfpe.items():
        assert result.tables["probes"][name][1:] == pytest.approx(known, abs=1.5)
    (time,) = result.summary["events"]["bar_at_500"]["times"]
    shown("column", (time / 60, 0), *((result.summary["probes"][name], 1) for name in sfpe))


@pytest.mark.slow
def test_weld(run):
    summary, times = run("weld").summary, []
    for name, y in (("seam", 0), ("beside", 0.004), ("away", 0.01)):
        miss = abs(summary["probes"][name] - answers.weld(0.04, y, 30))
        assert miss < summary["probe_errors"][name] < 0.1
    for level in (800, 500):
        known = brentq(lambda t, u: answers.weld(0.04, 0.004, t) - u, 6.5, 30, args=(level,))
        event = summary["events"][f"below_{level}"]
        assert abs(event["times"][0] - known) < event["errors"][0] < 0.05
        times += [(known, 2), (event["times"][0], 2)]
    shown("weld", *times)


@pytest.mark.slow
def test_casting(run):
    result, known = run("casting"), answers.casting()
    (time,) = result.summary["events"]["frozen"]["times"]
    assert time == result.t[-1] == pytest.approx(known, rel=0.005)
    assert result.summary["probes"]["top"] == pytest.approx(555, abs=0.01)
    shown("casting", (time, 1), (known, 1))


@pytest.mark.slow
def test_front(run):
    events = run("front").summary["events"]
    for name, known in (("at_first_mark", 100), ("at_second_mark", 500)):
        assert abs(events[name]["times"][0] - known) < events[name]["errors"][0] < 0.2
        shown("front", (events[name]["times"][0], 1))


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_has_a_test_a_picture_and_all_its_files(name):
    assert f"test_{name}" in globals() and f"(images/{name}.png)" in GALLERY
    inputs = ea.load_case(answers.FOLDER / f"{name}.toml").inputs
    assert {path.name for path in inputs} == {f"{name}.toml", *EXAMPLES[name].data}


def test_the_weather_is_labelled_and_comes_from_its_script(launch, tmp_path):
    launch(None, ROOT / "scripts" / "make_weather.py", "made.csv")
    made, shipped = tmp_path / "made.csv", answers.FOLDER / "wall_weather.csv"
    assert made.read_text() == shipped.read_text() and shipped.read_text().startswith("# SYNTHETIC")
    assert np.ptp(answers.weather()[1]) > 30
