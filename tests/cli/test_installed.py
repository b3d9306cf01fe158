"""The commands, from an installation outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from eadams_fem.cases.examples import EXAMPLES, example_files
from tests.io.reading import read_summary

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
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
    for name in EXAMPLES:
        for file, content in example_files(name).items():
            assert (target / "eadams_fem" / "cases" / "examples" / file).read_bytes() == content
    empty = tmp_path / "empty"
    empty.mkdir()
    call(eadams, "example", "bridge" if route == "git" else "plate", cwd=empty)
    if route == "git":
        call(eadams, "run", "bridge.toml", cwd=empty)
        probes = read_summary(empty / "results" / "bridge")["probes"]
        assert probes["H"] == pytest.approx(16.8, abs=0.1)
    else:
        assert "convection" in call(eadams, "check", "plate.toml", "--no-picture", cwd=empty)
        call(eadams, "run", "plate.toml", "--no-total-error", cwd=empty)
        probes = read_summary(empty / "results" / "plate")["probes"]
        assert probes["joint"] == pytest.approx(56.5, abs=0.01)
        assert package.stat().st_size < 1_500_000
    call(eadams, "paper", "--quick", "--out", "paper")
    assert any((tmp_path / "paper").iterdir())
