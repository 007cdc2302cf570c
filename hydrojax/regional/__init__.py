"""Ungauged rivers: parameters that are learnt from the attributes of many gauged basins."""
