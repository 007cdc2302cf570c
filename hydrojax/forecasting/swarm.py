"""Names that have moved."""

from hydrojax.forecasting.particles import renewal_state as _to_renew  # noqa  # FORWARD
