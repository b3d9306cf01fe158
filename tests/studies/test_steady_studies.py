"""Studies of steady states, and of means, flows and events."""

import json
from dataclasses import replace

import numpy as np
import pytest
import skfem

import eadams_fem as ea


def wave(t, x):
    return np.sin(np.pi * x).prod(axis=0)


def plate(**terms):
    data = {"source": lambda t, x: 2 * np.pi**2 * wave(t, x), "dirichlet": {"boundary": 0}}
    return ea.Problem(ea.BoxMesh([4, 4]), **data | terms)


@pytest.mark.parametrize("degree", [1, 2])
def test_orders_and_effectivity(degree, backend):
    result = ea.study(plate(degree=degree), exact=wave, means=[None], backend=backend)
    assert result.orders("L2")[-1] == pytest.approx(degree + 1, abs=0.1)
    for name in ("H1", "energy", "indicator"):
        assert result.orders(name)[-1] == pytest.approx(degree, abs=0.1)
    assert 0.4 < result.column("effectivity")[-1] < 1.6
    assert result.column("solver_rms").max() < 1e-9
    mean = result.extrapolations["mean"]
    assert abs(mean.value - 4 / np.pi**2) < mean.gci
    assert "time" not in str(result)


def test_an_adaptive_study_resumes(tmp_path):
    def corner(t, x):
        angle = np.arctan2(-x[0], x[1]) % (2 * np.pi)
        return t * np.hypot(*x) ** (2 / 3) * np.sin(2 * np.where(angle > 5.5, 0, angle) / 3)

    mesh = skfem.MeshTri.init_lshaped().refined(1)
    problem = ea.Problem(mesh, dirichlet={"boundary": corner})
    options = {"refine": "adaptive", "exact": corner, "t": 2.0, "directory": tmp_path}
    with pytest.raises(ea.SolveError, match="allow more levels"):
        ea.study(problem, levels=3, target=0.06, **options)
    run = []
    result = ea.study(problem, target=0.06, resume=True, on_level=run.append, **options)
    assert len(run) == len(result.levels) - 3
    nodes, errors = result.column("nodes"), result.column("H1")
    assert np.polyfit(np.log(nodes[3:]), np.log(errors[3:]), 1)[0] == pytest.approx(-0.5, abs=0.1)
    assert json.loads((tmp_path / "summary.json").read_text())["steady"]
    assert (tmp_path / "convergence.png").exists() and (tmp_path / "mesh.png").exists()
    with pytest.raises(ea.InputError, match="another problem"):
        ea.study(problem, resume=True, **options | {"t": 3.0})


def test_a_rough_source_resumes_in_the_same_process(tmp_path, monkeypatch):
    monkeypatch.setattr("eadams_fem.studies.store.StudyFolder._draw", lambda *_: None)
    problem = ea.Problem(ea.BoxMesh([20]), source=lambda t, x: x[0] < 0.33, dirichlet={"left": 0})
    ea.study(problem, levels=1, directory=tmp_path)
    assert len(ea.study(problem, levels=2, directory=tmp_path, resume=True).levels) == 2
    with pytest.raises(ea.InputError, match="another problem"):
        ea.study(problem, means=[None], directory=tmp_path, resume=True)


def test_a_rod_in_its_radius():
    rod = ea.Problem(
        ea.BoxMesh([4], regions={"core": ((0.0,), (0.5,))}),
        coordinates="axisymmetric",
        source=lambda t, x: 16 * x[0] ** 2,
        dirichlet={"right": 0.0},
    )
    heat = {"heat": lambda t, x, u: u}
    result = ea.study(rod, levels=5, integrals=heat, means=["core"], flows=["right"])
    assert result.column("h") == pytest.approx(0.25 / 2 ** np.arange(5))
    expected = {"heat": 2 * np.pi / 3, "mean over core": 47 / 48, "flow through right": -8 * np.pi}
    for name, value in expected.items():
        found = result.extrapolations[name]
        assert abs(found.value - value) < found.gci
        assert found.extrapolated == pytest.approx(value, rel=2e-5)


