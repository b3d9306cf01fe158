"""Real signals to real processes."""

import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from eadams_fem.cli.main import main
from tests.io.reading import assert_times, read_series, read_summary

# Quadratic elements hold x(1 − x)·cos(3t), so all the error is from time stepping.
CASE = """
version = 1
mesh = {cells = [4], degree = 2}
parameters.s = "x*(1 - x)*cos(3*t)"
equation = {initial = "s", source = "2*cos(3*t) - 3*x*(1 - x)*sin(3*t) + s^2 - u^2"}
boundary.boundary.dirichlet = 0
time.end = 16
steps.rtol = 1e-5
output = {every = 0.125, plots = false}
probes.p = [0.5]
"""
TIMES = np.arange(129) / 8
RESUME = ["-m", "eadams_fem", "run", "case.toml", "--out", "out", "--resume", "--quiet"]
# The second solve takes three times the steps of the run, and no signal here is aimed at it.
RESUME.append("--no-total-error")


def saved(out):
    history = out / "history.csv"
    return history.read_text().count("\n") - 1 if history.exists() else -1


def wait_for(process, out, count):
    while saved(out) < count and process.poll() is None:
        time.sleep(0.001)


def assert_complete(out, times=TIMES):
    assert_times(out, times)
    summary = read_summary(out)
    assert summary["status"] == "finished" and summary["tolerance_met"]
    for entry in read_series(out):
        x = entry.x[0]
        error = entry.fields["u"] - x * (1 - x) * np.cos(3 * entry.t)
        assert np.sqrt(np.mean(error**2)) <= summary["tolerance"] < 2e-6


@pytest.mark.slow
def test_twenty_kills(tmp_path, environment, launch):
    (tmp_path / "case.toml").write_text(
        CASE + "solver.backend = 'scipy'\ncheckpoints.every = 0.005"
    )
    out, moments, kills = tmp_path / "out", random.Random(5), 0
    first, stamps = out / "fields" / "t000000.vtu", set()
    # The first falls before any checkpoint, and the last around the end of the run.
    for count in [0, *sorted(moments.sample(range(1, 110), 18)), len(TIMES)]:
        with subprocess.Popen([sys.executable, *RESUME], cwd=tmp_path, env=environment) as process:
            wait_for(process, out, max(count, min(saved(out) + 1, len(TIMES))))
            time.sleep(moments.uniform(0, 0.004))
            process.kill()
        assert process.returncode in (0, -signal.SIGKILL)
        kills += process.returncode != 0
        stamps.add(first.stat().st_mtime_ns if first.exists() else None)
        if (out / "solution.pvd").exists():
            times = [entry.t for entry in read_series(out)]
            assert times == TIMES[: len(times)].tolist()
    assert kills >= 10
    assert len(stamps) <= 10, "most runs must continue, not start again"
    launch(None, *RESUME)
    assert_complete(out)


@pytest.mark.petsc
def test_a_run_stopped_on_two_ranks_resumes_on_three(tmp_path, environment, launch):
    (tmp_path / "case.toml").write_text(CASE.replace("end = 16", "end = 5"))
    out = tmp_path / "out"
    # As a batch system does, signal the ranks themselves: mpiexec would kill them a second later.
    wrapper = ["sh", "-c", 'echo $$ >> pids; exec "$@"', "sh"]
    command = ["mpiexec", "-n", "2", *wrapper, sys.executable, *RESUME]
    pipes = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes) as process:
        wait_for(process, out, 5)
        for pid in (tmp_path / "pids").read_text().split():
            os.kill(int(pid), signal.SIGTERM)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and errors.count("eadams: error") == 1
    assert read_summary(out)["status"] == "failed"
    # A mistaken attempt to replace the run must leave its checkpoint alone.
    (tmp_path / "other.toml").write_text(CASE + "probes.outside = [2]")
    assert main(["run", str(tmp_path / "other.toml"), "--out", str(out), "--overwrite"]) == 2
    launch(3, *RESUME)
    assert_complete(out, TIMES[:41])
    pieces = {path.name for path in (out / "fields").iterdir()}
    assert "t000004_rank2.vtu" not in pieces and "t000040_rank2.vtu" in pieces
