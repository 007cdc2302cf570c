"""The largest requests that hydrojax accepts, and the refusal of one that cannot fit in memory."""

from hydrojax.errors import InputError
from hydrojax.machine import available_memory

# The size of a file that the reader opens, and the columns of its table.
MAX_FILE_BYTES = 2**30
MAX_COLUMNS = 2000
# The steps of a record.
MAX_STEPS = 10_000_000
# The parameter sets of one ensemble.
MAX_MEMBERS = 100_000_000
# The particles of a sampler or a forecast.
MAX_PARTICLES = 1_000_000
# The draws of a posterior or a prediction.
MAX_DRAWS = 100_000
# The largest signed 64-bit integer.
MAX_SEED = 2**63 - 1

# A request of up to so many bytes is accepted without asking the system how much is free.
_ALWAYS_FITS_BYTES = 2**27


def check_memory(what: str, size: float, remedy: str) -> None:
    """Refuse work that needs more memory than is free, since the system would kill the process for it.

    Args:
        what: the work, as the subject of a sentence, such as "Drawing 1,000 members".
        size: the bytes that it needs.
        remedy: a sentence that tells the user what to do instead.
    """
    if size <= _ALWAYS_FITS_BYTES:
        return
    free = available_memory()
    if size > free:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )
