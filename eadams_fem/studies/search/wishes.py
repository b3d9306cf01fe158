"""The accuracies that a user asks for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...core.checks import by_name, check_name, check_number, finite_vector
from ...core.errors import InputError
from ...fem.problem import Problem
from ...fem.system import FemSystem
from ...mesh.size import cell_shape
from ..quantities import EVENT

#: One figure for every species, or a figure for each that is named.
Accuracy = float | Mapping[str, float]

#: By keyword: the method of a solution that gives the quantity, and the word before its place.
_KINDS = {
    "means": ("mean", "over"),
    "minima": ("minimum", "over"),
    "maxima": ("maximum", "over"),
    "peaks": ("peak", "over"),
    "flows": ("flow", "through"),
    "heat": ("heat", "through"),
}


@dataclass(frozen=True)
class Wish:
    """The accuracy of one quantity of one species.

    Attributes:
        kind: "field", "event", or the method of a solution that gives the quantity.
        where: that method's argument; for a probe, its point; for an event, its name.
    """

    kind: str
    label: str
    where: Any
    species: int
    accuracy: float

    def check(self, system: FemSystem) -> None:
        """Refuse a place that the mesh lacks, before any run is spent. Collective."""
        if self.kind == "probe":
            system.probe([[x] for x in self.where])
        elif self.kind in ("flow", "heat"):
            check_name(self.label, self.where, "boundary", system.space.cells.boundaries)
        elif self.kind not in ("field", "event"):
            system.nodes_in(self.where)


def read_wishes(problem: Problem, events: Any, steady: bool, given: dict[str, Any]) -> list[Wish]:
    """``given`` has the keywords of ``solve_to_accuracy`` that name quantities."""
    for keyword in ("heat", "event_times") if steady else ():
        if given[keyword]:
            raise InputError(f"{keyword} has no meaning in a steady state; give a span")
    wishes = [*_of_fields(problem, given), *_of_events(problem, events, given["event_times"])]
    if not wishes:
        raise InputError(
            "say what is to be accurate, such as field=0.01 for the RMS error of u, or "
            "probes={'centre': ((0.5, 0.5), 0.01)}"
        )
    labels = [wish.label for wish in wishes]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"two quantities would be called {twice[0]!r}; rename the probe")
    return wishes


def _of_fields(problem: Problem, given: dict[str, Any]) -> Iterator[Wish]:
    names, dim = list(problem.species or ()), cell_shape(problem.bare_mesh).dim
    ofs = [f" of {name}" for name in names] or [""]
    if given["field"] is not None:
        for k, accuracy in _by_species("field", given["field"], names):
            yield Wish("field", f"field{ofs[k]}", None, k, accuracy)
    for name, pair in by_name("probes", given["probes"], "{'centre': ((0.5, 0.5), 0.01)}").items():
        paired = isinstance(pair, Sequence) and len(pair) == 2
        point = finite_vector(f"the point of probe {name!r}", pair[0]) if paired else ()
        if len(point) != dim:
            raise InputError(
                f"probes[{name!r}] must be a pair (point, accuracy), whose point has {dim} "
                f"coordinate(s), not {pair!r:.60}"
            )
        for k, accuracy in _by_species(f"probe {name!r}", pair[1], names):
            label = f"{names[k]}@{name}" if names else name
            yield Wish("probe", label, tuple(map(float, point)), k, accuracy)
    for keyword, (kind, word) in _KINDS.items():
        by_name(keyword, given[keyword], "{'top': 0.1}, from names to accuracies")
        for name, figure in (given[keyword] or {}).items():
            where = None if name is None and word == "over" else str(name)
            place = "" if where is None else f" {word} {where}"
            for k, accuracy in _by_species(f"the {kind}{place}", figure, names):
                yield Wish(kind, f"{kind}{ofs[k]}{place}", where, k, accuracy)


def _of_events(problem: Problem, events: Any, given: Any) -> Iterator[Wish]:
    known = {**(problem.switches or {}), **by_name("events", events, "{'cool': Event(…)}")}
    for name, accuracy in by_name("event_times", given, "{'cool': 0.5}").items():
        check_name("event_times", name, "event or switch", known)
        check_number(f"The accuracy of the time of {name!r}", accuracy, above=0)
        names = list(problem.species or ())
        species = getattr(getattr(known[name], "quantity", None), "species", None)
        number = names.index(species) if species in names else 0
        yield Wish("event", EVENT + name, name, number, float(accuracy))


def _by_species(label: str, given: Any, names: list[str]) -> Iterator[tuple[int, float]]:
    figures = dict.fromkeys(range(len(names) or 1), given)
    if isinstance(given, Mapping):
        for name in given:
            check_name(f"The accuracy of {label}", str(name), "species", names)
        figures = {names.index(str(name)): figure for name, figure in given.items()}
    for number, figure in figures.items():
        check_number(f"The accuracy of {label}", figure, above=0)
        yield number, float(figure)
