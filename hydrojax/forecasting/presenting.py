"""A forecast as tables and text, for the terminal, CSV files and the page."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import DAY, show_time
from hydrojax.forecasting.record import show_change
from hydrojax.forecasting.review import headline
from hydrojax.results.tables import bullets, flow_table, show_number

if TYPE_CHECKING:
    from hydrojax.forecasting.forecast import Forecast

_MOST_CHANGES_SHOWN = 10


def quantile_columns(name: str, flows: xr.DataArray) -> dict[str, np.ndarray]:
    """The series of each quantile of `flows`, named as in a CSV file: NAME_q05, NAME_median and so on."""
    labels = ["median" if level == 0.5 else f"q{f'{level:f}'.rstrip('0')[2:]}" for level in flows["quantile"].values]
    return {f"{name}_{label}": flows.isel(quantile=k).values.ravel() for k, label in enumerate(labels)}


def table(forecast: "Forecast", steps: xr.Dataset) -> pd.DataFrame:
    depths = {name: steps[name].values for name in ("observed", "most_likely")}
    depths |= quantile_columns("flow", steps["flow"]) | quantile_columns("model_flow", steps["model_flow"])
    dt = forecast.data.step * forecast.settings["group"] / DAY
    return flow_table(steps["time"], depths, dt, forecast.data.area_km2).assign(
        lead=steps["lead"].values.astype(int), ess=steps["ess"].values, recomputed=steps["recomputed"].values
    )


def issued_table(forecast: "Forecast") -> pd.DataFrame:
    """A row for each forecast that an update has issued."""
    issued = forecast.issued
    depths = {"observed": issued["observed"].values} | quantile_columns("flow", issued["flow"])
    table = flow_table(issued["time"], depths, forecast._unit().dt, forecast.data.area_km2)
    return table.assign(update=issued["update"].values, lead=issued["lead"].values)


def revision_lines(changes: pd.DataFrame) -> list[str]:
    """What has changed, in mm per step and °C: each value if they are few, and otherwise each variable."""
    if len(changes) <= _MOST_CHANGES_SHOWN:
        return [show_change(*row) for row in changes.itertuples(index=False)]
    return [
        f"{len(own)} values of {name} from {show_time(own['time'].min())} to {show_time(own['time'].max())} "
        "have been revised"
        for name, own in changes.groupby("variable")
    ]


def window_table(members: xr.Dataset) -> pd.DataFrame:
    """The median and the 90 % band of the peak and of the volume of `Forecast.members`."""
    rows = {f"{name}, {members[name].attrs['units']}": members[name].values for name in ("peak", "volume")}
    found = [(label, *np.quantile(values, [0.05, 0.5, 0.95]).tolist()) for label, values in rows.items()]
    return pd.DataFrame(found, columns=["", "5 %", "median", "95 %"])


def show_chance(chance: float) -> str:
    """No forecast is sure, and its members cannot tell chances apart that are smaller than this."""
    return "<1 %" if chance < 0.01 else ">99 %" if chance > 0.99 else f"{100 * chance:.0f} %"


def chance_table(members: xr.Dataset) -> pd.DataFrame:
    """A column for each threshold of `Forecast.members`, with its chance at any time and then at each step."""
    unit, columns = members["threshold"].attrs["units"], {"date": ["any time", *map(show_time, members["time"].values)]}
    for threshold in members["threshold"].values:
        own = members.sel(threshold=threshold)
        chances = [own["chance_any"].item(), *own["chance"].values]
        columns[f"above {threshold:.6g} {unit}"] = list(map(show_chance, chances))
    return pd.DataFrame(columns)


def window_of(steps: xr.Dataset) -> str:
    first, last = (show_time(time) for time in steps["time"].values[[0, -1]])
    return f"From {first} to {last}"


def members_summary(members: xr.Dataset) -> str:
    lines = [f"{window_of(members)}:", window_table(members).map(show_number).to_string(index=False)]
    if members.sizes["threshold"]:
        lines += ["", "Chance of a flow:", chance_table(members).to_string(index=False)]
    return "\n".join(lines)


def latest(steps: xr.Dataset, unit: FlowUnit | None = None) -> pd.DataFrame:
    """The last few observed steps, and those that lie ahead, in `unit` or else in mm per step."""
    last_seen = np.flatnonzero(~np.isnan(steps["observed"].values)).max(initial=-1)
    steps = steps.isel(time=slice(max(last_seen - 2, 0), last_seen + 31))
    bands = {
        label: steps["flow"].sel(quantile=q).values
        for label, q in (("2.5 %", 0.025), ("median", 0.5), ("97.5 %", 0.975))
    }
    flows = bands | {"observed": steps["observed"].values}
    flows = {label: unit.from_depth(x) for label, x in flows.items()} if unit else flows
    dates = list(map(show_time, steps["time"].values))
    return pd.DataFrame({"date": dates, "lead": steps["lead"].values.astype(int), **flows})


def summary(forecast: "Forecast", unit: FlowUnit) -> str:
    lines, steps = [headline(forecast)], forecast.to_xarray()
    if s := forecast.scores():
        lines.append(
            f"RMSE {s['rmse']:.3g} (persistence {s['persistence_rmse']:.3g}), CRPS {s['crps']:.3g} (persistence "
            f"{s['persistence_crps']:.3g}) in mm per step; the 95 % band held {s['coverage']:.1%}"
        )
    if steps.sizes["time"]:
        lines += ["", f"Flow, {unit.name}:", latest(steps, unit).map(show_number).to_string(index=False)]
    lines += bullets(revision_lines(forecast._logbook.latest_changes), "Revised, in mm per step and °C:")
    return "\n".join(lines + bullets(forecast.warnings))


def hindcast_table(hindcast: xr.Dataset, dt: float, area_km2: float | None) -> pd.DataFrame:
    """A row for each step and lead of a hindcast at steps of `dt` days."""
    leads, steps = hindcast["lead"].values, hindcast.sizes["time"]
    depths = {"observed": np.repeat(hindcast["observed"].values, len(leads))}
    depths |= quantile_columns("flow", hindcast["flow"])
    table = flow_table(np.repeat(hindcast["time"].values, len(leads)), depths, dt, area_km2)
    table.insert(1, "lead", np.tile(leads, steps))
    for threshold in hindcast["threshold"].values:
        table[f"chance_above_{threshold:.6g}"] = hindcast["chance"].sel(threshold=threshold).values.ravel()
    return table


def score_table(hindcast: xr.Dataset, by: tuple[str, ...] = ("lead",)) -> pd.DataFrame:
    """The scores of a hindcast that go by lead, or those that go `by` ("threshold", "lead")."""
    names = [name for name, score in hindcast.items() if set(score.dims) == set(by)]
    return hindcast[names].reset_coords(drop=True).to_dataframe(list(by)).reset_index()


def readable(scores: pd.DataFrame) -> pd.DataFrame:
    """A `score_table` with three digits, and headings in words."""
    words = {"crps": "CRPS", "nse": "NSE", "brier": "Brier", "coverage": "90 % band", "coverage_high": "on top 5 %"}
    rounded = scores.map(lambda x: float(f"{x:.3g}") if isinstance(x, float) else x)
    rounded = rounded.assign(**{name: scores[name] for name in scores.columns if name == "threshold"})
    return rounded.rename(columns=lambda name: words.get(name) or " ".join(words.get(x, x) for x in name.split("_")))


def hindcast_summary(hindcast: xr.Dataset) -> str:
    by_lead, by_threshold = (
        readable(score_table(hindcast, by)).map(show_number).to_string(index=False)
        for by in (("lead",), ("threshold", "lead"))
    )
    unit = hindcast["threshold"].attrs["units"]
    parts = [f"CRPS is in mm per step:\n{by_lead}", f"Thresholds are in {unit}:\n{by_threshold}"]
    return "\n\n".join([hindcast_headline(hindcast), *parts])


def hindcast_headline(hindcast: xr.Dataset) -> str:
    step, model = hindcast.attrs["step"], hindcast.attrs["model"]
    return f"{window_of(hindcast)} in steps of {step}, by {model} with observed weather"


def members_table(members: xr.Dataset) -> pd.DataFrame:
    """Dates, and a column for each path, whose name gives the unit."""
    unit, flows = members["flow"].attrs["units"], members["flow"].values
    columns = {f"member{number} ({unit})": path for number, path in enumerate(flows, 1)}
    return pd.DataFrame({"date": members["time"].values, **columns})
