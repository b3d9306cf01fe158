"""Exponential Adams time stepping, with error control, for ``M u' + K u = b(t, u)``."""

from .errors import EAdamsError, InputError, SolveError
from .fem.box import BoxMesh
from .fem.problem import Problem, Species
from .fem.reading import read_mesh
from .io.results import Results

__version__ = "0.1.0"

__all__ = [
    "BoxMesh",
    "EAdamsError",
    "InputError",
    "Problem",
    "Results",
    "SolveError",
    "Species",
    "read_mesh",
]
