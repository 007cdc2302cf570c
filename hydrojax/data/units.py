"""Units of depth, discharge and temperature."""

from typing import Any

# 1 mm a day over 86.4 km² is 1 m³/s.
_KM2_PER_UNIT = 86.4


def depth_to_discharge(depth: Any, dt: float, area_km2: float) -> Any:
    """From mm in a step of `dt` days to m³/s."""
    return depth * area_km2 / (_KM2_PER_UNIT * dt)
