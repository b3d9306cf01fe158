"""The pictures of a film, in any dimension."""

from __future__ import annotations

import numpy as np

from ..labels import Labels, with_unit
from .charts import profiles
from .film import Film
from .maps import maps
from .sheet import Sheet, numeral, widened


def times_shown(labels: Labels) -> int:
    if labels.dimension == 1:
        return 7
    return 6 if labels.dimension == 2 and len(labels.species) == 1 else 3


def subject(labels: Labels) -> str:
    return labels.name(labels.species[0]) if len(labels.species) == 1 else "The species"


def several_times(film: Film, labels: Labels, steady: bool) -> Sheet:
    frames = film.few(times_shown(labels))
    heading = f"{subject(labels)} at {len(frames)} times"
    if len(frames) == 1 and frames[0].t is not None:
        when = "in the steady state" if steady else f"at t = {labels.time(frames[0].t)}"
        heading = f"{subject(labels)} {when}"
    if labels.dimension == 1:
        return profiles(heading, frames, labels)[0]
    return maps(heading, frames, labels, _peak_marks(film, labels) if steady else ())[0]


def peaks(film: Film, labels: Labels) -> Sheet:
    assert film.peak is not None
    heading = "The highest value that each place has had"
    if labels.dimension == 1:
        return profiles(heading, [film.peak], labels)[0]
    return maps(heading, [film.peak], labels, _peak_marks(film, labels))[0]


def _peak_marks(film: Film, labels: Labels) -> list[dict[str, np.ndarray]]:
    frame, marks = film.peak or film.frames[-1], []
    for species, spot, low, high in zip(
        labels.species, film.spots, frame.low, frame.high, strict=False
    ):
        low, top = widened(low, high)
        text = with_unit(numeral(high, top - low), labels.unit(species))
        marks.append({} if spot is None else {text: spot})
    return marks
