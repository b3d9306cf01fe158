"""Bad input is refused before stepping, with its cause."""

import numpy as np
import pytest
import skfem

import eadams_fem as ea

SQUARE = skfem.MeshTri().refined(2)
HALVES = {"steel": lambda x: x[0] < 0.5, "copper": lambda x: x[0] > 0.5, "all": lambda x: x[0] < 2}
PLATE = SQUARE.with_subdomains(HALVES)
FORM = skfem.BilinearForm(lambda u, v, w: u * v)


def triangles(points, cells):
    return skfem.MeshTri(np.array(points, dtype=float).T, np.array(cells).T)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"diffusion": -1e-30}, "diffusion must be non-negative"),
        ({"diffusion": lambda x: x[0] - 0.5}, r"diffusion must be non-negative.* at x = "),
        ({"diffusion": 1e-20 * np.array([[1, 2], [2, 1]])}, "positive semidefinite"),
        ({"diffusion": lambda x: [[1, 0], [0, x[0] - 0.5]]}, "positive semidefinite"),
        ({"diffusion": np.eye(3)}, r"shape \(3, 3\)"),
        ({"diffusion": lambda x, u: u}, r"diffusion must be f\(x\), f\(t, x\) or f\(t, x, u\)"),
        ({"diffusion": lambda u: u}, r"diffusion must be f\(x\), f\(t, x\) or f\(t, x, u\)"),
        ({"diffusion": {"steel": 1, "coper": 2}}, "Did you mean 'copper'.*steel"),
        ({"diffusion": {"steel": 1}}, "no value in 16 cells: add 'copper'"),
        ({"diffusion": {}}, "no value in 32 cells"),
        ({"diffusion": {"steel": 1, "all": 2}}, "'steel' is covered by later entries"),
        ({"diffusion": "steel"}, "real numbers"),
        ({"capacity": 0}, "capacity must be positive"),
        ({"capacity": None}, "real numbers"),
        ({"capacity": lambda x: np.nan * x[0]}, "capacity is NaN"),
        ({"advection": 1.0}, r"of shape \(2,\)"),
        ({"source": lambda t, x: x}, r"source returned shape \(2, 25\).*\(25,\)"),
        ({"source": lambda t, x: x[0, :1]}, r"source returned shape \(1,\)"),
        ({"source": lambda t, x: None}, "real numbers, not None"),
        ({"source": lambda t, x: 1j * x[0]}, "source is complex"),
        ({"source": lambda x: x[0]}, r"f\(t, x\) or f\(t, x, u\)"),
        ({"source": lambda x, t: x[0]}, r"not f\(x, t\)"),
        ({"source": lambda t, u: u}, r"not f\(t, u\)"),
        ({"source": lambda *args: 0}, "cannot tell whether source depends on u"),
        ({"initial": 1j}, "initial is complex"),
        ({"initial": np.zeros(3)}, "there are 25 nodes"),
        ({"initial": np.full(25, np.nan)}, "initial has a NaN"),
        ({"initial": {"steel": 1}}, "initial has no value"),
        ({"dirichlet": {"Lefft": 0}}, "Did you mean 'left'.*top"),
        ({"dirichlet": 0.0}, "must be a dict"),
        ({"dirichlet": {"left": np.inf}}, "NaN or infinite"),
        ({"dirichlet": {"left": lambda t, x, u: u}}, r"must be f\(t, x\)"),
        ({"dirichlet": {"left": 1, "boundary": 0}}, "'left' is covered"),
        ({"dirichlet": {"left": 1}, "neumann": {"left": 0}}, "no effect"),
        ({"dirichlet": {"boundary": 1}, "robin": {"top": (1, 0)}}, "'top' would have no effect"),
        ({"robin": {"left": 1}}, r"pair \(h, ambient\)"),
        ({"robin": {"left": (-1, 0)}}, "must be non-negative"),
        ({"degree": 3}, "degree must be 1 or 2"),
        ({"degree": 2, "lumped": True}, "not positive"),
        ({"refine": -1}, "refine must"),
        ({"source_at": "node"}, "Did you mean 'nodes'"),
        ({"breakpoints": [np.nan]}, "finite"),
        ({"one_sided_lipschitz": "1"}, "finite number"),
        ({"mass_form": FORM, "capacity": 2}, "cannot be combined with capacity"),
        ({"mass_form": lambda u, v, w: u * v}, "BilinearForm"),
        ({"mass_form": skfem.BilinearForm(lambda u, v, w: -u * v)}, "not positive"),
        ({"mass_form": skfem.BilinearForm(lambda u, v, w: u.grad[0] * v)}, "symmetric"),
        ({"species": {}}, "species must be"),
        ({"species": {"u": ea.Species()}, "source": 1}, "give source to each Species"),
        ({"species": {"u": ea.Species(coupling={"v": 1})}}, "unknown species, 'v'"),
        ({"species": {"u": ea.Species(source=lambda t, x, u: [u, u])}}, "source of 'u' returned"),
        ({"mesh": "plate.msh"}, "read_mesh"),
        ({"mesh": skfem.MeshWedge1()}, "cannot be used"),
        ({"mesh": skfem.MeshTri(), "dirichlet": {"boundary": 0}}, "nothing to solve"),
        ({"mesh": ea.BoxMesh((2, 2), periodic=[0]), "neumann": {"left": 0}}, "unknown boundary"),
        ({"mesh": triangles([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]])}, "cell 0 .* degenerate"),
        ({"mesh": triangles([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]])}, "NaN"),
        ({"mesh": skfem.MeshTri(SQUARE.p, SQUARE.t[:, [0, *range(32)]])}, "repeated"),
        ({"mesh": skfem.MeshQuad(skfem.MeshQuad().p, np.array([[0, 1, 3, 2]]).T)}, "degenerate"),
        ({"mesh": skfem.Basis(SQUARE, skfem.ElementTriCR())}, "not a continuous scalar"),
        ({"mesh": skfem.Basis(SQUARE, skfem.ElementVector(SQUARE.elem()))}, "species="),
        ({"mesh": skfem.Basis(SQUARE, skfem.ElementTriMini())}, "not values at nodes"),
        ({"mesh": skfem.Basis(SQUARE, skfem.ElementTriP3()), "refine": 1}, "before the basis"),
        ({"mesh": skfem.FacetBasis(SQUARE, SQUARE.elem())}, "on all cells"),
    ],
)
def test_refused(assemble, terms, message):
    with pytest.raises(ea.InputError, match=message):
        system = assemble(ea.Problem(**{"mesh": PLATE, **terms}))
        system.load(0.0, system.initial(0.0))


@pytest.mark.parametrize(
    "options",
    [
        {"cells": (0, 2)},
        {"cells": (2.5,)},
        {"cells": (1, 1, 1, 1)},
        {"cells": (2, 2), "upper": (1, 1, 1)},
        {"cells": (2,), "lower": 1},
        {"cells": (2,), "upper": np.inf},
        {"cells": (2,), "cell": "quad"},
        {"cells": (2,), "periodic": (1,)},
        {"cells": (2, 2), "periodic": (True, False)},
    ],
)
def test_bad_boxes(options):
    with pytest.raises(ea.InputError, match=list(options)[-1]):
        ea.BoxMesh(**options)
