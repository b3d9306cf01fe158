"""Each kind of fault in mesh files, on small files whose measures are known by hand."""

import itertools
import struct
import sys
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import eadams_fem as ea
from tests.mesh.files import CUBE, SQUARES, TRIANGLES, gmsh_2, measures, read_text, write_vtu

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def gmsh_4(binary, order="<"):
    """Two surfaces and three curves: one entity in two groups, one in none, parametric nodes."""
    entities = [("Q", 0, 3, 2, 0)]
    for tag, groups in [(1, [1, 2]), (2, []), (3, [-3]), (1, [1, 2]), (2, [2])]:
        entities += [("i", tag), ("d", *[0.0] * 6), ("Q", len(groups)), ("i", *groups), ("Q", 0)]
    nodes = [("Q", 1, 6, 1, 6), ("i", 2, 1, 1), ("Q", 6, 1, 2, 3, 4, 5, 6)]
    nodes += [("d", *point, 0.5, 0.5) for point in SQUARES.tolist()]
    elements = [("Q", 5, 7, 1, 7)]
    for header, rows in [
        ((1, 1, 1), [(1, 1, 4)]),
        ((1, 2, 1), [(2, 1, 2)]),
        ((1, 3, 1), [(3, 2, 5)]),
        ((2, 1, 2), [(4, 1, 2, 5), (5, 1, 4, 5)]),
        ((2, 2, 3), [(6, 2, 3, 6, 5)]),
    ]:
        elements += [("i", *header), ("Q", len(rows)), *(("Q", *row) for row in rows)]
    one = struct.pack(f"{order}i", 1) + b"\n"
    data = b"$MeshFormat\n4.1 %d 8\n%s$EndMeshFormat\n" % (binary, one * binary)
    data += b'$PhysicalNames\n2\n1 1 "part"\n2 1 "part"\n$EndPhysicalNames\n'
    for name, records in [(b"Entities", entities), (b"Nodes", nodes), (b"Elements", elements)]:
        body = b"".join(
            struct.pack(f"{order}{len(values)}{kind}", *values)
            if binary
            else " ".join(map(str, values)).encode() + b"\n"
            for kind, *values in records
        )
        data += b"$%s\n%s\n$End%s\n" % (name, body, name)
    return data


@pytest.mark.parametrize("layout", [(False,), (True, "<"), (True, ">")])
def test_gmsh_4_with_overlapping_missing_and_numbered_groups(tmp_path, layout):
    mesh = read_text(tmp_path, "a.msh", gmsh_4(*layout))
    assert measures(mesh) == (3, {"part": 1, "2": 3}, {"part": 1, "2": 1, "3": 1})
    assert mesh.f2t[1, mesh.boundaries["3"]] >= 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_gmsh_2_with_repeated_cells_and_unused_points(tmp_path, encoding):
    elements = [(1, 1, [0, 3]), (1, 0, [0, 1]), (15, 1, [6]), (1, 2, [3, 0]), (1, 2, [2, 5])]
    elements += [(2, 1, cell) for cell in TRIANGLES] + [(2, 2, cell) for cell in TRIANGLES[2:]]
    names = '$PhysicalNames\n2\n1 1 "côté gauche"\n2 1 "all"\n$EndPhysicalNames'
    text = gmsh_2(np.vstack([SQUARES, [9, 9, 0]]), elements, names).replace("\n", "\r\n")
    mesh = read_text(tmp_path, "a.msh", text, encoding)
    assert measures(mesh) == (3, {"all": 3, "2": 2}, {"côté gauche": 1, "2": 2})
    assert mesh.p.shape == (2, 6)


# Gmsh's manual gives each further node as the centre of some corners.
CUBE_EDGES = "01 03 04 12 15 23 26 37 45 47 56 67"
SECOND_ORDER = {
    9: ([CUBE[i] for i in (0, 1, 3)], "01 12 20", (8, [0, 1, 3])),
    16: (CUBE[:4], "01 12 23 30", (8, [0, 1, 4])),
    10: (CUBE[:4], "01 12 23 30 0123", (8, [0, 1, 4])),
    11: ([CUBE[i] for i in (0, 1, 3, 4)], "01 12 20 30 32 31", (9, [0, 1, 2, 4, 5, 6])),
    17: (CUBE, CUBE_EDGES, (16, [0, 1, 2, 3, 8, 11, 13, 9])),
    12: (CUBE, f"{CUBE_EDGES} 0123 0145 0347 1256 2367 4567 01234567", (3, [0, 1, 2, 3])),
}


