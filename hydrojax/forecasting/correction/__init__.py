"""What turns the particles' simulated flow into the default forecast: regressions learnt from the record so far."""
