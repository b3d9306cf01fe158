"""The elements of higher degree, the maps between two spaces, and the printed digits."""

from decimal import Decimal

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.core.comm import Comm
from eadams_fem.core.digits import with_error
from eadams_fem.fem.geometry import quadrature_points
from eadams_fem.fem.space import Space
from eadams_fem.mesh.size import cell_shape
from eadams_fem.total.lagrange import lagrange
from eadams_fem.total.pair import Pair

MESHES = {
    "line": skfem.MeshLine,
    "triangle": skfem.MeshTri,
    "quadrilateral": skfem.MeshQuad,
    "tetrahedron": skfem.MeshTet,
    "hexahedron": skfem.MeshHex,
}


def renumbered(name):
    """Neighbours then see their edges and faces in all sorts of orders."""
    mesh = MESHES[name]().refined(1)
    order = np.random.default_rng(1).permutation(mesh.p.shape[1])
    return type(mesh)(mesh.p[:, order], np.argsort(order)[mesh.t], sort_t=False)


def space_of(mesh, degree):
    return Space(Comm(), mesh, lagrange(cell_shape(mesh), degree))


@pytest.mark.parametrize("degree", [3, 4])
@pytest.mark.parametrize("name", MESHES)
def test_polynomials_of_the_degree_are_exact_with_their_gradients(name, degree):
    space = space_of(renumbered(name), degree)
    slope = np.array([0.7, -0.4, 0.9])[: space.dim]
    field = (0.2 + slope @ space.points) ** degree
    assert len(np.unique(space.points.round(9), axis=1).T) == space.total
    for chunk in quadrature_points(space, None):
        level = 0.2 + np.tensordot(slope, chunk.x, 1)
        assert np.allclose(chunk.interpolate(field), level**degree, atol=1e-12)
        along = chunk.derivative(np.broadcast_to(slope[:, None, None], chunk.x.shape))
        found = np.einsum("fc,fcq->cq", field[chunk.nodes], along)
        assert np.allclose(found, degree * level ** (degree - 1) * (slope @ slope), atol=1e-10)


@pytest.mark.parametrize(("degree", "rich", "splits"), [(1, 2, 0), (2, 4, 0), (1, 1, 2), (2, 2, 1)])
@pytest.mark.parametrize("name", MESHES)
def test_a_raised_field_is_the_same_function(name, degree, rich, splits):
    space = space_of(renumbered(name), degree)
    pair = Pair(space, space.derived(lagrange(space.cells.shape, rich), splits))
    field = np.random.default_rng(2).normal(size=(2, space.own))
    raised = pair.raised(field)
    assert np.allclose(pair.lowered(raised), field)
    squares = sum(
        (chunk.interpolate(field) ** 2 * chunk.dx).sum(axis=(1, 2))
        for chunk in quadrature_points(space, None)
    )
    assert np.allclose(pair.rms(pair.squares(raised)), np.sqrt(squares))
    assert np.allclose(pair.raised(space.points), pair.rich.points)


def test_a_periodic_box_keeps_its_ends_joined():
    space = space_of(ea.BoxMesh((3, 2), periodic=[0]), 1)
    assert space.derived(lagrange(space.cells.shape, 4)).total == 12 * 9
    assert space.derived(space.element, 2).total == 12 * 9


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (194.5217, 0.057, "194.52 ± 0.06"),
        (194.5249, 0.057, "194.52 ± 0.07"),
        (18.25377, 0.0123, "18.254 ± 0.013"),
        (10288.4, 61.0, "10290 ± 70"),
        (-0.001, 0.5, "0.0 ± 0.6"),
        (1.23449e-7, 4.1e-10, "(1.234 ± 0.005)e-07"),
        (3.2e9, 1.1e7, "(3.200 ± 0.011)e+09"),
        (0.0, 0.0, "0 ± 0"),
        (100.0, 0.0, "100 ± 0"),
        (100.0, 1e-9, "100.000000000 ± 0.000000001"),
        (36.6031, np.inf, "36.6 ± ?"),
        (36.6031, np.nan, "36.6 ± ?"),
    ],
)
def test_digits(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e12, 1e12), st.floats(1e-9, 1.0), st.integers(-30, 30))
def test_the_printed_interval_holds_the_given_one_and_little_more(value, share, power):
    value, error = value * 10.0**power, share * max(abs(value), 1) * 10.0**power
    numbers, _, exponent = with_error(value, error).lstrip("(").partition(")")
    shown, bar = (Decimal(number + exponent) for number in numbers.split(" ± "))
    assert abs(shown - Decimal(repr(value))) + Decimal(repr(error)) <= bar <= 1.4 * error
