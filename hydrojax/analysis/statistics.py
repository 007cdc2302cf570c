"""Floods, low flows, flow durations, the regime and the water balance of a prediction, beside the observed ones."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.analysis import presenting
from hydrojax.analysis.extremes import FEWEST_YEARS
from hydrojax.analysis.measures import EXCEEDED, FLOODS, LOW_FLOWS, RETURN_PERIODS, Measure, Measurer, Wanted
from hydrojax.analysis.series import OCTOBER, AnnualExtremes, rate_unit
from hydrojax.data.times import Period, show_time, split_period, step_in_words
from hydrojax.engine.random import RawKey, generator, raw_key
from hydrojax.errors import InputError
from hydrojax.results.predictor import Predictor

BAND = (0.05, 0.95)
WHOLE_RECORD = (None, None)
# A return period above so many times the years of record is far beyond it.
REACH = 2
# A mean annual extreme that is off by more than this share, and outside its band too, gets a warning.
_TOLERATED_ERROR = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """What `statistics` returns; `write_report` makes a page of it.

    Attributes:
        table: a row for each statistic, whose label says what it is, with these columns:
            kind, at, unit: the group; the return period, the percentage of the time or the month; and the unit.
            median, low, high: of the prediction, with the ends of its 90 % interval.
            observed: from the steps that have an observed flow.
            median_where_observed: of the prediction on those same steps, which is what to compare `observed` with.
            beyond_record: whether a return period is over twice the years that there are.
        draws: the value of each statistic (a column) for each draw (a row), from which `low` and `high` come.
        annual: the `maximum` and the `minimum` of each `draw` and `year`, and `observed_maximum` and
            `observed_minimum`. A year is named by the calendar year in which it ends.
        notes: how the statistics are defined.
        warnings: doubts about them, in plain words.
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    annual: xr.Dataset
    notes: list[str]
    warnings: list[str]
    _measures: Mapping[str, Measure]

    def __repr__(self) -> str:
        return f"Statistics({len(self.table)} statistics of {len(self.draws):,} draws)"

    def summary(self) -> str:
        """The table, the notes and the warnings, as text."""
        return presenting.summary(presenting.statistics_tables(self.table), self.notes, self.warnings)


def _annual(predicted: Measurer, observed: Measurer | None, prediction: xr.Dataset, unit: str) -> xr.Dataset:
    def array(yearly: AnnualExtremes) -> xr.DataArray:
        return xr.DataArray(yearly.values, {"year": yearly.years}, ("draw", "year"), attrs={"units": unit})

    arrays = {"maximum": array(predicted.maxima), "minimum": array(predicted.minima)}
    if observed:
        arrays |= {"observed_maximum": array(observed.maxima)[0], "observed_minimum": array(observed.minima)[0]}
    aligned = xr.align(*arrays.values(), join="outer")
    about = {name: prediction.attrs[name] for name in ("name", "area_km2", "files") if name in prediction.attrs}
    return xr.Dataset(dict(zip(arrays, aligned, strict=True)), attrs=about | {"span": predicted.span})


