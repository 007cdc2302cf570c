"""How a forecast would have done: every lead from every step of a record, with its scores."""

from typing import Any

import numpy as np
import xarray as xr

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.flow_units import FlowUnit, Thresholds
from hydrojax.data.internal import offset_of_stamps
from hydrojax.data.times import Period, locate, show_step
from hydrojax.errors import InputError, check_count
from hydrojax.forecasting import record, skill
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.leads import hindcasts
from hydrojax.forecasting.start import forecast
from hydrojax.limits import check_memory
from hydrojax.methods.progress import progress_bar
from hydrojax.models.base import Model

_MOST_LEADS = 1000
_USUAL_THRESHOLDS = (0.9, 0.99)


def replayed(
    started: Forecast,
    data: Catchment,
    steps: range,
    leads: int,
    thresholds: np.ndarray,
    unit: FlowUnit,
    progress: bool | None = False,
) -> xr.Dataset:
    """What `hindcast` returns, for these `steps` of `data`.

    Args:
        started: a forecast on the start of `data`. It is run again from the last moment that it keeps before `steps`.
        leads, progress: as in `hindcast`.
        thresholds: in mm per step. With none, the flows that 10 % and 1 % of the steps exceed.
        unit: in which the thresholds are reported.
    """
    setup, scored = started._setup, slice(steps.start, steps.stop)
    observed = record.usable_flows(setup, data)
    if np.sum(~np.isnan(observed[scored])) < 2:
        raise InputError("There are no flows to score after the warm-up. Give a longer record, or a shorter warmup.")
    if not len(thresholds):
        thresholds = np.unique(np.nanquantile(observed[scored], _USUAL_THRESHOLDS))
    size = 40 * len(steps) * leads * (len(setup.quantiles) + len(thresholds))
    check_memory(f"A hindcast of {len(steps):,} steps and {leads} leads", size, "Give fewer leads or a period.")
    start = started._moment_by(max(steps.start - leads + 1, 0))
    with progress_bar("hindcast", progress) as report:
        found = hindcasts(setup, data, start, steps, leads, thresholds, report)

    time, depth = data.time[setup.row_of(np.arange(len(observed)))], {"units": DEPTH_UNIT}
    forecasts = xr.Dataset(
        {
            "flow": (("time", "lead", "quantile"), found.flow, depth),
            "chance": (("time", "lead", "threshold"), found.chance),
            "observed": ("time", observed[scored], depth),
        },
        {
            "time": time[scored],
            "lead": np.arange(1, leads + 1),
            "quantile": list(setup.quantiles),
            "threshold": unit.coordinate(thresholds),
            "threshold_depth": ("threshold", thresholds, depth),
        },
        {"step": show_step(data.step * setup.group), "model": started.settings["model"]["name"]},
    )
    last_flow = xr.DataArray(skill.persistence(observed, leads)[scored], dims=("time", "lead"))
    usual = skill.climatology(observed, time, scored, thresholds)
    scores = skill.scores_by_lead(
        forecasts, xr.DataArray(found.crps, dims=("time", "lead")), last_flow, usual, thresholds
    )
    for name, score in scores.items():
        forecasts[name] = (
            score.transpose("lead", ...).drop_attrs(deep=False).assign_attrs(depth if "crps" in name else {})
        )
    return forecasts


def hindcast(
    model: Model | str,
    data: Catchment,
    *,
    leads: int = 7,
    period: Period | None = None,
    thresholds: Thresholds = (),
    unit: str | None = None,
    progress: bool | None = None,
    **forecast_options: Any,
) -> xr.Dataset:
    """Forecast every lead from every step, as `forecast` would have done, and score the forecasts by lead.

    Each forecast knows only the flows before it was made, but all the weather that was later observed. Errors of the
    weather forecast come on top of these.

    Args:
        model, data: as in `forecast`.
        leads: how many steps ahead to forecast.
        period: the steps to report and to score. The default is all after the warm-up. Earlier steps are learnt from.
        thresholds: flows whose chances are scored. A number is in `unit`; text may name its own, as "120 m3/s". The
            default is the flows that 10 % and 1 % of the steps exceed.
        unit: of the thresholds. The default is as in `Forecast.members`.
        progress: whether to show a bar. None shows one on a terminal.
        forecast_options: any other argument of `forecast`.

    Returns:
        flow: `time` × `lead` × `quantile`, in mm per step. `time` is the step that is forecast; `lead` starts at 1.
        chance, observed: that the flow is above each `threshold`, and the flow that came.
        count, crps, nse: by lead, the number of steps scored, the mean CRPS, and the NSE of the median.
        coverage, coverage_high: what the 90 % band holds, on all steps and on the 5 % with the highest median.
        events, brier: by lead and threshold, how many steps were above it, and the Brier score of its chance.
        hit_rate, false_alarm_ratio: of a warning that is given at a chance of one half.
        persistence_*, climatology_*: crps, nse and brier of the last known flow, and of the flows within 15 days of
            the date in the record's other years.
    """
    check_count("leads", leads, 1, _MOST_LEADS)
    if not isinstance(data, Catchment) or data.flow is None:
        raise InputError("A hindcast needs a Catchment with observed flow. Read one with hydrojax.read.")
    started = forecast(model, data.replace(flow=None), progress=progress, **forecast_options)
    setup = started._setup
    data = record.joined(started.data, started._rows_taken, record.trimmed(setup, started.data, data))
    steps = range(setup.first_reported, len(record.usable_flows(setup, data)))
    if period is not None and steps:
        steps = steps[slice(*locate(data.time[setup.row_of(np.array(steps))], period, offset_of_stamps(data)))]
    flow_unit = FlowUnit.of(data, setup.group, unit, thresholds)
    return replayed(started, data, steps, leads, flow_unit.depths_of(thresholds), flow_unit, progress)
