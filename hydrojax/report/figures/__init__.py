"""Functions that draw plain arrays as matplotlib figures.

Nothing here may import JAX, so that the helper processes of `painters` can run them.
"""
