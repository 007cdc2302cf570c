"""Methods that draw from a posterior, and the parts from which they, ABC and the forecasts are built.

All points are in the search coordinates z, which `search.py` explains.
"""
