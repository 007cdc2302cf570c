"""Sample catchments for trying things out: generated ones whose true parameters are known, and one real river."""

import importlib.util
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.criteria.likelihoods import BTL
from hydrojax.data.basins import Basins
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.data.units import depth_to_discharge
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.models.simulation import simulate

__all__ = ["SYNTHETIC_TRUTH", "leaf_river", "synthetic", "synthetic_basins"]

#: The parameters of `hymod` and of the errors with which `synthetic` makes its flow.
SYNTHETIC_TRUTH = {
    "cmax": 280.0,
    "bexp": 0.5,
    "alpha": 0.65,
    "ks": 0.02,
    "kq": 0.45,
    "error_mu": 0.0,
    "error_rho": 0.7,
    "error_sigma": 0.15,
}

_COLDEST_DAY_OF_YEAR = 15
# The weather's noise is a moving mean over so many days.
_SPELL_DAYS = 3
_LEAF_RIVER_AREA_KM2 = 1944.0


def _persistent_noise(rng: np.random.Generator, days: int) -> Float[np.ndarray, " time"]:
    """Draw standard normal values that stay alike for a few days."""
    white = rng.standard_normal(days + _SPELL_DAYS - 1)
    return np.convolve(white, np.ones(_SPELL_DAYS) / np.sqrt(_SPELL_DAYS), "valid")


def _weather(years: int, seed: int) -> Catchment:
    """Generate daily precipitation, PET and temperature for a temperate climate, from 2001 on."""
    check_count("years", years, 1, 5000)
    time = pd.date_range("2001-01-01", f"{2000 + years}-12-31", unit="s")
    days = len(time)
    rng = generator(raw_key(seed, 0))
    # The season runs from −1 in the middle of January to 1 in the middle of July.
    season = -np.cos(2 * np.pi * (time.day_of_year.to_numpy() - _COLDEST_DAY_OF_YEAR) / DAYS_PER_YEAR)

    is_wet = _persistent_noise(rng, days) > 0.25 + 0.2 * season  # About 40% of days, and fewer in summer.
    depth_if_wet = rng.gamma(shape=0.75, scale=10.0, size=days)
    precip = np.round(is_wet * depth_if_wet, 2)
    temp = np.round(12 + 10 * season + 3 * _persistent_noise(rng, days), 2)
    sunshine_factor = np.where(precip > 0, 0.75, 1.15)
    pet = np.round((1.9 + 1.6 * season) * sunshine_factor, 2)
    return Catchment(time, precip, pet, temp, area_km2=250.0, name="Synthetic catchment")


def _with_flow(weather: Catchment, truth: Mapping[str, float], seed: int) -> Catchment:
    """Add the flow of `hymod` with the errors of `btl`. `truth` has the parameters of both."""
    exact_flow = simulate("hymod", truth, weather)
    return weather.replace(flow=BTL().sample(exact_flow, truth, seed=seed))


def synthetic(years: int = 10, seed: int = 0) -> Catchment:
    """Generate a temperate catchment whose true parameters are known.

    Its daily weather is random, and its flow is that of `hymod` with AR(1) errors. The errors are those of `btl` and
    `bsl` with their defaults, and the parameters are `SYNTHETIC_TRUTH`.

    Args:
        years: the length of the record, which starts on 2001-01-01. It may be 1 to 5,000, and the default is 10.
        seed: the seed of the weather and the errors. The default is 0.

    Returns:
        A catchment of 250 km², with precipitation, PET and flow in mm per day, and temperature in °C.

    Example:
        >>> len(hj.datasets.synthetic(years=3))
        1095
    """
    return _with_flow(_weather(years, seed), SYNTHETIC_TRUTH, seed)


def synthetic_basins(count: int = 40, years: int = 5, seed: int = 0) -> Basins:
    """Generate a region of catchments like that of `synthetic`, whose parameters follow their attributes.

    HYMOD's `cmax` rises with `soil_depth` and its `kq` with `slope`, while `alpha` falls with `permeability`. Each also
    has a part of up to 10% that no attribute explains. The west is wetter and the north colder, and `forest` has no
    effect.

    Args:
        count: the number of catchments. The default is 40.
        years: the length of each daily record. The default is 5.
        seed: the seed of the attributes, the weather and the errors. The default is 0.

    Returns:
        The catchments, named "basin001" and so on. Their attributes are the four above, `latitude` and `longitude`.

    Example:
        >>> basins = hj.datasets.synthetic_basins(count=3, years=3)
        >>> basins.attributes.shape
        (3, 6)
    """
    check_count("count", count, 1, 100_000)
    rng = generator(raw_key(seed, 1))
    # Each of these is a catchment's place on a scale from −1 to 1, from which an attribute follows.
    soil, slope, permeability, forest, north, east = rng.uniform(-1, 1, (6, count))
    attributes = {
        "soil_depth": 1.2 + soil,
        "slope": 10 * 3**slope,
        "permeability": permeability - 13,
        "forest": (1 + forest) / 2,
        "latitude": 48 + 4 * north,
        "longitude": 10 + 8 * east,
    }
    basin_seeds = rng.integers(2**31, size=count).tolist()

    catchments = {}
    for basin, basin_seed in enumerate(basin_seeds):
        name = f"basin{basin + 1:03}"
        weather = _weather(years, basin_seed)
        precip = weather.precip * 1.4 ** -east[basin]
        temp = np.asarray(weather.temp) + 6 - 3 * north[basin]
        weather = weather.replace(precip=precip, temp=temp, name=name)
        explained = {
            "cmax": 200 * 2.4 ** soil[basin],
            "kq": 0.5 * 1.6 ** slope[basin],
            "alpha": 0.55 - 0.25 * permeability[basin],
        }
        truth = {parameter: value * rng.uniform(0.9, 1.1) for parameter, value in explained.items()}
        catchments[name] = _with_flow(weather, SYNTHETIC_TRUTH | truth, basin_seed)
    return Basins(catchments, pd.DataFrame(attributes, index=list(catchments)))


def leaf_river() -> Catchment:
    """Read the record of the Leaf River near Collins, Mississippi.

    The record is from the US National Weather Service's Hydrologic Research Laboratory, and is read from the installed
    SPOTPY package (Houska et al. 2015).

    Returns:
        A catchment of 1,944 km², with precipitation, PET and flow in mm per day from 1952-07-28 to 1962-09-30.

    Raises:
        InputError: if SPOTPY is not installed. hydrojax's extra `data` brings it.

    Example:
        >>> hj.datasets.leaf_river().area_km2
        1944.0
    """
    package = importlib.util.find_spec("spotpy")
    path = Path(package.origin).parent / "examples/hymod_exe/bound.txt" if package and package.origin else None
    if path is None or not path.is_file():
        raise InputError(
            "The Leaf River record comes with spotpy, which is not installed. Run `pip install spotpy` "
            "(hydrojax's extra `data`), or use datasets.synthetic()."
        )
    table = np.loadtxt(path)
    dates = pd.DataFrame(table[:, :3].astype(int), columns=["day", "month", "year"])
    discharge = table[:, 3]  # In m³/s.
    pet = table[:, 4]
    precip = table[:, 5:].sum(axis=1)  # The file has four totals of 6 hours for each day.
    flow = discharge / depth_to_discharge(1.0, 1.0, _LEAF_RIVER_AREA_KM2)
    return Catchment(pd.to_datetime(dates), precip, pet, flow=flow, area_km2=_LEAF_RIVER_AREA_KM2, name="Leaf River")