def second_order_cell(code):
    corners, centres, facet = SECOND_ORDER[code]
    corners = np.array(corners, dtype=float)
    extra = [corners[list(map(int, word))].mean(axis=0) for word in centres.split()]
    return np.vstack([corners, extra]), facet


@pytest.mark.parametrize("code", SECOND_ORDER)
@pytest.mark.parametrize("suffix", [".msh", ".vtu"])
def test_curved_cells_keep_their_shape(tmp_path, code, suffix):
    points, (facet_code, facet) = second_order_cell(code)
    x, y, z = points.T
    # The Jacobian determinant of this map is 1 + x + y², or 1 + x for a simplex.
    simplex = code in (9, 11)
    curved = np.column_stack([x + x**2 / 2 + (not simplex) * x * y**2, y, z])
    elements = [(facet_code, 1, facet), (code, 2, range(len(points)))]
    mesh = read_text(tmp_path, "a.msh", gmsh_2(curved, elements))
    if suffix == ".vtu":
        meshio.vtu.write(tmp_path / "a.vtu", meshio.gmsh.read(tmp_path / "a.msh"))
        mesh = ea.read_mesh(tmp_path / "a.vtu")
    volume, regions, _ = measures(replace(mesh, _boundaries={}))
    assert volume == regions["2"] == round({9: 2 / 3, 11: 5 / 24}.get(code, 11 / 6), 6)
    assert not mesh.p[-1, mesh.facets[:, mesh.boundaries["1"]]].any()


def test_straight_second_order_cells_become_first_order(tmp_path):
    points, _ = second_order_cell(11)
    assert (
        type(read_text(tmp_path, "a.msh", gmsh_2(points, [(11, 1, range(10))]))) is skfem.MeshTet1
    )


def test_curved_triangles_and_quadrilaterals_are_joined(tmp_path):
    points = np.vstack([second_order_cell(16)[0], [[2, 0, 0], [1.5, -0.3, 0], [1.5, 0.5, 0]]])
    elements = [(16, 1, range(8)), (9, 2, [1, 8, 2, 9, 10, 5])]
    mesh = read_text(tmp_path, "a.msh", gmsh_2(points, elements))
    assert measures(mesh) == (1.7, {"1": 1, "2": 0.7}, {})


def test_splitting_respects_dents_and_collapsed_corners(tmp_path):
    points = np.array([[0, 0, 0], [2, 0, 0], [0.5, 0.5, 0], [0, 2, 0], [0, -1, 0]])
    mesh = read_text(
        tmp_path, "a.msh", gmsh_2(points, [(3, 1, [1, 2, 3, 0]), (3, 2, [0, 1, 4, 4])])
    )
    assert measures(mesh) == (2, {"1": 1, "2": 1}, {})


@given(turn=st.tuples(*[st.floats(-3, 3)] * 3), flat=st.booleans(), power=st.integers(-6, 6))
def test_tilted_planes_and_lines_keep_their_lengths(tmp_path_factory, turn, flat, power):
    points = (Rotation.from_rotvec(turn).apply(SQUARES) + 2) * 10.0**power
    elements = [(2, 1, cell) for cell in TRIANGLES] if flat else [(1, 1, [0, 1]), (1, 1, [2, 1])]
    mesh = read_text(tmp_path_factory.mktemp("tilted"), "a.msh", gmsh_2(points, elements))
    assert mesh.dim() == 1 + flat
    size = skfem.Basis(mesh, mesh.elem()).dx.sum() / 10.0 ** (power * mesh.dim())
    assert size == pytest.approx(3)


def test_a_plane_along_the_axes_keeps_its_coordinates(tmp_path):
    path = write_vtu(tmp_path, SQUARES[:, [0, 2, 1]] + 5, [("triangle", TRIANGLES)])
    assert ea.read_mesh(path).p.T.tolist() == (SQUARES[:, :2] + 5).tolist()


@pytest.mark.parametrize("name", ["mat_id", "MaterialIDs", "CellEntityIds", "anything"])
@pytest.mark.parametrize("suffix", [".vtk", ".vtu"])
def test_material_numbers_in_cell_arrays(tmp_path, name, suffix):
    data = {"partition": [[0], [0, 1, 0, 1]], "heat": [[0.5], [0.5] * 4], name: [[9], [4, 4, 7, 7]]}
    mesh = meshio.Mesh(SQUARES, [("line", [[2, 5]]), ("triangle", TRIANGLES)], cell_data=data)
    path = tmp_path / f"a{suffix}"
    meshio.write(path, mesh)
    path.write_bytes(path.read_bytes().removesuffix(b"\n"))  # as Gmsh writes binary VTK
    assert measures(ea.read_mesh(path)) == (3, {"4": 1, "7": 2}, {"9": 1})
    assert measures(ea.read_mesh(path, labels="partition"))[1] == {"0": 1.5, "1": 1.5}
    with pytest.raises(ea.InputError, match=f"these do.*{name}"):
        ea.read_mesh(path, labels="heat")


