"""The benchmark on tiny meshes: every solver solves the same problem, and the report is sound."""

import json
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import load_npz

from scripts.benchmark import headline
from scripts.benchmark.curves import Figure, time_at
from scripts.benchmark.materials.problems import MATERIALS
from scripts.benchmark.report import report
from scripts.benchmark.store import ROOT, Store, cache_folder
from scripts.benchmark.tune import SETTINGS, read_settings
from scripts.benchmark.workloads import PEERS, WORKLOADS

SIZE = 8


def point(seconds, error=None):
    outcome = {"status": "cut off"} if error is None else {"status": "done", "error": error}
    return outcome | {"seconds": seconds, "config": {}}


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([point(1, 1e-2), point(4, 1e-4), point(50, 1e-9)], "2"),
        ([point(4, 1e-4)], "≤ 4"),
        ([point(4, 1e-2), point(9)], "≥ 4"),
        ([point(4, 1.1e-3)], "≈ 4"),
        ([point(9)], "≥ 9"),
    ],
)
def test_time_at_an_error_says_when_it_is_only_a_bound(points, expected):
    assert str(time_at(points, 1e-3)) == expected


def test_a_bound_settles_a_target_on_one_side_only():
    assert (Figure(8, "≥") / Figure(2, "≤")).verdict(least=3) == "met"
    assert (Figure(8, "≥") / Figure(4)).verdict(least=3) == "open"
    assert (Figure(8) / Figure(2, "≥")).verdict(least=3) == "open"
    assert (Figure(8, "≥") / Figure(2, "≥")).verdict(least=3) == "open"
    assert "missed" in (Figure(8, "≤") / Figure(4)).verdict(least=3)
    assert "missed" in (Figure(8, "≥") / Figure(2)).verdict(most=3)


@pytest.mark.petsc
@pytest.mark.parametrize("name", WORKLOADS)
def test_every_solver_agrees_with_a_reference_that_scipy_confirms(name, tmp_path):
    from scripts.benchmark.worker import measure

    workload, base = WORKLOADS[name], {"workload": name, "size": SIZE}
    measure(tmp_path, base | {"solver": "reference"})
    cache = cache_folder(tmp_path, base)
    mass, stiffness = (load_npz(cache / f"{part}.npz").toarray() for part in ("mass", "stiffness"))
    x, reference = np.load(cache / "nodes.npy"), np.load(cache / "reference-ours.npy")
    operator = np.linalg.solve(mass, stiffness)
    source = workload.source(x) if workload.source else lambda t: 0.0
    reaction = workload.reaction or (lambda u: 0.0)
    expected = solve_ivp(
        lambda t, u: source(t) + reaction(u) - operator @ u,
        (0, workload.end),
        workload.initial(x),
        "DOP853",
        workload.times,
        rtol=1e-10,
        atol=1e-12,
    ).y.T
    assert abs(reference - expected).max() < 2e-7 * abs(expected).max()

    assert measure(tmp_path, base | {"solver": "default", "tol": 1e-3})["error"] <= 1e-3
    settings = read_settings(SETTINGS)
    for family in PEERS:
        if family != "ida" or find_spec("sksundae"):
            config = base | settings[f"{name} 1e-06 {family}"] | {"solver": family}
            config |= {"linear": workload.solvers[0], "tol": 1e-6}
            assert measure(tmp_path, config)["error"] < 5e-4, family


@pytest.mark.petsc
@pytest.mark.parametrize("name", MATERIALS)
def test_ts_on_our_residual_solves_the_same_materials(name, tmp_path):
    from scripts.benchmark.worker import measure

    base = {"workload": name, "size": SIZE, "goal": 1e-2}
    measure(tmp_path, base | {"solver": "reference", "of": "ours"})
    config = base | read_settings(SETTINGS)[f"{name} 0.001 ts"] | {"solver": "ts", "linear": "lu"}
    assert measure(tmp_path, config | {"snes_rtol": 1e-3, "tol": 3e-4})["error"] < 5e-3


@pytest.mark.parametrize("record", [headline.RECORDED, headline.RECORDED_RANKS])
def test_the_manual_gives_the_recorded_runs(record):
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    assert headline.read(record) and headline.table(headline.read(record)) in page


def test_a_ratio_is_the_median_of_the_rounds_at_equal_error():
    def run(solver, seconds, error):
        return {
            "config": {"workload": "laser", "solver": solver},
            "seconds": seconds,
            "error": error,
        }

    # Fixed steps are of second order, so four times the error has saved half the time.
    ours, peer = run("default", [1, 2, 4], [1e-3] * 3), run("fixed", [1.5, 5, 4], [4e-3] * 3)
    pair = {"workload": "laser", "unknowns": 9, "goal": 1e-3, "ours": [ours], "peers": [peer]}
    assert headline.table([pair]).endswith("| 2.0 | fixed steps | 8.0 | **3.0** |")


@pytest.mark.petsc
@pytest.mark.parametrize("solver", ["default", "expm_multiply", "mfn"])
def test_phi_products_agree_with_the_sine_transform(solver, tmp_path):
    from scripts.benchmark.worker import measure

    if solver == "mfn":
        pytest.importorskip("slepc4py")
    config = {"workload": "phi", "size": 20, "solver": solver, "tol": 1e-8}
    assert measure(tmp_path, config | {"scheme": "krylov", "basis": 15})["error"] < 1e-8


@pytest.mark.petsc
def test_points_are_kept_cut_off_and_reported(tmp_path, monkeypatch, environment):
    monkeypatch.setattr("scripts.benchmark.store._ENVIRONMENT", environment)
    store, base = Store(tmp_path, SIZE), {"workload": "quench", "goal": 1e-3}
    assert store.prepare("quench")
    config = base | {"solver": "default", "tol": 1e-3, "ranks": 2}
    ours = store.measure(config)
    assert ours["ranks"] == 2 and ours["error"] < 1e-3
    assert json.dumps(store.measure(config)) == json.dumps(ours)
    endless = base | {"solver": "fixed", "scheme": "cn", "linear": "cholesky", "tol": 1e-20}
    assert store.measure(endless, limit=0.25)["status"] == "cut off"
    assert "≥ 0.25" in report(store)
    assert (tmp_path / "work-precision.png").read_bytes().startswith(b"\x89PNG")