def test_the_flow_of_nafems_t4():
    problem = ea.Problem(
        ea.BoxMesh((3, 5), upper=(0.6, 1.0)),
        degree=2,
        diffusion=52.0,
        dirichlet={"bottom": 100.0},
        robin={"right": (750.0, 0.0), "top": (750.0, 0.0)},
    )
    result = ea.study(problem, refine="adaptive", target=0.003, flows=["bottom"])
    assert result.quantities["flow through bottom"][-1] == pytest.approx(10288, abs=1)


def test_adapting_along_a_contact_beside_a_point_source():
    mesh = ea.BoxMesh(
        [4, 4], regions={"a": ((0, 0), (0.5, 1))}, boundaries={"joint": ("a", "rest")}
    )
    problem = ea.Problem(
        mesh,
        contact={"joint": 2.0},
        point_sources={"wire": ((0.25, 0.5), 3.0)},
        dirichlet={"right": 0.0},
    )
    result = ea.study(problem, refine="adaptive", levels=4, means=["left"], flows=["right"])
    assert result.quantities["flow through right"] == pytest.approx(-3.0)
    # The mean over a cross-section is that of a wall: 3 · (0.25 + 1/2 + 0.5).
    assert result.quantities["mean over left"] == pytest.approx(3.75, abs=0.02)
    assert (np.diff(result.column("nodes")) > 0).all()


def cooling(**terms):
    data = {"initial": lambda x: wave(0, x), "dirichlet": {"boundary": 0}}
    return ea.Problem(ea.BoxMesh([8]), **data | terms)


def test_times_of_events_and_flows_at_a_stop(tmp_path, monkeypatch):
    monkeypatch.setattr("eadams_fem.studies.store.StudyFolder._draw", lambda *_: None)
    events = {"half": ea.Event(0.5, 0.5, stop=True), "never": ea.Event(0.5, 7.0)}
    options = {"events": events, "flows": ["left"], "directory": tmp_path}
    ea.study(cooling(), (0, 1), levels=2, **options)
    result = ea.study(cooling(), (0, 1), levels=3, resume=True, **options)
    for name, value in {
        "time of half": np.log(2) / np.pi**2,
        "flow through left": -np.pi / 2,
    }.items():
        assert abs(result.extrapolations[name].value - value) < result.extrapolations[name].gci
    assert result.extrapolations["time of half"].order == pytest.approx(2, abs=0.1)
    assert np.isnan(result.quantities["time of never"]).all()
    options["events"] = events | {"half": ea.Event(0.5, 0.4, stop=True)}
    with pytest.raises(ea.InputError, match="another problem"):
        ea.study(cooling(), (0, 1), resume=True, **options)


def test_a_thermostat_and_a_boundary_that_is_released(tmp_path, monkeypatch):
    monkeypatch.setattr("eadams_fem.studies.store.StudyFolder._draw", lambda *_: None)
    heater = ea.Switch(0.5, on_below=0.5, off_above=0.9)
    problem = cooling(
        source=lambda t, x: 20 * heater(t) * wave(t, x),
        dirichlet={"boundary": ea.During((0, 0.09), 0.0)},
        switches={"heater": heater},
    )
    found = ea.study(problem, (0, 0.1), levels=3, directory=tmp_path).extrapolations
    assert abs(found["time of heater"].value - np.log(2) / np.pi**2) < found["time of heater"].gci
    later = replace(problem, dirichlet={"boundary": ea.During((0, 0.095), 0.0)})
    with pytest.raises(ea.InputError, match="another problem"):
        ea.study(later, (0, 0.1), directory=tmp_path, resume=True)


def test_starting_from_a_steady_state():
    start = ea.steady(cooling(source=lambda t, x: np.pi**2 * wave(t, x), refine=5))
    result = ea.study(cooling(initial=start), (0, 0.1), levels=3, probes={"middle": 0.5})
    found = result.extrapolations["middle"]
    assert abs(found.value - np.exp(-0.1 * np.pi**2)) < found.gci
    assert any("earlier solution" in note for note in result.notes)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"refine": "time"}, "no steps to refine"),
        ({"steps": ea.Uniform(4)}, "give a span"),
        ({"span": (1, 1)}, "None for the steady state"),
        ({"flows": ["lft"]}, "Did you mean 'left'"),
        ({"means": 3}, "list of names"),
        ({"means": [None], "integrals": {"mean": 1.0}}, "rename one"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ea.InputError, match=words):
        ea.study(plate(), **options)
