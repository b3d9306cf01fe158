"""Meshes with contacts for several tests."""

from dataclasses import replace

import numpy as np
import skfem

from eadams_fem.core.comm import Comm
from eadams_fem.fem.space import Space
from eadams_fem.mesh.size import cell_shape


def space_of(mesh, degree=1, refine=0, contacts=("joint",), **options):
    element = cell_shape(mesh).elements[degree - 1]()
    return Space(Comm(), mesh, element, refine, contacts=contacts, **options)


def two_bodies(first, second, touching, named="first"):
    """One mesh with no shared node. ``joint`` holds the touching facets of one body, or of both."""
    points = np.hstack([first.p, second.p])
    mesh = type(first)(points, np.hstack([first.t, second.t + first.p.shape[1]]))
    count = first.t.shape[1]
    facets = mesh.facets_satisfying(touching, boundaries_only=True)
    in_first = mesh.f2t[0, facets] < count
    joint = {"first": facets[in_first], "second": facets[~in_first], "both": facets}[named]
    ends = {
        name: mesh.facets_satisfying(lambda x, end=end: np.isclose(x[0], end), boundaries_only=True)
        for name, end in (("left", points[0].min()), ("right", points[0].max()))
    }
    regions = {"a": np.arange(count), "b": np.arange(count, mesh.t.shape[1])}
    return replace(mesh, _boundaries={"joint": joint, **ends}, _subdomains=regions)


def halves(kind, named="first", across=(2, 2)):
    """The unit cube cut at x = 0.5, with so many cells ``across`` each half."""
    dim = kind.elem.refdom.dim()

    def half(start, count):
        axes = [np.linspace(start, start + 0.5, 3)] + [np.linspace(0, 1, count + 1)] * (dim - 1)
        return kind.init_tensor(*axes)

    first, second = half(0.0, across[0]), half(0.5, across[1])
    return two_bodies(first, second, lambda x: np.isclose(x[0], 0.5), named)


def ring(count):
    """A curved quarter ring, 1 < r < 2, with ``joint`` at r = 1.5."""
    square = skfem.MeshTri.init_tensor(np.linspace(1, 2, count + 1), np.linspace(0, 1, count + 1))
    mesh = skfem.MeshTri2.from_mesh(square)
    radii = {"inner": 1.0, "joint": 1.5, "outer": 2.0}
    named = {
        n: square.facets_satisfying(lambda x, r=r: np.isclose(x[0], r)) for n, r in radii.items()
    }
    r, angle = mesh.doflocs[0], mesh.doflocs[1] * np.pi / 2
    return replace(mesh, doflocs=r * np.array([np.cos(angle), np.sin(angle)]), _boundaries=named)
