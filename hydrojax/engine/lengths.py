"""Rounding the lengths of arrays up. A program is compiled for each length, so padded records can share one."""

# A little under 90 years of daily steps.
_SHORTEST_COMMON_LENGTH = 2**15
# So many leading binary digits of a length are kept by `nearby_length`, which gives four lengths for each doubling.
_LEADING_BITS = 3


def ceil_div(numerator: int, denominator: int) -> int:
    """Divide two whole numbers, and round the result up."""
    return -(-numerator // denominator)


def power_of_two_from(count: int) -> int:
    """The smallest power of two that is at least `count`, which must be positive."""
    return 1 << (count - 1).bit_length()


def common_length(steps: int) -> int:
    """Return a length of at least `steps` that most records share, and with it one compiled program."""
    return max(_SHORTEST_COMMON_LENGTH, power_of_two_from(steps))


def nearby_length(steps: int) -> int:
    """Return a round length that exceeds `steps` by at most a quarter.

    It lets records of similar lengths share a program in which the padding costs as much as the record, since every
    step is run.
    """
    unit = 1 << max(steps.bit_length() - _LEADING_BITS, 0)
    return (steps // unit + 1) * unit
