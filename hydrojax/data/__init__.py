"""The records of catchments: their dates, clocks, units and periods, and the reader of the files that hold them."""
