"""Hydrological signatures: numbers that describe a flow regime without regard to the timing of single events.

`compute` finds them for any flows, and `names` describes the built-in ones. `FDC_PROBABILITIES` holds the
non-exceedance probabilities of the 20 flows of the signature "fdc". To calibrate on signatures, use
`hydrojax.criteria.Signatures`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.core import Tracer
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray
from hydrojax.criteria.signature_formulas import (
    FDC_PROBABILITIES,
    FORMULAS,
    OCTOBER,
    MaskedFlow,
    SignatureContext,
    half_flow_date,
)
from hydrojax.data.clocks import without_zone
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import Dated, step_in_days
from hydrojax.engine.members import run_members
from hydrojax.errors import InputError, unknown_name_error
from hydrojax.residuals.base import WORKING_BYTES_PER_STEP
from hydrojax.residuals.observed import Observed

__all__ = ["FDC_PROBABILITIES", "compute", "names"]

# A signature is a name, or a user's function of one series of flow.
Signature: TypeAlias = str | Callable[[Float[Array, " time"]], Array]

DEFAULT_SIGNATURES = ("fdc", "flashiness")

# The name "half_flow_date" may be followed by the month in which the water year starts, as in "half_flow_date:4".
_HALF_FLOW_DATE = re.compile(r"half_flow_date(?::(?P<month>1[0-2]|0?[1-9]))?")
# A quantile is named by its percentage, as in "q5" or "q99.9".
_QUANTILE = re.compile(r"q(100|\d\d?(\.\d+)?)")


def names() -> list[str]:
    """List the built-in signatures.

    - "fdc": the flow duration curve, as the 20 flows that are not exceeded with `FDC_PROBABILITIES`, the highest first.
    - "flashiness": the sum of the absolute changes from step to step, over the sum of the flows.
    - "baseflow_index": the share of the flow that is baseflow, by one forward pass of the filter of Lyne and Hollick.
      Its memory fades by the factor 0.925 in a day, whatever the step.
    - "runoff_ratio": the mean flow over the mean precipitation.
    - "fdc_slope": (ln q67 − ln q34)/0.33, with each of the two flows raised to at least 1 % of the mean.
    - "autocorrelation": the correlation between the flows of successive steps.
    - "high_flow_frequency": the share of steps with more than 9 times the median flow.
    - "low_flow_frequency": the share of steps with less than 0.2 times the mean flow.
    - "dry_share": the share of steps with no flow.
    - "half_flow_date": the mean number of days from 1 October until half the year's flow has passed, over the years
      that are at least 90 % observed. "half_flow_date:4" counts from 1 April, and so on.

    Besides these, "q50" is the flow that is not exceeded 50 % of the time, and so on from "q0" to "q100".

    Returns:
        The names in the list above.
    """
    return list(FORMULAS)


def label(signature: Signature) -> str:
    """The name under which a signature is reported. For a user's function it is that of the function."""
    return signature if isinstance(signature, str) else getattr(signature, "__name__", type(signature).__name__)


def probabilities(signature: Signature) -> Float[np.ndarray, " quantile"] | float | None:
    """The non-exceedance probabilities of "fdc", that of a single quantile, or None for any other signature."""
    if signature == "fdc":
        return FDC_PROBABILITIES
    if isinstance(signature, str) and _QUANTILE.fullmatch(signature):
        return float(signature.removeprefix("q")) / 100
    return None


def _first_month(signature: Signature) -> int | None:
    """The month in which the water year of a half-flow date starts, or None for any other signature."""
    found = _HALF_FLOW_DATE.fullmatch(signature) if isinstance(signature, str) else None
    return int(found["month"] or OCTOBER) if found else None


def _is_built_in(name: object) -> bool:
    if not isinstance(name, str):
        return False
    return name in FORMULAS or _first_month(name) is not None or probabilities(name) is not None


