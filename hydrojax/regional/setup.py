"""What a regionalisation is asked to do, checked before any of it is done."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hydrojax.data.basins import Basins
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Period, count_steps, show_step, split_period
from hydrojax.data.window import Window, select, steps_per_score
from hydrojax.errors import InputError
from hydrojax.models.assembly import bind
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.priors import Prior, Space
from hydrojax.problem import split_parameters
from hydrojax.regional.attributes import listed
from hydrojax.regional.runs import BasinRuns

FEWEST_BASINS = 10
_FEWEST_OBSERVED_DAYS = 180


def _window(data: Catchment, period: Period | None, warmup: int | str) -> Window | None:
    """None if the period has too little flow to say anything of the basin."""
    try:
        window = select(data, period, warmup)
    except InputError:
        return None
    flow = window.flow(data)
    flow = flow[~np.isnan(flow)]
    return window if len(flow) * data.dt >= _FEWEST_OBSERVED_DAYS and np.ptp(flow) > 0 else None


def show_period(period: Period | None) -> str | None:
    return None if period is None else ":".join("" if end is None else str(end) for end in split_period(period))


class RegionSetup(NamedTuple):
    """The model, the bounds of its `free` parameters, and the values of the others."""

    model: Model
    free: dict[str, Prior]
    fixed: dict[str, float]
    warmup: int | str

    @classmethod
    def of(
        cls,
        basins: Basins,
        model: Model | str | None,
        warmup: int | str,
        priors: Mapping[str, tuple[float, float]] | None,
        fixed: Mapping[str, float] | None,
    ) -> "RegionSetup":
        """From the arguments of `regionalize`."""
        if not isinstance(basins, Basins):
            raise InputError(f"basins is a {type(basins).__name__}. Give what read_basins returns.")
        if len(steps := {show_step(data.step) for data in basins.values()}) > 1:
            raise InputError(f"The basins have steps of {' and '.join(sorted(steps))}. Read them all with one --step.")
        if model is None:
            model = "hbv" if all(data.temp is not None for data in basins.values()) else "gr4j"
        chosen = MODELS.resolve(model)
        for basin, data in basins.items():
            try:
                bind(chosen, data)
            except InputError as error:
                raise InputError(f"Basin {basin}: {error}") from None
        free, held = split_parameters(chosen.all_parameters, priors, fixed)
        if not free:
            raise InputError("Every parameter is fixed, so there is nothing to learn. Free one.")
        for name, prior in free.items():
            if prior.distribution is not None:
                raise InputError(f"The network needs bounds, not a distribution. Give {name} a pair (low, high).")
        return cls(chosen, free, held, warmup)

    @property
    def space(self) -> Space:
        return Space.of(self.free)

    def gauged(self, basins: Basins, period: Period | None) -> tuple[Basins, list[str]]:
        """The `basins` that can be learnt from in the `period`, and warnings about them and any others."""
        show_period(period)  # It refuses several.
        for data in basins.values():
            steps_per_score(data, None)  # It refuses monthly flows.
        usable = {basin: window for basin, data in basins.items() if (window := _window(data, period, self.warmup))}
        if len(usable) < FEWEST_BASINS:
            select(next(iter(basins.values())), period, self.warmup)  # It names a fault of the period itself.
            raise InputError(
                f"{len(usable)} of the {len(basins)} basins have {_FEWEST_OBSERVED_DAYS} days of flow in the period, "
                f"after the warm-up, and at least {FEWEST_BASINS} must. Give more basins, or another period."
            )
        warnings = []
        if left := sorted(set(basins) - set(usable)):
            warnings.append(
                f"{len(left)} of the basins are left out, as they lack {_FEWEST_OBSERVED_DAYS} days of a flow that "
                f"varies in the period: {listed(left)}."
            )
        lead = count_steps("warmup", self.warmup, next(iter(basins.values())).step)
        if cold := [basin for basin, window in usable.items() if window.skip < lead / 2]:
            warnings.append(
                f"{len(cold)} of the basins have under half of their warm-up before the period: {listed(cold)}. Start "
                "the period later, or give it no start."
            )
        return basins.select(usable), warnings

    def runs(self, basins: Basins, period: Period | None) -> BasinRuns:
        """A basin with too little flow in the `period` keeps its row, and has no score."""
        windows = [_window(data, period, self.warmup) for data in basins.values()]
        if not any(windows):
            select(next(iter(basins.values())), period, self.warmup)
            raise InputError(f"No basin has {_FEWEST_OBSERVED_DAYS} days of flow in {show_period(period)}. Change it.")
        return BasinRuns(self.model, self.fixed, list(basins.values()), [x or Window(0, 0, 1) for x in windows])
