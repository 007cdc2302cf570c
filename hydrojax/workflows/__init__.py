"""Whole jobs: a calibration, its folder of outputs, batches and comparisons."""
