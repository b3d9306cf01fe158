"""From the terms that a user gave to the plain ones that hold at some time on some mesh."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..system.system import Stored
from .assembly import ONE, Assembler
from .equation import Terms
from .geometry import Domain
from .initial import carried_over
from .qualifiers import During, Power
from .space import Space

_CONDITIONS = ("dirichlet", "neumann", "robin", "radiation", "contact")


def _spells(given: Any) -> Sequence[During]:
    entries = given if isinstance(given, list | tuple) else [given]
    return entries if all(isinstance(entry, During) for entry in entries) else ()


def _timed(all_terms: Sequence[Terms]) -> Iterator[tuple[str, Sequence[During]]]:
    for terms in all_terms:
        for kind in _CONDITIONS:
            entries = getattr(terms, kind)
            for name, given in entries.items() if isinstance(entries, Mapping) else ():
                yield f"{kind} on {name!r}", _spells(given)


def changes_of(all_terms: Sequence[Terms]) -> tuple[float, ...]:
    """The ascending times at which some condition begins or ends."""
    times: set[float] = set()
    for label, spells in _timed(all_terms):
        spans = sorted(tuple(spell.span) for spell in spells)
        for (_, end), (start, _) in pairwise(spans):
            if start < end:
                raise InputError(f"{label} has two values just after t = {start:g}; give one")
        times.update(t for span in spans for t in span if np.isfinite(t))
    return tuple(sorted(times))


def stage_key(all_terms: Sequence[Terms], t: float) -> tuple[Any, ...]:
    """The same for all times at which the same conditions hold."""

    def identity(condition: Any) -> Any:
        if isinstance(condition, tuple | list):
            return tuple(map(identity, condition))
        return (condition,) if isinstance(condition, int | float) else id(condition)

    return tuple(
        tuple(identity(spell.condition) for spell in spells if spell._holds(t))
        for _, spells in _timed(all_terms)
    )


def plain(terms: Terms, t: float, space: Space | None = None, species: str | None = None) -> Terms:
    """With no ``During``, ``Power`` or earlier solution. Collective if there is a space.

    With none, stand-ins take the place of what depends on the mesh, so the rest can be checked.
    """
    new: dict[str, Any] = {}
    for kind in _CONDITIONS:
        if isinstance(entries := getattr(terms, kind), Mapping):
            new[kind] = {}
            for name, given in entries.items():
                spells = _spells(given)
                now = (
                    [spell.condition for spell in spells if spell._holds(t)] if spells else [given]
                )
                # Faces whose contact has ended exchange nothing, but their nodes stay apart.
                for condition in now or ([0.0] if kind == "contact" else []):
                    new[kind][name] = condition
    for name, flux in new.get("neumann", {}).items():
        new["neumann"][name] = _spread(flux, f"neumann on {name!r}", space, str(name))
    if isinstance(terms.source, Mapping):
        new["source"], names = {}, tuple(map(str, terms.source))
        for index, (name, given) in enumerate(terms.source.items()):
            cells = None if space is None else np.flatnonzero(space.region_choices(names) == index)
            new["source"][name] = _spread(given, f"source in {name!r}", space, cells)
    else:
        new["source"] = _spread(terms.source, "source", space, None)
    if isinstance(terms.initial, Stored):
        new["initial"] = 0.0 if space is None else carried_over(terms.initial, space, species)
    result = copy.copy(terms)
    for name, value in new.items():
        object.__setattr__(result, name, value)
    return result


def _spread(given: Any, label: str, space: Space | None, domain: Domain) -> Any:
    if not isinstance(given, Power):
        return given
    if space is None:
        return given._per(1.0)
    with space.comm.agree("assembly"):
        part = float(Assembler(space, False).moments([(domain, ONE)]).sum())
    if not (size := space.comm.sum(part)) > 0:
        raise InputError(f"{label} is a Power, but there is no volume or area to spread it over")
    return given._per(size)
