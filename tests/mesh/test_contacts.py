"""Split nodes and facing facets, before any equation is solved."""

import numpy as np
import pytest
import skfem

import eadams_fem as ea
from eadams_fem.fem.contact import contact_places, near_side
from eadams_fem.fem.probe import Locator, make_probe
from eadams_fem.fem.transfer import nudges, transfer
from eadams_fem.io.raster import Raster
from eadams_fem.mesh.adapt import refine_marked
from eadams_fem.mesh.parts import name_parts
from tests.mesh.bodies import halves, ring, space_of

KINDS = [skfem.MeshLine1, skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex]


def by_cell(space, values):
    """A nodal field from values for each cell, which must agree wherever cells share a node."""
    field = np.empty(space.size)
    field[space.cell_nodes] = values
    assert (field[space.cell_nodes] == values).all()
    return field


def centres(space):
    return space.cells.nodes(slice(None)).mean(axis=1)


def cut_cube(kind):
    dim = kind.elem.refdom.dim()
    mesh = kind.init_tensor(*[np.linspace(0, 1, 3)] * dim)
    return name_parts(mesh, boundaries={"joint": ([0.5, 0, 0][:dim], [0.5, 1, 1][:dim])})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("make", [cut_cube, halves, lambda kind: halves(kind, "both")])
@pytest.mark.parametrize(
    ("degree", "refine", "lumped"), [(1, 1, True), (2, 0, False), (2, 1, False)]
)
def test_both_sides_meet_at_the_same_points(kind, make, degree, refine, lumped):
    space = space_of(make(kind), degree, refine)
    x, near, far, weights = contact_places(space, "joint", lumped)
    beyond = by_cell(space, centres(space)[0] > 0.5)
    assert np.allclose(near @ beyond, 0) and np.allclose(far @ beyond, 1)
    assert np.allclose(near @ space.points.T, x.T) and np.allclose(far @ space.points.T, x.T)
    assert weights.sum() == pytest.approx(1) and weights @ x[-1] == pytest.approx(0.5)
    assert (
        len(np.unique(space.points.round(9), axis=1).T)
        + (2 * degree * 2**refine + 1) ** (space.dim - 1)
        == space.total
    )
    faces = space.cells.points[0, space.cells.side_corners(space.cells.boundaries["boundary"])]
    assert not (faces == 0.5).all(axis=0).any()


@pytest.mark.parametrize(
    ("cells", "patch", "degree", "refine", "copies"),
    [
        ((4, 4), ((0.5, 0), (0.5, 0.5)), 1, 0, 2),
        ((4, 4), ((0.5, 0.25), (0.5, 0.5)), 1, 0, 0),
        ((4, 4), ((0.5, 0.25), (0.5, 0.5)), 2, 0, 1),
        ((4, 4), ((0.5, 0.25), (0.5, 0.5)), 1, 2, 3),
        ((2, 4, 4), ((0.5, 0.25, 0.25), (0.5, 0.75, 0.75)), 2, 0, 9),
        ((2, 4, 4), ((0.5, 0.25, 0.25), (0.5, 0.5, 0.5)), 1, 1, 1),
    ],
)
@pytest.mark.parametrize("cell", ["simplex", "cube"])
def test_a_rim_inside_the_body_stays_whole(cells, patch, degree, refine, copies, cell):
    mesh = ea.BoxMesh(cells, cell=cell, boundaries={"joint": patch})
    whole = space_of(mesh, degree, refine, contacts=())
    space = space_of(mesh, degree, refine)
    assert space.total == whole.total + copies
    assert ["no effect" in text for text in space.warnings] == [True] * (copies == 0)


def test_three_bodies_have_three_values_where_they_meet():
    mesh = ea.BoxMesh(
        (2, 2),
        regions={"a": ((0, 0), (0.5, 0.5)), "b": ((0.5, 0), (1, 0.5))},
        boundaries={"ba": ("b", "a"), "lid": ((0, 0.5), (1, 0.5))},
    )
    space = space_of(mesh, 2, 1, contacts=("ba", "lid"))
    assert np.isclose(space.points, 0.5).all(axis=0).sum() == 3
    by_cell(space, space.region_choices(("a", "b", "rest")))
    assert near_side(space, "ba") == ("b", "a") and near_side(space, "lid") == (None, "rest")


def test_the_near_side_is_the_named_one_or_else_the_inside():
    assert near_side(space_of(halves(skfem.MeshTri, "second")), "joint") == ("b", "a")
    square = (
        skfem.MeshTri()
        .refined(2)
        .with_boundaries(
            {"joint": lambda x: np.abs(x - 0.5).max(axis=0) == 0.25}, boundaries_only=False
        )
    )
    space = space_of(square)
    inside = by_cell(space, np.abs(centres(space) - 0.5).max(axis=0) < 0.25)
    assert np.allclose(contact_places(space, "joint", False).near @ inside, 1)


