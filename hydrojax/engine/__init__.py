"""Run a step function over time and members, fast. The only package that knows about XLA."""
