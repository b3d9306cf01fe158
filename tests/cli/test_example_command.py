import resource

import pytest

from eadams_fem.cases.examples import EXAMPLES, example_files
from eadams_fem.cli.main import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_listing_writes_nothing(tmp_path, capsys):
    assert main(["example"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:-1]] == [*EXAMPLES]
    assert contents(tmp_path) == {}


def test_it_may_be_repeated_and_restores_a_lost_file(tmp_path, capsys):
    assert main(["example", "plate", "--out", "my cases"]) == 0
    assert "eadams run 'my cases/plate.toml'" in capsys.readouterr().out
    (tmp_path / "my cases" / "plate.msh").unlink()
    assert main(["example", "plate", "--out", "my cases"]) == 0
    assert "Wrote my cases/plate.msh." in capsys.readouterr().out
    assert contents(tmp_path / "my cases") == example_files("plate")


@pytest.mark.parametrize("kind", ["file", "folder", "broken link"])
def test_nothing_is_written_if_a_name_is_taken(kind, tmp_path, capsys):
    taken = tmp_path / "plate.msh"
    make = {"file": lambda: taken.write_text("mine"), "folder": taken.mkdir}
    make.get(kind, lambda: taken.symlink_to("elsewhere"))()
    assert main(["example", "plate"]) == 2
    assert "plate.msh is already there" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [taken] and (kind != "file" or taken.read_text() == "mine")


@pytest.mark.parametrize("name", ["plaet", "../examples/plate", "__init__"])
def test_an_unknown_name(name, tmp_path, capsys):
    assert main(["example", name]) == 2
    assert "plate" in capsys.readouterr().err.partition(". ")[2] and contents(tmp_path) == {}


def test_a_full_disk_leaves_no_part_of_it(tmp_path, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        code = main(["example", "plate"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert code == 1 and "cannot write" in capsys.readouterr().err and contents(tmp_path) == {}


@pytest.mark.petsc
def test_on_two_ranks_it_is_written_and_checked_once(launch, tmp_path):
    assert launch(2, "-m", "eadams_fem", "example", "casting").stdout.count("Wrote") == 1
    printed = launch(2, "-m", "eadams_fem", "check", "casting.toml").stdout
    assert printed.count("626, with elements") == printed.count("volume 0.00016965") == 1
    assert (tmp_path / "results" / "casting-check.png").exists()
