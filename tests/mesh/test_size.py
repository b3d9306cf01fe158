import pytest

import eadams_fem as ea
from eadams_fem.core import memory
from eadams_fem.core.comm import Comm
from eadams_fem.mesh.size import cell_shape, check_size, least_memory
from eadams_fem.system.system import discretize


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["simplex", "cube"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_unknowns_of_a_large_box_are_foreseen(dim, cell, degree):
    box = ea.BoxMesh((3,) * dim, cell=cell)
    assert (
        least_memory(cell_shape(box), check_size(box, 1), degree, 2)[0] == 2 * (6 * degree) ** dim
    )


def test_few_cells_with_many_unknowns_are_refused_everywhere(tmp_path, monkeypatch):
    monkeypatch.setenv("EADAMS_MEMORY_GB", "64")
    message = r"64,000,000 unknowns, .* GB of memory, and 1 rank\(s\) have 64 GB"
    box = ea.BoxMesh((50, 50, 50), cell="cube")
    with pytest.raises(ea.InputError, match=message):
        discretize(ea.Problem(box, degree=2, refine=2))
    with pytest.raises(ea.InputError, match=message):
        ea.study(ea.Problem(box, degree=2), (0, 1), levels=3)
    case = tmp_path / "case.toml"
    text = 'version = 1\ntime.end = 1\nmesh = {cells = [200, 200, 200], cell = "cube", degree = %d}'
    case.write_text(text % 1)
    assert ea.load_case(case).problem.degree == 1
    case.write_text(text % 2)
    with pytest.raises(ea.InputError, match=message):
        ea.load_case(case).problem  # noqa: B018
    monkeypatch.setenv("EADAMS_MEMORY_GB", "128")
    with pytest.warns(UserWarning, match="may be killed"):
        assert ea.load_case(case).problem.degree == 2


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_batch_job_is_found(tmp_path, monkeypatch, line, file):
    (tmp_path / "membership").write_text(f"5:cpu:/other\n{line}\n")
    limit = tmp_path / file
    (limit.parent / "step").mkdir(parents=True)
    (limit.parent / "step" / limit.name).write_text("max\n")
    limit.write_text("123456789\n")
    monkeypatch.delenv("EADAMS_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.available_memory(Comm()) == 123456789
