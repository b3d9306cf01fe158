"""Abaqus, CalculiX and Nastran decks."""

import numpy as np
import pytest

import eadams_fem as ea
from tests.mesh.files import CUBE, centres, measures, read_text, with_middles

pytestmark = pytest.mark.filterwarnings("error")
NODES = "*NODE\n" + "".join(f"{i + 1}, {i % 4}., {i // 4}.\n" for i in range(8))


def strip(kind="DC2D4"):
    """Three unit squares in a row."""
    return f"{NODES}*ELEMENT, TYPE={kind}, ELSET=ALL\n1,1,2,6,5\n2,2,3,7,6\n3,3,4,8,7\n"


@pytest.mark.parametrize(
    ("kind", "rows", "expected"),
    [
        ("S4", "1, S3\n3, S4", [[0.5, 0], [3, 0.5]]),
        ("DS4", "1, E1\n3, E2", [[0.5, 0], [3, 0.5]]),
        ("CPS4", "1, S3\n3, S4", [[0.5, 1], [2, 0.5]]),
        ("CPS4", "2,\n3, S2", [[1.5, 0], [1.5, 1], [3, 0.5]]),
        ("S4R", "2, EDGE", [[1.5, 0], [1.5, 1]]),
        ("CPS4", "ALL, INTERIOR", [[1, 0.5], [2, 0.5]]),
    ],
)
def test_face_labels(tmp_path, kind, rows, expected):
    mesh = read_text(tmp_path, "a.inp", f"{strip(kind)}*SURFACE, NAME=S\n{rows}")
    assert centres(mesh, "S") == expected


@pytest.mark.parametrize(("how", "length"), [("UNION", 4), ("INTERSECTION", 1), ("DIFFERENCE", 2)])
def test_combined_surfaces(tmp_path, how, length):
    cards = f"*SURFACE,NAME=C,COMBINE={how}\nA,B\n*SURFACE,NAME=A\nALL,S1\n*SURFACE,NAME=B\n2\n"
    assert measures(read_text(tmp_path, "a.inp", strip() + cards))[2]["C"] == length


def test_sets_may_come_before_their_members(tmp_path):
    cards = "*NSET,NSET=LEFT,\nGENERATE\n1,5,4\n*ELSET,ELSET=B\nA\n*ELSET,ELSET=A,GENERATE\n2,9\n"
    cards += "*NSET,NSET=N,ELSET=A\n*NSET,NSET=TIP\n8\n"
    mesh = read_text(tmp_path, "a.inp", cards + strip("DCAX4"))
    assert measures(mesh) == (3, {"A": 2, "B": 2, "ALL": 3}, {"LEFT": 1, "N": 5})
    assert mesh.file_data.points["TIP"].tolist() == [[3], [1]]
    assert mesh.file_data.axisymmetric
    assert not read_text(tmp_path, "a.inp", strip()).file_data.axisymmetric


def stacked(shift, surface="*Surface, name=Low\nALL, S1", tie="*Tie, name=glue\nQ-1.Low, P-1.High"):
    return f"""*Part, name=P\n{strip()}*Surface, name=High\nALL, S3\n*End Part
*Part, name=Q\n{strip()}{surface}\n*End Part\n*Assembly, name=A
*Instance, name=P-1, part=P\n*End Instance\n*Instance, name=Q-1, part=Q\n{shift}\n*End Instance
{tie}\n*End Assembly"""


@pytest.mark.parametrize(
    "surface", ["*Surface, name=Low\nALL, S1", "*Surface, name=Low, type=NODE\n1\n2\n3\n4"]
)
def test_heat_flows_through_a_tie(tmp_path, surface):
    mesh = read_text(tmp_path, "a.inp", stacked("1e-6, 1.", surface))
    assert measures(mesh)[1] == pytest.approx({"ALL": 6, "P-1.ALL": 3, "Q-1.ALL": 3}, 1e-5)
    mesh = mesh.with_boundaries({"hot": lambda x: x[1] == 2, "cold": lambda x: x[1] == 0})
    run = ea.solve(ea.Problem(mesh, dirichlet={"hot": 100, "cold": 0}), (0, 50))
    assert run.u[-1] == pytest.approx(50 * run.x[1], abs=1e-2)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (stacked("0.25, 1."), "tie 'glue' do not match: only 0 of 3"),
        (stacked("1., 1."), "only 2 of 3"),
        (stacked("0., 2.", tie="*Contact Pair\nQ-1.Low, P-1.High"), "couplings.*CONTACTPAIR"),
        (strip() + "*Orientation, name=grain\n1,0,0,0,1,0", "coordinate systems.*grain"),
        (strip() + "*Surface, name=S, type=SEGMENTS\nSTART,0,0", "surfaces.*'S'"),
        (strip() + "*Elset, elset=A\n1, 17", "element 17"),
        (strip() + "*Nset, nset=A\n1, 8", "span no side.*'A'"),
        (strip("S4") + "*Surface, name=S\nALL", "faces of shells"),
    ],
)
def test_what_abaqus_leaves_out_is_warned_of(tmp_path, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read_text(tmp_path, "a.inp", text)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("*SURFACE, NAME=S\nTYPO, S2", "element set 'TYPO' is used but not defined"),
        ("*NSET, NSET=A\n1, TYPO", "node set 'TYPO'"),
        ("*TIE, NAME=T\nA, B", "surface 'A'"),
        ("*SURFACE, NAME=S\n1, S5", "face S5, which DC2D4 lacks"),
        ("*NODE\n9, <width>, 0.", "parameter <width>"),
    ],
)
def test_abaqus_refusals(tmp_path, cards, cause):
    with pytest.raises(ea.InputError, match=cause):
        read_text(tmp_path, "a.inp", strip() + cards)