def checked_signatures(given: Signature | Sequence[Signature]) -> tuple[Signature, ...]:
    """Check a user's choice, which may be a sequence of signatures, a single one, or names with commas between them."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    chosen = tuple(given) if isinstance(given, Sequence) else (given,)
    for signature in chosen:
        if not callable(signature) and not _is_built_in(signature):
            raise unknown_name_error("signature", signature, [*FORMULAS, "q0 to q100"])
    labels = {label(signature) for signature in chosen}
    if not chosen or len(labels) < len(chosen):
        raise InputError("Give one or more signatures, each once; functions need different names.")
    return chosen


def context_for(
    chosen: Sequence[Signature], observed: Observed, rain: float | None, time: ArrayLike | None
) -> SignatureContext:
    """Gather what the `chosen` signatures need besides the flow, or raise `InputError` if something is missing.

    Args:
        chosen: the signatures that will be measured.
        observed: gives the steps that count, and their length. Its flows are not read.
        rain: the mean precipitation of those steps in mm per step, if it is known.
        time: the date of each step, if they are known.
    """
    if observed.mask.sum() < 2:
        raise InputError("Signatures need at least two observed flows. Give a longer record.")
    if "runoff_ratio" in chosen and not rain:
        raise InputError("runoff_ratio needs precipitation. Give it with the flows, or leave that signature out.")
    first_months = [month for month in map(_first_month, chosen) if month is not None]
    return SignatureContext.of(observed, rain, time, first_months)


def measure(
    chosen: Sequence[Signature],
    context: SignatureContext,
    flow: Float[AnyArray, " time"],
    sort_in_float32: bool = False,
) -> list[Array]:
    """The value of each `chosen` signature for one series, inside a compiled program.

    All are NaN if the `flow` is not finite on the steps that count. `sort_in_float32` makes quantiles twice as fast.
    """
    series = MaskedFlow(flow, context, sort_in_float32)

    def value_of(signature: Signature) -> Array:
        if callable(signature):
            return jnp.asarray(signature(jnp.where(context.mask, flow, jnp.nan)), dtype=float)
        if (month := _first_month(signature)) is not None:
            return half_flow_date(series, month)
        if (probability := probabilities(signature)) is not None:
            return series.quantile(probability)
        return FORMULAS[signature](series)

    return [jnp.where(jnp.isfinite(series.mean), value_of(signature), jnp.nan) for signature in chosen]


class _Measurement(NamedTuple):
    """What all members share when their signatures are measured. It holds the `flow` too if there is only one."""

    chosen: tuple[Signature, ...]
    context: SignatureContext
    flow: Float[AnyArray, " time"] | None


def _measure_member(shared: _Measurement, own: Mapping[str, AnyArray]) -> list[Array]:
    flow = own["flow"] if shared.flow is None else shared.flow
    return measure(shared.chosen, shared.context, flow)


def measure_all(
    chosen: tuple[Signature, ...], context: SignatureContext, flow: Float[AnyArray, "*member time"]
) -> dict[str, Array]:
    """Compile and run `measure` for one series or for each member, and return the values by their labels."""
    is_single = flow.ndim == 1
    shared = _Measurement(chosen, context, flow if is_single else None)
    own = {} if is_single else {"flow": flow}
    values = run_members(_measure_member, shared, own, WORKING_BYTES_PER_STEP * flow.shape[-1])
    return dict(zip(map(label, chosen), values, strict=True))


def _precip_by_date(precip: ArrayLike, flow: ArrayLike, dated_flow: Dated) -> Dated | None:
    """The precipitation with its dates, if it has any. A plain array beside a pandas Series takes that one's dates."""
    dated_precip = Dated.of("precip", precip)
    if dated_precip is None and isinstance(flow, pd.Series) and np.shape(precip) == dated_flow.time.shape:
        return Dated.of("precip", pd.Series(precip, flow.index))
    return dated_precip


def _mean_precip(precip: ArrayLike, observed: Observed) -> float:
    """The mean of `precip` over the steps that have a flow. Raise `InputError` if it is missing on any of them."""
    values = np.asarray(precip, dtype=float)[observed.mask]
    refuse_codes("precip", values)
    mean = float(values.mean())
    if np.isnan(mean):
        raise InputError("precip is missing on a step that has a flow. Fill it in, or make that flow NaN too.")
    return mean


def compute(
    flow: ArrayLike,
    signatures: Signature | Sequence[Signature] = DEFAULT_SIGNATURES,
    *,
    precip: ArrayLike | None = None,
    time: ArrayLike | None = None,
) -> Mapping[str, Array]:
    """Compute the signatures of one series of flow, or of many.

    A step that is NaN in any member is a gap in all, and no signature joins the two sides of a gap.

    Args:
        flow: the flow in mm per step, of shape `(time,)` or `(members, time)`, with NaN in its gaps. It may be a series
            of pandas or xarray with dates.
        signatures: which ones to compute. Each is one of `names()`, a quantile such as "q95", or a function in
            `jax.numpy` of one series that has NaN in its gaps. The default is "fdc" and "flashiness".
        precip: the precipitation in mm per step, of shape `(time,)`, which only "runoff_ratio" needs. If both it and
            `flow` have dates, and `time` is left out, they are paired by date.
        time: the date of each step, which gives the length of a step, and which "half_flow_date" needs. The default is
            the dates of `flow`. Without any, a step is taken to be one day.

    Returns:
        The value of each signature by its name, with a first axis of members if `flow` has one. "fdc" has 20 values.

    Raises:
        InputError: if a signature is unknown or lacks what it needs, or the series differ in length.

    Example:
        >>> found = hj.signatures.compute([1.0, 3.0, 2.0, 2.0, 1.0], ["q50", "flashiness"])
        >>> float(found["q50"]), float(found["flashiness"])
        (2.0, 0.5)
    """
    dated_flow = Dated.of("flow", flow) if time is None else None
    if dated_flow:
        grid = dated_flow.grid()
        dated_precip = None if precip is None else _precip_by_date(precip, flow, dated_flow)
        flow = dated_flow.at(grid, dated_flow.utc_offset)
        if dated_precip:
            precip = dated_precip.at(grid, dated_flow.utc_offset)
        time = grid

    values = flow if isinstance(flow, Tracer) else np.asarray(flow, dtype=float)
    chosen = checked_signatures(signatures)
    companions = [series for series in (precip, time) if series is not None]
    if values.ndim not in (1, 2) or any(np.shape(series)[:1] != values.shape[-1:] for series in companions):
        raise InputError(
            f"flow has shape {values.shape}. Give (time,) or (members, time), with precip and time as long."
        )

    local_time = None
    if time is not None:
        local_time, _ = without_zone(pd.DatetimeIndex(time))
    # The sum over the members is NaN wherever any of them has a gap.
    observed = Observed.of(values if values.ndim == 1 else values.sum(axis=0), step_in_days(local_time))
    if isinstance(values, np.ndarray):
        refuse_codes("flow", values)
    rain = None if precip is None else _mean_precip(precip, observed)
    return measure_all(chosen, context_for(chosen, observed, rain, time), values)
