"""Regions and boundaries that are picked by position, and graded boxes."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st

import eadams_fem as ea
from eadams_fem.fem.geometry import quadrature_points
from eadams_fem.mesh.adapt import as_mesh, refine_marked, whole_cells
from eadams_fem.mesh.parts import name_parts, named_points
from eadams_fem.mesh.reading.file_data import FileData
from tests.mesh.bodies import space_of

MESHES = Path(__file__).parents[2] / "meshes"


def sizes(mesh, refine=0):
    space = space_of(mesh, refine=refine, contacts=())
    domains = {**space.cells.regions, **{name: name for name in space.cells.boundaries}}
    return {n: sum(c.dx.sum() for c in quadrature_points(space, d)) for n, d in domains.items()}


@given(st.integers(1, 3), st.sampled_from(["simplex", "cube"]), st.integers(0, 1), st.data())
def test_a_box_has_the_sizes_that_were_asked_for(dim, cell, refine, data):
    axis = [0.0, 0.1, 0.35, 1.0]
    ends = st.lists(st.sampled_from(axis), min_size=2, max_size=2, unique=True).map(sorted)
    lower, upper = np.transpose([data.draw(ends) for _ in range(dim)])
    face = np.append(upper[0], lower[1:]), upper
    plain = ea.BoxMesh([axis] * dim, cell=cell)
    for mesh in plain, as_mesh(whole_cells(plain)):
        found = sizes(
            name_parts(mesh, regions={"a": (lower, upper)}, boundaries={"f": face}), refine
        )
        assert found["a"] == pytest.approx(np.prod(upper - lower))
        assert found["a"] + found.get("rest", 0) == pytest.approx(1)
        assert found["f"] == pytest.approx(np.prod((upper - lower)[1:]))
        assert found["left"] == pytest.approx(1)


def test_later_regions_win_and_patches_stay_outside():
    mesh = ea.BoxMesh(
        (10, 10),
        regions={"board": lambda x: x[1] < 0.5, "chip": ((0.4, 0.4), (0.6, 0.6))},
        boundaries={
            "corner": ((0, 0), (0.2, 0.3)),
            "fan": lambda x: (x[0] == 1) & (x[1] > 0.7),
            "glue": ("chip", "board"),
        },
    )
    expected = {"board": 0.48, "chip": 0.04, "rest": 0.48, "corner": 0.5, "fan": 0.3, "glue": 0.4}
    found = sizes(mesh, 1)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert not space_of(mesh, contacts=()).warnings


@pytest.mark.parametrize("cells", [(3, 3), (2, 3, 2)])
def test_refinement_keeps_the_steps_of_a_slanted_edge(cells):
    mesh = ea.BoxMesh(
        cells, regions={"a": lambda x: x[0] + 0.7 * x[1] < 0.81}, boundaries={"j": ("a", "rest")}
    )
    assert sizes(mesh, 2) == pytest.approx(sizes(mesh))


def test_an_edge_through_cells_gives_both_sizes():
    box = ea.BoxMesh((10, 10), cell="cube", regions={"chip": ((0.4, 0.4), (0.63, 0.6))})
    (text,) = space_of(box, refine=1, contacts=()).warnings
    assert "'chip' cuts through cells" in text and "0.04, against about 0.046 " in text
    with pytest.warns(UserWarning, match=r"'p' cuts through facets.* 0.25, against about 0.3 "):
        name_parts(skfem.MeshTri().refined(2), boundaries={"p": ((0, 1), (0.3, 1))})


def test_a_mesh_from_a_file_keeps_all_that_it_had():
    plate = ea.read_mesh(MESHES / "two_materials.msh")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mesh = name_parts(
            plate,
            regions={"west": lambda x: x[0] < 0.1},
            boundaries={"joint": ("copper", "steel"), "plane": ((0.1, 0), (0.1, 0.1))},
        )
    before, after = sizes(plate), sizes(mesh)
    assert after == pytest.approx(before | {"west": before["steel"], "joint": 0.1, "plane": 0.1})
    assert mesh.file_data is plate.file_data and "joint" not in plate.boundaries


def test_named_points_outlast_adaptive_refinement():
    mesh = skfem.MeshTri()
    mesh.file_data = FileData({"tip": np.ones((2, 1))})
    mesh = refine_marked(as_mesh(whole_cells(mesh, 1)), np.array([0]))
    assert named_points(mesh)["tip"].tolist() == [[1], [1]]
    assert named_points(ea.BoxMesh([2])) == {}


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"regions": {"a": ((2, 2), (3, 3))}}, "'a' is empty"),
        ({"regions": {"a": ((0, 0), (0.5, 0.5)), "b": ((0, 0), (1, 1))}}, "later entries cover"),
        ({"regions": {"a": ((0, 0), (0, 1))}}, "is flat"),
        ({"regions": {"a": ((1, 1), (0, 0))}}, "must not be above"),
        ({"regions": {"a": (0, 1)}}, "2 coordinates"),
        ({"regions": {"rest": ((0, 0), (1, 1))}}, "another name"),
        ({"regions": {"a": lambda x: x[0] - 0.5}}, "True or False"),
        ({"regions": {"a": lambda x: x[2] < 0}}, "'a' failed: IndexError"),
        ({"boundaries": {"left": ((0, 0), (0, 0.5))}}, "already has"),
        ({"boundaries": {"p": ((0.3, 0), (0.3, 1))}}, r"passes through cells, as at \(0.3, "),
        ({"boundaries": {"p": ((0.3, 0.3), (0.6, 0.6))}}, "'p' is empty"),
        ({"boundaries": {"p": ("a", "b")}}, "unknown region"),
    ],
)
@pytest.mark.parametrize("mesh", [ea.BoxMesh((4, 4)), skfem.MeshTri().refined(2)])
def test_parts_that_cannot_be_meant_are_refused(mesh, parts, cause):
    with pytest.raises(ea.InputError, match=cause):
        sizes(name_parts(mesh, **parts))


def test_a_graded_box_is_the_tensor_mesh_of_its_axes():
    x = np.array([-1, -0.9, 0.5, 3])
    box = ea.BoxMesh((x, 2))
    assert (box.lower, box.upper) == ((-1, 0), (3, 1)) and replace(box) == box
    fine = np.sort([*x, *(x[1:] + x[:-1]) / 2])
    expected = skfem.MeshTri.init_tensor(fine, np.linspace(0, 1, 5))
    assert np.allclose(space_of(box, refine=1, contacts=()).points, expected.p)
    assert space_of(replace(box, periodic=[0]), 2, contacts=()).total == 6 * 5
    for cells, options, cause in [
        ([0.0, 0.5, 1.0], {}, "list of coordinates"),
        ([[0, 1, 1]], {}, "ascending"),
        ([[0, 2]], {"upper": 1}, "make them agree"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            ea.BoxMesh(cells, **options)


def test_a_plain_box_prints_as_its_five_settings():
    text = "BoxMesh(cells=(2,), lower=(0.0,), upper=(1.0,), cell='simplex', periodic=())"
    assert repr(ea.BoxMesh([2])) == text
