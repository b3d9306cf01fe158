"""Time to accuracy against other solvers, and scaling. See ``python -m scripts.benchmark -h``."""

import os

# Before NumPy loads, and inherited by every worker.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
