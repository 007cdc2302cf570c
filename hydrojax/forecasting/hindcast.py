"""How a forecast would have done: every lead from every step of a record, with its scores."""

from typing import Unpack

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.flow_units import FlowUnit, Thresholds
from hydrojax.data.internal import offset_of_stamps
from hydrojax.data.times import Period, locate, show_step
from hydrojax.errors import InputError, check_count
from hydrojax.forecasting import record, skill
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.leads import forecast_every_lead
from hydrojax.forecasting.options import ForecastOptions
from hydrojax.forecasting.start import forecast
from hydrojax.limits import check_memory
from hydrojax.methods.progress import progress_bar
from hydrojax.models.base import Model

_MAX_LEADS = 1000
# The default thresholds are these quantiles of the observed flow.
_DEFAULT_THRESHOLD_LEVELS = (0.9, 0.99)
# The memory that is allowed for each quantile and each chance of a hindcast.
_BYTES_PER_VALUE = 40


def replayed(
    started: Forecast,
    data: Catchment,
    steps: range,
    leads: int,
    thresholds: Float[np.ndarray, " threshold"],
    unit: FlowUnit,
    progress: bool | None = False,
) -> xr.Dataset:
    """Run an existing forecast again, and return what `hindcast` does for some steps of its record.

    Args:
        started: a forecast on the start of `data`. It is run again from the last state that it keeps before the first
            forecast that is needed.
        data: the record.
        steps: the steps to report and to score.
        leads: the longest lead, in steps.
        thresholds: the flows whose chances are scored, in mm per step. If it is empty, they are the flows that 10 % and
            1 % of the steps exceed.
        unit: the unit in which the thresholds are reported.
        progress: whether to show a bar. None shows one on a terminal.
    """
    setup = started._setup
    scored = slice(steps.start, steps.stop)
    observed = record.usable_flows(setup, data)
    if np.sum(~np.isnan(observed[scored])) < 2:
        raise InputError("There are no flows to score after the warm-up. Give a longer record, or a shorter warmup.")
    if not len(thresholds):
        thresholds = np.unique(np.nanquantile(observed[scored], _DEFAULT_THRESHOLD_LEVELS))
    size = _BYTES_PER_VALUE * len(steps) * leads * (len(setup.quantiles) + len(thresholds))
    check_memory(f"A hindcast of {len(steps):,} steps and {leads} leads", size, "Give fewer leads or a period.")

    start = started._state_before(max(steps.start - leads + 1, 0))
    with progress_bar("hindcast", progress) as report:
        forecasts = forecast_every_lead(setup, data, start, steps, leads, thresholds, report)

    time = data.time[setup.row_of(np.arange(len(observed)))]
    depth_attrs = {"units": DEPTH_UNIT}
    dataset = xr.Dataset(
        {
            "flow": (("time", "lead", "quantile"), forecasts.flow, depth_attrs),
            "chance": (("time", "lead", "threshold"), forecasts.chance),
            "observed": ("time", observed[scored], depth_attrs),
        },
        coords={
            "time": time[scored],
            "lead": np.arange(1, leads + 1),
            "quantile": list(setup.quantiles),
            "threshold": unit.coordinate(thresholds),
            "threshold_depth": ("threshold", thresholds, depth_attrs),
        },
        attrs={"step": show_step(data.step * setup.group), "model": started.settings["model"]["name"]},
    )
    scores = skill.scores_by_lead(
        dataset,
        crps=xr.DataArray(forecasts.crps, dims=("time", "lead")),
        by_persistence=xr.DataArray(skill.persistence(observed, leads)[scored], dims=("time", "lead")),
        by_climatology=skill.climatology(observed, time, scored, thresholds),
        thresholds=thresholds,
    )
    for name, score in scores.items():
        attrs = depth_attrs if "crps" in name else {}
        dataset[name] = score.transpose("lead", ...).drop_attrs(deep=False).assign_attrs(attrs)
    return dataset


def hindcast(
    model: Model | str,
    data: Catchment,
    *,
    leads: int = 7,
    period: Period | None = None,
    thresholds: Thresholds = (),
    unit: str | None = None,
    progress: bool | None = None,
    **forecast_options: Unpack[ForecastOptions],
) -> xr.Dataset:
    """Forecast every lead from every step, as `forecast` would have done, and score the forecasts by lead.

    Each forecast knows only the flows before it was made, but all the weather that was later observed. Errors of the
    weather forecast come on top of these.

    Args:
        model: a rainfall-runoff model, or its name.
        data: the record, which must have observed flow.
        leads: how many steps ahead to forecast, from 1 to 1,000. The default is 7.
        period: the steps to report and to score, such as `("1990", "1999")`, with both ends included. The default is
            all after the warm-up. Earlier steps are learnt from.
        thresholds: the flows whose chances are scored. A number is in `unit`, and text may name its own unit, as in
            "120 m3/s". The default is the flows that 10 % and 1 % of the scored steps exceed.
        unit: the unit of the thresholds, such as "m3/s". The default is one that all thresholds name, or else that in
            which the record was read, or else mm per step.
        progress: whether to show a progress bar. The default, None, shows one on a terminal or in a notebook.
        **forecast_options: any other argument of `forecast`, such as `particles` or `warmup`.

    Returns:
        A dataset in which `time` is the step that is forecast, and `lead` starts at 1. It holds the forecasts:

        - `flow`, by time, lead and quantile, in mm per step.
        - `chance`, by time, lead and threshold: the chance that the flow is above the threshold.
        - `observed`, by time: the flow that came, in mm per step.

        It holds these scores by lead:

        - `count`: the number of steps that were scored.
        - `crps`: the mean continuous ranked probability score, in mm per step.
        - `nse`: the Nash-Sutcliffe efficiency of the median.
        - `coverage`: the share of the flows within the 90 % band.
        - `coverage_high`: the same on the 5 % of the steps with the highest median.

        It holds these by lead and threshold:

        - `events`: how many steps were above the threshold.
        - `brier`: the Brier score of its chance.
        - `hit_rate` and `false_alarm_ratio`: those of a warning that is given at a chance of one half.

        For comparison, `persistence_crps`, `persistence_nse` and `persistence_brier` score the last known flow, and
        `climatology_crps`, `climatology_nse` and `climatology_brier` score the flows within 15 days of the date in the
        record's other years.

    Example:
        >>> skill = hj.hindcast("hymod", river, leads=3, particles=256)  # doctest: +SKIP
        >>> by_lead = skill[["crps", "persistence_crps", "coverage"]].to_pandas()  # doctest: +SKIP
    """
    check_count("leads", leads, 1, _MAX_LEADS)
    if not isinstance(data, Catchment) or data.flow is None:
        raise InputError("A hindcast needs a Catchment with observed flow. Read one with hydrojax.read.")
    # The forecast starts without the record's flows, so that they are taken in only once, by `replayed`.
    started = forecast(model, data.replace(flow=None), progress=progress, **forecast_options)
    setup = started._setup
    data = record.joined(started.data, started._rows_taken, record.checked_rows(setup, started.data, data))

    steps = range(setup.first_reported, len(record.usable_flows(setup, data)))
    if period is not None and steps:
        time = data.time[setup.row_of(np.array(steps))]
        first, stop = locate(time, period, offset_of_stamps(data))
        steps = steps[first:stop]
    flow_unit = FlowUnit.of(data, setup.group, unit, thresholds)
    return replayed(started, data, steps, leads, flow_unit.depths_of(thresholds), flow_unit, progress)
