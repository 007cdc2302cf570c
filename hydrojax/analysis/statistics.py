"""Floods, low flows, flow durations, the regime and the water balance of a prediction, beside the observed ones."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.analysis import checks, presenting
from hydrojax.analysis.measures import FLOODS, INTERVAL, LOW_FLOWS, Measure, Measurer
from hydrojax.analysis.options import EXCEEDED, RETURN_PERIODS, StatisticsOptions
from hydrojax.analysis.series import OCTOBER, AnnualExtremes, rate_unit
from hydrojax.data.times import Period, show_time, split_period, step_in_words
from hydrojax.engine.random import RawKey, generator, raw_key
from hydrojax.errors import InputError
from hydrojax.results.predictor import Predictor

# The period of all that follows the warm-up.
WHOLE_RECORD = (None, None)
# The stream of a seed that draws the uncertainty of the return levels. A prediction takes other streams of that seed.
RETURN_LEVEL_STREAM = 4


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """The floods, low flows, flow durations, regime and water balance of a river, with their uncertainty.

    `statistics` returns it, and `write_report` makes a page of it. Each row of `table` is labelled by what it is, such
    as "100-year flood" or "mean flow in May", and has these columns:

    - `kind`: "floods", "low flows", "flow duration", "regime" or "water balance".
    - `at`: the return period in years, the percentage of the time, or the month. It is NaN for any other statistic.
    - `unit`: the unit of the values.
    - `median`, `low` and `high`: the median of the prediction, and the ends of its 90 % interval.
    - `observed`: the value at the gauge, from the steps that have an observed flow.
    - `median_where_observed`: the prediction's median on those same steps, which is what to compare `observed` with.
    - `beyond_record`: whether the return period is over twice the years that were predicted.

    Attributes:
        table: a row for each statistic, with the columns above.
        draws: the value of each statistic (a column) for each draw (a row), from which `low` and `high` come.
        annual: the `maximum` and the `minimum` of each `draw` and `year`, and at a gauge `observed_maximum` and
            `observed_minimum`. A year is named by the calendar year in which it ends.
        notes: how the statistics are defined, in plain words.
        warnings: doubts about the statistics, in plain words.
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    annual: xr.Dataset
    notes: list[str]
    warnings: list[str]
    # The statistics of the prediction by label, which a scenario compares draw by draw.
    _measures: Mapping[str, Measure]

    def __repr__(self) -> str:
        return f"Statistics({len(self.table)} statistics of {len(self.draws):,} draws)"

    def summary(self) -> str:
        """Describe the statistics in a table for each kind, followed by the notes and the warnings.

        Returns:
            Several lines of text, to be printed.
        """
        return presenting.summary(presenting.statistics_tables(self.table), self.notes, self.warnings)


def _annual(predicted: Measurer, gauge: Measurer | None, prediction: xr.Dataset, unit: str) -> xr.Dataset:
    """Make `Statistics.annual`. A year that only some of its variables have is NaN in the others."""

    def labelled(extremes: AnnualExtremes) -> xr.DataArray:
        return xr.DataArray(extremes.values, {"year": extremes.years}, ("draw", "year"), attrs={"units": unit})

    arrays = {"maximum": labelled(predicted.maxima), "minimum": labelled(predicted.minima)}
    if gauge is not None:
        arrays["observed_maximum"] = labelled(gauge.maxima).isel(draw=0)
        arrays["observed_minimum"] = labelled(gauge.minima).isel(draw=0)
    aligned = xr.align(*arrays.values(), join="outer")
    attrs = {name: prediction.attrs[name] for name in ("name", "area_km2", "files") if name in prediction.attrs}
    return xr.Dataset(dict(zip(arrays, aligned, strict=True)), attrs=attrs | {"span": predicted.span})


def _median_or_nan(measures: Mapping[str, Measure], label: str) -> float:
    return float(np.median(measures[label].values)) if label in measures else np.nan


