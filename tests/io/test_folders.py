"""Folders under two writers, kills, signals and --overwrite, with real processes."""

import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import skfem

import eadams_fem as ea
from eadams_fem.cli.main import main
from eadams_fem.core.comm import Comm
from eadams_fem.io import lock
from eadams_fem.io.files import write_atomically
from tests.io.reading import assert_times, contents, read_summary

SHORT = """
version = 1
mesh.cells = [4, 4]
equation.source = "1 + x"
time.end = 1
output = {count = 2, plots = false}
solver.backend = "scipy"
study.levels = 2
"""
#: A run that lasts for minutes, and a study whose levels soon do.
LONG = """
version = 1
mesh.cells = [4]
equation.source = "1 + x"
time.end = 1
output = {count = 2, plots = false}
steps = {kind = "uniform", count = %d}
study = {refine = "time", levels = 20}
"""
RELEASED = Path(__file__).parents[1] / "release" / "data"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("short.toml").write_text(SHORT)


def command(name, *options, case="short.toml"):
    return main([name, case, "--out", "out", "--quiet", *options])


def summary():
    return read_summary(Path("out"))


def claims():
    return list(Path().rglob(".eadams-lock*"))


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)


@pytest.fixture
def start(environment):
    """Start a long run or study, and wait until its folder holds something to go on from."""
    with ExitStack() as stack:

        def begin(name, ranks=1):
            case = LONG % (1_000_000 if name == "run" else 8)
            Path("long.toml").write_text(case + ("solver.backend = 'scipy'" if ranks == 1 else ""))
            launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
            arguments = ["-m", "eadams_fem", name, "long.toml", "--out", "out", "--quiet"]
            process = subprocess.Popen(
                [*launcher, sys.executable, *arguments],
                env=environment,
                text=True,
                stdin=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                # A shell ignores Ctrl-C for what it runs in the background, as it may the tests.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
            stack.enter_context(process)
            stack.callback(process.terminate)
            wait_until(
                Path("out", "history.csv" if name == "run" else "tables.tex").exists, process
            )
            return process

        yield begin


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "study"])
def test_a_second_writer_is_refused_until_the_first_is_killed(name, start, capsys):
    first = start(name)
    for second in ("run", "study"):
        assert command(second, "--overwrite") == 2
        assert f"in use by another run, process {first.pid}" in capsys.readouterr().err
    problem = ea.Problem(ea.BoxMesh((2,)))
    with pytest.raises(ea.InputError, match="in use"):
        ea.solve(problem, (0, 1), monitors=[ea.Results("out", overwrite=True)])
    if name == "run":
        with pytest.raises(ea.InputError, match="in use"):
            ea.solve(problem, (0, 1), checkpoints=ea.Checkpoints("out/checkpoint", overwrite=True))
    assert first.poll() is None and summary()["status"] == "running"
    first.kill()
    first.wait()
    assert claims() and command(name, "--overwrite") == 0
    assert summary()["status"] == "finished" and not claims()


@pytest.fixture(params=["no flock", "flock on one machine only"])
def shared(request, monkeypatch):
    """A file system of a cluster, with each claim from another machine, and a quick clock."""

    def flock(*_):
        if request.param == "no flock":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_machine", lambda: os.urandom(6).hex())
    monkeypatch.setattr(lock, "_BEAT", 0.02)
    monkeypatch.setattr(lock, "_SILENCE", 0.5)


@pytest.mark.filterwarnings("ignore:.*no sign of life")
def test_of_many_claims_at_once_one_wins(shared, monkeypatch):
    monkeypatch.setattr(lock, "_SILENCE", 60.0)
    locks = [lock.FolderLock(Path("out"), Comm()) for _ in range(6)]
    with ExitStack() as stack:
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in locks]
        calls = [thread.submit(one.acquire) for thread, one in zip(threads, locks, strict=True)]
        refusals = [call.exception() for call in calls if call.exception()]
    assert len(refusals) == 5 and all("in use" in str(error) for error in refusals)
    for one in locks:
        one.release()
    assert not claims()


@pytest.mark.slow
def test_a_silent_run_loses_its_folder_and_writes_no_more(shared, start, capsys):
    first = start("run")
    wait_until(lambda: "t000000" in Path("out/solution.pvd").read_text(), first)
    first.send_signal(signal.SIGSTOP)
    try:
        assert command("run", "--overwrite") == 0
    finally:
        first.send_signal(signal.SIGCONT)
    assert "no sign of life" in capsys.readouterr().err
    before = contents(Path("out"))
    first.terminate()
    assert "lock on out/checkpoint is gone" in first.communicate()[1]
    assert first.returncode == 1
    assert contents(Path("out")) == before
    assert_times(Path("out"), [0, 1])


def test_a_lock_that_is_lost_during_a_write_replaces_nothing():
    def slow_disk():
        claims()[0].unlink()
        Path("out/file").write_text("the other run's")
        yield b"ours"

    with lock.FolderLock(Path("out"), Comm()), pytest.raises(ea.SolveError, match="is gone"):
        write_atomically(Path("out/file"), slow_disk())
    assert Path("out/file").read_text() == "the other run's"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "number", "code"),
    [("run", signal.SIGINT, 130), ("study", signal.SIGINT, 130), ("study", signal.SIGTERM, 1)],
)
def test_a_signal_is_recorded_with_the_way_on(name, number, code, start):
    process = start(name)
    process.send_signal(number)
    assert "--resume" in process.communicate()[1] and process.returncode == code
    assert summary()["status"] == "failed" and "--resume" in summary()["message"]
    assert not claims()
    if name == "run":
        assert Path("out/checkpoint/checkpoint.json").exists()
    elif number == signal.SIGTERM:
        levels = summary()["levels"]
        assert command(name, "--resume", f"--levels={len(levels) + 1}", case="long.toml") == 0
        assert summary()["levels"][:-1] == levels