def test_a_contact_may_cross_periodic_ends_and_lie_on_them():
    mesh = ea.BoxMesh(
        (4, 3),
        periodic=[0, 1],
        regions={"a": ((0, 0), (0.5, 1))},
        boundaries={"joint": ("a", "rest")},
    )
    space = space_of(mesh, 2, 1)
    x, near, far, weights = contact_places(space, "joint", False)
    assert space.total == 18 * 12 and weights.sum() == pytest.approx(2)
    wave = np.cos(2 * np.pi * space.points[1]) + by_cell(space, centres(space)[0] < 0.5)
    assert np.allclose((near - far) @ wave, 1)
    assert np.allclose(far @ wave, np.cos(2 * np.pi * x[1]), atol=0.02)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshTet])
def test_meshes_that_do_not_match_are_refused(kind):
    mesh = halves(kind, across=(2, 3))
    with pytest.raises(ea.InputError, match=r"'joint'.* first at \(0.5, .*do not match"):
        space_of(mesh)
    with pytest.raises(ea.InputError, match=r"touch at \(0.5, .*do not match"):
        name_parts(mesh, boundaries={"glue": ("a", "b")})
    with pytest.raises(ea.InputError, match="Did you mean 'joint'"):
        space_of(mesh, contacts=["joints"])


@pytest.mark.parametrize("kind", [skfem.MeshLine1, skfem.MeshTri, skfem.MeshTet])
@pytest.mark.parametrize("separate", [False, True])
def test_adaptive_refinement_keeps_the_sides_matching(kind, separate):
    mesh = (
        halves(kind)
        if separate
        else name_parts(cut_cube(kind), regions={"a": lambda x: x[0] < 0.5})
    )
    other = list(mesh.subdomains)[1]
    mesh = name_parts(mesh, boundaries={"glue": (other, "a")})
    for _ in range(3):
        middles = mesh.p[:, mesh.t].mean(axis=1)
        mesh = refine_marked(mesh, np.argsort(np.abs(middles - 0.49).sum(axis=0))[:2], ["glue"])
    space = space_of(mesh, contacts=["glue"])
    assert contact_places(space, "glue", False).weights.sum() == pytest.approx(1)
    assert near_side(space, "glue") == (other, "a")
    by_cell(space, centres(space)[0] > 0.5)


def test_a_point_on_a_contact_is_on_its_near_side():
    space = space_of(halves(skfem.MeshTri, "second"), 2)
    field = by_cell(space, centres(space)[0] > 0.5) + space.points[1]
    with pytest.warns(UserWarning, match="'joint', where u has two values"):
        assert make_probe(space, [[0.5, 0.5], [0.5, 0.3]])(field) == pytest.approx([1.5, 1.3])
    assert make_probe(space, [0.4999, 0.3])(field) == pytest.approx([0.3])
    locator = Locator(space)
    for point, value in (((0.5, 0.3), 1.3), ((0.1, 1.0), 1.0)):
        nodes, values = locator.weights(point)
        assert field[nodes] @ values == pytest.approx(value)
    assert locator.weights((0.5, 1.001)) is None


@pytest.mark.parametrize(("old", "new"), [(4, 6), (12, 4)])
def test_values_move_to_another_mesh_with_their_jump(old, new):
    def field(space):
        beyond = by_cell(space, np.hypot(*centres(space)) > 1.5)
        return np.array([10 * beyond + space.points[0], 1 - beyond])

    source, target = space_of(ring(old), 2), space_of(ring(new), 2)
    moved = transfer(source, field(source), target.points, nudges(target))
    assert np.abs(moved - field(target)).max() < 1e-3
    with pytest.raises(ea.InputError, match=r"\(0.5, 0.5\) lies outside"):
        transfer(source, field(source), np.array([[1.0, 0.5], [1.0, 0.5]]))


def test_points_between_a_chord_and_its_arc_take_the_nearest_value():
    coarse, fine = (space_of(skfem.MeshTri.init_circle(n), contacts=()) for n in (2, 4))
    gap = 1 - np.cos(np.pi / 16)
    assert np.abs(transfer(coarse, coarse.points[0], fine.points) - fine.points[0]).max() < 2 * gap


def test_a_slice_along_a_contact_shows_one_side(monkeypatch):
    monkeypatch.setattr("eadams_fem.io.pixels._LONGEST", {3: 20})
    space = space_of(cut_cube(skfem.MeshTet))
    for sign in (1, -1):
        field = by_cell(space, sign * (centres(space)[0] - 0.5) > 0)
        assert np.allclose(Raster(space).images(field)[2].values, 1)
