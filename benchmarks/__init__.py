"""Speed and memory, as ratios to fair peers measured in the same run: `python -m benchmarks`."""

import hydrojax  # noqa: F401 (it sets JAX up, so it comes first)
