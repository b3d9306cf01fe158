"""What ``eadams check`` prints of a case's materials, its heating and the run to come."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cases import start
from ..cases.case import Case
from ..cases.equations import Formulas, Total
from ..cases.expressions import Scope
from ..cases.preview.formulas import written
from ..cases.preview.layout import Layout
from ..cases.preview.power import Supply, supplies
from ..core.digits import with_error
from ..fem.properties import LatentHeat
from ..io.labels import Labels, with_unit
from ..mesh.size import USUAL_FACTOR
from ..system.quantity import Quantity
from .check_mesh import Row, Section
from .wording import for_command

_TERMS = ("capacity", "diffusion", "advection", "reaction", "latent_heat", "source", "initial")
_DEFAULTS = {
    "capacity": "1, the default",
    "diffusion": "1, the default",
    "initial": "0, the default",
}
#: What Python, the libraries and the pictures take in any run.
_BASE_BYTES = 0.2e9
#: A power is shown with five digits, so a smaller share of error is not worth a bar.
_EXACT = 1e-5
_STARTS = {
    start.OwnSteadyState: "the steady state of this case",
    start.OtherSteadyState: "the steady state of another case",
    start.PointData: "an array in the mesh file",
}


@dataclass(frozen=True)
class Forecast:
    """``skipped`` says why the case was not assembled, and the unknowns are then a rough count."""

    engine: str
    reason: str
    unknowns: int
    skipped: str = ""


def physics_sections(
    case: Case, layout: Layout, labels: Labels, forecast: Forecast, memory: float, available: float
) -> list[Section]:
    """``memory`` is the least that the run needs, in bytes."""
    sections = []
    for species, formulas in case.equations.items():
        of = f" of {species}" * bool(case.species)
        sections.append((f"Materials and sources{of}", list(_terms(case, species, formulas))))
        rows = _powers(supplies(case, formulas, layout), labels.unit("power"))
        sections.append((f"Power supplied{' to ' + species if of else ''}", list(rows)))
    probes: list[Row] = [(name, labels.place(point)) for name, point in case.probes.items()]
    return [
        *sections,
        ("Probes", probes),
        ("Events and switches", list(_triggers(case, labels))),
        ("The run", list(_run(case, labels, forecast, memory, available))),
    ]


def _terms(case: Case, species: str, formulas: Formulas) -> Iterator[Row]:
    """What holds everywhere, and then region by region."""
    terms = {name: getattr(formulas, name) for name in _TERMS}
    terms |= {f"coupling to {other}": given for other, given in formulas.coupling.items()}
    parts: dict[str | None, list[tuple[str, str]]] = {None: []}
    for name, given in terms.items():
        unused = case.span is None or (name == "initial" and species in case.start.unknowns)
        if given is None and name in _DEFAULTS and (name == "diffusion" or not unused):
            parts[None].append((name, _DEFAULTS[name]))
        for region, value in given.items() if isinstance(given, dict) else [(None, given)]:
            if value is not None:
                key = "power" if isinstance(value, Total) else name
                parts.setdefault(region, []).append((key, _value(value, case.scope)))
    if species in case.start.unknowns:
        parts[None].append(("initial", _STARTS.get(type(case.start), "an earlier result")))
    for region, entries in parts.items():
        for number, (name, text) in enumerate(entries):
            yield ("everywhere" if region is None else region) * (number == 0), name, text
    for name, (place, power) in formulas.point_sources.items():
        where = place if isinstance(place, str) else written(place, case.scope)
        yield name, "point source", f"{written(power, case.scope)} at {where}"


def _value(value: Any, scope: Scope) -> str:
    if isinstance(value, LatentHeat):
        return f"{value.heat:g} between {value.solidus:g} and {value.liquidus:g}"
    return written(value.power if isinstance(value, Total) else value, scope)


def _powers(found: list[Supply], unit: str) -> Iterator[Row]:
    for supply in found:
        word = {"source": " in ", "flux": " through "}.get(supply.kind, " ")
        yield (
            supply.kind + ("" if supply.name is None else word + supply.name),
            _power(supply, unit),
        )
    known = [supply.values for supply in found if supply.values is not None]
    if len(known) > 1:
        total = replace(found[0], values=np.sum(known, axis=0), error=sum(s.error for s in found))
        yield "total" if len(known) == len(found) else "total of the others", _power(total, unit)


def _power(supply: Supply, unit: str) -> str:
    if (values := supply.values) is None:
        return "it depends on the solution"
    if not np.isfinite(values).all():
        return "it has no finite value at some times or places"
    largest = float(np.abs(values).max())

    def shown(value: float) -> str:
        if supply.error > _EXACT * largest and value:
            return with_error(value, supply.error)
        return f"{value * (abs(value) > 1e-7 * largest) + 0:.5g}"

    first, low, high = (
        with_unit(shown(v), unit) for v in (values[0, 0], values.min(), values.max())
    )
    return first if low == high else f"{first} at the start; from {low} to {high} during the run"


def _triggers(case: Case, labels: Labels) -> Iterator[Row]:
    def watched(quantity: Quantity) -> str:
        name, where = quantity.species or next(iter(case.equations)), quantity.where
        if not isinstance(where, str):
            return f"{name} at {labels.place(where)}"
        return f"the {where} of {name}" + f" in {quantity.region}" * bool(quantity.region)

    for name, event in case.events.items():
        way = {"rising": "rises to", "falling": "falls to"}.get(event.direction, "crosses")
        yield (
            name,
            f"{watched(event.quantity)} {way} {event.level:g}"
            + ", which ends the run" * event.stop,
        )
    for name, switch in case.options.get("switches", {}).items():
        (on, side), (off, _) = switch.awaits(False), switch.awaits(True)
        first, second = ("below", "above")[::side]
        yield (
            name,
            f"on when {watched(switch.quantity)} is {first} {on:g}, and off {second} {off:g}",
        )


def _run(
    case: Case, labels: Labels, forecast: Forecast, memory: float, available: float
) -> Iterator[Row]:
    if case.span is None:
        yield "engine", "the steady solver, as the case has no [time]"
    else:
        first, last = (labels.time(t, case.span[1]) for t in case.span)
        yield "time", f"from {first} to {last}, with {len(case.save_at):,} saved times"
        yield "engine", f"{forecast.engine}, as {for_command(forecast.reason)}"
    count = f"{'about ' * bool(forecast.skipped)}{forecast.unknowns:,}"
    count += f", with elements of degree {case.options.get('degree', 1)}"
    yield (
        "unknowns",
        count + ", before [accuracy] refines the mesh" * bool(getattr(case, "accuracy", None)),
    )
    likely = f"roughly {(_BASE_BYTES + USUAL_FACTOR * memory) / 1e9:,.1f} GB without error bars"
    yield "memory", likely + f", of {available / 1e9:,.1f} GB here" * math.isfinite(available)
    if forecast.skipped:
        yield (
            "not checked",
            f"the data after the start, and whether the mesh resolves them, as {forecast.skipped}",
        )
