"""The commands, from an installation outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.io.reading import read_summary

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_commands(route, tmp_path, environment):
    source, target = tmp_path / "source", tmp_path / "target"
    paths = [path for path in environment["PYTHONPATH"].split(os.pathsep) if Path(path) != ROOT]
    environment["PYTHONPATH"] = os.pathsep.join([str(target), *paths])

    def call(*command, cwd=tmp_path):
        done = subprocess.run(
            list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "eadams_fem", source / "eadams_fem", ignore=ignore)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = (sys.executable, "-m", "pip")
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", "dist", source)
        (package,) = (tmp_path / "dist").glob("*.whl")
    else:
        shutil.copy(ROOT / ".gitignore", source)
        git = ("git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
        for command in (["init"], ["add", "."], ["commit", "-m", "Source"]):
            call(*git, *command, cwd=source)
        package = f"git+{source.as_uri()}"
    call(*pip, "install", "--no-deps", "--no-compile", "--target", target, package)
    shutil.rmtree(source)

    location = call(sys.executable, "-c", "import eadams_fem; print(eadams_fem.__file__)")
    assert Path(location.strip()).is_relative_to(target)
    eadams = target / "bin" / "eadams"
    shutil.copy(ROOT / "docs" / "examples" / "nafems_t3.toml", tmp_path)
    call(eadams, "run", "nafems_t3.toml", "--out", "run")
    assert read_summary(tmp_path / "run")["probes"]["target"] == pytest.approx(36.6, abs=0.01)
    call(eadams, "paper", "--quick", "--out", "paper")
    assert any((tmp_path / "paper").iterdir())
