"""The examples that are shipped with the package. docs/gallery.md shows them."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from ...core.checks import choices
from ...core.errors import InputError, SolveError
from ...io.ownership import require_writable


@dataclass(frozen=True)
class Example:
    """The case is NAME.toml in this folder, and ``data`` are the other files that it reads."""

    purpose: str
    data: tuple[str, ...] = ()


EXAMPLES = {
    "plate": Example(
        "A steel and copper plate, heated through a hole: the one to start with", ("plate.msh",)
    ),
    "heat_sink": Example(
        "A chip under a heat sink: 3D, steady, a power, a contact", ("heat_sink.msh",)
    ),
    "bridge": Example("A thermal bridge of ISO 10211: steady, a graded mesh, a heat flow"),
    "wall": Example("A wall under a year of weather: layers, a CSV table", ("wall_weather.csv",)),
    "column": Example("A concrete column in a fire: radiation, properties that vary, an event"),
    "weld": Example("A weld along a sheet: a moving source, a cooling time"),
    "casting": Example("A casting that freezes in its mould: latent heat, axisymmetry"),
    "front": Example("A reaction front: two species, an exact solution"),
}


def example_files(name: str) -> dict[str, bytes]:
    """By their names, with the case first."""
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}. {choices(name, EXAMPLES)}")
    folder = resources.files(__name__)
    return {file: (folder / file).read_bytes() for file in (f"{name}.toml", *EXAMPLES[name].data)}


def write_example(name: str, folder: Path) -> list[Path]:
    """Write all of its files or none, and never over another. Returns those that were missing."""
    files = {folder / file: content for file, content in example_files(name).items()}
    require_writable(folder)
    for path, content in files.items():
        if os.path.lexists(path) and not _holds(path, content):
            raise InputError(
                f"{path} is already there and differs from the example's, so nothing was written. "
                "Move it, or choose another folder with --out"
            )
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in [path for path in files if not os.path.lexists(path)]:
            with path.open("xb") as file:
                written.append(path)
                file.write(files[path])
    except OSError as error:
        for path in written:
            with suppress(OSError):
                path.unlink()
        raise SolveError(f"cannot write the example to {folder}: {error.strerror}") from error
    return written


def _holds(path: Path, content: bytes) -> bool:
    try:
        same_size = path.is_file() and path.stat().st_size == len(content)
        return same_size and path.read_bytes() == content
    except OSError:
        return False
