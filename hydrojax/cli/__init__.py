"""The command line. It imports JAX only inside a command, so that `--help` is quick."""

from hydrojax.cli.app import main

__all__ = ["main"]
