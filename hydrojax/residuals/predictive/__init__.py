"""Errors of prediction whose mean, spread, shape and persistence are learnt from a calibration's residuals.

Start with `errors.py`, which puts the parts together. The fields of the named tuples that are fitted here are the keys
under which files store them, so they cannot be renamed.
"""
