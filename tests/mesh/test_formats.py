"""Each format is read whole and right, or says what it leaves out, or gives the true cause."""

import contextlib
import warnings

import meshio
import numpy as np
import pytest

import eadams_fem as ea
from tests.mesh.files import CUBE, SQUARES, TRIANGLES, gmsh_2, measures, read_text, with_middles

pytestmark = pytest.mark.filterwarnings("error")
PLATE = gmsh_2(SQUARES, [(2, 0, cell) for cell in TRIANGLES])
TETRAHEDRA = [[0, 1, 3, 4], [1, 2, 3, 6], [1, 4, 5, 6], [3, 4, 6, 7], [1, 3, 4, 6]]


def test_gmsh_2_with_parametric_nodes(tmp_path):
    nodes = "1 0 0 0 0 1\n2 2 0 0 1 1 0.5\n3 0 1 0 2 1 0.1 0.2\n4 0 0 3 3 1"
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$ParametricNodes\n4\n{nodes}\n"
    text += "$EndParametricNodes\n$Elements\n2\n1 4 2 1 1 1 2 3 4\n2 15 2 9 1 4\n$EndElements\n"
    mesh = read_text(tmp_path, "a.msh", text)
    assert measures(mesh)[0] == 1
    assert mesh.file_data.points["9"].tolist() == [[0], [0], [3]]