def small(name, *fields):
    rows = [fields[i : i + 8] for i in range(0, len(fields), 8)]
    return f"{name:<8}" + "\n        ".join("".join(f"{x:>8}" for x in row) for row in rows)


def large(name, *fields):
    rows = [fields[i : i + 4] for i in range(0, len(fields), 4)]
    return f"{name + '*':<8}" + "\n*       ".join("".join(f"{x:<16}" for x in row) for row in rows)


def marked(name, *fields):
    return "+A\n+A      ".join(f"{row:<72}" for row in small(name, *fields).split("\n        "))


def free(name, *fields):
    rows = [fields[i : i + 8] for i in range(0, len(fields), 8)]
    return f"{name.lower()}," + ",+\n+,".join(",".join(map(str, row)) for row in rows)


def long(*fields):
    return ",".join(map(str, fields)) + " $ a remark"


def tabbed(name, *fields):
    rows = [fields[i : i + 8] for i in range(0, len(fields), 8)]
    return f"{name}\t" + "\n\t".join("\t".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("card", [small, large, marked, free, long, tabbed])
def test_nastran_layouts(tmp_path, card):
    spelled = [("", "1.5+1"), ("0.", "2.-1"), (".0", "1.D0")]
    grids = [
        card("GRID", 10 * i + 1, "", *(words[x] for words, x in zip(spelled, point, strict=True)))
        for i, point in enumerate(CUBE)
    ]
    (tmp_path / "grids.dat").write_text("\n".join(grids))
    cells = card("CHEXA", 1, 4, *range(1, 81, 10)) + "\n" + card("CQUAD4", 2, 9, 1, 11, 21, 31, 0.5)
    deck = f"SOL 159\nCEND\nSET 1 = 1,2\nBEGIN BULK\nINCLUDE 'grids.dat'\n{cells}\nENDDATA\nGRID"
    for name, text in [("a.dat", deck), ("a.bdf", "\n".join([*grids, cells]))]:
        assert measures(read_text(tmp_path, name, text)) == (3, {"4": 3}, {"9": 3})


@pytest.mark.parametrize(
    ("cards", "given", "expected"),
    [
        ("CORD2C,1,,0.,0.,1.,0.,0.,2.\n,1.,0.,1.", "1,2.,30.,1.", [3**0.5, 1, 2]),
        ("CORD2S,1,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.", "1,2.,60.,90.", [0, 3**0.5, 1]),
        ("CORD1R,5,1,2,3,1,2,3,1\nGRDSET,,1", ",1.,2.,3.", None),
        (
            "CORD2R,1,2,0.,0.,1.,1.,90.,1.\n,1.,0.,1.\nCORD2C,2,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.",
            "1,1.,-2.,3.",
            [1, 3, 3],
        ),
    ],
)
def test_nastran_coordinate_systems(tmp_path, cards, given, expected):
    if expected is None:
        # From (1, 0, 0), z points to (0, 1, 0), and x towards the old origin.
        expected = [1, 0, 0] + np.array([1, 2, 3]) @ [
            [-1, -1, 0],
            [0, 0, 2**0.5],
            [-1, 1, 0],
        ] / 2**0.5
    grids = f"GRID,1,0,0.,0.,0.\nGRID,2,0,1.,0.,0.\nGRID,3,0,0.,1.,0.\nGRID,4,{given}"
    mesh = read_text(tmp_path, "a.nas", f"{cards}\n{grids}\nCTETRA,1,1,1,2,3,4")
    assert mesh.p[:, 3] == pytest.approx(expected)


def test_nastran_second_order_with_nodes_left_out(tmp_path):
    points = with_middles(CUBE, "01 12 23 30 04 15 26 37 45 56 67 74")
    points[:, 0] += points[:, 0] ** 2 / 2
    grids = [long("GRID", i + 1, "", *point) for i, point in enumerate(points)]
    # Only the edges along x have their middles off centre.
    nodes = [i + 1 if i < 8 or i in (8, 10, 16, 18) else "" for i in range(20)]
    mesh = read_text(tmp_path, "a.bdf", "\n".join([*grids, small("CHEXA", 1, 1, *nodes)]))
    assert sorted(set(mesh.p[0].round(9))) == [0, 0.625, 1.5]
    assert measures(mesh)[0] == 1.5


def test_nastran_doubts_and_refusals(tmp_path):
    deck = "GRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,0.,1.\nCTRIA3,1,1,1,2,3\n"
    with pytest.warns(UserWarning, match="couplings.*RBE2"):
        read_text(tmp_path, "a.bdf", deck + "RBE2,2,1,1,2")
    with pytest.warns(UserWarning, match="no ENDDATA"):
        read_text(tmp_path, "a.bdf", "BEGIN BULK\n" + deck)
    for text, cause in [
        (deck + "GRID,4,7,0.,0.,0.", "coordinate system 7"),
        (deck + "GRID,4,7\nCORD2R,7,7,0.,0.,0.,0.,0.,1.\n,1.", "in terms of itself"),
        (deck + "CHEXA2,2,1,1", "CHEXA2 is not supported"),
        (deck + "CTRIA3,2,1,1,2", "truncated"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            read_text(tmp_path, "a.bdf", text)
