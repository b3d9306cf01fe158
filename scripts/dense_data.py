"""Dense data: a year of hourly weather on 10,000 unknowns, and 100,000 noisy rows on 9.

python scripts/dense_data.py [--share 0.05] [--backend scipy]

Each case is solved from Python and from a case file with a CSV table, at the default tolerance.
The reference is the exact recurrence of each mode. The peer is Crank–Nicolson with SuperLU,
whose steps in each row of the table are doubled until it meets the same tolerance; only its last
run is timed, and it takes most of the several minutes that the script needs. Neither shares code
with the package. The exit code is 1 if a tolerance is missed.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

import eadams_fem as ea

#: Concrete, in SI units, between air on the left and a room on the right.
CAPACITY, CONDUCTIVITY, OUTSIDE, INSIDE, ROOM = 2e6, 1.4, 25.0, 8.0, 20.0
SAVED = 21
#: The peer gives up beyond so many steps in a row.
MOST_SUBSTEPS = 32

CASE_FILE = """
version = 1
[tables]
air = "air.csv"
[mesh]
cells = {cells}
upper = {upper}
cell = "cube"
[equation]
capacity = {CAPACITY}
diffusion = {CONDUCTIVITY}
initial = {ROOM}
[boundary.left]
robin = {{ h = {OUTSIDE}, ambient = "air(t){shade}" }}
[boundary.right]
robin = {{ h = {INSIDE}, ambient = {ROOM} }}
[time]
end = {end}
"""


def line(cells: int, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The P1 mass and stiffness matrices over the capacity; one unknown if there is no cell."""
    if not cells:
        return np.ones((1, 1)), np.zeros((1, 1))
    h, own = length / cells, np.diag([1.0, *[2.0] * (cells - 1), 1.0])
    beside = np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1)
    return h / 6 * (2 * own + beside), CONDUCTIVITY / CAPACITY / h * (own - beside)


@dataclass
class Wall:
    """In 2D the air's swing grows with the height, so that every mode takes part."""

    name: str
    cells: list[int]
    upper: list[float]
    times: np.ndarray
    air: np.ndarray

    @cached_property
    def saved(self) -> np.ndarray:
        return np.linspace(0, len(self.times) - 1, SAVED).astype(int)

    @cached_property
    def factors(self) -> tuple[np.ndarray, ...]:
        """Mx, Kx, My, Ky; then the air's load and the room's, shaped (x, y)."""
        mx, kx = line(self.cells[0], self.upper[0])
        my, ky = line(self.cells[1], self.upper[1]) if len(self.cells) == 2 else line(0, 1.0)
        kx[0, 0] += OUTSIDE / CAPACITY
        kx[-1, -1] += INSIDE / CAPACITY
        air, room = np.zeros((2, len(mx), len(my)))
        air[0] = OUTSIDE / CAPACITY * my @ np.linspace(1, 2, len(my))
        room[-1] = INSIDE / CAPACITY * ROOM * my.sum(axis=1)
        return mx, kx, my, ky, air, room

    def error(self, fields: np.ndarray) -> np.ndarray:
        mx, _, my, *_ = self.factors
        wrong = fields.reshape(self.reference.shape) - self.reference
        return np.sqrt(np.sum(wrong * (mx @ wrong @ my), axis=(1, 2)) / mx.sum() / my.sum())

    @cached_property
    def reference(self) -> np.ndarray:
        mx, kx, my, ky, air, room = self.factors
        (along, vx), (across, vy) = eigh(kx, mx), eigh(ky, my)
        rates, k = along[:, None] + across, self.times[1]
        modes, air, room = (
            vx.T @ b @ vy for b in (ROOM * np.outer(mx.sum(1), my.sum(1)), air, room)
        )
        decay, level = np.exp(-k * rates), -np.expm1(-k * rates) / rates
        ramp = (1 - level / k) / rates
        before, after, steady = (level - ramp) * air, ramp * air, level * room
        fields = [vx @ modes @ vy.T]
        for first, last in zip(self.saved, self.saved[1:], strict=False):
            for row in range(first, last):
                modes = decay * modes + self.air[row] * before + self.air[row + 1] * after + steady
            fields.append(vx @ modes @ vy.T)
        return np.array(fields)

    def crank_nicolson(self, substeps: int) -> np.ndarray:
        mx, kx, my, ky, air, room = self.factors
        mx, kx, my, ky = map(sp.csr_matrix, (mx, kx, my, ky))
        k, air, room = self.times[1] / substeps, air.ravel(), room.ravel()
        mass, half = sp.kron(mx, my), k / 2 * (sp.kron(kx, my) + sp.kron(mx, ky))
        factors = splu((mass + half).tocsc(), permc_spec="MMD_AT_PLUS_A")
        explicit, u = (mass - half).tocsr(), np.full(len(air), ROOM)
        middles = k * (np.arange(self.saved[-1] * substeps) + 0.5)
        fields, ends = [u], set((self.saved * substeps).tolist())
        for number, value in enumerate(np.interp(middles, self.times, self.air), start=1):
            load = k * (value * air + room)
            if number == 1:
                # Two half steps of backward Euler damp the ringing of the sudden start.
                u = factors.solve(mass @ factors.solve(mass @ u + load / 2) + load / 2)
            else:
                u = factors.solve(explicit @ u + load)
            if number in ends:
                fields.append(u)
        return np.array(fields)

    def from_python(self, backend: str | None) -> ea.Solution:
        def ambient(t: float, x: np.ndarray) -> np.ndarray:
            return np.interp(t, self.times, self.air) * (1 + x[1] if len(x) == 2 else 1)

        problem = ea.Problem(
            ea.BoxMesh(self.cells, upper=self.upper, cell="cube"),
            capacity=CAPACITY,
            diffusion=CONDUCTIVITY,
            initial=ROOM,
            robin={"left": (OUTSIDE, ambient), "right": (INSIDE, ROOM)},
            breakpoints=self.times,
        )
        span = 0, self.times[-1]
        return ea.solve(problem, span, save_at=self.times[self.saved], backend=backend)

    def write_case(self, folder: Path) -> Path:
        rows = np.column_stack([self.times, self.air])
        np.savetxt(folder / "air.csv", rows, fmt="%.2f", delimiter=",", header="t,air", comments="")
        shade = " * (1 + y)" if len(self.cells) == 2 else ""
        names = globals() | vars(self) | {"shade": shade, "end": self.times[-1]}
        (folder / "wall.toml").write_text(CASE_FILE.format(**names))
        return folder / "wall.toml"


