"""How data/ was written. Run it with the released code, commit dc751ea, and with no other.

    PYTHONPATH=CHECKOUT_OF_dc751ea python tests/release/make_data.py

It needs PETSc and mpiexec. Data that a later version wrote would prove nothing, so a failing test
is never a reason to run it again.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import runs

import eadams_fem as ea
from eadams_fem.cli.main import main
from eadams_fem.stepping.monitor import Monitor

HERE = Path(__file__).resolve()
STOP_AFTER = 0.45


def watermark(t):
    """An early source, far below the tolerances, that tells these runs from ones begun afresh."""
    return 1e-6 * max(0.0, 100 * t * (0.2 - t)) ** 6


class Stop(Monitor):
    def __init__(self, in_pass):
        self.passes_left = in_pass

    def begin(self, system, span, saved):
        self.passes_left -= 1

    def step(self, step):
        if not self.passes_left and step.t > STOP_AFTER:
            os.kill(os.getpid(), signal.SIGUSR1)


def checkpoint(name, backend):
    folder = Path("checkpoints", name)
    stop = Stop(2 if name == "repeat_pass" else 1)
    try:
        runs.solve(
            name, watermark, backend=backend, monitors=[stop], checkpoints=ea.Checkpoints(folder)
        )
    except ea.SolveError as error:
        assert "SIGUSR1" in str(error), error
        part = error.solution
    else:
        raise AssertionError(f"{name} was not stopped")
    so_far = {
        "u": part.gather().tolist(),
        "step_times": part.step_times.tolist(),
        "error_estimate": part.error_estimate.tolist(),
        "passes": part.stats.passes,
    }
    if os.environ.get("OMPI_COMM_WORLD_RANK", "0") == "0":
        folder.with_suffix(".json").write_text(json.dumps(so_far) + "\n")


def result_folders():
    with patch.object(ea.Results, "step", Stop(0).step):
        assert main(["run", "cases/switched.toml", "--out", "stopped", "--quiet"]) == 1
    assert main(["run", "cases/smooth.toml", "--out", "finished", "--quiet"]) == 0


def studies():
    def interrupt(study):
        if len(study.levels) == 2:
            raise KeyboardInterrupt

    with patch("eadams_fem.cli.study._announce", interrupt):
        assert main(["study", "cases/smooth.toml", "--out", "space_study"]) == 130
    with suppress(KeyboardInterrupt):
        runs.adaptive_study(directory="adaptive_study", on_level=interrupt)


def radiating():
    def interrupt(study):
        raise KeyboardInterrupt

    for folder in ("radiating_run", "radiating_study"):
        shutil.rmtree(folder, ignore_errors=True)
    with patch.object(ea.Results, "step", Stop(0).step):
        assert main(["run", "cases/radiating.toml", "--out", "radiating_run", "--quiet"]) == 1
    with patch("eadams_fem.cli.study._announce", interrupt):
        assert main(["study", "cases/radiating.toml", "--out", "radiating_study"]) == 130


if __name__ == "__main__":
    os.chdir(HERE.parent / "data")
    if sys.argv[1:]:
        checkpoint(sys.argv[1], "petsc")
    else:
        for folder in ("checkpoints", "stopped", "finished", "space_study", "adaptive_study"):
            shutil.rmtree(folder, ignore_errors=True)
        subprocess.run(["mpiexec", "-n", "2", sys.executable, HERE, "two_ranks"], check=True)
        for name in sorted(runs.RUNS.keys() - {"two_ranks"}):
            checkpoint(name, "scipy")
        result_folders()
        studies()
        radiating()
