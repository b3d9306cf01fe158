"""Reading [events] and [switches], which both watch one quantity."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ..core.checks import check_name
from ..core.errors import InputError
from ..stepping.events import Event
from ..system.switch import Switch
from . import keys
from .reader import FormulaReader

Probes = Mapping[str, list[float]]
_HINTS = dict.fromkeys(
    ("probe", "point", "where"), 'Write at = [x, y], at = "probe name", or of = "mean".'
)


def read_events(
    value: Any, read: FormulaReader, probes: Probes, taken: Collection[str]
) -> dict[str, Event]:
    readers: dict[str, keys.Reader] = {
        "level": read.constant,
        "direction": keys.one_of("rising", "falling", "either"),
        "stop": keys.flag,
    }
    for name in keys.table(value).keys() & set(taken):
        raise InputError(f"{name!r} is the name of a switch too; choose another")
    return keys.named(lambda v: Event(**_watcher(v, readers, ["level"], read, probes)))(value)


def read_switches(value: Any, read: FormulaReader, probes: Probes) -> dict[str, Switch]:
    levels = ("on_below", "off_above", "on_above", "off_below")
    readers: dict[str, keys.Reader] = dict.fromkeys(levels, read.constant)
    readers["initially"] = keys.flag
    return keys.named(lambda v: Switch(**_watcher(v, readers, [], read, probes)))(value)


def _watcher(
    value: Any,
    readers: dict[str, keys.Reader],
    required: list[str],
    read: FormulaReader,
    probes: Probes,
) -> dict[str, Any]:
    """Keywords for an ``Event`` or a ``Switch``."""

    def place(at: Any) -> list[float]:
        if not isinstance(at, str):
            return read.point(at)
        check_name("this", at, "probe", probes)
        return probes[at]

    unknowns = read.scope.unknowns
    quantity: dict[str, keys.Reader] = {
        "at": place,
        "of": keys.one_of("mean", "max", "min"),
        "region": keys.text,
        "species": keys.one_of(*unknowns),
    }
    given = keys.record(
        value, quantity | readers, required + ["species"] * (len(unknowns) > 1), _HINTS
    )
    if ("at" in given) == ("of" in given):
        raise InputError('say what is watched: either at = [x, y], or of = "mean", "max" or "min"')
    if "at" in given and "region" in given:
        raise InputError("'region' goes with 'of', and not with 'at'")
    if len(unknowns) == 1:
        given.pop("species", None)
    return {"where": given.pop("at" if "at" in given else "of"), **given}
