from hydrojax.report.batch import overview_page as overview_page  # noqa  # FORWARD