XDMF = """<Xdmf Version="3.0"><Domain><Grid Name="Grid">
<Geometry GeometryType="XY"><DataItem DataType="Float" Dimensions="4 2" Format="XML" Precision="8">
0 0 2 0 2 1 0 3</DataItem></Geometry>
<Topology TopologyType="Triangle" NumberOfElements="2">
<DataItem DataType="Int" Dimensions="2 3" Format="XML" Precision="8">0 1 2 0 2 3</DataItem>
</Topology><Attribute Name="name_to_read" AttributeType="Scalar" Center="Cell">
<DataItem DataType="Int" Dimensions="2" Format="XML" Precision="8">3 8</DataItem></Attribute>
</Grid></Domain></Xdmf>"""


def test_inline_xdmf_needs_no_h5py(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert measures(read_text(tmp_path, "a.xdmf", XDMF)) == (4, {"3": 1, "8": 3}, {})


MEDIT = """MeshVersionFormatted 1  # a comment
Dimension
2
Vertices 5
0 0 1  1.1 0 1  1.1 1e0 1  0 1 1  7 7 0
RequiredEdges 1 1
Edges 1  1 2 5
Triangles
2
1 2 3 1
1 3 4 2
End
"""


def test_medit(tmp_path):
    assert measures(read_text(tmp_path, "a.mesh", MEDIT)) == (
        1.1,
        {"1": 0.55, "2": 0.55},
        {"5": 1.1},
    )


ABAQUS = """*Heading
*Part, name=Brick
*NODE
*Include, input=nodes.inp
*Element, type=DC3D8, elset=Steel
7, 1, 2, 3, 4,
5, 6, 7, 8
*Element, type=HEATCAP
8, 1
*Nset, nset=Base, generate
1, 4
*Nset, nset=steel, generate
1, 99999999999, 1
*End Part
*Assembly, name=A
*Instance, name=One, part=brick
*End Instance
*Instance, name=Two, part=Brick
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Elset, elset=_S4, internal, instance=Two
7,
*Elset, elset=Second
Two.STEEL
*Surface, type=ELEMENT, name="Hot, side"
_S4, S4
*End Assembly
"""


def test_abaqus_instances_sets_and_surfaces(tmp_path):
    rows = [f"{i + 1}, {x}., {2 * y}., {3 * z}." for i, (x, y, z) in enumerate(CUBE)]
    (tmp_path / "nodes.inp").write_text("\n".join(rows))
    mesh = read_text(tmp_path, "a.inp", ABAQUS)
    assert measures(mesh) == (12, {"Steel": 12, "Second": 6}, {"Base": 4, "Hot, side": 6})
    hot = mesh.p[:, mesh.facets[:, mesh.boundaries["Hot, side"]]]
    assert hot.mean(axis=(1, 2)) == pytest.approx([4, 1, 1.5])


@pytest.mark.parametrize("kind", ["CPE3", "CPS3T", "DC2D3", "S3R", "DCAX3"])
def test_abaqus_node_sets_on_corners_and_interfaces(tmp_path, kind):
    lines = ["*node", *(f"{i + 1}, {x}, {y}" for i, (x, y, _) in enumerate(SQUARES))]
    lines += [f"*element, type={kind}"]
    lines += [f"{i + 1}, {a + 1}, {b + 1}, {c + 1}" for i, (a, b, c) in enumerate(TRIANGLES)]
    lines += ["*nset, nset=corner", "1, 4, 5", "*nset, nset=joint", "2, 5"]
    mesh = read_text(tmp_path, "a.inp", "\n".join(lines))
    assert measures(mesh) == (3, {}, {"corner": 2, "joint": 1})


@pytest.mark.parametrize(
    "kind", ["MeshTri", "MeshQuad", "MeshTet", "MeshHex", "MeshTri2", "MeshHex2"]
)
@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".npz"])
def test_meshes_saved_by_scikit_fem(tmp_path, capfd, kind, suffix):
    mesh = getattr(skfem, kind.rstrip("2"))().refined(1)
    mesh = getattr(skfem, kind).from_mesh(mesh).morphed(lambda x: x[0] * (1 + x[1] ** 2))
    mesh = mesh.with_boundaries({"left": lambda x: x[0] == 0, "top": lambda x: x[1] == 1})
    mesh = mesh.with_subdomains({"low": lambda x: x[1] < 0.5})
    (mesh.save_npz if suffix == ".npz" else mesh.save)(tmp_path / f"a{suffix}")
    capfd.readouterr()
    assert measures(ea.read_mesh(tmp_path / f"a{suffix}")) == measures(mesh)


