"""Which richer space judges a run, and what that costs. This is the one place that decides."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..core.errors import SolveError
from ..core.memory import OVERRIDE, available_memory
from ..core.thresholds import thresholds
from ..fem.space import Space
from ..fem.system import FemSystem
from ..stepping.solution import Stats
from .jumps import cut_coefficients
from .lagrange import lagrange

#: Cells are split twice while that gives at most this many nodes, and otherwise once.
_TWICE_UP_TO = 10_000
#: Degree 4 judges degree 1 while its matrices have at most this many entries, and its forecast
#: for one rank is at most this many seconds.
_QUARTIC_ENTRIES, _QUARTIC_SECONDS = 200_000, 4.0
#: Bytes for each unknown and each entry of a matrix, at the peak of a usual run.
_UNKNOWN_BYTES, _ENTRY_BYTES = 500, 60
#: With ``total_error="auto"``, the most seconds that the forecast may come to.
AFFORDABLE_SECONDS = 10.0
#: Seconds on one core: for each entry of each cell's matrix and quadrature point; for
#: a step, by engine; and for each matrix entry in a solve or a load, and in a factorisation.
_ASSEMBLY, _STEP = {1: 2e-8, 2: 1.5e-8, 3: 1.5e-9}, {"exponential": 0.012, "implicit": 0.008}
_SOLVE, _FACTOR = {1: 2e-8, 2: 2e-8, 3: 6e-8}, {1: 1e-7, 2: 6e-7, 3: 2e-6}


@dataclass(frozen=True)
class Enrichment:
    """A higher degree on the same cells, or the same degree on split ones.

    With ``merged``, the rich run is made on merged cells, and only compared on the run's own.
    """

    degree: int
    splits: int = 0
    merged: bool = False

    def space(self, system: FemSystem) -> Space:
        """Collective."""
        space = system.space
        unknowns, entries = self.sizes(system)
        needed = _UNKNOWN_BYTES * unknowns + _ENTRY_BYTES * entries
        needed /= 2**space.dim if self.merged else 1
        if needed > (available := available_memory(space.comm)):
            raise SolveError(
                f"its {unknowns:,.0f} unknowns need about {needed / 1e9:.3g} GB of memory, and "
                f"there are {available / 1e9:.3g}. Estimate the error on a coarser mesh, use more "
                f"machines, or set {OVERRIDE} to what each rank may use."
            )
        element = space.element if self.splits else lagrange(space.cells.shape, self.degree)
        return space.derived(element, self.splits)

    def seconds(self, system: FemSystem, stats: Stats) -> float:
        """A forecast from sizes and from the counts of the run; good to a factor of four."""
        space, dim = system.space, system.space.dim
        entries = self.sizes(system)[1]
        functions = len(lagrange(space.cells.shape, self.degree).doflocs)
        cells = len(system.equations) * space.total_cells << dim * self.splits
        assembly = _ASSEMBLY[dim] * cells * functions**2 * (self.degree + 1) ** dim
        # The implicit engine's tighter tolerance about doubles its work.
        solves = (stats.linear_solves + stats.load_evaluations / 4) * (
            1 + (stats.engine == "implicit")
        )
        run = entries * (_SOLVE[dim] * solves + _FACTOR[dim] * stats.factorizations)
        steps = _STEP.get(stats.engine, 0.0) * (stats.steps + stats.rejected)
        # A front crosses more nodes of the split cells, and each costs steps.
        return assembly / stats.ranks + (run / stats.ranks + steps) * 2**self.splits

    def sizes(self, system: FemSystem) -> tuple[float, float]:
        """Roughly, the unknowns and the entries of a matrix."""
        space, species = system.space, len(system.equations)
        unknowns = (
            species * space.total * (self.degree * 2**self.splits / space.degree) ** space.dim
        )
        functions = len(lagrange(space.cells.shape, self.degree).doflocs)
        cells = species * space.total_cells << space.dim * self.splits
        # About a quarter of the cells' entries fall on those of a neighbour.
        return unknowns, 0.75 * cells * functions**2


def enrichments(system: FemSystem, stats: Stats) -> list[Enrichment]:
    """In the order in which they are tried, if the rich run fails.

    Degree 2 is judged by 4, since its error at the nodes is of the same order as that of 3.
    Degree 1 is judged by 2, but by 4 on a small mesh, where 2 is not always much better. (Degree
    3 misplaces heat where initial data clash with a boundary value; even degrees do not.) A
    higher degree cannot follow a kink inside a cell, as at a melting front or where a coefficient
    jumps, and undershoots ahead of any front. Split cells do better at both.
    """
    space = system.space
    split = [Enrichment(space.degree, 1 + (space.total * 4**space.dim <= _TWICE_UP_TO))]
    higher = [Enrichment(max(space.degree + 2, 4))]
    if space.degree == 1 and (
        higher[0].sizes(system)[1] > _QUARTIC_ENTRIES
        or higher[0].seconds(system, replace(stats, ranks=1)) > _QUARTIC_SECONDS
    ):
        higher = [Enrichment(2)]
    if space.degree > 2:
        # Split cells lose the order of corners that such elements of scikit-fem rely on.
        return higher
    melts = any(not equation.latent_heat.zero for equation in system.equations)
    if melts or cut_coefficients(space, system.equations):
        return split
    plain = space.degree == 1 and not (space.contacts or system.changes or system.switches)
    large = space.total >= thresholds().merged_cells
    return [Enrichment(2, merged=True)] * (plain and large) + higher + split
