"""What the rest of hydrojax may ask of a `Forecast` beyond its public interface."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.ensembles import WeatherEnsembles
from hydrojax.data.flow_units import FlowUnit, Thresholds
from hydrojax.data.times import Period
from hydrojax.forecasting import storage
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.particles import ForecastParticles
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.models.base import Model

# Paths over more steps than this are drawn only if the user asks for something that needs them.
_MAX_STEPS_SUMMARISED = 400


def stored_forecast(header: dict[str, Json], groups: dict[str, xr.Dataset], model: Model | None) -> Forecast:
    """The forecast that an opened state file holds. `model` is the user's own, if it was made with one."""
    contents = storage.decode(header, groups)
    return Forecast(
        data=contents.data,
        settings=contents.settings,
        _state=contents.state,
        _snapshots=contents.snapshots,
        _history=contents.steps.isel(time=slice(contents.history_length)),
        _given_model=model,
        _saved_outlook=contents.steps.isel(time=slice(contents.history_length, None)),
        _ensemble=contents.ensemble,
        _log=contents.log,
        _reading=contents.reading,
    )


def setup_of(forecast: Forecast) -> ForecastSetup:
    """All that was settled when the forecast was started."""
    return forecast._setup


def particles_of(forecast: Forecast) -> ForecastParticles:
    """The particles as they stand after the last observed flow."""
    return forecast._state.particles


def past_steps(forecast: Forecast) -> xr.Dataset:
    """The history: the part of `to_xarray` whose flows have been taken in."""
    return forecast._history


def steps_ahead(forecast: Forecast) -> xr.Dataset:
    """The outlook: the part of `to_xarray` after the last observed flow."""
    return forecast._outlook


def weather_ensemble(forecast: Forecast) -> xr.Dataset | None:
    """The ensemble of the weather to come, or None if the forecast has none."""
    return forecast._ensemble


def records_by_member(forecast: Forecast) -> list[Catchment]:
    """The record under each member of the weather's ensemble, or the record alone."""
    return forecast._records


def flow_unit_of(forecast: Forecast, given: str | None = None, thresholds: Thresholds = ()) -> FlowUnit:
    """The unit in which to show flows: the `given` one, or one that all `thresholds` name, or else the record's."""
    return forecast._flow_unit(given, thresholds)


def members_for_summary(
    forecast: Forecast, thresholds: Thresholds = (), period: Period | None = None, unit: str | None = None
) -> xr.Dataset | None:
    """Draw `Forecast.members`. Without thresholds or a period, return None if no step or too many lie ahead."""
    has_thresholds = len(forecast._flow_unit(unit).depths_of(thresholds)) > 0
    if has_thresholds or period or 0 < forecast._outlook.sizes["time"] <= _MAX_STEPS_SUMMARISED:
        return forecast.members(thresholds=thresholds, period=period, unit=unit)
    return None


def summary_in(forecast: Forecast, unit: FlowUnit) -> str:
    """The text of `Forecast.summary`, with its flows in `unit`."""
    return forecast._summary_in(unit)


def latest_changes(forecast: Forecast) -> pd.DataFrame:
    """The rows of `Forecast.revisions` that the latest update added."""
    return forecast._log.latest_changes


def reading_options(forecast: Forecast) -> dict[str, Json]:
    """How the command line read the forecast's files."""
    return forecast._reading


def with_inputs(forecast: Forecast, reading: dict[str, Json], ensembles: WeatherEnsembles) -> Forecast:
    """The same forecast with these `reading_options`, under these `ensembles` in place of any earlier ones."""
    return replace(forecast, _reading=reading)._with_ensembles(ensembles)


def is_as_saved(forecast: Forecast) -> bool:
    """Whether the forecast is just what a state file held, with no update or new weather since."""
    return forecast._saved_outlook is not None