def test_cells_that_share_no_node_are_joined(tmp_path):
    cells = [("triangle", np.arange(12).reshape(4, 3))]
    assert ea.read_mesh(write_vtu(tmp_path, SQUARES[np.ravel(TRIANGLES)], cells)).p.shape == (2, 6)


def test_doubtful_meshes_are_warned_of(tmp_path):
    cells = [("triangle", [*TRIANGLES[:2], [6, 2, 5], [6, 5, 7]])]
    with pytest.warns(UserWarning, match=r"touch at \(1, 0\)"):
        ea.read_mesh(write_vtu(tmp_path, SQUARES[[*range(6), 1, 4]], cells))
    elements = [(1, 4, [0, 1]), (1, 4, [0, 5])] + [(2, 1, cell) for cell in TRIANGLES]
    with pytest.warns(UserWarning, match="1 elements of the boundary '4'"):
        read_text(tmp_path, "a.msh", gmsh_2(SQUARES, elements))


@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        (CUBE, [(2, 1, [0, 1, 2]), (2, 1, [0, 1, 5])], "curved shell"),
        (CUBE, [(1, 1, [0, 1]), (1, 1, [1, 2])], "Physical Surface"),
        (CUBE, [(6, 1, [0, 1, 3, 5, 4, 7])], "tangled to be split"),
        (CUBE, [(4, 1, [0, 1, 2, 3])], "degenerate"),
        (CUBE, [(3, 1, [0, 1, 3, 2])], "tangled"),
        (CUBE, [(2, 1, [0, 1, 9])], "node 95 is used but not defined"),
        (CUBE, [(15, 1, [0])], "no cells"),
        (CUBE * 2, [(21, 1, range(10))], "order 1 or 2"),
        (SQUARES, [(2, 1, [0, 1, last]) for last in (3, 4, 5)], "overlapping"),
        ([*CUBE[:2], (np.nan, 1, 0)], [(2, 1, [0, 1, 2])], "NaN"),
    ],
)
def test_unusable_cells_are_refused(tmp_path, points, elements, cause):
    with pytest.raises(ea.InputError, match=f"a.msh: .*{cause}"):
        read_text(tmp_path, "a.msh", gmsh_2(np.array(points, dtype=float), elements))


def test_truncated_files_are_refused(tmp_path):
    vtu = write_vtu(tmp_path, SQUARES, [("triangle", TRIANGLES)])
    meshio.write(tmp_path / "whole.vtk", meshio.read(vtu))
    files = [("a.msh", gmsh_4(False)), ("a.msh", gmsh_4(True)), ("a.mesh", MEDIT.encode())]
    files += [("a.vtu", vtu.read_bytes()), ("a.vtk", (tmp_path / "whole.vtk").read_bytes())]
    for (name, data), part in itertools.product(files, np.linspace(0, 0.95, 20)):
        with pytest.raises(ea.InputError, match=r"truncated|damaged|empty"):
            read_text(tmp_path, name, data[: int(part * len(data))].rstrip())


def test_missing_and_foreign_files_are_refused(tmp_path):
    with pytest.raises(ea.InputError, match="No such file"):
        ea.read_mesh(tmp_path / "none.msh")
    for name, cause in [("a.txt", "known mesh format"), ("a.geo", "gmsh -2"), ("a.msh", "damaged")]:
        with pytest.raises(ea.InputError, match=cause):
            read_text(tmp_path, name, "not a mesh")


def test_the_example_meshes_and_their_script(launch, tmp_path):
    launch(None, ROOT / "scripts" / "make_meshes.py", tmp_path)
    hole, quarter = np.pi * 0.02**2, 0.06 * np.pi / 4
    expected = {
        "two_materials": {"steel": 0.01 - hole, "copper": 0.01, "hole": 0.04 * np.pi}
        | {"left": 0.1, "right": 0.1, "top": 0.2, "bottom": 0.2},
        "l_shape": {"plate": 3, "notch": 2, "outer": 6},
        "pipe": {"steel": quarter * 0.001125, "insulation": quarter * 0.002875}
        | {"inner": quarter * 0.06, "outer": quarter * 0.14}
        | {"ends": np.pi * 0.002, "symmetry": 0.0048},
    }
    for folder, name in itertools.product([tmp_path, ROOT / "meshes"], expected):
        _, regions, boundaries = measures(ea.read_mesh(folder / f"{name}.msh"))
        assert regions | boundaries == pytest.approx(expected[name], rel=0.01)
