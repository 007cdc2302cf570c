"""Speed and memory, as ratios to fair peers measured in the same run: `python -m benchmarks`."""

import os

import hydrojax  # noqa: F401 (it sets JAX up, so it comes first)

# Numba's threads would otherwise keep spinning after its turn, on the cores that the next call is timed on.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
