"""How well a way of calibrating predicts years that it has not seen, on many rivers: python -m benchmarks.skill."""
