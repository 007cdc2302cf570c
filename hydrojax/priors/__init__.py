"""Priors, and the coordinates in which methods search.

`prior` has the prior of one parameter, and reads it from what a user gives. `distributions` is the link to NumPyro.
`space` maps the free parameters together to the real line and to the unit cube.
"""
