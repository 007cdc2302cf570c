"""`python -m hydrojax`."""

from hydrojax.cli import main

main()
