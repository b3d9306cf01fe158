"""The manual's code runs, and its links lead somewhere."""

import ast
import re
import shutil
from pathlib import Path

import pytest

import eadams_fem as ea

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_code(page, tmp_path, monkeypatch):
    for folder in ("meshes", "docs/examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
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
