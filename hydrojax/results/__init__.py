"""Results: what they hold, their file format, their predictions and the checks on them."""
