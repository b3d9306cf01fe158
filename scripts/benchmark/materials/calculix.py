"""CalculiX on the furnace: its backward Euler, as a process of its own.

On given steps it diverges at the peak of the capacity, so it gets a longest step and may cut back.
"""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import skfem

from eadams_fem.fem.properties import STEFAN_BOLTZMANN

from ..workloads import OUTPUTS
from .problems import ABSOLUTE_ZERO, DENSITY, EMISSIVITY, FILM, Material, gas

#: The corners of each face of a C3D4, in the order of their numbers.
_FACES = ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0))


def reference(material: Material, goal: float) -> dict[str, Any]:
    """The method is of first order, so it needs more steps than the others."""
    return {"tol": goal / 1e-3 / (3 * material.fine)}


def solve(material: Material, config: dict[str, Any]) -> tuple[np.ndarray, Any, dict[str, Any]]:
    """``tol`` is the longest step over the span, which the error should follow."""
    axis = np.linspace(0, material.side, material.cells(config["size"]) + 1)
    box = skfem.MeshTet.init_tensor(axis, axis, axis).oriented()
    between = max(1, round(1 / config["tol"] / OUTPUTS))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text("\n".join(_deck(material, box, between)) + "\n")
        done = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True)
        lines = [line.split() for line in Path(folder, "job.dat").read_text().splitlines()]
        steps = len(Path(folder, "job.sta").read_text().splitlines()) - 2
    values = [float(words[1]) for words in lines if len(words) == 2 and words[0].isdigit()]
    if len(values) < OUTPUTS * box.nvertices:
        raise RuntimeError(f"CalculiX stopped early: {done.stdout[-400:]}")
    fields = np.reshape(values, (-1, box.nvertices))[:OUTPUTS]
    return box.p, fields, {"steps": steps}


def _rows(*columns: Iterable[Any]) -> Iterator[str]:
    return (", ".join(f"{value:.10g}" for value in row) for row in zip(*columns, strict=True))


def _deck(material: Material, box: Any, between: int) -> Iterator[str]:
    steps = between * OUTPUTS
    yield "*NODE, NSET=ALL"
    yield from _rows(range(1, box.nvertices + 1), *box.p)
    yield "*ELEMENT, TYPE=C3D4, ELSET=BODY"
    yield from _rows(range(1, box.nelements + 1), *(box.t + 1))
    yield "*MATERIAL, NAME=CONCRETE\n*CONDUCTIVITY"
    yield from _rows(material.conductivity.values, material.conductivity.u)
    yield f"*DENSITY\n{DENSITY}\n*SPECIFIC HEAT"
    yield from _rows(np.divide(material.capacity.values, DENSITY), material.capacity.u)
    yield "*SOLID SECTION, ELSET=BODY, MATERIAL=CONCRETE"
    yield f"*PHYSICAL CONSTANTS, ABSOLUTE ZERO={ABSOLUTE_ZERO}, STEFAN BOLTZMANN={STEFAN_BOLTZMANN}"
    yield f"*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, {material.initial}\n*AMPLITUDE, NAME=GAS"
    times = material.end * np.linspace(0, 1, 1001) ** 2
    yield from _rows(times, gas(times))
    yield "*TIME POINTS, NAME=SAVED"
    yield from _rows(material.times)
    step = material.end / steps
    yield f"*STEP, INC={1000 * steps}"
    # Its defaults, but for the five cutbacks in a row after which it would give up.
    yield "*CONTROLS, PARAMETERS=TIME INCREMENTATION\n4, 8, 9, 16, 10, 4, 0, 30, 0, 0"
    yield "0.25, 0.5, 0.75, 0.85, 0., 0., 1.5, 0.\n*HEAT TRANSFER"
    yield f"{step:.10g}, {material.end}, {1e-6 * step:.10g}, {step:.10g}"
    exposed = [
        (cell + 1, number)
        for number, face in enumerate(_FACES, start=1)
        for cell in np.flatnonzero(
            np.isclose(box.p[:, box.t[list(face)]], material.side).all(axis=1).any(axis=0)
        )
    ]
    for keyword, letter, strength in (("FILM", "F", FILM), ("RADIATE", "R", EMISSIVITY)):
        yield f"*{keyword}, AMPLITUDE=GAS"
        yield from (f"{cell}, {letter}{number}, 1., {strength}" for cell, number in exposed)
    yield "*NODE PRINT, NSET=ALL, TIME POINTS=SAVED\nNT\n*END STEP"
