"""Wedges, pyramids and mixed solids become tetrahedra that fill the same body without cracks."""

import itertools

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st

import eadams_fem as ea
from tests.mesh.files import CUBE, gmsh_2, measures, read_text, with_middles, write_vtu

pytestmark = pytest.mark.filterwarnings("error")
WEDGE = [CUBE[i] for i in (0, 1, 3, 4, 5, 7)]
PYRAMID = [*CUBE[:4], (0, 0, 1)]
CUBE_FACES = ["0123", "4567", "0154", "1265", "2376", "3047"]


def outer_area(mesh):
    return skfem.FacetBasis(mesh, mesh.elem()).dx.sum()


@given(seed=st.integers(0, 10**6), thickness=st.sampled_from([1, 1e-4]))
def test_any_mixture_and_numbering_conforms(tmp_path_factory, seed, thickness):
    """Each of 3 × 3 × 2 distorted boxes is a hexahedron or six pyramids; one column is wedges."""
    random = np.random.default_rng(seed)
    grid = np.array(list(itertools.product(range(4), range(4), range(3))), dtype=float)
    points = list(grid + random.uniform(-0.2, 0.2, grid.shape) * ((grid > 0) & (grid < [3, 3, 2])))
    elements = []
    for origin in itertools.product(range(3), range(3), range(2)):
        box = (np.add(CUBE, origin) @ [12, 3, 1]).tolist()
        if origin[:2] == (1, 1):
            halves = ("013457", "123567")
            elements += [(6, 1, [box[int(i)] for i in half]) for half in halves]
        elif random.random() < 0.5:
            elements.append((5, 2, box))
        else:
            elements += [(7, 2, [*(box[int(i)] for i in f), len(points)]) for f in CUBE_FACES]
            points.append(np.mean([points[i] for i in box], axis=0))
        if origin[0] == 0:
            elements.append((3, 7, [box[int(i)] for i in "3047"]))
    order = random.permutation(len(points))
    shuffled = np.array(points)[np.argsort(order)] * [1, 1, thickness]
    elements = [(code, group, order[cell]) for code, group, cell in elements]
    mesh = read_text(tmp_path_factory.mktemp("mixed"), "a.msh", gmsh_2(shuffled, elements))
    volume, regions, boundaries = measures(mesh)
    assert volume == pytest.approx(18 * thickness) == pytest.approx(sum(regions.values()), 1e-3)
    assert boundaries == pytest.approx({"7": 6 * thickness})
    assert outer_area(mesh) == pytest.approx(18 + 24 * thickness)


@pytest.mark.parametrize("halves", [("456", "467"), ("457", "567")])
def test_tetrahedra_may_stand_directly_on_a_hexahedron(tmp_path, halves):
    elements = [(5, 1, range(8))] + [(4, 2, [*map(int, half), 8]) for half in halves]
    mesh = read_text(tmp_path, "a.msh", gmsh_2(np.array([*CUBE, (0, 0, 2.0)]), elements))
    assert measures(mesh)[1] == pytest.approx({"1": 1, "2": 1 / 3}, 1e-5)
    assert outer_area(mesh) == pytest.approx(6 + np.sqrt(2))


@pytest.mark.parametrize(
    ("nodes", "volume"), [("01334577", 1 / 2), ("01234444", 1 / 3), ("01334444", 1 / 6)]
)
def test_collapsed_hexahedra(tmp_path, nodes, volume):
    mesh = ea.read_mesh(write_vtu(tmp_path, CUBE, [("hexahedron", [list(map(int, nodes))])]))
    assert type(mesh) is skfem.MeshTet1
    assert measures(mesh)[0] == round(volume, 6)


# Gmsh's manual gives each further node as the centre of some corners.
@pytest.mark.parametrize(
    ("code", "corners", "middles", "volume"),
    [
        (18, WEDGE, "01 02 03 12 14 25 34 35 45", 1 / 2 + 1 / 6),
        (13, WEDGE, "01 02 03 12 14 25 34 35 45 0134 0235 1245", 1 / 2 + 1 / 6),
        (19, PYRAMID, "01 03 04 12 14 23 24 34", 1 / 3 + 1 / 8),
        (14, PYRAMID, "01 03 04 12 14 23 24 34 0123", 1 / 3 + 1 / 8),
    ],
)
def test_curved_solids_keep_their_shape(tmp_path, code, corners, middles, volume):
    points = with_middles(corners, middles)
    elements = [(code, 1, range(len(points)))]
    assert type(read_text(tmp_path, "a.msh", gmsh_2(points, elements))) is skfem.MeshTet1
    points[:, 0] += points[:, 0] ** 2 / 2  # the Jacobian determinant is 1 + x
    assert measures(read_text(tmp_path, "a.msh", gmsh_2(points, elements)))[0] == round(volume, 6)


def test_a_node_set_takes_no_half_of_a_cut_face(tmp_path):
    lines = ["*NODE", *(f"{i + 1}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(WEDGE))]
    lines += ["*ELEMENT, TYPE=C3D6", "1, 1, 2, 3, 4, 5, 6"]
    for apex in (4, 5, 6):
        lines += [f"*NSET, NSET=N{apex}", f"1, 2, 3, {apex}"]
    mesh = read_text(tmp_path, "a.inp", "\n".join(lines))
    assert measures(mesh)[2] == {"N4": 0.5, "N5": 0.5, "N6": 0.5}
