"""The examples of the gallery, solved with none of the package's code."""

from pathlib import Path

import meshio
import numpy as np
import pyamg
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass, unit_load

FOLDER = Path(__file__).parents[2] / "eadams_fem" / "cases" / "examples"


def plate(step=0.5):
    """The joint's temperature at the end, by scikit-fem and the trapezoidal rule."""
    file, element = meshio.read(FOLDER / "plate.msh", "gmsh"), skfem.ElementTriP2()
    mesh = skfem.MeshTri2(file.points[:, :2].T.copy(), file.cells_dict["triangle6"].T.copy())
    steel = skfem.Basis(mesh, element, elements=lambda x: x[0] < 0.1)
    copper = skfem.Basis(mesh, element, elements=lambda x: x[0] > 0.1)
    rim = mesh.facets_satisfying(lambda x: np.hypot(*(x - 0.05)) < 0.03, boundaries_only=True)
    hole = skfem.FacetBasis(mesh, element, facets=rim)
    M = 7850 * 490 * mass.assemble(steel) + 8960 * 385 * mass.assemble(copper)
    K = 45 * laplace.assemble(steel) + 390 * laplace.assemble(copper) + 5000 * mass.assemble(hole)
    free = np.flatnonzero(mesh.doflocs[0] < 0.2 - 1e-9)
    M, K, load = M[free][:, free], K[free][:, free], 5000 * unit_load.assemble(hole)[free]
    solve, rise = splu((M + step / 2 * K).tocsc()).solve, np.zeros(len(free))
    for t in np.arange(step / 2, 400, step):
        rise += step * solve(280 * np.sin(np.pi * t / 240) ** 2 * load - K @ rise)
    return 20 + rise[np.hypot(*(mesh.doflocs[:, free].T - (0.1, 0.05)).T).argmin()]


def _conduction(k, width, joint, weight):
    """Finite volumes on a grid of equal cells, which are void where k is 0.

    ``joint`` is the resistance between unequal cells, and ``weight`` that of each cell's faces.
    """
    numbers, matrix = np.arange(k.size).reshape(k.shape), 0
    for axis in range(k.ndim):
        near, far = (np.delete(numbers, end, axis).ravel() for end in (-1, 0))
        near, far = (side[k.flat[near] * k.flat[far] > 0] for side in (near, far))
        a, b = k.flat[near], k.flat[far]
        area = (weight.flat[near] + weight.flat[far]) / 2
        conductance = area / (width / 2 / a + width / 2 / b + joint * (a != b))
        links = sparse.csr_matrix((conductance, (near, far)), (k.size, k.size))
        matrix = matrix + links + links.T
    return sparse.diags(matrix @ np.ones(k.size)) - matrix


def heat_sink(width=0.5):
    """The temperature in the middle of the chip's lower face, by finite volumes of so many mm."""
    axes = [np.arange(low + width / 2, high, width) for low, high in ((0, 21), (0, 21), (-1.5, 28))]
    x, y, z = np.meshgrid(*axes, indexing="ij")
    chip, sink = (x < 6) & (y < 6) & (z < 0), (z > 0) & ((z < 4) | ((x - 3) % 8 < 2))
    air = np.pad(~sink & (z > 0), 1, constant_values=((False, True),) * 3)
    open_faces = sum(np.roll(air, way, axis) for way in (-1, 1) for axis in range(3))
    width /= 1000
    film = (sink * open_faces[1:-1, 1:-1, 1:-1] / (1 / 50 + width / 400)).ravel()
    K = _conduction(150.0 * chip + 200.0 * sink, width, 1e-4, np.ones(x.shape)) + sparse.diags(film)
    solid = np.flatnonzero(chip | sink)
    solver = pyamg.ruge_stuben_solver(sparse.csr_matrix(K)[solid][:, solid])
    return 25 + solver.solve(5 * chip.flat[solid] / chip.sum() / width**2, tol=1e-8, accel="cg")[0]


def weather():
    """The hours, and the air temperature that would heat the wall as the air and the sun do."""
    hours, air, sun = np.loadtxt(FOLDER / "wall_weather.csv", delimiter=",", skiprows=2).T
    return hours, air + 0.6 * sun / 25


def wall(hour):
    """The inner and the outer face's temperature in a periodic year, by Fourier series."""
    # The outer face feels each corner of the data at once, which takes high frequencies.
    fine = np.arange(0, 8760, 1 / 64)
    outdoors = np.fft.rfft(np.interp(fine, *weather(), period=8760) - 20)
    rates = 2j * np.pi * np.maximum(np.fft.rfftfreq(len(fine), 3600 / 64), 1e-20)
    # The temperature and k·du/dx, carried outwards through each layer.
    u, flux = 1.0, 1 / 0.13
    for depth, k, capacity in ((0.2, 0.8, 1.5e6), (0.1, 0.04, 1e5), (0.02, 0.9, 1.6e6)):
        q = np.sqrt(rates * capacity / k)
        cosh, sinh = np.cosh(q * depth), np.sinh(q * depth)
        u, flux = u * cosh + flux * sinh / (k * q), u * k * q * sinh + flux * cosh
    inside = outdoors / (u + flux / 25)
    return [20 + np.fft.irfft(face)[64 * hour] for face in (inside, inside * u)]


def weld(x, y, t):
    """The sum of the Gaussian spots that the torch has left, and of their images in the edges."""
    capacity, nodes = 7850 * 650, np.polynomial.legendre.leggauss(60)
    left, weights = min(t, 10) * (nodes[0] + 1) / 2, min(t, 10) * nodes[1] / 2
    spread, place = 0.004**2 + 4 * 30 / capacity * (t - left), 0.015 + 0.005 * left
    along = sum(np.exp(-((x - image) ** 2) / spread) for image in (place, -place, 0.16 - place))
    across = sum(np.exp(-((y - image) ** 2) / spread) for image in (0, 0.06, -0.06))
    kept = np.exp(-2 * 20 / 0.002 / capacity * (t - left))
    return 20 + 1000 / 0.002 / capacity * weights @ (along * across * kept / (np.pi * spread))


def casting(width=0.00125):
    """When the last of it freezes, by finite volumes and explicit steps in the enthalpy."""
    r, z = np.meshgrid(*(np.arange(width / 2, end, width) for end in (0.045, 0.075)), indexing="ij")
    metal = (r < 0.03) & (z > 0.015)
    film = (0.045 * (r > 0.045 - width) + r * (z < width)) / (1 / 500 + width / 60)
    K = _conduction(np.where(metal, 120.0, 30.0), width, 1 / 1500, r).tocsr()
    metal, film, volume = metal.ravel(), film.ravel(), width * r.ravel()
    levels = np.array([0, 555, 615, 1000])
    heats = 2.8e6 * levels + [0, 0, 1e9, 1e9]
    heat = np.where(metal, np.interp(700, levels, heats), 4.2e6 * 250)
    t, step = 0.0, 0.2 * width**2 * 2.8e6 / 120
    while heat[metal].max() > heats[1]:
        u = np.where(metal, np.interp(heat, heats, levels), heat / 4.2e6)
        heat, t = heat + step * (film * (30 - u) - K @ u) / volume, t + step
    return t
