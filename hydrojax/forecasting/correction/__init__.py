"""What turns the particles' simulated flow into the default forecast: regressions learnt from the record so far.

The correction works on the square root of flow. A few particles, the `sample`, are run over the remembered part of the
record. For each lead, `regression` learns the centre, the size and the shape of the errors of their mean from the
`predictors`. `corrector` puts these together into a table of quantiles for each step, and `tables` reads flows from it.

The *target* of a forecast is the step that is forecast, and its *origin* is the last step whose observed flow it knows.
The lead is the number of steps from the one to the other.
"""
