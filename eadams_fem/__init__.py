"""Exponential Adams time stepping, with error control, for ``M u' + K u = b(t, u)``."""

from .errors import EAdamsError, InputError, SolveError
from .estimators.paper import PaperEstimators
from .estimators.spatial import SpatialIndicator
from .fem.box import BoxMesh
from .fem.matrix_problem import MatrixProblem
from .fem.problem import Problem, Species
from .fem.reading import read_mesh
from .io.results import Results
from .phi.combination import phi_combination
from .stepping.checkpoints import Checkpoints
from .stepping.methods import EAdams, EAdams2
from .stepping.solution import Solution
from .stepping.solve import iterate, solve
from .stepping.step import Step
from .stepping.steps import Adaptive, Algorithm1, Grid, Uniform
from .studies.refinement import study

__version__ = "0.1.0"

__all__ = [
    "Adaptive",
    "Algorithm1",
    "BoxMesh",
    "Checkpoints",
    "EAdams",
    "EAdams2",
    "EAdamsError",
    "Grid",
    "InputError",
    "MatrixProblem",
    "PaperEstimators",
    "Problem",
    "Results",
    "Solution",
    "SolveError",
    "SpatialIndicator",
    "Species",
    "Step",
    "Uniform",
    "iterate",
    "phi_combination",
    "read_mesh",
    "solve",
    "study",
]
