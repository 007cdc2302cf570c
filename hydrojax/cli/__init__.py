"""The command line.

Its modules import JAX, NumPy and the rest of hydrojax only inside a command, so that `--help` is quick. The docstring
of a command is its help text, and Typer reads its flags from its annotations at run time.
"""

from hydrojax.cli.app import main

__all__ = ["main"]
