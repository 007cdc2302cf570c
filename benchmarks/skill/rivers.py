"""The MOPEX basins (Duan et al. 2006), in a half to develop on and a half to report on."""

import xarray as xr

import hydrojax as hj

CALIBRATION = ("1980", "1989")
VALIDATION = ("1990", "1999")
HALVES = {"develop": 0, "report": 1}


def rivers_of(path, half, count=None):
    """The catchments of one half by id, or `count` of them at even spacing.

    The ids run along the coast and up each river, so taking every other one gives both halves the same climates.
    """
    basins = xr.load_dataset(path).sel(time=slice("1979", "1999"))
    ids = sorted(str(name) for name in basins["basin"].values)[HALVES[half] :: 2]
    if count is not None and count < len(ids):
        ids = [ids[place * len(ids) // count] for place in range(count)]
    return {name: _catchment(basins.sel(basin=name), name) for name in ids}


def _catchment(basin, name):
    series = {variable: basin[variable].values for variable in ("precip", "pet", "temp", "flow")}
    return hj.Catchment(basin["time"].values, **series, name=name)
