"""What release 0.1.0 left on disk still opens, goes on, and agrees with an unbroken run."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eadams_fem as ea
from eadams_fem.accuracy.points import TimeIntegral
from eadams_fem.cli.main import main
from tests.io.reading import assert_times, contents, read_series, read_summary
from tests.release import runs


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "data", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def rms(fields):
    return np.sqrt(np.mean(np.square(fields), axis=-1))


def assert_resumed(name, u, step_times, whole):
    """The stored runs had a faint early source, which no run begun afresh reproduces."""
    before = json.loads(Path("checkpoints", f"{name}.json").read_text())
    saved = len(before["u"])
    assert 1 < saved < len(u) == len(runs.SAVE_AT)
    assert_allclose(u[:saved], before["u"], rtol=0, atol=1e-13)
    assert np.abs(whole.u[:saved] - before["u"]).max() > 1e-11
    assert_array_equal(step_times[: len(before["step_times"])], before["step_times"])
    assert not list(Path("checkpoints", name).glob("*"))
    # Each run may be off by its tolerance; Algorithm 1 has none on the error itself.
    assert rms(u - whole.u).max() <= 2 * (whole.tolerance or 1e-6)
    return before


@pytest.mark.slow
@pytest.mark.parametrize("name", runs.RUNS)
def test_a_checkpoint_resumes(name, backend):
    checkpoints = ea.Checkpoints(f"checkpoints/{name}", resume=True)
    resumed = runs.solve(name, backend=backend, checkpoints=checkpoints)
    whole = runs.solve(name, backend=backend)
    before = assert_resumed(name, resumed.u, resumed.step_times, whole)
    assert resumed.stats.passes == before["passes"] == (2 if name == "repeat_pass" else 1)
    assert_array_equal(resumed.error_estimate[: len(before["u"])], before["error_estimate"])
    assert (resumed.error_bound is None) == (whole.error_bound is None)
    if name == "algorithm1":
        assert resumed.paper.totals() == pytest.approx(whole.paper.totals(), rel=1e-3)
    else:
        assert resumed.tolerance == pytest.approx(whole.tolerance, rel=0.05)
        assert resumed.error_estimate.max() <= resumed.tolerance


def test_a_resumed_run_does_not_step_over_a_pulse():
    checkpoints = ea.Checkpoints("checkpoints/jump_and_pulse", resume=True)
    resumed = runs.solve("jump_and_pulse", checkpoints=checkpoints)
    rates, modes = np.linalg.eigh(0.1 * runs.STIFFNESS.toarray())
    smooth = np.exp(-rates) - np.expm1(-0.7 * rates) / rates
    pulse = 20 * 0.005 * np.sqrt(np.pi) * np.exp(-0.3 * rates + (0.005 * rates / 2) ** 2)
    exact = modes @ (smooth * (runs.NODES @ modes) + pulse * modes.sum(axis=0))
    assert rms(resumed.u[-1] - exact) <= min(resumed.tolerance, resumed.error_bound[-1])


@pytest.mark.petsc
def test_a_checkpoint_of_two_ranks_resumes_on_three(mpi):
    assert len(list(Path("checkpoints/two_ranks").glob("*.npz"))) == 2
    shutil.copy(runs.__file__, ".")
    source = """
        import numpy as np
        import runs
        from mpi4py import MPI
        import eadams_fem as ea

        checkpoints = ea.Checkpoints("checkpoints/two_ranks", resume=True)
        solution = runs.solve("two_ranks", checkpoints=checkpoints)
        assert solution.stats.ranks == 3
        u = solution.gather()
        if MPI.COMM_WORLD.rank == 0:
            np.savez("resumed.npz", u=u, step_times=solution.step_times)
    """
    mpi(3, source)
    with np.load("resumed.npz") as resumed:
        assert_resumed("two_ranks", resumed["u"], resumed["step_times"], runs.solve("two_ranks"))


def assert_same_results(one, other):
    summary, expected = read_summary(one), read_summary(other)
    assert summary["status"] == "finished" and summary["tolerance_met"]
    assert_times(one, expected["saved_times"])
    allowed = summary["tolerance"] + expected["tolerance"]
    for entry, wanted in zip(read_series(one), read_series(other), strict=True):
        assert_allclose(entry.x, wanted.x, atol=1e-14)
        assert rms(entry.fields["u"] - wanted.fields["u"]) <= allowed
    # The tolerance is on a mean, which a single point may exceed.
    for name in expected["probes"]:
        probes = table(one / "probes.csv")[name], table(other / "probes.csv")[name]
        assert_allclose(*probes, rtol=0, atol=3 * allowed)


def test_a_stopped_result_folder_resumes(monkeypatch):
    stopped, whole = Path("stopped"), Path("whole")
    assert read_summary(stopped)["status"] == "failed"
    fields, history = contents(stopped / "fields"), table(stopped / "history.csv")
    assert len(fields) == len(history) == 3
    for path in fields:
        os.utime(path, (1e9, 1e9))
    assert main(["run", "cases/switched.toml", "--out", "stopped", "--resume", "--quiet"]) == 0
    assert all(path.stat().st_mtime == 1e9 for path in fields), "the run began again"
    assert fields.items() <= contents(stopped / "fields").items()
    for name in history.dtype.names:
        assert_array_equal(table(stopped / "history.csv")[name][:3], history[name])
    assert not (stopped / "checkpoint").exists()

    # The stored sum of the indicator has one sample a step, which misses part of the transient.
    monkeypatch.setattr(TimeIntegral, "_pieces", lambda _, start, end: [start, end])
    assert main(["run", "cases/switched.toml", "--out", "whole", "--quiet"]) == 0
    assert_same_results(stopped, whole)
    indicators = [read_summary(out)["space_error"]["indicator"] for out in (stopped, whole)]
    assert indicators[0] == pytest.approx(indicators[1], rel=0.05)


def test_a_finished_result_folder_is_recognised(capsys):
    finished, command = Path("finished"), ["run", "cases/smooth.toml", "--out", "finished"]
    shutil.copytree(finished, "released")
    before = contents(finished)
    assert main(command) == 2
    assert main([*command, "--resume"]) == 0
    assert "middle" in capsys.readouterr().out
    assert contents(finished) == before
    assert main([*command, "--overwrite", "--quiet"]) == 0
    assert_same_results(finished, Path("released"))


def assert_same_levels(resumed, whole, before):
    levels = read_summary(resumed)["levels"]
    assert read_summary(resumed)["status"] == "finished" and len(levels) == 4
    assert len(before) == 2
    for level, stored in zip(levels, before, strict=False):
        assert stored["figures"].items() <= level["figures"].items()
        assert level["quantities"] == stored["quantities"]
    for level, wanted in zip(levels, read_summary(whole)["levels"], strict=True):
        assert level["quantities"] == pytest.approx(wanted["quantities"], rel=2e-4)
        for name in wanted["figures"].keys() & {"cells", "nodes", "L2", "H1"}:
            assert level["figures"][name] == pytest.approx(wanted["figures"][name], rel=0.01)
        assert level["figures"]["indicator"] == pytest.approx(
            wanted["figures"]["indicator"], rel=0.05
        )


def test_a_study_in_space_resumes(capsys):
    folder = Path("space_study")
    before = read_summary(folder)["levels"]
    assert main(["study", "cases/smooth.toml", "--out", "space_study", "--resume"]) == 0
    announced = capsys.readouterr().err
    assert "level 3" in announced and "level 2" not in announced
    assert main(["study", "cases/smooth.toml", "--out", "whole", "--quiet"]) == 0
    assert_same_levels(folder, Path("whole"), before)
    assert read_summary(folder)["orders"]["L2"][-1] == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_a_run_with_radiation_resumes():
    command, folder = ["run", "cases/radiating.toml", "--quiet", "--out"], Path("radiating_run")
    before = table(folder / "history.csv")
    assert main([*command, str(folder), "--resume"]) == main([*command, "whole"]) == 0
    resumed, whole = table(folder / "history.csv"), table("whole/history.csv")
    assert 1 < len(before) < len(resumed)
    assert_array_equal(resumed["error_estimate"][: len(before)], before["error_estimate"])
    assert_allclose(resumed["maxu"], whole["maxu"], rtol=2e-3)


def test_a_manufactured_study_with_radiation_resumes():
    folder = Path("radiating_study")
    (before,) = read_summary(folder)["levels"]
    assert main(["study", "cases/radiating.toml", "--out", str(folder), "--resume", "--quiet"]) == 0
    summary = read_summary(folder)
    assert summary["levels"][0]["quantities"] == before["quantities"]
    assert summary["orders"]["L2"][-1] == pytest.approx(2, abs=0.1)


def test_an_adaptive_study_resumes():
    folder, computed = Path("adaptive_study"), []
    before = read_summary(folder)["levels"]
    resumed = runs.adaptive_study(
        directory=folder, resume=True, on_level=lambda study: computed.append(len(study.levels))
    )
    assert computed == [3, 4]
    whole = runs.adaptive_study(directory="whole")
    assert_same_levels(folder, Path("whole"), before)
    assert_array_equal(resumed.mesh.p, whole.mesh.p)
    assert_array_equal(ea.read_mesh(folder / "mesh.npz").p, whole.mesh.p)
