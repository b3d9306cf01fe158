"""Coefficients that are functions of x, and jump. Everything here is collective."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from ..fem.data import Datum
from ..fem.equation import Equation, Regional
from ..fem.roughness import Roughness, Sampler
from ..fem.sampling import Sites
from ..fem.space import Space


def cut_coefficients(space: Space, equations: Sequence[Equation]) -> list[str]:
    """The labels of those that jump inside cells, where quadrature puts the jump anywhere."""
    found = _jumping(space, (given for e in equations for given in e.coefficients()))
    return [label for label, survey in found if space.comm.any(survey.cut.any())]


def beside_jumps(space: Space, equations: Sequence[Equation]) -> np.ndarray:
    """A mask of the cells at which a conductivity jumps."""
    marks = np.zeros(space.size)
    for _, survey in _jumping(space, (equation.diffusion for equation in equations)):
        marks[space.cell_nodes[:, survey.sites.cells[survey.departing]]] = 1
    return (space.halo.spread(space.halo.collect(marks)) > 0)[space.cell_nodes].any(axis=0)


def _jumping(space: Space, data: Iterable[Regional]) -> Iterator[tuple[str, Roughness]]:
    for cells, datum in (piece for given in data for piece in given.pieces(space)):
        if datum.constant is None:
            sampler = Sampler(Datum(datum.label, partial(_size, datum)), np.zeros(()))
            if (survey := Roughness(sampler, Sites.of(space, cells), [0.0])).jump:
                yield datum.label, survey


def _size(coefficient: Datum, x: np.ndarray) -> np.ndarray:
    """One number for a vector or a tensor."""
    values = np.abs(coefficient(x))
    return np.broadcast_to(values.sum(axis=tuple(range(values.ndim - 1))), x.shape[1:])
