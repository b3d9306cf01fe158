"""A case's [accuracy] table, as keywords of ``solve_to_accuracy``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..core.errors import InputError
from . import keys
from .meshes import region_or_body
from .reader import FormulaReader

#: The keys that are by region or boundary, and those of them whose unit is that of u.
_OF_U = ("means", "minima", "maxima", "peaks")
_BY_PLACE = (*_OF_U, "flows", "heat")
#: The steady state that a run starts from may use up this share of the accuracy.
_START_SHARE = 0.25


def read_accuracy(
    value: Any, read: FormulaReader, probes: Mapping[str, list[float]], timed: list[str]
) -> dict[str, Any]:
    """``timed`` names the events and switches."""

    def figure(given: Any) -> Any:
        if isinstance(given, dict) and read.scope.unknowns != ("u",):
            return keys.record(given, dict.fromkeys(read.scope.unknowns, read.positive))
        return read.positive(given)

    def at_probes(given: Any) -> dict[str, Any]:
        if not probes:
            raise InputError("the case has no [probes]")
        given = given if isinstance(given, dict) else dict.fromkeys(probes, given)
        figures = keys.record(given, dict.fromkeys(probes, figure))
        return {name: (probes[name], accuracy) for name, accuracy in figures.items()}

    readers: dict[str, keys.Reader] = {
        "field": figure,
        "probes": at_probes,
        **dict.fromkeys(_BY_PLACE, keys.named(figure)),
        "event_times": lambda given: keys.record(given, dict.fromkeys(timed, read.positive)),
        "since": read.constant,
        "max_unknowns": keys.integer(1),
    }
    wishes = keys.record(value, readers)
    if not any(wishes[key] for key in wishes.keys() - {"since", "max_unknowns"}):
        raise InputError("say what is to be accurate, such as probes = 0.1 or field = 0.1")
    return wishes


def on_mesh_parts(wishes: dict[str, Any], mesh: Any) -> dict[str, Any]:
    """With None for the whole body, which only the mesh's names can tell."""
    return wishes | {
        key: {region_or_body(name, mesh): figure for name, figure in wishes[key].items()}
        for key in _OF_U
        if key in wishes
    }


def for_start(wishes: dict[str, Any]) -> dict[str, Any]:
    """Those for a steady state that the run starts from; none if no figure of u is asked for.

    Its error is carried through the run, and no refinement of that can remove it.
    """
    probes = wishes.get("probes", {})
    figures = [wishes.get("field"), *(figure for _, figure in probes.values())]
    figures += [figure for key in _OF_U for figure in wishes.get(key, {}).values()]
    least: dict[str | None, float] = {}
    for species, accuracy in _each(figures):
        least[species] = min(least.get(species, accuracy), accuracy)
    if not least:
        return {}
    shares = {species: _START_SHARE * accuracy for species, accuracy in least.items()}
    field = min(shares.values()) if None in shares else shares
    limit = {key: wishes[key] for key in wishes.keys() & {"max_unknowns"}}
    return {"field": field, **limit}


def _each(figures: list[Any]) -> Iterator[tuple[str | None, float]]:
    for figure in filter(None, figures):
        yield from figure.items() if isinstance(figure, dict) else [(None, figure)]
