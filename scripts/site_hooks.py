"""For MkDocs: the pages that are made from other files, and formulas that need no JavaScript."""

from __future__ import annotations

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import eadams_fem

ROOT = Path(__file__).parent.parent
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_REFERENCE = """# Reference

The examples take `import eadams_fem as ea` and `import numpy as np` as given. `bar` is the problem
in the example of `solve`, and files named `plate` are those that `eadams example plate` writes.
"""


def on_files(files: Files, config: Any) -> Files:
    overview = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    names = sorted(eadams_fem.__all__, key=str.lower)
    reference = "\n".join([_REFERENCE, *(f"::: eadams_fem.{name}\n" for name in names)])
    files.append(File.generated(config, "index.md", content=overview))
    files.append(File.generated(config, "reference.md", content=reference))
    return files


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def typeset(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        mathml = convert(html.unescape(match[2]), display=display)
        if "\\" in mathml:  # A command that it does not know is passed through as text.
            raise PluginError(f"{page.file.src_uri}: cannot typeset {match[2]!r}")
        return f'<{match[1]} class="arithmatex">{mathml}</{match[1]}>'

    return _FORMULA.sub(typeset, content)
