"""Flows, energy, peaks, events and error bars in a result folder, against closed forms."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eadams_fem as ea
from eadams_fem.io.readings import readings
from tests.io import swelling
from tests.io.reading import assert_times, read_grid, read_series, read_summary
from tests.io.swelling import TIMES

TABLES = ["heat_flows.csv", "energy_balance.csv", "region_values.csv"]


def columns(*paths):
    found = {}
    for path in paths:
        heads, *rows = csv.reader(path.read_text().splitlines())
        found |= zip(heads, np.array([[float(c or "nan") for c in r] for r in rows]).T, strict=True)
    return found


def assert_swelling(folder, species=None, scale=1.0, first=0):
    assert_times(folder, TIMES)
    table, t, name = columns(*(folder / name for name in TABLES)), TIMES, species or "u"
    at, whole = (f"{species}@", f"({species})") if species else ("", "")
    for column, exact in {
        f"flow({at}left)": -3 + 0 * t,
        f"flow({at}right)": 3 + 0 * t,
        f"flow({at}top)": 0 * t,
        f"heat({at}right)": 3 * t,
        f"stored{whole}": 2 * np.sin(t),
        f"supplied{whole}": 3 * t + 2 * np.sin(t),
        f"lost{whole}": 3 * t,
        f"left_over{whole}": 0 * t,
        f"mean{whole}": 0.5 + np.sin(t),
        f"mean({at}west)": 0.25 + np.sin(t),
        f"max({at}west)": 0.5 + np.sin(t),
        f"min({at}rest)": 0.5 + np.sin(t),
    }.items():
        assert_allclose(table[column][first:], scale * exact[first:], atol=2e-4, err_msg=column)
    for entry in read_series(folder):
        flux, peaks = entry.cell_data[f"flux({name})"], entry.fields[f"peak({name})"]
        assert np.abs(flux - [-3 * scale, 0, 0]).max() < 2e-4
        assert_allclose(peaks, scale * (entry.x[0] + np.sin(min(entry.t, np.pi / 2))), atol=1e-4)
    found = read_summary(folder)["quantities"][name]
    peak = found["regions"]["west"]["peak"]
    assert [peak["value"] / scale, peak["x"][0]] == pytest.approx([1.5, 0.5], abs=1e-4)
    assert peak["t"] == pytest.approx(np.pi / 2, abs=0.01)
    figures = found["flows"]["left"], found["heat"]["left"], found["energy"]["parts"]["source"]
    assert_allclose(figures, scale * np.array([-3, -9, 2 * np.sin(3)]), atol=2e-4)


@pytest.mark.parametrize("method", [None, ea.BDF()], ids=["exponential", "implicit"])
def test_tables_and_fields(tmp_path, method):
    swelling.solve(tmp_path, method=method, backend="scipy")
    assert_swelling(tmp_path)


def test_a_released_boundary_keeps_its_flow_and_joins_the_error(tmp_path):
    def off_at_the_left(t, x):
        return x[0] + np.sin(t) + (x[0] == 0)

    problem, results = swelling.problem(released=1.0), {"exact": off_at_the_left}
    swelling.solve(tmp_path, problem, results=results, backend="scipy")
    assert_swelling(tmp_path)
    # A ramp from 1 to 0 over a quarter of the body has the mean square 1/12.
    errors = columns(tmp_path / "history.csv")["error_to_exact"]
    assert_allclose(errors, np.where(TIMES > 1, 12**-0.5, 0), atol=1e-4)


def test_a_finished_run_is_continued(tmp_path):
    for end in (1.0, 3.0):
        checkpoints = ea.Checkpoints(tmp_path / "state", resume=True, keep=True)
        swelling.solve(tmp_path, end=end, checkpoints=checkpoints, backend="scipy")
    assert_swelling(tmp_path)


@pytest.mark.parametrize("older", [False, True])
def test_a_resumed_run(tmp_path, older):
    options = {"checkpoints": ea.Checkpoints(tmp_path / "state", resume=True), "backend": "scipy"}
    with pytest.raises(ea.SolveError, match="Stopped"):
        swelling.solve(tmp_path, before=[swelling.Interruption(1.0)], **options)
    summary = read_summary(tmp_path)
    if older:  # The first release wrote none of these tables.
        summary["files"] = [name for name in summary["files"] if name not in TABLES]
        (tmp_path / "summary.json").write_text(json.dumps(summary))
        for name in TABLES:
            (tmp_path / name).unlink()
    swelling.solve(tmp_path, **options)
    first = len(summary["saved_times"]) * older
    assert first < len(TIMES)
    assert_swelling(tmp_path, first=first)
    assert np.isnan(columns(tmp_path / TABLES[0])["flow(left)"][:first]).all()


@pytest.mark.petsc
def test_species_resumed_on_other_ranks_with_pictures_and_bars(tmp_path, mpi):
    mpi(
        2,
        """
        import numpy as np
        from dataclasses import replace
        import eadams_fem as ea
        from eadams_fem.io import pixels
        from mpi4py import MPI
        from tests.io import swelling

        world, pixels._LONGEST = MPI.COMM_WORLD, {2: 40, 3: 40}
        problem, alone = swelling.problem({"a": 1.0, "b": 2.0}), {"comm": MPI.COMM_SELF}
        options = {"checkpoints": ea.Checkpoints("state", resume=True, keep=True)}
        results = {"probes": {"p": (0.3, 0.3)}}
        if world.rank == 0:
            swelling.solve("out", replace(problem, **alone), end=2.0, results=results, **options)
        world.barrier()
        solution = swelling.solve("out", problem, results=results | {"plots": True}, **options)
        if world.rank == 1:
            assert "on 2 ranks" in repr(solution) and "<table>" in solution._repr_html_()

        block = ea.Problem(ea.BoxMesh([2, 2, 1]), source=2.0, dirichlet={"left": 0})
        shared = ea.steady(block, total_error=True, monitors=[ea.Results("block", plots=False)])
        figures = shared.plot(), ea.steady(replace(block, **alone)).plot()
        for one, other in zip(*(figure.axes for figure in figures), strict=True):
            assert np.mean(one.images[0].get_array() != other.images[0].get_array()) < 0.01
        """,
    )
    assert_swelling(tmp_path / "out", "a")
    assert_swelling(tmp_path / "out", "b", 2.0)
    result = ea.load_result(tmp_path / "out")
    assert_allclose(result.u[:, 1], 2 * (result.x[0] + np.sin(TIMES)[:, None]), atol=1e-4)
    assert (tmp_path / "out" / "report.html").read_text().count("data-caption") == len(TIMES)
    block = ea.load_result(tmp_path / "block")
    true = block.u - block.x[0] * (2 - block.x[0])
    assert_allclose(block.field("error(u)"), true, atol=0.2 * np.abs(true).max())


def test_a_steady_state(tmp_path):
    # u = 2x(1 − x), whose source of 12 leaves through both ends.
    slab = ea.Problem(ea.BoxMesh([4]), degree=2, diffusion=3, source=12, dirichlet={"boundary": 0})
    units = {"u": "K", "power": "W", "length": "m"}
    ea.steady(slab, monitors=[ea.Results(tmp_path, units=units, probes={"p": 0.25})])
    table = columns(*(tmp_path / name for name in TABLES))
    heads = ["flow(left)", "supplied", "lost", "stored", "mean", "max"]
    assert [table[head][0] for head in heads] == pytest.approx([-6, 12, 12, 0, 1 / 3, 0.5])
    (entry,) = read_series(tmp_path)
    assert_allclose(entry.cell_data["flux(u)"][:, 0], [-4.5, -1.5, 1.5, 4.5], rtol=1e-6)
    assert [path.name for path in tmp_path.glob("*.png")] == ["solution.png"]
    said = {(r.group, r.label): (r.text, r.note) for r in readings(read_summary(tmp_path))}
    assert said["Heat flows", "left"] == ("-6 W/m²", "")
    assert said["Peaks", "whole body"] == ("0.5 K", "at x = 0.5 m")
    assert "Steady state" in (tmp_path / "report.html").read_text()


def test_events_and_switchings(tmp_path):
    # u rises at the rate 1 while the heater is on, and falls at that rate while it is off.
    heater = ea.Switch("mean", on_below=0.2, off_above=1.0, initially=True)
    source = {"source": lambda t, x: 2.0 * heater(t) - 1 + 0 * x[0], "switches": {"heat": heater}}
    events = {"half": ea.Event("max", 0.5, direction="falling"), "never": ea.Event("max", 5)}
    results = ea.Results(tmp_path, plots=False)
    ea.solve(ea.Problem(ea.BoxMesh([2]), **source), (0, 2), events=events, monitors=[results])
    said = [r for r in readings(read_summary(tmp_path)) if r.group == "Events"]
    assert {(r.label, r.text, r.note) for r in said} == {
        ("half", "1.5", "falling"),
        ("never", "did not occur", ""),
        ("heat, 1 of 2", "1", "turns off"),
        ("heat, 2 of 2", "1.8", "turns on"),
    }


def test_error_bars_hold_the_truth_and_leave_with_their_run(tmp_path):
    def run(**options):
        start = {"initial": lambda x: np.sin(np.pi * x[0]), "dirichlet": {"boundary": 0}}
        results = ea.Results(tmp_path, probes={"p": 0.3}, plots=False, overwrite=True)
        settings = {"save_at": t, "track": True, "keep": "last", "monitors": [results]}
        problem, events = ea.Problem(ea.BoxMesh([10]), **start), {"half": ea.Event(0.5, 0.5)}
        ea.solve(problem, (0, 0.1), events=events, **settings, **options)

    t = np.array([0.05, 0.1])
    run(total_error=True)
    decay, summary = np.exp(-(np.pi**2) * t), read_summary(tmp_path)
    values = columns(*(tmp_path / name for name in [*TABLES, "probes.csv"]))
    bars, found = columns(tmp_path / "error_bars.csv"), summary["quantities"]["u"]
    for column, head, exact, last in [
        ("p", "probe(p)", np.sin(0.3 * np.pi) * decay, summary["probe_errors"]["p"]),
        ("mean", "mean", 2 / np.pi * decay, found["body"]["mean_error"]),
        ("flow(left)", "flow(left)", -np.pi * decay, found["flow_errors"]["left"]),
        ("heat(left)", "heat(left)", (decay - 1) / np.pi, found["heat_errors"]["left"]),
    ]:
        error = np.abs(values[column] - exact)
        assert (error < bars[head]).all() and (bars[head] < 3 * error).all(), column
        assert last == bars[head][-1]
    event, body = summary["events"]["half"], found["body"]
    assert 1 < event["errors"][0] / abs(event["times"][0] - np.log(2) / np.pi**2) < 3
    assert 1 < body["max_error"] / abs(body["max"] - decay[-1]) < 3
    assert abs(body["peak"]["value"] - 1) <= body["peak"]["error"] < 0.02
    assert all("±" in reading.text for reading in readings(summary))
    result = ea.load_result(tmp_path)
    true = result.u - decay[:, None] * np.sin(np.pi * result.x)
    assert_allclose(result.field("error(u)"), true, atol=0.05 * np.abs(true).max())
    grid = read_grid(tmp_path / "total_error" / "t000001.vtu")
    assert grid.GetPointData().GetArray("error(u)").GetRange()[0] == pytest.approx(
        true[1].min(), 0.05
    )

    (tmp_path / "total_error" / "mine.txt").write_text("mine")
    run()
    assert [path.name for path in tmp_path.rglob("*error*/*")] == ["mine.txt"]
    assert [path.name for path in tmp_path.glob("*error*")] == ["total_error"]
    assert not any("±" in reading.text for reading in readings(read_summary(tmp_path)))
