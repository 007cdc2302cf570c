"""What follows from a prediction: floods, low flows, the regime and the water balance, now and under a scenario."""
