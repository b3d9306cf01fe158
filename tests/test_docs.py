"""The manual's code runs, and its links lead somewhere."""

import ast
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import eadams_fem as ea
from eadams_fem.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_code(page, tmp_path, monkeypatch):
    # The first pages must work in an empty folder.
    for folder in () if page.name in ("README.md", "tutorial.md") else ("meshes", "docs/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    if "eadams example plate" in page.read_text() and page.name != "README.md":
        assert main(["example", "plate"]) == 0
    names = {}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), names)
    assert names["ea"] is ea


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_exported_name_is_in_the_api_page():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in ea.__all__ if not re.search(rf"`{name}\b", text)] == []


def texts_in(path):
    """Each string of a source file, with the parts that adjoin put together."""
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]


def test_troubleshooting_quotes_real_messages():
    messages = "\n".join(t for p in (ROOT / "eadams_fem").rglob("*.py") for t in texts_in(p))
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    quoted = re.findall(r'^\| "(.+?)" \|', page, re.MULTILINE)
    assert len(quoted) > 20
    assert [words for words in quoted if words not in messages] == []


def test_the_bar_that_the_readme_prints_holds_the_exact_value(capsys):
    def slab(length, h):
        """The share of the initial excess that is left in the middle, as a series."""
        biot, fourier = h * length / 45, 45 / 3.8e6 * 120 / length**2
        brackets = [(n * np.pi, (n + 0.5) * np.pi) for n in range(40)]
        z = np.array([brentq(lambda z: z * np.sin(z) - biot * np.cos(z), *b) for b in brackets])
        shares = 4 * np.sin(z) / (2 * z + np.sin(2 * z))
        return shares @ (np.cos(z / 2) * np.exp(-(z**2) * fourier))

    (block,) = blocks(ROOT / "README.md")
    exec(block, {})
    value, bar = map(float, capsys.readouterr().out.split("±"))
    assert abs(value - (20 + 380 * slab(0.04, 2000) * slab(0.1, 25))) < bar
    stated = tuple(map(float, block.rpartition("#")[2].split("±")))
    assert (value, bar) == pytest.approx(stated, abs=0.3 * bar)
