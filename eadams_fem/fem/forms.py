"""Each cell's integrals, by scikit-fem's forms.

Coefficients are given at the points, as ``CellPoints.evaluate`` gives them. A cell's matrix is one
row of the result, with the test function as the slower index.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
import skfem
from skfem.helpers import dot, grad, mul

from .geometry import CellPoints

_MOMENTS = skfem.LinearForm(lambda v, w: w.coefficient * v)
_MASS = skfem.BilinearForm(lambda u, v, w: w.coefficient * u * v)
_ADVECTION = skfem.BilinearForm(lambda u, v, w: dot(w.coefficient, grad(u)) * v)
_DIFFUSION = skfem.BilinearForm(lambda u, v, w: w.coefficient * dot(grad(u), grad(v)))
_TENSOR_DIFFUSION = skfem.BilinearForm(lambda u, v, w: dot(mul(w.coefficient, grad(u)), grad(v)))


class _ChunkMapping(skfem.Mapping):
    """One chunk's geometry. scikit-fem's own mappings keep arrays for the whole mesh."""

    def __init__(self, points: CellPoints) -> None:
        self._points, self._shape = points, points.dx.shape

    def F(self, X: np.ndarray, tind: Any = None) -> np.ndarray:
        return self._points.x

    def detDF(self, X: np.ndarray, tind: Any = None) -> np.ndarray:
        return np.broadcast_to(self._points.scale, self._shape)

    def invDF(self, X: np.ndarray, tind: Any = None) -> np.ndarray:
        on_side = self._points.rule.side is not None  # Forms there must not use gradients.
        inverse = np.nan if on_side else self._points.inverse.swapaxes(0, 1)
        return np.broadcast_to(inverse, (len(X), len(X), *self._shape))


def _elemental(form: Any, points: CellPoints, coefficient: np.ndarray) -> np.ndarray:
    """The form's values, shaped (cells, test functions) or (cells, test, trial)."""
    space, rule = points.space, points.rule
    # With the mapping and the numbering given, the mesh only tells the kind of cell.
    basis = skfem.CellBasis(
        space.cells.shape.meshes[0].init_refdom(),
        space.element,
        _ChunkMapping(points),
        elements=np.arange(len(points.cells)),
        quadrature=(rule.points, rule.weights),
        dofs=SimpleNamespace(element_dofs=space.cell_nodes[:, points.cells], N=space.size),
        disable_doflocs=True,
    )
    entries = form.elemental(basis, coefficient=coefficient)
    local = entries.data.reshape(*entries.local_shape, -1)
    if rule.side is not None:
        local = local[np.ix_(*[rule.functions] * (local.ndim - 1))]
    return local.T


def _matrices(form: Any, points: CellPoints, coefficient: np.ndarray) -> np.ndarray:
    return _elemental(form, points, coefficient).reshape(len(points.cells), -1)


def mass(points: CellPoints, weight: np.ndarray) -> np.ndarray:
    """``∫ weight · u v``."""
    return _matrices(_MASS, points, weight)


def advection(points: CellPoints, velocity: np.ndarray) -> np.ndarray:
    """``∫ (velocity · ∇u) v``."""
    return _matrices(_ADVECTION, points, velocity)


def diffusion(points: CellPoints, coefficient: np.ndarray) -> np.ndarray:
    """``∫ (coefficient ∇u) · ∇v``, for a scalar or a tensor."""
    form = _DIFFUSION if coefficient.ndim == 2 else _TENSOR_DIFFUSION
    return _matrices(form, points, coefficient)


def moments(points: CellPoints, weight: np.ndarray) -> np.ndarray:
    """``∫ weight · v``, shaped (cells, functions)."""
    return _elemental(_MOMENTS, points, weight)