def test_one_partition_is_not_taken_for_the_body(tmp_path):
    with pytest.raises(ea.InputError, match="only partition 2 of a split"):
        read_text(tmp_path, "a.msh", PLATE.replace(" 2 2 0 1 ", " 2 4 0 1 1 2 "))
    head = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PartitionedEntities\n2 0 0 2 0 0\n"
    head += "".join(f"{i + 1} 1 1 1 {i} 0 0 0 0 0 0 1 5 0\n" for i in (1, 2))
    head += "$EndPartitionedEntities\n$Nodes\n1 3 1 3 1 2 0 3 1 2 3 0 0 0 1 0 0 3 0 0\n$EndNodes\n"
    first, second = "1 2 1 1 1 1 2", "1 3 1 1 2 2 3"
    whole = f"{head}$Elements\n2 2 1 2 {first} {second}\n$EndElements\n"
    assert measures(read_text(tmp_path, "a.msh", whole)) == (3, {"5": 3}, {})
    with pytest.raises(ea.InputError, match="only partition 2 of 2"):
        read_text(tmp_path, "a.msh", f"{head}$Elements\n1 1 1 1 {second}\n$EndElements\n")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (PLATE + '$PhysicalNames\n1\n2 1 "steel"\n$EndPhysicalNames\n', "SaveAll.*'steel'"),
        (PLATE + "$Periodic\n1\n1 2 1\n0\n$EndPeriodic\n", "periodic"),
        (gmsh_2(np.array(CUBE, float), [(5, 1, range(8)), (1, 4, [0, 1])]), "lines.*'4'"),
        (gmsh_2(SQUARES, [(2, 0, [0, 1, 3]), (1, 0, [1, 2])]), "1 elements of lower dimension"),
    ],
)
def test_what_gmsh_leaves_out_is_warned_of(tmp_path, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read_text(tmp_path, "a.msh", text)


@pytest.mark.parametrize(
    ("keyword", "corners", "middles", "volume"),
    [
        ("Quadrilaterals", CUBE[:4], "01 12 23 30 0123", 1.5),
        ("Tetrahedra", [CUBE[i] for i in TETRAHEDRA[0]], "01 12 20 30 32 31", 5 / 24),
        ("TetrahedraP2", [CUBE[i] for i in TETRAHEDRA[0]], "01 12 20 30 31 32", 5 / 24),
        ("Hexahedra", CUBE, "01 03 04 12 15 23 26 37 45 47 56 67", 1.5),
    ],
)
def test_second_order_medit_as_gmsh_writes_it(tmp_path, keyword, corners, middles, volume):
    points = with_middles(corners, middles)
    lines = ["MeshVersionFormatted 2\nDimension\n3\nVertices", len(points)]
    lines += [f"{x + x**2 / 2} {y} {z} 0" for x, y, z in points]
    lines += [keyword, 1, " ".join(map(str, [*range(1, len(points) + 1), 3])), "End"]
    mesh = read_text(tmp_path, "a.mesh", "\n".join(map(str, lines)))
    assert measures(mesh)[1] == {"3": round(volume, 6)}


def item(values, kind="Int"):
    shape = " ".join(map(str, np.shape(values)))
    text = " ".join(map(str, np.ravel(values)))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Format="XML">{text}</DataItem>'


def xdmf(*grids):
    space = 'xmlns:xi="https://www.w3.org/2001/XInclude"'
    return f'<Xdmf Version="3.0" {space}><Domain>{"".join(grids)}</Domain></Xdmf>'


def tags(name, kind, cells, values):
    return f"""<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="{kind}" NodesPerElement="{len(cells[0])}">{item(cells)}</Topology>
<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute></Grid>"""


def grid(points=SQUARES, cells=TRIANGLES, kind="Triangle"):
    return f"""<Grid Name="mesh" GridType="Uniform"><Topology TopologyType="{kind}">{item(cells)}
</Topology><Geometry GeometryType="XYZ">{item(points, "Float")}</Geometry></Grid>"""


def test_xdmf_as_dolfinx_writes_it(tmp_path):
    pointer = "/Xdmf/Domain/Grid[@GridType='Uniform'][1]/*[self::Topology or self::Geometry]"
    steps = "".join(
        f"""<Grid Name="T"><xi:include xpointer="xpointer({pointer})"/><Time Value="{t}"/>
        <Attribute Name="T" Center="Node">{item(t * SQUARES[:, :1], "Float")}</Attribute></Grid>"""
        for t in (1, 2)
    )
    grids = [grid(), f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>']
    grids += [tags("Cell tags", "Triangle", TRIANGLES[:0:-1], [7, 7, 4])]
    grids += [tags("walls", "PolyLine", [[0, 3], [1, 2]], [1, 2])]
    mesh = read_text(tmp_path, "a.xdmf", xdmf(*grids))
    assert measures(mesh) == (3, {"4": 0.5, "7": 2}, {"1": 1, "2": 2})
    assert mesh.file_data.point_data["T"]([[2.0], [0.5]]) == pytest.approx(4)
    grids += [tags("joints", "PolyLine", [[1, 4]], [2])]
    mesh = read_text(tmp_path, "a.xdmf", xdmf(*grids))
    assert measures(mesh)[2] == {"walls:1": 1, "walls:2": 2, "joints:2": 1}
    mesh = ea.read_mesh(tmp_path / "a.xdmf", labels="joints")
    assert measures(mesh) == (3, {"4": 0.5, "7": 2}, {"2": 1})


def test_xdmf_in_pieces(tmp_path):
    pieces = grid(SQUARES[[0, 1, 4, 3]], [4, 0, 1, 2, 4, 0, 2, 3], "Mixed")
    pieces += grid(SQUARES[[1, 2, 5, 4]], [[0, 1, 2, 3]], "Quadrilateral")
    mesh = read_text(tmp_path, "a.xmf", xdmf(f'<Grid GridType="Collection">{pieces}</Grid>'))
    assert (measures(mesh)[0], mesh.nvertices) == (3, 6)
    with pytest.raises(ea.InputError, match="several meshes"):
        read_text(tmp_path, "a.xmf", xdmf(pieces))


# A triangle of area 1 and one of area 3, with a side of length 2 on the first.
NAMED = {
    "a.su2": (
        "NDIME= 2\nNELEM=2\n5 0 1 2 0\n5 0 2 3 1\nNPOIN= 4\n0 0 0\n2 0 1\n2 1 2\n0 3 3\n"
        "NMARK= 1\nMARKER_TAG= floor\nMARKER_ELEMS= 1\n3 0 1\n",
        {"0": 4},
        {"floor": 2, "1": 2},
    ),
    "a.vol": (
        "mesh3d\ndimension\n2\nsurfaceelements\n2\n2 1 0 0 3 1 2 3\n2 2 0 0 3 1 3 4\n"
        "edgesegmentsgi2\n1\n1 0 1 2 -1 -1 1 0 1 0 1 1\npoints\n4\n0 0 0\n2 0 0\n2 1 0\n0 3 0\n"
        "materials\n2\n1 mild steel\n2 mild steel\nbcnames\n1\n1 floor\n"
        "face_transparencies\n1\n2 1.0\nendmesh\n",
        {"mild steel": 4, "1": 1, "2": 3},
        {"floor": 2, "1": 2},
    ),
    "a.mdpa": (
        "Begin Nodes\n7 0 0 0\n2 2 0 0\n3 2 1 0 // far\n4 0 3 0\nEnd Nodes\n"
        "Begin Elements Element2D3N\n1 0 7 2 3\n2 0 7 3 4\nEnd Elements\n"
        "Begin Conditions ThermalFace2D2N\n1 0 7 2\nEnd Conditions\n"
        "Begin SubModelPart floor\nBegin SubModelPartConditions\n1\nEnd SubModelPartConditions\n"
        "End SubModelPart\nBegin SubModelPart big\nBegin SubModelPartElements\n2\n"
        "End SubModelPartElements\nEnd SubModelPart\n",
        {"big": 3},
        {"floor": 2},
    ),
    "a.obj": (
        "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 0 3 0\nf 1/1 2/1 3/1\ng big\nf -4 -2 -1\ng floor\nl 1 2\n",
        {"big": 3, "-1": 1, "0": 3},
        {"floor": 2},
    ),
}


@pytest.mark.parametrize("name", NAMED)
def test_names_are_kept_beside_the_numbers_of_the_first_release(tmp_path, name):
    text, regions, boundaries = NAMED[name]
    assert measures(read_text(tmp_path, name, text)) == (4, regions, boundaries)


@pytest.mark.parametrize("ending", ["vol", "mdpa"])
def test_quadratic_hexahedra_in_the_order_of_meshio(tmp_path, ending):
    pairs = "01 12 23 30 45 56 67 74 04 15 26 37"
    edges = np.array([list(map(int, e)) for e in pairs.split()])
    corners = np.array(CUBE, dtype=float)
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    meshio.write(tmp_path / f"a.{ending}", meshio.Mesh(points, [("hexahedron20", [range(20)])]))
    assert measures(ea.read_mesh(tmp_path / f"a.{ending}"))[0] == 1


def test_med_without_families_takes_a_cell_array(tmp_path):
    pytest.importorskip("h5py")
    data = {"material": [np.array([1, 2, 2, 2])]}
    meshio.write(
        tmp_path / "a.med", meshio.Mesh(SQUARES, [("triangle", TRIANGLES)], cell_data=data)
    )
    assert measures(ea.read_mesh(tmp_path / "a.med")) == (3, {"1": 0.5, "2": 2.5}, {})


def test_triangle_and_dolfin_keep_the_markers_in_their_other_files(tmp_path):
    (tmp_path / "a.node").write_text("# points\n4 2 0 0\n1 0 0\n2 2 0\n3 2 1\n4 0 3\n")
    (tmp_path / "a.edge").write_text("2 1\n1 1 2 5\n2 1 3 0\n")
    mesh = read_text(tmp_path, "a.ele", "2 3 1\n1 1 2 3 1.0\n2 1 3 4 2.0\n")
    assert measures(mesh) == (4, {"1": 1, "2": 3}, {"5": 2})

    vertices = "".join(
        f'<vertex index="{i}" x="{x}" y="{y}"/>' for i, (x, y) in enumerate(mesh.p.T)
    )
    text = f"""<dolfin><mesh celltype="triangle" dim="2"><vertices>{vertices}</vertices><cells>
<triangle index="0" v0="2" v1="1" v2="0"/><triangle index="1" v0="0" v1="2" v2="3"/></cells>
<domains><mesh_value_collection dim="1"><value cell_index="0" local_entity="2" value="5"/>
</mesh_value_collection></domains></mesh></dolfin>"""
    for name, dimension in [("physical", 2), ("facet", 1)]:
        (tmp_path / f"a_{name}_region.xml").write_text(
            f'<dolfin><mesh_function type="uint" dim="{dimension}"><entity index="0" value="1"/>'
            '<entity index="1" value="2"/></mesh_function></dolfin>'
        )
    with pytest.warns(UserWarning, match="facet_region"):
        assert measures(read_text(tmp_path, "a.xml", text)) == measures(mesh)


def test_med_families(tmp_path):
    pytest.importorskip("h5py")
    cells = [("line", [[2, 5]]), ("triangle", TRIANGLES)]
    mesh = meshio.Mesh(SQUARES, cells, {"point_tags": [1, 0, 0, 1, 0, 0], "T": SQUARES[:, 0]})
    mesh.cell_data = {"cell_tags": [np.array([-1]), np.array([0, -2, -3, -3])]}
    mesh.cell_tags, mesh.point_tags = {-1: ["end"], -2: ["a"], -3: ["a", "b"]}, {1: ["start"]}
    meshio.write(tmp_path / "a.med", mesh)
    read = ea.read_mesh(tmp_path / "a.med")
    assert measures(read) == (3, {"a": 2.5, "b": 2}, {"end": 1, "start": 1})
    assert read.file_data.point_data["T"](read.p) == pytest.approx(read.p[0])


def test_flac3d_groups_over_several_shapes(tmp_path):
    lines = [f"G {i + 1} {x} {y} {z}" for i, (x, y, z) in enumerate([*CUBE, (0, 0, 4)])]
    lines += ["Z B8 1 1 2 4 5 3 8 6 7", "Z P5 2 5 6 8 9 7", 'ZGROUP "roof" SLOT 1', "2"]
    assert measures(read_text(tmp_path, "a.f3grid", "\n".join(lines))) == (
        2,
        {"zone:roof:1": 1},
        {},
    )


SOLID = "avs bdf cgns dat dato.gz f3grid h5m hmf inp mdpa med meshb msh node post su2 ugrid vol.gz"


@pytest.mark.parametrize(
    "ending", [*SOLID.split(), "xdmf", "xml", "obj", "off", "ply", "stl", "wkt"]
)
def test_what_meshio_writes_is_read_and_no_part_of_it_hangs(tmp_path, ending):
    if ending in ("cgns", "h5m", "hmf", "med", "xdmf"):
        pytest.importorskip("h5py")
    flat = ending in ("obj", "off", "ply", "stl", "wkt")
    cells = [("triangle", TRIANGLES)] if flat else [("tetra", TETRAHEDRA)]
    path = tmp_path / f"a.{ending}"
    # meshio spells NumPy 2's numbers in a way that is no number.
    legacy = {"legacy": "1.25"} if np.__version__ >= "2" else {}
    with warnings.catch_warnings(action="ignore"), np.printoptions(**legacy):
        meshio.write(path, meshio.Mesh(SQUARES if flat else np.array(CUBE, dtype=float), cells))
    assert measures(ea.read_mesh(path))[0] == (3 if flat else 1)
    data = path.read_bytes()
    for size in np.linspace(1, len(data) - 1, 8, dtype=int):
        path.write_bytes(data[:size])
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ea.InputError):
            ea.read_mesh(path)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", "(2 2)\n(13 (3 1 4 3 2)(\n1 2 1 0\n))", "Fluent mesh"),
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "format 1"),
        ("a.vtk", "# vtk DataFile Version 3.0\na\nASCII\nDATASET POLYDATA\n", "POLYDATA"),
        ("a.dat", "VARIABLES = X Y\nZONE N=3\nZONE N=3\n", "2 zones"),
        ("a.dato", "$COOR CYL\n1 1 30 0\n", "Cartesian"),
        ("a.su2", "NZONE= 2\n", "several zones"),
        ("a.xdmf", xdmf(grid(kind="3DCoRectMesh")), "unstructured"),
    ],
)
def test_sound_files_are_not_called_damaged(tmp_path, name, text, cause):
    with pytest.raises(ea.InputError, match=cause) as refusal:
        read_text(tmp_path, name, text)
    assert "damaged" not in str(refusal.value).rpartition(name)[2]


def test_a_choice_between_cell_arrays_is_not_made_silently(tmp_path):
    data = {"a": [[1, 1, 2, 2]], "b": [[1, 2, 1, 2]]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(SQUARES, [("triangle", TRIANGLES)], {}, data))
    with pytest.warns(UserWarning, match="labels.*'a', 'b'"):
        ea.read_mesh(tmp_path / "a.vtu")


@pytest.mark.parametrize("ending", ["vtk", "vtu", "ply", "stl"])
@pytest.mark.parametrize(("encoding", "newline"), [("cp1252", "\r"), ("utf-16", "\r\n")])
def test_text_as_editors_save_it(tmp_path, ending, encoding, newline):
    path = tmp_path / f"a.{ending}"
    meshio.write(path, meshio.Mesh(SQUARES, [("triangle", TRIANGLES)]), binary=False)
    text = path.read_text().replace("meshio", "Zoë") + " \n\n"
    assert measures(read_text(tmp_path, path.name, text.replace("\n", newline), encoding))[0] == 3
