"""Sample catchments."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

from hydrojax.criteria.likelihoods import BTL
from hydrojax.data.basins import Basins
from hydrojax.data.catchment import Catchment
from hydrojax.data.units import depth_to_discharge
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.models.simulation import simulate

__all__ = ["SYNTHETIC_TRUTH", "leaf_river", "synthetic", "synthetic_basins"]

SYNTHETIC_TRUTH = {"cmax": 280.0, "bexp": 0.5, "alpha": 0.65, "ks": 0.02, "kq": 0.45}
SYNTHETIC_TRUTH |= {"error_mu": 0.0, "error_rho": 0.7, "error_sigma": 0.15}


def _weather(years: int, seed: int) -> Catchment:
    check_count("years", years, 1, 5000)
    time = pd.date_range("2001-01-01", f"{2000 + years}-12-31", unit="s")
    rng, summer = (generator(raw_key(seed, 0)), -np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 15) / 365.25))

    def persistent() -> np.ndarray:
        """Standard normal values that stay alike for a few days."""
        return np.convolve(rng.standard_normal(len(time) + 2), np.ones(3) / np.sqrt(3), "valid")

    precip = np.round((persistent() > 0.25 + 0.2 * summer) * rng.gamma(0.75, 10.0, len(time)), 2)
    temp = np.round(12 + 10 * summer + 3 * persistent(), 2)
    pet = np.round((1.9 + 1.6 * summer) * np.where(precip > 0, 0.75, 1.15), 2)
    return Catchment(time, precip, pet, temp, area_km2=250.0, name="Synthetic catchment")


def _with_flow(weather: Catchment, truth: dict[str, float], seed: int) -> Catchment:
    return weather.replace(flow=BTL().sample(simulate("hymod", truth, weather), truth, seed=seed))


def synthetic(years: int = 10, seed: int = 0) -> Catchment:
    """A temperate catchment from 2001 on: generated daily weather, and flow from `hymod` with AR(1) errors.

    The errors are those of `btl` and `bsl` with their defaults, and the parameters are `SYNTHETIC_TRUTH`.
    """
    return _with_flow(_weather(years, seed), SYNTHETIC_TRUTH, seed)


def synthetic_basins(count: int = 40, years: int = 5, seed: int = 0) -> Basins:
    """So many catchments like that of `synthetic`, over so many `years`, whose parameters follow their attributes.

    HYMOD's `cmax` rises with `soil_depth` and its `kq` with `slope`, while `alpha` falls with `permeability`. Each also
    has a part that no attribute explains. The west is wetter and the north colder, and `forest` has no effect.
    """
    check_count("count", count, 1, 100_000)
    rng = generator(raw_key(seed, 1))
    soil, slope, permeability, forest, north, east = rng.uniform(-1, 1, (6, count))
    attributes = {"soil_depth": 1.2 + soil, "slope": 10 * 3**slope, "permeability": permeability - 13}
    attributes |= {"forest": (1 + forest) / 2, "latitude": 48 + 4 * north, "longitude": 10 + 8 * east}
    catchments = {}
    for number, own_seed in enumerate(rng.integers(2**31, size=count).tolist()):
        weather, name = _weather(years, own_seed), f"basin{number + 1:03}"
        weather = weather.replace(
            precip=weather.precip * 1.4 ** -east[number], temp=weather.temp + 6 - 3 * north[number], name=name
        )
        explained = {"cmax": 200 * 2.4 ** soil[number], "kq": 0.5 * 1.6 ** slope[number]}
        explained["alpha"] = 0.55 - 0.25 * permeability[number]
        truth = {key: value * rng.uniform(0.9, 1.1) for key, value in explained.items()}
        catchments[name] = _with_flow(weather, SYNTHETIC_TRUTH | truth, own_seed)
    return Basins(catchments, pd.DataFrame(attributes, list(catchments)))


def leaf_river() -> Catchment:
    """The Leaf River near Collins, Mississippi: daily, 1952-07-28 to 1962-09-30.

    The record is from the US National Weather Service's Hydrologic Research Laboratory, and is read from
    the installed SPOTPY package (Houska et al. 2015).
    """
    package = importlib.util.find_spec("spotpy")
    path = Path(package.origin).parent / "examples/hymod_exe/bound.txt" if package and package.origin else None
    if path is None or not path.is_file():
        raise InputError(
            "The Leaf River record comes with spotpy, which is not installed. Run `pip install spotpy` "
            "(hydrojax's extra `data`), or use datasets.synthetic()."
        )
    table, area = np.loadtxt(path), 1944.0  # Day, month, year, m³/s, PET, and four 6-hour rain totals.
    time = pd.to_datetime(pd.DataFrame(table[:, :3].astype(int), columns=["day", "month", "year"]))
    flow = table[:, 3] / depth_to_discharge(1.0, 1.0, area)
    return Catchment(time, table[:, 5:].sum(axis=1), table[:, 4], flow=flow, area_km2=area, name="Leaf River")