def _table(
    predicted: Mapping[str, Measure], observed: Mapping[str, Measure], where_observed: Mapping[str, Measure]
) -> pd.DataFrame:
    """Make `Statistics.table` but for `beyond_record`. `where_observed` is the prediction on the observed steps."""
    rows = {}
    for label, measure in predicted.items():
        low, high = np.quantile(measure.possible, INTERVAL)
        rows[label] = {
            "kind": measure.kind,
            "at": measure.at,
            "unit": measure.unit,
            "median": np.median(measure.values),
            "low": low,
            "high": high,
            "observed": _median_or_nan(observed, label),
            "median_where_observed": _median_or_nan(where_observed, label),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("statistic")


def _notes(prediction: xr.Dataset, options: StatisticsOptions) -> list[str]:
    """Say what the statistics rest on, and how floods and years are defined."""
    first, last = map(show_time, prediction["time"].values[[0, -1]])
    flood_month = calendar.month_name[options.year_start]
    low_flow_month = calendar.month_name[options.start_of_low_flow_year]
    notes = [
        f"From {prediction.sizes['draw']:,} predicted series, {first} to {last}.",
        f"A flood is the mean flow over {step_in_words(prediction.attrs['step'])}, so the peak within it is higher.",
        f"Years begin in {flood_month} for floods, and in {low_flow_month} for low flows.",
    ]
    filled_steps = int(prediction["filled"].sum()) if "filled" in prediction else 0
    if filled_steps:
        notes.append(f"The forcing of {filled_steps:,} steps was filled in, so any storm in them is missing.")
    return notes


def statistics_of(prediction: xr.Dataset, options: StatisticsOptions, unit: str | None, key: RawKey) -> Statistics:
    """Work out the statistics of a prediction, with flows in `unit`. `key` draws the uncertainty of return levels."""
    flow_unit = rate_unit(prediction, unit)
    measurer = Measurer(prediction, "flow", options, flow_unit)
    predicted = measurer.measures(generator(key))

    gauge = None
    observed: dict[str, Measure] = {}
    where_observed: dict[str, Measure] = {}
    if "observed" in prediction and prediction["observed"].notnull().any():
        gauge = Measurer(prediction, "observed", options, flow_unit)
        observed = gauge.measures(generator(key))
        is_observed = prediction["observed"].notnull().values
        if is_observed.all():
            where_observed = predicted
        else:
            observed_part = prediction.isel(time=is_observed)
            where_observed = Measurer(observed_part, "flow", options, flow_unit).measures(generator(key))

    table = _table(predicted, observed, where_observed)
    annual = _annual(measurer, gauge, prediction, flow_unit.name)
    years_by_kind = {
        FLOODS: int(annual["maximum"].isel(draw=0).count()),
        LOW_FLOWS: int(annual["minimum"].isel(draw=0).count()),
    }
    table["beyond_record"] = table["at"] > checks.TRUSTED_RECORD_LENGTHS * table["kind"].map(years_by_kind)

    warnings = checks.warnings_of_prediction(prediction)
    if options.return_periods:
        warnings += checks.too_few_years(years_by_kind)
    warnings += checks.far_beyond_record(table, years_by_kind)
    if gauge is not None:
        warnings += checks.missed_extremes(where_observed, observed)
        warnings += checks.short_gauge(table, annual)
    if not prediction.attrs["residual_noise"]:
        warnings.append("The prediction has no model of its errors, so the intervals are too narrow.")

    draws = pd.DataFrame({label: measure.possible for label, measure in predicted.items()}).rename_axis("draw")
    return Statistics(table, draws, annual, _notes(prediction, options), warnings, predicted)


def is_prediction(given: object) -> bool:
    """Tell whether something is a Dataset such as `predict` returns."""
    return isinstance(given, xr.Dataset) and "residual_noise" in given.attrs and {"draw", "time"} <= set(given.dims)


def statistics(
    source: Predictor | xr.Dataset,
    *,
    period: Period | None = None,
    return_periods: float | Sequence[float] = RETURN_PERIODS,
    days: float = 7,
    exceeded: float | Sequence[float] = EXCEEDED,
    year_start: int = OCTOBER,
    unit: str | None = None,
    draws: int = 500,
    seed: int = 0,
) -> Statistics:
    """Work out floods, low flows, flow durations, the monthly regime and the water balance, with their uncertainty.

    Each is worked out for every predicted series, and for the observed flow. Return levels need five whole years. They
    come from a generalized extreme value distribution, and their intervals also allow for how few years there are.

    Args:
        source: a fit or a result, or any prediction, such as that of a region or one for other forcing.
        period: the part of the record of a fit or a result to use, as `(start, end)` with both included. The default is
            all that follows the warm-up. A prediction has its own period, and takes none.
        return_periods: the return periods of the floods and the low flows, in years. The default is 2, 5, 10, 20, 50
            and 100.
        days: a low flow is the mean over so many days, rounded to whole steps. The default is 7.
        exceeded: the percentages of the time for which a flow is exceeded, so that 95 gives a low flow. The default is
            1, 5, 10, 30, 50, 70, 90, 95 and 99.
        year_start: the month in which the water year begins, from 1 to 12. The default is October. The year of low
            flows begins six months later.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.
        draws: how many series a fit or a result predicts. The default is 500.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        The statistics, whose `table` has a row for each, with its median, its 90 % interval and the observed value.

    Example:
        >>> result = hj.calibrate(hj.Problem("gr4j", river, "kge"))  # doctest: +SKIP
        >>> hj.statistics(result).table.loc["mean annual maximum", ["low", "median", "high"]]  # doctest: +SKIP
    """
    options = StatisticsOptions.checked(return_periods, days, exceeded, year_start)
    if isinstance(source, Predictor):
        prediction = source.predict(None, split_period(period or WHOLE_RECORD), draws, seed)
    elif not is_prediction(source):
        raise InputError(f"A {type(source).__name__} has no statistics. Give what fit, calibrate or predict returns.")
    elif period is not None:
        raise InputError("A prediction has its own period. Give period to predict, and leave it out here.")
    else:
        prediction = source
    return statistics_of(prediction, options, unit, raw_key(seed, RETURN_LEVEL_STREAM))
