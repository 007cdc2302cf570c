"""Priors, and the coordinates in which methods search.

`prior` has the prior of one parameter, and reads it from what a user gives. `distributions` is the link to NumPyro.
`space` maps the free parameters together to the real line and to the unit cube.
"""

from hydrojax.priors.distributions import plain_prior as plain_prior  # noqa  # FORWARD
from hydrojax.priors.prior import Prior as Prior  # noqa  # FORWARD
from hydrojax.priors.prior import draw_priors as draw_priors  # noqa  # FORWARD
from hydrojax.priors.prior import parse_prior as parse_prior  # noqa  # FORWARD
from hydrojax.priors.space import Space as Space  # noqa  # FORWARD
from hydrojax.priors.space import from_cube as from_cube  # noqa  # FORWARD
from hydrojax.priors.space import to_cube as to_cube  # noqa  # FORWARD