def _table(predicted: Mapping[str, Measure], beside: Mapping[str, Mapping[str, Measure]]) -> pd.DataFrame:
    """`beside` holds other measures, of which the median is shown, by the name of their column."""
    rows = {}
    for label, measure in predicted.items():
        low, high = np.quantile(measure.possible, BAND)
        row = {"kind": measure.kind, "at": measure.at, "unit": measure.unit}
        row |= {"median": np.median(measure.values), "low": low, "high": high}
        rows[label] = row | {name: np.median(x[label].values) if label in x else np.nan for name, x in beside.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("statistic")


def _about_years(table: pd.DataFrame, years: Mapping[str, int], wanted: Wanted) -> list[str]:
    """The warnings about return periods that so many `years` of floods and of low flows cannot carry."""
    found = []
    if wanted.return_periods and (short := [kind for kind, count in years.items() if count < FEWEST_YEARS]):
        found.append(
            f"There are no return levels of {' or '.join(short)}: they need {FEWEST_YEARS} whole years, and the "
            f"prediction has {max(years[kind] for kind in short)}. Give a longer period, or longer forcing."
        )
    if len(far := table[table["beyond_record"]]):
        found.append(
            f"Return periods of {far['at'].min():g} years and more are far beyond the {years[far['kind'].iloc[0]]} "
            "years of weather that they rest on. They are extrapolations: use their intervals, not their medians."
        )
    return found


def _about_the_gauge(table: pd.DataFrame, annual: xr.Dataset) -> list[str]:
    """The warnings about a gauge with fewer whole years than the prediction."""
    found = []
    for kind, name in ((FLOODS, "observed_maximum"), (LOW_FLOWS, "observed_minimum")):
        rows, years = table[table["kind"] == kind], int(annual[name].count())
        if len(rows) and not years:
            found.append(f"The gauge has no whole year, so the predicted {kind} could not be checked against it.")
        elif ((rows["at"] > REACH * years) & rows["observed"].notna() & ~rows["beyond_record"]).any():
            found.append(
                f"The observed {kind} rest on only {years} years, and are extrapolations beyond {REACH * years}."
            )
    return found


def _missed_extremes(on_observed_steps: Mapping[str, Measure], observed: Mapping[str, Measure]) -> list[str]:
    """A warning for each mean annual extreme that the prediction gets wrong."""
    found = []
    for label, measure in observed.items():
        if measure.kind not in (FLOODS, LOW_FLOWS) or not np.isnan(measure.at):
            continue
        truth, values = measure.values[0], on_observed_steps[label].values
        (low, high), median = np.quantile(values, BAND), np.median(values)
        if not low <= truth <= high and abs(median - truth) > _TOLERATED_ERROR * abs(truth):
            found.append(
                f"The predicted {measure.kind} are too {'high' if median > truth else 'low'}: the {label} is "
                f"{median:.3g} {measure.unit} where the gauge has {truth:.3g}. Their intervals do not allow for that."
            )
    return found


def _notes(prediction: xr.Dataset, wanted: Wanted) -> list[str]:
    first, last = map(show_time, prediction["time"].values[[0, -1]])
    water_year, low_flow_year = (calendar.month_name[k] for k in (wanted.year_start, wanted.start_of_low_flow_year))
    notes = [
        f"From {prediction.sizes['draw']:,} predicted series, {first} to {last}.",
        f"A flood is the mean flow over {step_in_words(prediction.attrs['step'])}, so the peak within it is higher.",
        f"Years begin in {water_year} for floods, and in {low_flow_year} for low flows.",
    ]
    if "filled" in prediction and (filled := int(prediction["filled"].sum())):
        notes.append(f"The forcing of {filled:,} steps was filled in, so any storm in them is missing.")
    return notes


def statistics_of(prediction: xr.Dataset, wanted: Wanted, unit: str | None, key: RawKey) -> Statistics:
    """The `wanted` statistics of a `prediction`. `key` draws the uncertainty of the return levels."""
    shown = rate_unit(prediction, unit)
    predicted, observed = Measurer(prediction, "flow", wanted, shown), None
    measures = predicted.measures(generator(key))
    gauged: dict[str, Measure] = {}
    alike: dict[str, Measure] = {}
    if "observed" in prediction and (seen := ~np.isnan(prediction["observed"].values)).any():
        observed = Measurer(prediction, "observed", wanted, shown)
        gauged, alike = observed.measures(generator(key)), measures
        if not seen.all():
            alike = Measurer(prediction.isel(time=seen), "flow", wanted, shown).measures(generator(key))
    table = _table(measures, {"observed": gauged, "median_where_observed": alike})
    annual = _annual(predicted, observed, prediction, shown.name)
    years = {FLOODS: int(annual["maximum"][0].count()), LOW_FLOWS: int(annual["minimum"][0].count())}
    table["beyond_record"] = table["at"] > REACH * table["kind"].map(years)

    warnings = ["The calibration has not converged, so do not trust these figures."] * (
        prediction.attrs.get("converged") == 0
    )
    warnings += str(prediction.attrs.get("warnings", "")).splitlines()
    warnings += [*_about_years(table, years, wanted), *_missed_extremes(alike, gauged)]
    warnings += _about_the_gauge(table, annual) if observed else []
    if not prediction.attrs["residual_noise"]:
        warnings.append("The prediction has no model of its errors, so the intervals are too narrow.")
    draws = pd.DataFrame({label: measure.possible for label, measure in measures.items()}).rename_axis("draw")
    return Statistics(table, draws, annual, _notes(prediction, wanted), warnings, measures)


def is_prediction(given: object) -> bool:
    """Whether it is what `predict` returns."""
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
    """Floods, low flows, flow durations, the monthly regime and the water balance, with their uncertainty.

    Each is worked out for every predicted series, and for the observed flow. Return levels come from a generalized
    extreme value law, and their intervals also allow for how few years there are.

    Args:
        source: a fit or a result; or any prediction, such as that of a region or for other forcing.
        period: `(start, end)` of a fit's record. The default is all that follows the warm-up.
        return_periods: of the floods and the low flows, in years.
        days: a low flow is the mean over so many days, rounded to whole steps.
        exceeded: percentages of the time for which a flow is exceeded. So 95 gives a low flow.
        year_start: the month in which the water year begins. The year of low flows begins six months later.
        unit: of the flows, such as "m3/s". The default is that in which the record was read.
        draws: how many series a fit predicts.
        seed: of the random numbers.

    Example:
        >>> hj.statistics(fit, unit="m3/s").table.loc["100-year flood", ["low", "median", "high"]]
    """
    wanted = Wanted.checked(return_periods, days, exceeded, year_start)
    if isinstance(source, Predictor):
        source = source.predict(None, split_period(period or WHOLE_RECORD), draws, seed)
    elif not is_prediction(source):
        raise InputError(f"A {type(source).__name__} has no statistics. Give what fit, calibrate or predict returns.")
    elif period is not None:
        raise InputError("A prediction has its own period. Give period to predict, and leave it out here.")
    return statistics_of(source, wanted, unit, raw_key(seed, 4))
