"""Speed and memory, as ratios to fair peers measured in the same run: `python -m benchmarks`."""
