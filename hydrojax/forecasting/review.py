"""Names that have moved."""

from hydrojax.forecasting.diagnostics import persistence_errors as persistence_errors  # noqa  # FORWARD
from hydrojax.forecasting.presenting import show_flows_taken_in as progress  # noqa  # FORWARD
