"""docs/verification.md: each figure agrees with its reference, and is the one on the page."""

from pathlib import Path

import pytest

from scripts.verification.__main__ import PROBLEMS

PAGE = (Path(__file__).parent.parent / "docs" / "verification.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_page_holds(name):
    section = PAGE.partition(f"python -m scripts.verification {name}\n")[0].rpartition("\n## ")[2]
    rows = [line.split(" | ") for line in section.splitlines() if line.startswith("| ")][1:]
    for figure, (quantity, reference, ours, _) in zip(PROBLEMS[name](), rows, strict=True):
        assert figure.agrees, figure
        assert (quantity[2:], reference) == (figure.quantity, figure.reference)
        assert figure.ours == pytest.approx(float(ours), abs=0.2 * figure.allowed)
