"""Models of how observed flow differs from simulated flow.

An error model (`base.py`) is a transform of flow with a random process for the residuals. It gives their density, their
spectrum and draws of them. The three kinds are in `autoregressive.py`, `spectral.py` and `generalized.py`.

The package `predictive` holds the errors that are learnt from a calibration's residuals, which can only be drawn.
"""
