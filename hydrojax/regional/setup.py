"""What a regionalisation is asked to do, checked before any of it is done."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hydrojax.data.basins import Basins
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Period, count_steps, show_step, split_period
from hydrojax.data.totals import steps_per_score
from hydrojax.data.window import Window, select
from hydrojax.errors import InputError, check_choice, check_count
from hydrojax.limits import MAX_SEED
from hydrojax.models.assembly import bind
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.priors.prior import Prior, split_parameters
from hydrojax.priors.space import Space
from hydrojax.regional.attributes import listed
from hydrojax.regional.runs import BasinRuns

FEWEST_BASINS = 10
_FEWEST_OBSERVED_DAYS = 180
_MOST_UNITS = 32


def _usable_window(data: Catchment, period: Period | None, warmup: int | str) -> Window | None:
    """Select a basin's steps in the period, or give None if they have too little flow to say anything of the basin."""
    try:
        window = select(data, period, warmup)
    except InputError:
        return None
    flow = window.flow(data)
    observed = flow[~np.isnan(flow)]
    is_usable = len(observed) * data.dt >= _FEWEST_OBSERVED_DAYS and np.ptp(observed) > 0
    return window if is_usable else None


def show_period(period: Period | None) -> str | None:
    """Write a period as "start:end", with an open end left empty. A list of several periods is refused."""
    if period is None:
        return None
    return ":".join("" if end is None else str(end) for end in split_period(period))


def first_record(basins: Basins) -> Catchment:
    """Give the record of the first basin, which stands for all in what they share, such as the step."""
    return next(iter(basins.values()))


class RegionOptions(NamedTuple):
    """The arguments of `regionalize` that `RegionSetup` does not hold. They are stored under these names."""

    period: Period | None
    validate: Period | None
    seed: int
    units: int
    networks: int
    rounds: int
    precision: str

    def check(self) -> None:
        """Refuse a count that is out of its range, or a precision that is not known."""
        check_count("seed", self.seed, 0, MAX_SEED)
        check_count("units", self.units, 1, _MOST_UNITS)
        check_count("networks", self.networks, 2, FEWEST_BASINS)
        check_count("rounds", self.rounds)
        check_choice("precision", self.precision, ("float32", "float64"))


class RegionSetup(NamedTuple):
    """The model of a regionalisation, and how it is run.

    Attributes:
        model: not yet bound to any basin's record.
        free: the bounds of each parameter that is learnt.
        fixed: the values of the other parameters.
        warmup: the steps, or the duration, that the model runs before a period.
    """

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
        """Check these arguments of `regionalize`, and choose the model if none is given."""
        if not isinstance(basins, Basins):
            raise InputError(f"basins is a {type(basins).__name__}. Give what read_basins returns.")
        steps = {show_step(data.step) for data in basins.values()}
        if len(steps) > 1:
            raise InputError(f"The basins have steps of {' and '.join(sorted(steps))}. Read them all with one --step.")

        if model is None:
            model = "hbv" if all(data.temp is not None for data in basins.values()) else "gr4j"
        chosen = MODELS.resolve(model)
        for basin, data in basins.items():
            try:
                bind(chosen, data)  # It refuses a record that lacks what the model needs.
            except InputError as error:
                raise InputError(f"Basin {basin}: {error}") from None

        free, fixed_values = split_parameters(chosen.all_parameters, priors, fixed)
        if not free:
            raise InputError("Every parameter is fixed, so there is nothing to learn. Free one.")
        for name, prior in free.items():
            if prior.distribution is not None:
                raise InputError(f"The network needs bounds, not a distribution. Give {name} a pair (low, high).")
        return cls(chosen, free, fixed_values, warmup)

    @property
    def space(self) -> Space:
        """The map onto the free parameters from the unit cube."""
        return Space.of(self.free)

    def _refuse_faulty_period(self, basins: Basins, period: Period | None) -> None:
        """Raise any error of the period itself, which `_usable_window` hides, before the basins are blamed."""
        select(first_record(basins), period, self.warmup)

    def gauged(self, basins: Basins, period: Period | None) -> tuple[Basins, list[str]]:
        """Select the basins that can be learnt from in the period, and give warnings about them and any others."""
        show_period(period)  # It refuses several periods.
        for data in basins.values():
            steps_per_score(data, None)  # It refuses monthly flows.
        windows = {basin: _usable_window(data, period, self.warmup) for basin, data in basins.items()}
        usable = {basin: window for basin, window in windows.items() if window is not None}
        if len(usable) < FEWEST_BASINS:
            self._refuse_faulty_period(basins, period)
            raise InputError(
                f"{len(usable)} of the {len(basins)} basins have {_FEWEST_OBSERVED_DAYS} days of flow in the period, "
                f"after the warm-up, and at least {FEWEST_BASINS} must. Give more basins, or another period."
            )

        warnings = []
        left_out = sorted(set(basins) - set(usable))
        if left_out:
            warnings.append(
                f"{len(left_out)} of the basins are left out, as they lack {_FEWEST_OBSERVED_DAYS} days of a flow that "
                f"varies in the period: {listed(left_out)}."
            )
        warmup_steps = count_steps("warmup", self.warmup, first_record(basins).step)
        with_short_warmup = [basin for basin, window in usable.items() if window.skip < warmup_steps / 2]
        if with_short_warmup:
            warnings.append(
                f"{len(with_short_warmup)} of the basins have under half of their warm-up before the period: "
                f"{listed(with_short_warmup)}. Start the period later, or give it no start."
            )
        return basins.select(usable), warnings

    def runs(self, basins: Basins, period: Period | None) -> BasinRuns:
        """Prepare the basins' runs over a period. One with too little flow in it keeps its row, without a score."""
        windows = [_usable_window(data, period, self.warmup) for data in basins.values()]
        if not any(windows):
            self._refuse_faulty_period(basins, period)
            raise InputError(f"No basin has {_FEWEST_OBSERVED_DAYS} days of flow in {show_period(period)}. Change it.")
        single_step = Window(start=0, first=0, stop=1)  # One flow has no variance, and so no NSE.
        return BasinRuns(self.model, self.fixed, list(basins.values()), [window or single_step for window in windows])
