"""Errors of prediction whose mean, spread and shape are learnt from a calibration's residuals."""
