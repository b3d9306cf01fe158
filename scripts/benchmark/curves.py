"""Time at a given error, from a few measured points."""

from __future__ import annotations

from dataclasses import dataclass
from math import log

from .store import Point

#: A point whose error is within this factor of the goal stands for it.
NEAR = 1.3


@dataclass(frozen=True)
class Figure:
    """A number, and what is known of it: "" (measured), "≈", "≤", "≥", or "?" (either side)."""

    value: float
    sign: str = ""

    def __truediv__(self, other: Figure) -> Figure:
        signs = {self.sign, {"≤": "≥", "≥": "≤"}.get(other.sign, other.sign)}
        bounds = signs - {"", "≈"}
        return Figure(self.value / other.value, "?" if len(bounds) > 1 else max(bounds or signs))

    def __str__(self) -> str:
        digits = f"{self.value:.3g}" if self.value < 100 else f"{self.value:.0f}"
        return f"{self.sign} {digits}".strip()

    def verdict(self, least: float | None = None, most: float | None = None) -> str:
        met = self.value >= least if most is None else self.value <= most
        undecided = "≤" if met == (most is None) else "≥"
        return "open" if self.sign in (undecided, "?") else "met" if met else "**missed**"


def done(points: list[Point]) -> list[Point]:
    return [point for point in points if point["status"] == "done"]


def variant(point: Point) -> tuple:
    """What the runs of one solver for one goal may differ in, besides the tolerance."""
    settings = ("linear", "lag", "ksp_rtol", "loosening", "keep", "scheme", "snes_rtol")
    return tuple(map(point["config"].get, settings))


def time_at(points: list[Point], goal: float) -> Figure | None:
    """The time of the best variant among one solver's points."""
    finished = done(points)
    figures = [
        _interpolate([point for point in finished if variant(point) == kind], goal)
        for kind in set(map(variant, finished))
    ]
    if figures:
        return min(figures, key=lambda figure: (figure.sign == "≥", figure.value))
    limits = [point["seconds"] for point in points if point["status"] == "cut off"]
    return Figure(min(limits), "≥") if limits else None


def _interpolate(points: list[Point], goal: float) -> Figure:
    meeting = [point for point in points if point["error"] <= goal]
    missing = [point for point in points if not point["error"] <= goal]
    fine = min(meeting, key=lambda point: point["seconds"], default=None)
    coarse = min(missing, key=lambda point: point["error"], default=None)
    if fine is None:
        return Figure(coarse["seconds"], "≈" if coarse["error"] < NEAR * goal else "≥")
    if coarse is None:
        return Figure(fine["seconds"], "≈" if NEAR * fine["error"] > goal else "≤")
    if not coarse["seconds"] < fine["seconds"]:
        return Figure(fine["seconds"], "≈")
    share = log(coarse["error"] / goal) / log(coarse["error"] / fine["error"])
    return Figure(coarse["seconds"] * (fine["seconds"] / coarse["seconds"]) ** share)
