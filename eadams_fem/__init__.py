"""Exponential Adams time stepping, with error control, for ``M u' + K u = b(t, u)``."""

from .core import signals as _signals  # noqa: F401 (first, to catch an early SIGUSR1)

# isort: split
from .accuracy.indicator import SpatialIndicator
from .cases.loader import load_case
from .core.digits import with_error
from .core.errors import EAdamsError, InputError, SolveError
from .core.version import __version__ as __version__
from .exponential.methods import EAdams, EAdams2
from .exponential.paper import PaperEstimators
from .fem.problem import Problem, Species
from .fem.properties import Curve, LatentHeat, Radiation
from .fem.qualifiers import During, Power
from .implicit.scheme import BDF
from .io.checkpoints import Checkpoints
from .io.loading import Result, load_result
from .io.results import Results
from .mesh.box import BoxMesh
from .mesh.parts import name_parts
from .mesh.reading import read_mesh
from .phi.combination import phi_combination
from .solve import iterate, solve
from .steady import steady
from .stepping.events import Event
from .stepping.monitor import Monitor
from .stepping.solution import Solution
from .stepping.step import Step
from .stepping.steps import Adaptive, Algorithm1, Grid, Uniform
from .studies.outcome import Study
from .studies.refinement import study
from .studies.to_accuracy import solve_to_accuracy
from .system.matrix_problem import MatrixProblem
from .system.switch import Switch

__all__ = [
    "BDF",
    "Adaptive",
    "Algorithm1",
    "BoxMesh",
    "Checkpoints",
    "Curve",
    "During",
    "EAdams",
    "EAdams2",
    "EAdamsError",
    "Event",
    "Grid",
    "InputError",
    "LatentHeat",
    "MatrixProblem",
    "Monitor",
    "PaperEstimators",
    "Power",
    "Problem",
    "Radiation",
    "Result",
    "Results",
    "Solution",
    "SolveError",
    "SpatialIndicator",
    "Species",
    "Step",
    "Study",
    "Switch",
    "Uniform",
    "iterate",
    "load_case",
    "load_result",
    "name_parts",
    "phi_combination",
    "read_mesh",
    "solve",
    "solve_to_accuracy",
    "steady",
    "study",
    "with_error",
]
