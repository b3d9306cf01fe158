"""The plan for a local refinement, and the mesh that is made from it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.mesh import adapt
from eadams_fem.studies.search.forecast import plan


@given(
    powers=st.lists(st.floats(-8, 0), min_size=1, max_size=30),
    dim=st.integers(1, 3),
    reduction=st.floats(1.1, 16),
)
def test_a_plan_gains_what_is_asked_for_no_more_than_uniform_splitting(powers, dim, reduction):
    shares = 10.0 ** np.array(powers)
    depths, growth = plan(shares, dim, 2, reduction, (1, np.inf))
    assert shares @ 0.5 ** (2 * depths / dim) <= shares.sum() / reduction * (1 + 1e-9)
    assert growth <= np.mean(2.0**depths) * (1 + 1e-9)
    # The last step of the plan may overshoot by one split.
    assert growth <= 4 * reduction ** (dim / 2)


@pytest.mark.parametrize("cells", [[3], [3, 3], [2, 2, 2]])
def test_deep_refinement_is_local_and_keeps_names(cells, caplog):
    dim = len(cells)
    box = ea.BoxMesh(cells, regions={"first": lambda x: x[0] < 1 / cells[0]})
    mesh = adapt.as_mesh(adapt.whole_cells(box))

    def volumes(mesh):
        corners = mesh.p[:, mesh.t].T
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))

    first = mesh.subdomains["first"]
    finer = adapt.refine_deeply(mesh, 2 * dim * np.isin(np.arange(mesh.nelements), first))
    inside = volumes(finer)[finer.subdomains["first"]]
    assert inside.sum() == pytest.approx(volumes(mesh)[first].sum())
    assert inside.max() == pytest.approx(volumes(mesh)[0] / 4**dim)
    assert finer.nelements < 0.8 * 4**dim * mesh.nelements and not caplog.records
