"""A shrinking disc of one phase in another, on a periodic square."""

import numpy as np

import eadams_fem as ea

width, radius = 0.03, 0.35
problem = ea.Problem(
    ea.BoxMesh(cells=(64, 64), periodic=(0, 1)),
    diffusion=width**2,
    source=lambda t, x, u: u - u**3,
    initial=lambda x: np.tanh((radius - np.hypot(x[0] - 0.5, x[1] - 0.5)) / (np.sqrt(2) * width)),
)
solution = ea.solve(problem, (0, 20), steps=ea.Adaptive(rtol=1e-3), save_at=[0, 10, 20])

# The edge moves by its curvature, so the radius is close to sqrt(radius² − 2 width² t).
r = np.linspace(0, 0.5, 501)
profiles = solution.probe([0.5 + r, np.full_like(r, 0.5)])
for t, profile in zip(solution.t, profiles, strict=True):
    theory = np.sqrt(radius**2 - 2 * width**2 * t)
    print(f"t = {t:2.0f}: radius {r[np.argmin(abs(profile))]:.3f}, theory {theory:.3f}")
