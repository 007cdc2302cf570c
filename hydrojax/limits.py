"""The largest requests that hydrojax accepts, and the refusal of one that cannot fit in memory."""

from hydrojax.errors import InputError
from hydrojax.machine import available_memory

MAX_FILE_BYTES = 2**30
MAX_COLUMNS = 2000
MAX_STEPS = 10_000_000
MAX_MEMBERS = 100_000_000
MAX_PARTICLES = 1_000_000
MAX_DRAWS = 100_000
MAX_SEED = 2**63 - 1


def check_memory(what: str, size: float, remedy: str) -> None:
    """Refuse `what`, which needs `size` bytes, if the system would kill the process for it."""
    if size > 2**27 and size > (free := available_memory()):
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )
