"""A part of scripts/total_error/campaign.py: estimates and bars against closed forms."""

import re

import numpy as np
import pytest

from scripts.total_error.campaign import Sample, judge
from scripts.total_error.problems import LADDERS

REGULAR = {
    "lines 2": 5,
    "triangles 1": 12,
    "triangles 2": 5,
    "quadrilaterals 1": 10,
    "quadrilaterals 2": 4,
    "tetrahedra 1": 6,
    "tetrahedra 2": 3,
    "hexahedra 1": 5,
    "hexahedra 2": 2,
    "lumped": 16,
    "given steps": 10,
    "front BDF 2D": 30,
    "kernel": 14,
    "two materials": 8,
    "source patch": 25,
    "source at nodes": 30,
    "initial jump": 30,
    "shock": 16,
    "shock 2D": 30,
    "k(u)": 7,
    "stabilized": 30,
    "axisymmetric": 10,
    "contact": 12,
    "species": 10,
    "steady": 12,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REGULAR)
def test_regular_problems(name):
    outcome = judge(LADDERS[name][0](REGULAR[name]))
    assert not outcome.solution._total.doubts
    assert np.allclose(outcome.ratios, 1, atol=0.06)
    every = Sample.joined(list(outcome.samples.values()))
    assert np.mean((every.ratios > 0.8) & (every.ratios < 1.25)) > 0.9
    assert np.mean(every.widths >= 1) > 0.9
    assert np.median(outcome.samples["probes"].widths) < 1.4
    if flows := outcome.samples.get("flows"):
        assert np.allclose(flows.ratios, 1, atol=0.15)
        assert (flows.widths[flows.clear] >= 1).all()


def test_bars_hold_after_a_shock_on_quadratic_triangles():
    samples = judge(LADDERS["shock 2D 2"][0](5)).samples
    assert np.mean(Sample.joined(list(samples.values())).widths >= 1) > 0.85
    assert (samples["flows"].widths[samples["flows"].clear] >= 1).all()


@pytest.mark.parametrize(
    ("name", "size"),
    [("L-shape", 2), ("L-shape steady", 5), ("L-shape 2", 3), ("slit", 16), ("slit 2", 6)],
)
def test_a_singularity_is_named_and_corrected_for(name, size):
    outcome = judge(LADDERS[name][0](size))
    place, cell = ((0, 0), 0.0) if name.startswith("L") else ((0.5, 0), 1.001 / size)
    (text,) = outcome.solution.warnings
    named = re.search(r"near \((.*?), (.*?)\)", text).groups()
    assert np.abs(np.array(named, dtype=float) - place).max() <= cell
    assert "singular" in text
    assert ((outcome.ratios > 0.8) & (outcome.ratios < 1.25)).all()
    assert np.mean(Sample.joined(list(outcome.samples.values())).widths >= 1) > 0.95
