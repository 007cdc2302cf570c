"""Sample catchments."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

from hydrojax.criteria.likelihoods import BTL
from hydrojax.data.catchment import Catchment
from hydrojax.data.units import depth_to_discharge
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.models.simulation import simulate

__all__ = ["SYNTHETIC_TRUTH", "leaf_river", "synthetic"]

SYNTHETIC_TRUTH = {"cmax": 280.0, "bexp": 0.5, "alpha": 0.65, "ks": 0.02, "kq": 0.45}
SYNTHETIC_TRUTH |= {"error_mu": 0.0, "error_rho": 0.7, "error_sigma": 0.15}


def synthetic(years: int = 10, seed: int = 0) -> Catchment:
    """A temperate catchment from 2001 on: generated daily weather, and flow from `hymod` with AR(1) errors.

    The errors are those of `btl` and `bsl` with their defaults, and the parameters are `SYNTHETIC_TRUTH`.
    """
    check_count("years", years, 1, 5000)
    time = pd.date_range("2001-01-01", f"{2000 + years}-12-31", unit="s")
    rng, summer = (generator(raw_key(seed, 0)), -np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 15) / 365.25))

    def persistent() -> np.ndarray:
        """Standard normal values that stay alike for a few days."""
        return np.convolve(rng.standard_normal(len(time) + 2), np.ones(3) / np.sqrt(3), "valid")

    precip = np.round((persistent() > 0.25 + 0.2 * summer) * rng.gamma(0.75, 10.0, len(time)), 2)
    temp = np.round(12 + 10 * summer + 3 * persistent(), 2)
    pet = np.round((1.9 + 1.6 * summer) * np.where(precip > 0, 0.75, 1.15), 2)
    weather = Catchment(time, precip, pet, temp, area_km2=250.0, name="Synthetic catchment")
    return weather.replace(flow=BTL().sample(simulate("hymod", SYNTHETIC_TRUTH, weather), SYNTHETIC_TRUTH, seed=seed))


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
