"""Reading the files that hydrologists have.

`sources` turns a file into a sheet of cells, `timing` finds its dates, and `choosing` its variables, which make a
`survey` in its own units. `joining` converts the surveys, and `catchments` makes a record of them.
Whatever is assumed is noted, and whatever is ambiguous is refused.
"""

from hydrojax.data.reading.catchments import read, read_ensemble, read_flow, read_reference
from hydrojax.data.reading.description import inspect

__all__ = ["inspect", "read", "read_ensemble", "read_flow", "read_reference"]
