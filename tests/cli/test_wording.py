"""No message that a case can cause names a keyword or a class of Python."""

import ast
import re
import warnings
from pathlib import Path

import pytest

import eadams_fem as ea
from eadams_fem.cli.main import main
from eadams_fem.cli.wording import KEYS, for_command

PACKAGE = Path(ea.__file__).parent
PYTHON = re.compile(
    r"(?<![\w-])[a-z_]{2,}=(?!=)|\bx\[\d\]|\b(solve|study|solution)[(.]\w|\bwith solve\b"
    r"|\b(Adaptive|Checkpoints|During|EAdams2?|Grid|PaperEstimators|Power|Switch)\b"
)
#: These answer a wrong call from Python, or one that the case reader has refused before.
ONLY_FROM_PYTHON = re.compile(
    r"must be (?!followed)|MatrixProblem|During (needs|cannot)|otal of a Power|returned shape"
    r"|must give True|^Step\(|Switch was read|same Switch|sort_t|earlier solution|no fixed order"
    r"|to be continued|order of nodes|say what is to be"
)


def messages():
    """The package's sentences, with a sign for each part that is filled in."""
    for path in sorted(PACKAGE.rglob("*.py")):
        if path.relative_to(PACKAGE).parts[0] in ("cli", "cases") or "report" in path.parts:
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        skipped |= {id(part) for n in nodes if isinstance(n, ast.JoinedStr) for part in n.values}
        for node in nodes:
            if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in skipped:
                parts = getattr(node, "values", [node])
                text = "".join(str(p.value) if isinstance(p, ast.Constant) else "…" for p in parts)
                if text.count(" ") >= 2 and "<" not in text:
                    yield text


def test_every_message_of_the_package_is_put_in_the_terms_of_the_command():
    reachable = [text for text in messages() if not ONLY_FROM_PYTHON.search(text)]
    assert sum(bool(PYTHON.search(text)) for text in reachable) > 20
    left = [text for text in map(for_command, reachable) if PYTHON.search(text)]
    assert not left, "give each a keyword or a phrase in cli/wording.py:\n" + "\n".join(left)


@pytest.mark.parametrize("key", [key for key in KEYS.values() if "." in key])
def test_each_key_exists(tmp_path, key):
    (tmp_path / "case.toml").write_text("version = 1\nmesh.cells = [2]\ntime.end = 1")
    with pytest.raises(ea.InputError, match=f"{key}: expected"):
        ea.load_case(tmp_path / "case.toml", overrides={key: [[]]})


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("or set lumped=True with degree=1.", "or set mesh.lumped = true with mesh.degree = 1."),
        ("with --resume, or Checkpoints(resume=True).", "with --resume."),
        ("Pass overwrite=True to", "Pass --overwrite to"),
        ("Try backend='petsc'.", 'Try solver.backend = "petsc".'),
        ("Use method=EAdams2() or", 'Use method.kind = "eadams2" or'),
        (
            "The paper's 'lumped=True' in runs/degree=2",
            "The paper's 'lumped=True' in runs/degree=2",
        ),
    ],
)
def test_examples(python, command):
    assert for_command(python) == command


def test_a_warning_names_the_key(tmp_path, capsys):
    (tmp_path / "case.toml").write_text("""
        version = 1
        mesh.cells = [4]
        equation = { advection = 1, diffusion = 0.01 }
        boundary = { left.dirichlet = 0, right.dirichlet = 1 }
        output.plots = false
    """)
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        assert main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 0
    for text in (capsys.readouterr().err, (tmp_path / "out" / "summary.json").read_text()):
        assert "set equation.stabilize = true" in text and "stabilize=" not in text
