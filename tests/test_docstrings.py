"""Every public name is documented, with real types and an example that runs."""

import dataclasses
import doctest
import inspect
import re
import warnings

import numpy as np
import pytest

import eadams_fem as ea
from eadams_fem.cli.main import main

NAMES = sorted(ea.__all__)
#: Users get these from a call, and never make them.
RETURNED = {"Result", "Solution", "Step", "Study"}


def parameters(name):
    item = getattr(ea, name)
    if name in RETURNED or (inspect.isclass(item) and issubclass(item, Exception)):
        return {}
    own = inspect.signature(item).parameters
    if name == "Species":  # The others are those of Problem.
        return {"coupling": own["coupling"]}
    return {key: value for key, value in own.items() if not key.startswith("_")}


@pytest.mark.parametrize("name", NAMES)
def test_parameters_and_results_are_described_and_typed(name):
    item = getattr(ea, name)
    text = inspect.getdoc(item)
    assert [key for key in parameters(name) if not re.search(rf"^ +\**{key}: ", text, re.M)] == []
    assert [key for key, p in parameters(name).items() if str(p.annotation) == "Any"] == []
    assert inspect.isclass(item) or "\nReturns:\n" in text
    hidden = {f.name for f in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else ()
    members = inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else []
    public = [(key, m) for key, m in members if not key.startswith("_") and key not in hidden]
    assert [key for key, member in public if not inspect.getdoc(member)] == []


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(ea, name))
    if "plate." in text:
        assert main(["example", "plate"]) == 0
    bar = ea.Problem(
        ea.BoxMesh([50]), initial=lambda x: np.sin(np.pi * x[0]), dirichlet={"boundary": 0}
    )
    examples = text.partition("\nExamples:\n")[2]
    test = doctest.DocTestParser().get_doctest(
        examples, {"ea": ea, "np": np, "bar": bar}, name, "", 0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0
    assert result.failed == 0
