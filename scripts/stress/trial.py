"""A problem, with all that is needed to judge a run of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import eadams_fem as ea


class Reference(NamedTuple):
    #: Shaped (times, species, nodes).
    u: np.ndarray
    #: How wrong that may be, in the same shape.
    doubt: np.ndarray


class Check(NamedTuple):
    """For a result that may be far off although the tolerance is met."""

    #: Of the run's fields, shaped as a reference's: what is wrong with them, if anything.
    fault: Callable[[np.ndarray, np.ndarray], str | None]
    #: Words of the warning that concerns this fault.
    warning: str


@dataclass
class Trial:
    text: str
    #: A problem, or the files of a case by their names, of which one is case.toml.
    problem: ea.Problem | ea.MatrixProblem | dict[str, str]
    end: float
    #: The mass matrix of one species, Dirichlet nodes included.
    mass: np.ndarray | None = None
    #: Of increasing times from 0, and the relative accuracy that is wanted.
    reference: Callable[[np.ndarray, float], Reference] | None = None
    #: Where the data jump or peak. The run is not told.
    marks: Sequence[float] = ()
    breakpoints: Sequence[float] = ()
    #: Times that are saved, whatever the settings.
    saved: Sequence[float] = ()
    #: The typical size of each species, by name.
    species: dict[str, float] = field(default_factory=dict)
    check: Check | None = None
    #: False if errors are amplified so much that a refusal is a fair answer.
    benign: bool = True
