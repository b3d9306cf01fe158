"""When the total error should not be believed, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..stepping.solution import Solution
from .figures import Figures
from .outline import Curved

#: From this share of the error on, a singularity makes the estimate rest on its correction.
_SINGULAR = 0.06
#: The mesh is too coarse for the estimate if the rich solution has this share of the error's
#: energy, or if the error is this share of the solution's range.
_COARSE, _LARGE = 0.2, 0.1
#: A curved surface is worth a word if its effect is this share of the error.
_CURVED = 0.1
#: Times at which the error is below this share of its largest are not worth a word.
_NOTABLE = 0.03
#: Nor is an error below this share of the solution's size, which may be a flat solution's noise.
_SLIGHT = 1e-8
#: The rich run's own time error is notable from this share of the difference on.
_UNSETTLED = 0.2


def _at(place: np.ndarray) -> str:
    return f"({', '.join(f'{x:.4g}' for x in place)})"


def on_figures(
    run: Solution, figures: Sequence[Figures], later: np.ndarray, advantage: float
) -> Iterator[tuple[str, str]]:
    """``later`` picks the saved times after the start, where initial data may be as they like.

    ``advantage`` makes the warning of a singularity independent of the richer space.
    """

    def table(name: str) -> np.ndarray:
        return np.nan_to_num([getattr(f, name) for f in figures])

    errors = table("gain") * table("difference") * later[:, None]
    swing = table("high").max(axis=0) - table("low").min(axis=0)
    notable = errors > np.maximum(
        _NOTABLE * errors.max(axis=0), _SLIGHT * table("size").max(axis=0)
    )

    def worst(values: np.ndarray) -> tuple[float, str]:
        row, species = divmod(int(np.argmax(values * notable)), values.shape[1])
        of = f" of {run.species[species]!r}" if run.species else ""
        when = "" if run.stats.engine == "steady" else f" at t = {run.t[row]:.6g}"
        return (values * notable)[
            row, species
        ], f"{of} near {_at(figures[row].place[species])}{when}"

    share, where = worst(advantage * table("singular"))
    if share > _SINGULAR:
        yield (
            "singular",
            (
                f"The solution{where} is singular, or too sharp for the mesh, as at a re-entrant "
                "corner, a corner of a material or a change of boundary condition. The total "
                "error is corrected for that and its bars are widened, but it is only good to a "
                "factor of two, and less at that point. If the bars are too wide, refine the "
                "mesh there."
            ),
        )
    large = errors / np.maximum(swing, 1e-300) / _LARGE
    excess, where = worst(np.maximum(table("coarseness") / _COARSE, large))
    if excess > 1:
        yield (
            "coarse",
            (
                f"The mesh is too coarse for the solution{where}, or the steps are too long: the "
                "error is so large that the total error and its bars may be well below the "
                "truth. Refine the mesh; if error_estimate is as large as total_error, shorten "
                "the steps."
            ),
        )
    if (table("unsettled") > _UNSETTLED * errors)[notable].any():
        yield (
            "unsettled",
            (
                "The total error is rough: the time error of the run in the richer space could "
                "not be made small beside it. The bars are widened by that."
            ),
        )
    spikes = {s.name: s for row in np.flatnonzero(later).tolist() for s in figures[row].spikes}
    if spikes:
        yield (
            "point source",
            (
                "The exact solution is infinite at a point source "
                f"({', '.join(map(repr, spikes))}), so a maximum or a probe within half a cell of "
                "it has an infinite error bar. For the temperature there, spread the power over "
                "a small region."
            ),
        )


def on_curve(curved: Curved, effect: np.ndarray, errors: np.ndarray) -> Iterator[tuple[str, str]]:
    """``effect`` and ``errors`` are by time and species."""
    effect, errors = np.nan_to_num(effect), np.nan_to_num(errors)
    if (effect.max(axis=0) > _CURVED * errors.max(axis=0)).any():
        yield (
            "curved",
            (
                f"A boundary or an interface has {curved.kinks} small kinks, as near "
                f"{_at(curved.place)}, so it is probably curved, and meshed with straight cells "
                f"that miss it by {curved.gap:.2g} on average. The total error is that for the "
                f"meshed shape. The true shape may change u by roughly {effect.max():.1g} and "
                f"flows by {100 * curved.share:.1g}%, which the error bars include. Use a mesh of "
                "second order, or a finer one from the mesher; refine= keeps the kinks."
            ),
        )


def on_rich_run(warnings: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Its other warnings are about its own settings, or were given by the run too."""
    for text in [text for text in warnings if text.startswith("The mesh does not resolve")][:1]:
        yield (
            "unresolved",
            (
                "The total error may be well below the truth, since the richer space misses some "
                f"data too. There: {text}"
            ),
        )


def on_coefficients(labels: Sequence[str]) -> Iterator[tuple[str, str]]:
    if labels:
        yield (
            "unresolved",
            (
                f"The total error may be well below the truth, since {labels[0]} jumps inside "
                "cells, where neither the run nor the richer space can place the jump. Make the "
                "mesh follow it, and give the values by region."
            ),
        )


def on_staircases(warnings: Sequence[str]) -> Iterator[tuple[str, str]]:
    if warnings:
        yield (
            "staircase",
            (
                "The total error is that for regions and patches as the cells make them up, and "
                "leaves out what their true shapes would change. Make the mesh follow them."
            ),
        )


def on_failure(cause: str) -> tuple[str, str]:
    return "failed", (
        "The solution stands, but its total error is not known, and is given as NaN. The run in "
        f"the richer space failed: {cause}"
    )


def on_fallback(cause: str) -> tuple[str, str]:
    return "fallback", (
        "The total error comes from split cells, and is only good to a factor of two, since the "
        f"run with a higher degree failed: {cause}"
    )


EARLIER = (
    "earlier",
    (
        "The total error leaves out that of the earlier solution from which this one starts. "
        "Solve that with total_error=True as well, and pass the Solution itself: its error is "
        "then carried on."
    ),
)
