"""One species' coefficients and boundary data, checked and tied to the names in the mesh."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from ..core.checks import by_name, check_name, real_array
from ..core.errors import InputError
from ..system.system import Stored
from .data import Datum
from .point_sources import PointSource
from .properties import Curve, LatentHeat, Radiation
from .qualifiers import Power
from .radiation import radiant_flux
from .space import Space
from .types import Coefficient, Data, Heating, Material, Place, Strength, Timed


@dataclass(frozen=True, kw_only=True, eq=False)
class Terms:
    """What a scalar ``Problem`` and a ``Species`` have in common."""

    capacity: Material = 1.0
    diffusion: Material = 1.0
    advection: Material | None = None
    reaction: Material | None = None
    source: Heating | None = None
    initial: Data | Mapping[str, Data] | Stored = 0.0
    dirichlet: Mapping[str, Data | Timed] | None = None
    neumann: Mapping[str, Data | Power | Timed] | None = None
    robin: Mapping[str, tuple[Coefficient, Data] | Timed] | None = None
    radiation: Mapping[str, Radiation | Timed] | None = None
    latent_heat: LatentHeat | Mapping[str, LatentHeat] | None = None
    contact: Mapping[str, Coefficient | Timed] | None = None
    point_sources: Mapping[str, tuple[Place, Strength] | Strength] | None = None


def check_visible(space: Space, label: str, groups: dict[str, np.ndarray]) -> None:
    """Refuse a group that later ones hide entirely: its value would be ignored. Collective."""
    later = np.zeros(len(space.cells) * len(space.cells.shape.sides), dtype=bool)
    for name, members in reversed(groups.items()):
        count, hidden = space.comm.sum(np.array([len(members), later[members].sum()]))
        if count == hidden:
            cause = "is covered by later entries, which take precedence; list it after them"
            raise InputError(f"{label}: {name!r} {cause if count else 'is empty in the mesh'}")
        later[members] = True


class Regional:
    """A datum for the whole mesh, or one for each of some regions; the later wins an overlap.

    Elsewhere it is zero, unless it is ``required``. With no ``arguments`` it is a coefficient.
    """

    def __init__(
        self,
        label: str,
        given: Any,
        arguments: str | None = "x",
        required: bool = False,
        **options: Any,
    ) -> None:
        self.label, self.required = label, required
        self.data: dict[str | None, Datum] = {}
        self._is_coefficient = arguments is None
        make = Datum.coefficient if arguments is None else partial(Datum, arguments=arguments)
        if isinstance(given, Mapping):
            for name, value in given.items():
                self.data[str(name)] = make(f"{label} in {name!r}", value, **options)
        elif given is not None or required:
            self.data[None] = make(label, given, **options)

    @property
    def varies(self) -> bool:
        """Whether it is a coefficient that depends on t or u anywhere."""
        return self._is_coefficient and any(datum.takes_t for datum in self.data.values())

    @property
    def zero(self) -> bool:
        return all(datum.zero for datum in self.data.values())

    def check(self, space: Space) -> None:
        """Refuse unknown, hidden and missing regions. Collective."""
        if None in self.data or not (self.data or self.required):
            return
        regions = space.cells.regions
        for name in self.data:
            check_name(self.label, str(name), "region", regions)
        check_visible(space, self.label, {str(name): regions[str(name)] for name in self.data})
        bare = self._choices(space) < 0
        if self.required and space.comm.any(bare.any()):
            left = [name for name, cells in regions.items() if space.comm.any(bare[cells].any())]
            remedy = f"add {', '.join(map(repr, left))}" if left else "they are in no region"
            count = int(space.comm.sum(float(bare.sum())))
            raise InputError(f"{self.label} has no value in {count} cells: {remedy}")

    def _choices(self, space: Space) -> np.ndarray:
        """For each local cell, the number of the entry that holds there, or −1."""
        return space.region_choices(tuple(self.data))

    def pieces(self, space: Space) -> Iterator[tuple[np.ndarray | None, Datum]]:
        """Each datum that is not zero, with its local cells; None stands for the whole mesh.

        The parts of a coefficient that depend on t or u are left to ``varying``.
        """
        return self._pieces(space, varying=False)

    def varying(self, space: Space) -> Iterator[tuple[np.ndarray | None, Datum]]:
        return self._pieces(space, varying=True)

    def _pieces(self, space: Space, varying: bool) -> Iterator[tuple[np.ndarray | None, Datum]]:
        for index, (name, datum) in enumerate(self.data.items()):
            if not datum.zero and varying == (self._is_coefficient and datum.takes_t):
                yield None if name is None else np.flatnonzero(self._choices(space) == index), datum

    def at(
        self,
        space: Space,
        cells: np.ndarray,
        x: np.ndarray,
        t: float = 0.0,
        u: np.ndarray | None = None,
    ) -> np.ndarray:
        """The values at points x, shaped (dim, cells, points), in some local cells.

        u is (cells, points) or (species, cells, points). The result is (cells, points), with
        (dim,) in front for advection and (dim, dim) for diffusion; a bare 0 if none was given.
        Not collective: call it within ``comm.agree``.
        """
        choices, result = self._choices(space)[cells], np.zeros(())
        for index, datum in enumerate(self.data.values()):
            here, leading = choices == index, datum.axes
            if index == 0:
                result = np.zeros(leading + x.shape[1:])
            if here.any():
                local = None if u is None else u[..., here, :].reshape(*u.shape[:-2], -1)
                values = datum(x[:, here].reshape(len(x), -1), t, local)
                if values.ndim == 1 and leading:
                    values = np.eye(datum.dim)[..., None] * values
                shape = (-1, x.shape[2]) if values.shape[-1] > 1 else (1, 1)
                result[..., here, :] = values.reshape(*leading, *shape)
        return result


class Equation:
    """``capacity·u_t + advection·∇u − ∇·(diffusion ∇u) + Σ reactions[j]·u_j = source``.

    ``reactions`` is keyed by the species' number. ``dirichlet`` and ``neumann`` map boundary names
    to a ``Datum``; radiation is part of ``neumann``. ``robin`` maps them to a pair, unless h
    depends on t or u: then ``varying_robin`` does. ``initial`` is ``Regional`` or a nodal array.
    ``radiating`` has the ambient values of radiation, and ``contact`` the conductances.
    ``latent_heat`` is what that adds to the capacity. ``weight`` is the capacity for norms and
    means: the same, unless that of any species varies.
    """

    def __init__(self, terms: Terms, dim: int, species: Sequence[str] = (), index: int = 0) -> None:
        of = self.of = f" of {species[index]!r}" if species else ""
        own = index if species else None
        coefficient = partial(Regional, arguments=None, species=own)
        self.capacity = coefficient(f"capacity{of}", terms.capacity, required=True, sign="positive")
        self.weight = Regional("one", 1.0) if self.capacity.varies else self.capacity
        self.latent_heat = coefficient(
            f"latent_heat{of}", _peaks(f"latent_heat{of}", terms.latent_heat)
        )
        tensor: dict[str, Any] = {"kind": "tensor", "dim": dim, "sign": "non-negative"}
        self.diffusion = coefficient(f"diffusion{of}", terms.diffusion, required=True, **tensor)
        self.advection = coefficient(f"advection{of}", terms.advection, kind="vector", dim=dim)
        self.source = Regional(f"source{of}", terms.source, "txu", species=own)
        self.reactions = {index: coefficient(f"reaction{of}", terms.reaction)}
        coupling = by_name(f"coupling{of}", getattr(terms, "coupling", None), "{'v': 1.0}")
        for name, given in coupling.items():
            if name == species[index]:
                raise InputError(f"coupling{of} names the species itself; use reaction for that")
            check_name(f"coupling{of}", name, "species", species)
            self.reactions[species.index(name)] = coefficient(f"coupling{of} to {name!r}", given)

        self.initial: Regional | np.ndarray
        if isinstance(terms.initial, list | tuple) or np.ndim(cast(Any, terms.initial)):
            self.initial = real_array(f"initial{of}", terms.initial).copy()
        else:
            self.initial = Regional(f"initial{of}", terms.initial, required=True)

        def on_boundaries(kind: str, arguments: str) -> dict[str, Datum]:
            entries = by_name(kind + of, getattr(terms, kind), "{'boundary': 0.0}").items()
            return {
                name: Datum(f"{kind}{of} on {name!r}", v, arguments, species=own)
                for name, v in entries
            }

        self.dirichlet = on_boundaries("dirichlet", "tx")
        self.neumann = on_boundaries("neumann", "txu")
        radiation = by_name(f"radiation{of}", terms.radiation, "{'top': Radiation(0.8, 300)}")
        self.radiating: dict[str, Datum] = {}
        for name, given in radiation.items():
            label = f"radiation{of} on {name!r}"
            self.neumann[name] = radiant_flux(label, given, self.neumann.get(name), own)
            self.radiating[name] = Datum(f"ambient of {label}", given.ambient, "tx")
        self.robin: dict[str, tuple[Datum, Datum]] = {}
        self.varying_robin: dict[str, tuple[Datum, Datum]] = {}
        for name, pair in by_name(f"robin{of}", terms.robin, "{'left': (h, ambient)}").items():
            label = f"robin{of} on {name!r}"
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"{label} must be a pair (h, ambient)")
            transfer = Datum.coefficient(f"h of {label}", pair[0], own, sign="non-negative")
            kind = self.varying_robin if transfer.takes_t else self.robin
            kind[name] = transfer, Datum(f"ambient of {label}", pair[1], "tx")
        self.contact = {
            name: Datum.coefficient(f"contact{of} on {name!r}", given, own, sign="non-negative")
            for name, given in by_name(f"contact{of}", terms.contact, "{'joint': 80.0}").items()
        }
        points = by_name(f"point_sources{of}", terms.point_sources, "{'torch': (point, power)}")
        self.point_sources = [
            PointSource(f"the point source {name!r}{of}", name, given, dim)
            for name, given in points.items()
        ]

    def coefficients(self) -> list[Regional]:
        fields = self.capacity, self.latent_heat, self.diffusion, self.advection
        return [*fields, *self.reactions.values()]

    def conditions(self) -> list[str]:
        """The boundaries through which heat may enter."""
        return [*self.dirichlet, *self.neumann, *self.robin, *self.varying_robin]

    def varying(self) -> Iterator[str]:
        """For each coefficient that is not fixed, a phrase that says so."""
        data = [datum for regional in self.coefficients() for datum in regional.data.values()]
        data += [transfer for transfer, _ in self.varying_robin.values()]
        for datum in (*data, *self.contact.values()):
            if datum in self.latent_heat.data.values():
                yield f"there is a {datum.label}"
            elif datum.takes_t:
                yield f"{datum.label} depends on {'u' if datum.takes_u else 't'}"

    def check(self, space: Space) -> None:
        """Refuse names that do not fit the mesh. Collective."""
        for regional in (*self.coefficients(), self.source, self.initial):
            if isinstance(regional, Regional):
                regional.check(space)
        boundaries = space.cells.boundaries
        robin = self.robin | self.varying_robin
        kinds: dict[str, Iterable[str]] = {
            "dirichlet": self.dirichlet,
            "radiation": self.radiating,
        }
        for kind, names in {**kinds, "neumann": self.neumann, "robin": robin}.items():
            for name in names:
                check_name(kind + self.of, name, "boundary", boundaries)
                check_visible(space, kind + self.of, {name: boundaries[name]})
        for name in (name for name in self.dirichlet if space.is_on_axis(name)):
            raise InputError(
                f"dirichlet{self.of} on {name!r} holds a value on the axis, which has no area, so "
                "the result would depend on the mesh; the axis needs no condition"
            )
        fluxes = [name for name, flux in self.neumann.items() if not flux.zero]
        for name in (name for name in (*fluxes, *robin) if not space.has_area(name)):
            raise InputError(
                f"the flux{self.of} on {name!r} would have no effect, as the axis has no area"
            )
        check_visible(space, f"dirichlet{self.of}", {n: boundaries[n] for n in self.dirichlet})
        held = np.concatenate(
            [np.zeros(0, dtype=int), *map(boundaries.__getitem__, self.dirichlet)]
        )
        for name in (*self.neumann, *robin):
            if not space.comm.any(not np.isin(boundaries[name], held).all()):
                raise InputError(
                    f"the flux{self.of} on {name!r} would have no effect, as dirichlet covers all "
                    "of that boundary; name only the boundaries that have a value"
                )


def _peaks(label: str, given: Any) -> Curve | dict[str, Any] | None:
    """A latent heat, or one for each of some regions, as a part of the capacity."""
    if isinstance(given, Mapping):
        return {name: _peaks(f"{label} in {name!r}", heat) for name, heat in given.items()}
    if not isinstance(given, LatentHeat | None):
        raise InputError(f"{label} must be LatentHeat(heat, solidus, liquidus), not {given!r:.60}")
    return None if given is None else given.capacity()
