"""The source, initial and boundary data under which a case has its ``exact`` solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
import sympy

from ..core.checks import check_name
from ..core.errors import InputError
from ..core.signatures import broadcasting, broadcasts
from ..fem.properties import LatentHeat
from ..fem.radiation import radiant_flux
from ..mesh.adapt import as_mesh, whole_cells
from ..mesh.box import BoxMesh
from ..mesh.cells import SIDE_NAMES, WHOLE_BOUNDARY
from .case import Case
from .equations import Formulas, callback, check_coordinates, radiation
from .expressions import COORDINATES, Expression, call, variable
from .smoothness import check_smooth
from .symbolic import Algebra
from .tables import Table

#: The flux on each flat face is a function of its own.
MAX_FACES = 300
_REST = "other cells"
_TERMS = ("capacity", "diffusion", "advection", "reaction", "source", "latent_heat")
#: Materials are checked at about so many points of a region, at so many times.
_POINTS, _TIMES = 4096, 33
#: The power of the radius in the measure.
_RADIAL_POWERS = {"axisymmetric": 1, "spherical": 2}
#: A radius below this share of the largest lies on the axis; mesh files hold few digits.
_ON_AXIS = 1e-7

#: A region (None for the whole mesh), and the normal that leads out of it.
_Side = tuple[str | None, np.ndarray]
_Function = Callable[[float, np.ndarray], np.ndarray]


def manufacture(case: Case) -> tuple[Any, dict[str, Formulas]]:
    """The mesh, with any names that the new data need, and the equations."""
    if case.exact() is None:
        raise InputError("manufacture needs the key 'exact' in [equation], or in every species")
    _refuse_underivable(case)
    check_coordinates(case.equations, case.dimension)
    maker = _Maker(case)
    equations = {name: maker.equation(name) for name in case.equations}
    return maker.mesh, equations


def _refuse_underivable(case: Case) -> None:
    given = case.equations.values()
    obstacles = {
        "a contact, whose two faces would each need a flux": any(e.contact for e in given),
        "a point source, at which the solution is not smooth": any(e.point_sources for e in given),
        "a boundary condition that starts or ends": any(e.has_spells for e in given),
        "a switch": "switches" in case.options,
        "[initial], as the initial data must be 'exact'": case.start.is_given,
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise InputError(
            f"data cannot be manufactured for a case with {obstacle}. Leave that out, or give "
            "the data yourself and set manufacture = false"
        )


def _peak(heat: LatentHeat, unknown: str) -> Expression:
    """What a latent heat adds to the capacity."""
    curve = heat.capacity()
    table = Table("latent_heat", np.array(curve.u), np.array(curve.values), hold=True)
    return call(table, variable(unknown))


def _in(value: Any, region: str | None) -> Any:
    return value.get(region) if isinstance(value, dict) else value


class _Maker:
    def __init__(self, case: Case) -> None:
        self.case, self.algebra, self.mesh = case, Algebra(), case.mesh
        self.axes = [self.algebra.symbols[name] for name in COORDINATES[: case.dimension]]
        self.exact = {
            name: self.algebra.solution(name, e.exact) for name, e in case.equations.items()
        }
        self.power = _RADIAL_POWERS.get(case.options.get("coordinates", ""), 0)
        self.box = isinstance(self.mesh, BoxMesh)
        if self.box and (self.mesh.regions or self.mesh.boundaries):
            if self.mesh.periodic:
                raise InputError("data cannot be manufactured on a periodic box with named parts")
            self.box = False
        if not self.box:
            self.mesh = as_mesh(whole_cells(self.mesh))
        self.regions = self._regions()

    def _regions(self) -> list[str | None]:
        """Parts that cover the mesh, in each of which every term has one formula."""
        terms = [getattr(e, name) for e in self.case.equations.values() for name in _TERMS]
        terms += [term for e in self.case.equations.values() for term in e.coupling.values()]
        names = list(dict.fromkeys(name for t in terms if isinstance(t, dict) for name in t))
        if not names:
            return [None]
        known = {} if self.box else self.mesh.subdomains
        for name in names:
            check_name("the equation", name, "region", known)
        uses = np.bincount(
            np.concatenate([known[name] for name in names]), minlength=self.mesh.nelements
        )
        if uses.max() > 1:
            raise InputError("a solution cannot be manufactured on regions that overlap")
        if uses.min() == 0:
            self.mesh = replace(self.mesh, _subdomains={**known, _REST: np.flatnonzero(uses == 0)})
            names.append(_REST)
        return names

    def equation(self, name: str) -> Formulas:
        given = self.case.equations[name]
        for region in self.regions:
            self._check_materials(name, region)
        sources = {
            region: self._balanced(_in(given.source, region), self._operator(name, region))
            for region in self.regions
        }
        dirichlet = dict.fromkeys(given.dirichlet, given.exact)
        closed = self.box and len(set(self.mesh.periodic)) == len(self.axes)
        if not (given.has_conditions or closed):
            dirichlet = {WHOLE_BOUNDARY: given.exact}
        # The user's own conditions are made to vanish at the exact solution; the faces do the rest.
        fluxes = {f: self._inflow(name, s) for f, s in self._faces(name, list(dirichlet)).items()}
        for face in given.radiation:
            fluxes[face] = self._less_radiation(
                name, face, fluxes.get(face, self._inflow(name, []))
            )
        return replace(
            given,
            source=sources.get(None, sources),
            initial=given.exact,
            dirichlet=dirichlet,
            neumann={
                face: self._balanced(
                    given.neumann.get(face), fluxes.get(face, self._inflow(name, []))
                )
                for face in given.neumann | fluxes
            },
            robin={face: (h, given.exact) for face, (h, _) in given.robin.items()},
        )

    def _check_materials(self, name: str, region: str | None) -> None:
        given, mesh = self.case.equations[name], self.mesh
        if self.box:
            count = round(_POINTS ** (1 / len(self.axes)))
            lines = np.linspace(mesh.lower, mesh.upper, count).reshape(count, -1).T
            x = np.reshape(np.meshgrid(*lines), (len(self.axes), -1))
        else:
            cells = mesh.t if region is None else mesh.t[:, mesh.subdomains[region]]
            corners = mesh.p[:, cells[:, :: 1 + cells.size // _POINTS]]
            x = np.hstack([corners.reshape(len(corners), -1), corners.mean(axis=1)])
        if not x.size:
            return
        samples = dict(zip(COORDINATES, x, strict=False))
        start, end = self.case.span or [self.case.first_time] * 2
        samples["t"] = np.linspace(start, end, _TIMES)[:, None]
        samples |= {other: e.exact.evaluate(samples) for other, e in self.case.equations.items()}
        terms = {term: _in(getattr(given, term), region) for term in _TERMS if term != "source"}
        if terms["latent_heat"] is not None:
            terms["latent_heat"] = _peak(terms["latent_heat"], name)
        terms["coupling"] = [_in(rate, region) for rate in given.coupling.values()]
        for term, tree in Formulas(**terms).expressions():
            check_smooth(term, tree, samples)

    def _term(self, value: Any, region: str | None, default: float = 0.0) -> Any:
        value = _in(value, region)
        if isinstance(value, list):
            return [self._term(entry, region) for entry in value]
        return sympy.Float(default) if value is None else self.algebra.convert(value)

    def _flux(self, name: str, region: str | None) -> list[Any]:
        """diffusion · ∇u."""
        diffusion = self._term(self.case.equations[name].diffusion, region, 1.0)
        gradient = [self.exact[name].diff(axis) for axis in self.axes]
        if not isinstance(diffusion, list):
            return [diffusion * slope for slope in gradient]
        return [self._dot(row, gradient, "diffusion") for row in diffusion]

    def _dot(self, left: list[Any], right: list[Any], what: str) -> Any:
        if len(left) != len(right):
            raise InputError(f"{what} has {len(left)} entries a row, but the mesh is {len(right)}D")
        return sympy.Add(*(a * b for a, b in zip(left, right, strict=True)))

    def _operator(self, name: str, region: str | None) -> _Function:
        """The equation's left side at the exact solution."""
        given, u = self.case.equations[name], self.exact[name]
        capacity = self._term(given.capacity, region, 1.0)
        if (heat := _in(given.latent_heat, region)) is not None:
            capacity += self.algebra.convert(_peak(heat, name))
        total = sympy.Float(0.0)
        if self.case.span is not None:
            total = capacity * u.diff(self.algebra.symbols["t"])
        flux = self._flux(name, region)
        for part, axis in zip(flux, self.axes, strict=True):
            total -= part.diff(axis)
        if self.power:
            total -= self.power * flux[0] / self.axes[0]
        if isinstance(velocity := self._term(given.advection, region), list):
            total += self._dot(velocity, [u.diff(axis) for axis in self.axes], "advection")
        for other, rate in [(name, given.reaction), *given.coupling.items()]:
            total += self._term(rate, region) * self.exact[other]
        return self.algebra.compile(total)

    def _inflow(self, name: str, sides: list[_Side]) -> _Function:
        """What a face must supply to the cells at its sides."""
        parts = []
        for region, normal in sides:
            flux = self._dot(list(map(sympy.Float, normal.tolist())), self._flux(name, region), "")
            # From just inside, since the exact solution may have a kink at an interface.
            inward = (
                0.0 if self.box else -1e-10 * np.ptp(self.mesh.p, axis=1).max() * normal[:, None]
            )
            parts.append((self.algebra.compile(flux), inward))
        return broadcasting(
            lambda t, x: sum((part(t, x + way) for part, way in parts), np.zeros(x.shape[1]))
        )

    def _less_radiation(self, name: str, face: str, inflow: _Function) -> _Function:
        species, exact = self.case.species, self.case.exact()
        given = radiation(self.case.equations[name].radiation[face], species, name)
        own = species.index(name) if species else None
        radiated = radiant_flux(f"radiation on {face!r}", given, None, own)
        return lambda t, x: inflow(t, x) - radiated(x, t, exact(t, x))

    def _balanced(self, given: Any, derived: _Function) -> Callable[..., Any]:
        """A function that depends on u as ``given`` does, and is ``derived`` at the exact u."""
        if not isinstance(given, Expression) or given.variables.isdisjoint(self.case.equations):
            return derived
        own, exact = callback(given, self.case.species), self.case.exact()

        def balanced(t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
            return own(t, x, u) - own(t, x, exact(t, x)) + derived(t, x)

        return broadcasting(balanced) if broadcasts(derived) else balanced

    def _faces(self, name: str, fixed: list[str]) -> dict[str, list[_Side]]:
        """The flat faces that need a flux: free parts of the boundary, and material interfaces."""
        if self.box:
            axis_side = SIDE_NAMES[0][0] if self.power and not self.mesh.lower[0] else None
            return {
                face: [(None, sign * np.eye(len(self.axes))[axis])]
                for axis in sorted(set(range(len(self.axes))) - set(self.mesh.periodic))
                for sign, face in zip((-1, 1), SIDE_NAMES[axis], strict=True)
                if face not in (*fixed, axis_side) and WHOLE_BOUNDARY not in fixed
            }
        mesh = self.mesh
        # The last entry is for the cell -1, which stands for the outside.
        owners = np.append(np.zeros(mesh.nelements, dtype=int), -1)
        if isinstance(self.case.equations[name].diffusion, dict):
            for number, region in enumerate(self.regions):
                owners[mesh.subdomains[region]] = number
        needed = owners[mesh.f2t[0]] != owners[mesh.f2t[1]]
        if self.power:
            needed &= mesh.p[0, mesh.facets].max(axis=0) > _ON_AXIS * mesh.p[0].max()
        for face in fixed:
            check_name("dirichlet", face, "boundary", mesh.boundaries)
            needed[mesh.boundaries[face]] = False
        facets = np.flatnonzero(needed)
        if len(facets) == 0:
            return {}
        normals = _normals(mesh, facets)
        marks = np.vstack([owners[mesh.f2t[:, facets]], normals.round(6) + 0.0])
        _, first, groups = np.unique(marks, axis=1, return_index=True, return_inverse=True)
        if len(first) > MAX_FACES:
            raise InputError(
                f"fluxes can be manufactured on at most {MAX_FACES} flat faces, and these have "
                f"{len(first)}; give rounded boundaries a dirichlet condition"
            )
        faces, boundaries = {}, dict(mesh.boundaries)
        for group, example in enumerate(first):
            face = f"face {group + 1} of {name}"
            boundaries[face] = facets[groups.ravel() == group]
            faces[face] = [
                (self.regions[int(owner)], sign * normals[:, example])
                for sign, owner in zip((1, -1), marks[:2, example], strict=True)
                if owner >= 0
            ]
        self.mesh = replace(mesh, _boundaries=boundaries)
        return faces


def _normals(mesh: Any, facets: np.ndarray) -> np.ndarray:
    """Each flat facet's unit normal, out of its first cell."""
    normals = np.asarray(skfem.FacetBasis(mesh, mesh.elem(), facets=facets, intorder=2).normals)
    if np.ptp(normals, axis=2).max() > 1e-6:
        raise InputError(
            "fluxes cannot be manufactured on curved facets; give them a dirichlet condition"
        )
    return normals[:, :, 0]
