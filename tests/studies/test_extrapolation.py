import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eadams_fem.studies.extrapolation import extrapolate


@given(order=st.floats(0.5, 4), limit=st.floats(-100, 100), size=st.sampled_from([-3.0, 0.5]))
def test_a_power_law_is_recovered_and_covered(order, limit, size):
    found = extrapolate(limit + size * 2.0 ** (-order * np.arange(4)), 2, 0.0)
    assert found.asymptotic
    assert found.order == pytest.approx(order)
    assert found.extrapolated == pytest.approx(limit, abs=1e-8)
    assert abs(found.value - limit) < found.gci


def test_the_index_is_roaches():
    assert extrapolate([2.6, 1.4, 1.1], 2, 0.0).gci == pytest.approx(1.25 * 0.3 / 3)


@pytest.mark.parametrize(
    ("values", "noise", "verdict"),
    [
        ([1, 2], 0, "three levels"),
        ([1, 2, 1.9], 0, "oscillates"),
        ([1, 2, 4], 0, "grow"),
        ([1, 2, 2.6], 0, "not settled"),
        ([1, 2, 2.25], 0.1, "time error"),
        ([5, 5, 5 + 1e-15], 0, "unchanged"),
        ([0, 0, 0], 0, "unchanged"),
    ],
)
def test_doubtful_levels_are_called_so(values, noise, verdict):
    found = extrapolate(values, 2, noise)
    assert not found.asymptotic and verdict in found.verdict