@pytest.mark.petsc
def test_ctrl_c_through_mpiexec(start):
    process = start("study", ranks=2)
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    assert summary()["status"] == "failed" and "--resume" in summary()["message"]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_any_exception_in_a_script_ends_the_status_and_the_lock(error):
    class Failing(ea.Monitor):
        def step(self, step):
            raise error

    problem = ea.Problem(ea.BoxMesh((2,)), source=1.0)
    monitors = [ea.Results("out"), Failing()]
    with pytest.raises(error):
        ea.solve(problem, (0, 1), monitors=monitors, checkpoints=ea.Checkpoints("out"))
    assert summary()["status"] == "failed" and not claims()


def test_the_status_changes_before_a_long_step_is_over():
    class Killed(ea.Monitor):
        def step(self, step):
            signal.raise_signal(signal.SIGTERM)
            assert summary()["status"] == "failed"

    problem, monitors = ea.Problem(ea.BoxMesh((2,))), [ea.Results("out", plots=False), Killed()]
    options = {"steps": ea.Uniform(9), "checkpoints": ea.Checkpoints("saved")}
    with pytest.raises(ea.SolveError, match="Stopped by SIGTERM"):
        ea.solve(problem, (0, 1), monitors=monitors, **options)


def test_a_warning_during_assembly_waits_for_the_first_step():
    def diffusion(x):
        signal.raise_signal(signal.SIGUSR1)
        return 1 + x[0]

    problem = ea.Problem(ea.BoxMesh((2,)), diffusion=diffusion)
    with pytest.raises(ea.SolveError, match=r"Stopped by SIGUSR1 at t = 0\.25"):
        ea.solve(problem, (0, 1), steps=ea.Uniform(4), checkpoints=ea.Checkpoints("saved"))
    # The signal is spent.
    ea.solve(ea.Problem(ea.BoxMesh((2,))), (0, 1), checkpoints=ea.Checkpoints("other"))


@pytest.mark.parametrize("listed", [True, False], ids=["today's", "released"])
def test_a_study_never_removes_or_replaces_its_mesh(listed, capsys):
    shutil.copytree(RELEASED / "adaptive_study", "out")
    skfem.MeshTri().refined().save_npz("out/mesh.npz")
    if listed:
        files = sorted(set(os.listdir("out")) - {"summary.json"})
        Path("out/summary.json").write_text(json.dumps(summary() | {"files": files}))
    Path("short.toml").write_text(SHORT.replace("cells = [4, 4]", 'file = "out/../out/mesh.npz"'))
    before = contents(Path("out"))
    assert command("study", "--overwrite", "--refine", "adaptive") == 2
    assert "mesh.npz is an input" in capsys.readouterr().err
    problem = ea.Problem(ea.read_mesh("out/mesh.npz"), source=1.0)
    with pytest.raises(ea.InputError, match="is an input"):
        ea.study(problem, (0, 1), refine="adaptive", directory="out", overwrite=True)
    assert contents(Path("out")) == before
    assert command("study", "--overwrite") == 0
    assert Path("out/mesh.npz").read_bytes() == before[Path("out/mesh.npz")]
    assert "mesh.npz" not in summary()["files"] and not Path("out/marked.npz").exists()


def test_a_study_removes_only_what_it_wrote(capsys):
    shutil.copytree(RELEASED / "space_study", "out")
    Path("out/mesh.png").write_text("mine")
    assert command("study", "--overwrite", "--refine", "adaptive") == 2
    assert "mesh.png is in the way" in capsys.readouterr().err
    assert command("study", "--overwrite") == 0
    assert Path("out/mesh.png").read_text() == "mine"
    assert set(os.listdir("out")) == {*summary()["files"], "summary.json", "mesh.png"}


def test_a_run_keeps_its_inputs_and_the_files_of_others(capsys):
    Path("probed.toml").write_text(SHORT + "probes.p = [0.5, 0.5]")
    assert command("run", case="probed.toml") == 0
    Path("out/solution.png").write_text("mine")
    Path("victim").write_text("mine")
    files = [*summary()["files"], "../victim"]
    Path("out/summary.json").write_text(json.dumps(summary() | {"files": files}))
    before = Path("out/probes.csv").read_text()
    for case in map(Path, ("short.toml", "probed.toml")):
        case.write_text(case.read_text() + '\ntables.earlier = "out/probes.csv"')
    assert command("run", "--overwrite", case="probed.toml") == 2
    assert "probes.csv is an input" in capsys.readouterr().err
    assert command("run", "--overwrite") == 0
    assert Path("out/probes.csv").read_text() == before
    assert Path("out/solution.png").read_text() == Path("victim").read_text() == "mine"
    tables = ["energy_balance", "error_bars", "heat_flows", "history", "region_values"]
    fields = ["fields/", "solution.pvd", "total_error/", "total_error.pvd"]
    assert summary()["files"] == sorted([*fields, *(f"{name}.csv" for name in tables)])
