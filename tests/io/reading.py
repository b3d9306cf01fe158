"""Result folders read back by others' readers: VTK's own, and the standard library's."""

import json
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader


def read_grid(path):
    reader = (
        vtkXMLPUnstructuredGridReader if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader
    )()
    complaints = []
    reader.AddObserver("ErrorEvent", lambda *event: complaints.append(event))
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    assert not complaints and grid.GetNumberOfCells() > 0, path
    return grid


def arrays(data):
    return {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)).copy()
        for i in range(data.GetNumberOfArrays())
    }


def read_series(folder):
    series = []
    for entry in ElementTree.parse(folder / "solution.pvd").iter("DataSet"):
        grid = read_grid(folder / entry.get("file"))
        series.append(
            SimpleNamespace(
                t=float(entry.get("timestep")),
                grid=grid,
                x=vtk_to_numpy(grid.GetPoints().GetData()).T,
                fields=arrays(grid.GetPointData()),
                cell_data=arrays(grid.GetCellData()),
            )
        )
    return series


def cell_sizes(grid):
    """Lengths, areas or signed volumes."""
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    found = arrays(sizes.GetOutput().GetCellData())
    return found["Length"] + found["Area"] + found["Volume"]


def read_summary(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((folder / "summary.json").read_text(), parse_constant=refuse)


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", skip_header=1, ndmin=2)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_times(folder, times):
    """Every time is there once, in every file, and no field file is left over."""
    times = list(times)
    assert [entry.t for entry in read_series(folder)] == times
    for table in folder.glob("*.csv"):
        found = read_csv(table)[:, 0]
        assert (np.diff(found) > 0).all() if "curves" in table.name else found.tolist() == times
    assert read_summary(folder)["saved_times"] == times
    heads = [path for path in (folder / "fields").iterdir() if "_rank" not in path.name]
    assert len(heads) == len(times)
