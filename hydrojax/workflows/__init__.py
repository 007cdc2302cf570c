"""Whole jobs, which tie the layers below together: fits, calibrations, batches, studies and the daily forecast."""
