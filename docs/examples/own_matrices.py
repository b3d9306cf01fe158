"""Matrices from any other code: here linear elements on (0, 1), written out."""

import numpy as np
from scipy.sparse import diags

import eadams_fem as ea

n = 199
h = 1 / (n + 1)
x = h * np.arange(1, n + 1)
mass = h / 6 * diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(n, n), format="csr")
stiffness = diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr") / h

problem = ea.MatrixProblem(
    mass=mass,
    stiffness=stiffness,
    load=lambda t: (np.pi**2 * np.cos(t) - np.sin(t)) * (mass @ np.sin(np.pi * x)),
    initial=np.sin(np.pi * x),
)
solution = ea.solve(problem, (0, 2), steps=ea.Adaptive(rtol=1e-6))
print(f"u(0.5, 2) = {solution.u[-1, n // 2]:.4f}, exactly {np.cos(2):.4f}")