def walls(share: float) -> list[Wall]:
    random = np.random.default_rng(0)
    hours, rows = np.arange(int(8760 * share) + 1), np.arange(int(100_000 * share))
    weather = 10 - 10 * np.cos(2 * np.pi * hours / 8760) - 5 * np.cos(2 * np.pi * hours / 24)
    weather += random.normal(size=len(hours))
    logged = 20 + 5 * np.sin(rows / 700) + 2 * random.normal(size=len(rows))
    return [
        Wall("weather", [99, 99], [0.3, 1.0], 3600.0 * hours, weather.round(2)),
        Wall("logger", [8], [0.02], 10.0 * rows, logged.round(2)),
    ]


def timed(function: Callable, *arguments: object) -> tuple:
    began, cpu = time.perf_counter(), time.process_time()
    return function(*arguments), time.perf_counter() - began, time.process_time() - cpu


def compare(wall: Wall, backend: str | None) -> bool:
    def from_file(path: Path) -> ea.Solution:
        return ea.load_case(path).solve(save_at=wall.times[wall.saved], backend=backend)

    with tempfile.TemporaryDirectory() as folder:
        runs = {
            "Python": timed(wall.from_python, backend),
            "case file": timed(from_file, wall.write_case(Path(folder))),
        }
    tolerance, substeps = runs["Python"][0].tolerance, 1
    while True:
        fields, peer, cpu = timed(wall.crank_nicolson, substeps)
        if (error := wall.error(fields).max()) <= tolerance or substeps == MOST_SUBSTEPS:
            break
        substeps *= 2
    print(f"{wall.name}: {len(wall.times):,} rows, {fields.shape[1]:,} unknowns")
    print(f"  Crank–Nicolson, {substeps} steps a row: {peer:.2f} s (CPU {cpu:.2f} s), ", end="")
    print(f"error / tolerance {error / tolerance:.2g}")
    met = True
    for name, (solution, seconds, cpu) in runs.items():
        errors = wall.error(solution.u[:, np.lexsort(solution.x[::-1])])
        figures = errors, solution.error_estimate, solution.error_bound
        shares = ", ".join(f"{figure.max() / solution.tolerance:.2g}" for figure in figures)
        print(
            f"  {name}: {seconds:.2f} s (CPU {cpu:.2f} s), {seconds / peer:.2f} of the peer's; "
            f"error, estimate, bound / tolerance {shares}; {solution.stats.linear_solves} solves"
        )
        met &= bool(errors.max() <= solution.tolerance)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--share", type=float, default=1.0, help="of the rows, for a quick look")
    parser.add_argument("--backend", choices=["scipy", "petsc"])
    options = parser.parse_args()
    met = [compare(wall, options.backend) for wall in walls(options.share)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
