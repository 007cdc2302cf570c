"""Catchments: their records, units and files."""
