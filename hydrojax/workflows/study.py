"""Names that have moved."""

from hydrojax.workflows.labels import components_by_label as labelled  # noqa  # FORWARD
