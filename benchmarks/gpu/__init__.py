"""Compile for an A100 without one, and count what the programs would do: make gpu-check."""
