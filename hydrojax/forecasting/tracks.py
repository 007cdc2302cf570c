"""Names that have moved."""

from hydrojax.forecasting.runs import ChunkRunner as Runner  # noqa  # FORWARD
