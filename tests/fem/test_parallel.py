"""Any number of ranks assembles the same system as one."""

import pytest

SCRIPT = """
import numpy as np
import pytest
import skfem
from mpi4py import MPI
import eadams_fem as ea
from eadams_fem.linalg.backends import select_backend

world = select_backend("petsc")
alone = select_backend("scipy", MPI.COMM_SELF)
comm = world.comm

def wave(t, x):
    return np.cos(2 * np.pi * x[0] + t) + x[-1]

halves = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
plate = skfem.MeshTri().refined(3).with_subdomains(halves)
terms = dict(
    source=lambda t, x, u: wave(t, x) * np.sin(u),
    initial=lambda x: wave(0, x),
    dirichlet={"top": wave},
    neumann={"bottom": lambda t, x, u: -(u**2)},
)
species = {
    "u": ea.Species(source=lambda t, x, u: u[0] * u[1], initial=1, dirichlet={"top": wave}),
    "v": ea.Species(coupling={"u": 2}, initial=lambda x: x[0], dirichlet={"bottom": 3}),
}
form = skfem.BilinearForm(lambda u, v, w: (1 + w.x[0]) * u * v)
problems = [
    ea.Problem(plate, degree=2, refine=2, advection=[1, 2], robin={"left": (2, wave)}, **terms),
    ea.Problem(plate, capacity={"a": 1, "b": 5}, source={"b": wave}, initial={"a": 0, "b": 1}),
    ea.Problem(plate, lumped=True, initial=np.arange(81.0), neumann={"top": wave}),
    ea.Problem(plate, species=species, source_at="quadrature", refine=1),
    ea.Problem(skfem.Basis(plate, skfem.ElementTriP3()), mass_form=form, **terms),
    ea.Problem(skfem.MeshTri2.init_circle(4), degree=2, refine=1, dirichlet={"boundary": wave}),
    ea.Problem(skfem.MeshTet().refined(2), degree=2, **terms),
    ea.Problem(skfem.MeshTet(), refine=4, **terms),
    ea.Problem(skfem.MeshHex().refined(1), degree=2, refine=1, **terms),
    ea.Problem(ea.BoxMesh((5, 4), periodic=[0]), degree=2, species=species),
    ea.Problem(ea.BoxMesh((2, 3, 2), cell="cube", periodic=[0, 2]), degree=2, **terms),
    ea.Problem(ea.BoxMesh((3, 2, 4)), refine=1, **terms),
    # More ranks than cells:
    ea.Problem(ea.BoxMesh((1, 1), cell="cube"), degree=2, species=species),
    ea.Problem(skfem.MeshTri(), degree=2, advection=[0, -1], reaction=1, mass_form=form, **terms),
    ea.Problem(skfem.MeshLine(), source=wave, source_at="quadrature", dirichlet={"left": wave}),
]

def observe(system):
    keys = system.row_keys()
    state = system.initial(0.1) + np.sin(keys)
    field = system.expand(0.4, state)
    everyone = system.backend.comm.allgather
    order = np.argsort(np.concatenate(everyone(keys)))
    vectors = [keys, state, system.mass @ state, system.stiffness @ state, system.load(0.4, state)]
    vectors.append(system.restrict(0.4, field))
    space = system.space
    values = np.atleast_2d(space.dof_values(field))[0]
    integrals = np.zeros(space.total_cells)
    for cells, basis in space.bases():
        integrals[space.cell_keys[cells]] = (basis.interpolate(values) * basis.dx).sum(axis=1)
    return [
        *(np.concatenate(everyone(vector))[order].astype(float) for vector in vectors),
        system.gather(field),
        system.gather(system.coordinates()),
        system.probe(np.tile([0.0, 0.13, 0.5], (space.dim, 1)))(field),
        system.backend.comm.sum(integrals),
        np.array([system.volume, system.rms(0.4, state), system.semidefinite]),
    ]

for index, problem in enumerate(problems):
    pairs = zip(observe(problem._assemble(world)), observe(problem._assemble(alone)))
    for part, (found, expected) in enumerate(pairs):
        assert np.abs(found - expected).max() <= 1e-10 * np.abs(expected).max(), (index, part)
for problem in problems[0], problems[7]:
    space = problem._assemble(world).space
    assert len(space.cells) < 1.1 * space.total_cells / comm.size
    assert comm.sum(float(space.size)) < 1.4 * space.total

def on_last_rank(t, x):
    return 1 / (comm.size - 1 - comm.rank)

with pytest.raises(ea.SolveError, match="source failed at t = 0.5: ZeroDivisionError"):
    ea.Problem(plate, source=on_last_rank)._assemble(world).load(0.5, None)
with pytest.raises(ea.InputError, match="diffusion must be non-negative"):
    ea.Problem(plate, diffusion=lambda x: x[0] + x[1] - 0.1)._assemble(world)
with pytest.raises(ea.InputError, match="outside the mesh"):
    problems[0]._assemble(world).probe([[2.0], [0.0]])
with pytest.raises(ea.InputError, match="different meshes"):
    ea.Problem(skfem.MeshTri().refined(comm.rank))._assemble(world)

requests = problems[0]._assemble(world).space.halo._outward
del problems, problem, space
assert requests and not any(requests), "dropping a problem frees its MPI requests"
print("agreed")
"""


@pytest.mark.petsc
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_ranks_agree_with_a_serial_run(mpi, ranks):
    assert mpi(ranks, SCRIPT).stdout.count("agreed") == ranks
