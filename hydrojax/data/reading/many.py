from hydrojax.data.reading.multi_basin import attributes_in as attributes_in  # noqa  # FORWARD
from hydrojax.data.reading.multi_basin import basin_axis as basin_axis  # noqa  # FORWARD
from hydrojax.data.reading.multi_basin import dataset_of_basins as dataset_of_basins  # noqa  # FORWARD
from hydrojax.data.reading.multi_basin import split_basins as split_basins  # noqa  # FORWARD
