"""The entry point of `python -m hydrojax`, which is the same as the command `hydrojax`."""

from hydrojax.cli import main

main()
