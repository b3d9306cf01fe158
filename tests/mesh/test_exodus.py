"""Exodus files, written here by the rules of the format's manual."""

import sys

import numpy as np
import pytest
from scipy.io import netcdf_file

import eadams_fem as ea
from tests.mesh.files import CUBE, SQUARES, TRIANGLES, centres, measures, with_middles

pytestmark = pytest.mark.filterwarnings("error")
WEDGE = [CUBE[i] for i in (0, 1, 3, 4, 5, 7)]
HEX20 = "01 12 23 30 04 15 26 37 45 56 67 74"


def exodus(path, points, blocks, sides=(), hdf5=False, **extra):
    """Blocks are (name, type, cells from 0), and sides are (name, elements, sides), from 1."""

    def words(names):
        return np.array([list(name.ljust(33, "\0")) for name in names], dtype="S1")

    variables = {
        f"coord{axis}": x for axis, x in zip("xyz", np.array(points, float).T, strict=False)
    }
    variables |= {f"connect{i}": np.add(block[2], 1) for i, block in enumerate(blocks, 1)}
    for i, (_, elements, numbers) in enumerate(sides, 1):
        variables |= {f"elem_ss{i}": elements, f"side_ss{i}": numbers}
    for kind, entries in [("eb", blocks)] + [("ss", sides)] * bool(sides):
        variables[f"{kind}_names"] = words([entry[0] for entry in entries])
        variables[f"{kind}_prop1"] = 10 * np.arange(1, len(entries) + 1)
    variables |= {key: words(v) if "name" in key else v for key, v in extra.items()}
    types = {f"connect{i}": block[1] for i, block in enumerate(blocks, 1)}
    with pytest.importorskip("h5py").File(path, "w") if hdf5 else netcdf_file(path, "w") as file:
        for key, values in variables.items():
            values = np.asarray(values)
            if hdf5:
                file.create_dataset(key, data=values).attrs["elem_type"] = types.get(key, "")
                continue
            dimensions = [f"{key}{axis}" for axis in range(values.ndim)]
            for dimension, size in zip(dimensions, values.shape, strict=True):
                file.createDimension(dimension, size)
            kind = {"f": "d", "i": "i", "S": "c"}[values.dtype.kind]
            variable = file.createVariable(key, kind, dimensions)
            variable[:], variable.elem_type = values, types.get(key, "")
    return path


@pytest.mark.parametrize(
    ("kind", "corners", "sides"),
    [
        ("EDGE2", [(0,), (1,)], "1 2"),
        ("TRI3", [(0, 0), (1, 0), (0, 1)], "12 23 31"),
        ("QUAD", CUBE[:4], "12 23 34 41"),
        ("SHELL4", CUBE[:4], "- - 12 23 34 41"),
        ("TRI3", WEDGE[:3], "- - 12 23 31"),
        ("TRI3", WEDGE[:3], "12 23 31"),  # as libMesh writes them
        ("TETRA4", WEDGE[:4], "124 234 143 132"),
        ("PYRAMID5", [*CUBE[:4], (0, 0, 1)], "125 235 345 415 1432"),
        ("WEDGE", WEDGE, "1254 2365 1463 132 456"),
        ("hex8", CUBE, "1265 2376 3487 1584 1432 5678"),
    ],
)
def test_every_side_of_every_shape(tmp_path, monkeypatch, kind, corners, sides):
    for optional in ("h5py", "netCDF4"):
        monkeypatch.setitem(sys.modules, optional, None)
    listed = [(word, [1], [i]) for i, word in enumerate(sides.split(), 1) if word != "-"]
    mesh = ea.read_mesh(
        exodus(tmp_path / "a.e", corners, [("", kind, [range(len(corners))])], listed)
    )
    assert list(mesh.subdomains) == ["10"]
    for word, _, _ in listed:
        assert np.unique(mesh.facets[:, mesh.boundaries[word]]).tolist() == sorted(
            int(digit) - 1 for digit in word
        )


@pytest.mark.parametrize(
    ("kind", "corners", "middles", "volume"),
    [
        ("TETRA10", WEDGE[:4], "01 12 20 03 13 23", 5 / 24),
        ("WEDGE15", WEDGE, "01 12 20 03 14 25 34 45 53", 2 / 3),
        ("WEDGE18", WEDGE, "01 12 20 03 14 25 34 45 53 0143 1254 2035", 2 / 3),
        ("HEX20", CUBE, HEX20, 1.5),
        ("HEX20", CUBE, "01 12 23 30 45 56 67 74 04 15 26 37", 1.5),  # as meshio writes it
        ("HEX27", CUBE, f"{HEX20} 01234567 0123 4567 0374 1265 0154 3267", 1.5),
    ],
)
def test_curved_cells(tmp_path, kind, corners, middles, volume):
    points = with_middles(corners, middles)
    points[:, 0] += points[:, 0] ** 2 / 2
    mesh = ea.read_mesh(exodus(tmp_path / "a.gen", points, [("a", kind, [range(len(points))])]))
    assert measures(mesh)[0] == round(volume, 6)


@pytest.mark.parametrize(("name", "hdf5"), [("a.g", False), ("a.e-s002", False), ("a.nc", True)])
def test_blocks_sets_and_results(tmp_path, name, hdf5):
    blocks = [("steel", "TRI3", TRIANGLES[:2]), ("", "QUAD4", [[1, 2, 5, 4]])]
    extra = {"node_ns1": [1, 4], "node_ns2": [6], "ns_prop1": [10, 3], "name_nod_var": ["T"]}
    extra["vals_nod_var1"] = [np.zeros(6), 5 * SQUARES[:, 0]]
    path = exodus(tmp_path / name, SQUARES[:, :2], blocks, [("", [3], [2])], hdf5, **extra)
    mesh = ea.read_mesh(path)
    assert measures(mesh) == (3, {"steel": 1, "20": 2}, {"10": 1, "10 nodes": 1})
    assert centres(mesh, "10") == [[3, 0.5]]
    assert mesh.file_data.points["3"].tolist() == [[3], [1]]
    assert mesh.file_data.point_data["T"]([[2.5], [0.2]]) == pytest.approx(12.5)


def test_refusals_name_their_cause(tmp_path):
    cube, path = [("a", "HEX8", [range(8)])], tmp_path / "a.e"
    for blocks, options, cause in [
        (cube, {"el_blk_cnt_global": [4]}, "one partition .* 1 of its 4"),
        (cube, {"sides": [("s", [1], [7])]}, "side that HEX8 lacks"),
        (cube, {"sides": [("s", [2], [1])]}, "element that is not defined"),
        ([("a", "NFACED", [range(8)])], {}, "NFACED is not supported"),
    ]:
        with pytest.raises(ea.InputError, match=cause):
            ea.read_mesh(exodus(path, CUBE, blocks, **options))
    data = exodus(path, CUBE, cube).read_bytes()
    for size in range(8, len(data) - 8, 53):
        path.write_bytes(data[:size])
        with pytest.raises(ea.InputError, match="truncated"):
            ea.read_mesh(path)
