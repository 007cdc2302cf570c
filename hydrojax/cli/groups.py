"""The groups of flags that set up a calibration, for `with_options`.

The keys of the tables that they return are fields of `RunSettings`, so its method `updated` takes them as they are.
"""

from typing import Annotated, TypedDict

from hydrojax.cli.options import Repeated, Seed, Warmup, option
from hydrojax.cli.parsing import Keywords, only_given, parse_pairs, parse_value


class ParameterSettings(TypedDict):
    """The `priors` and the `fixed` values that the user gave, by parameter."""

    priors: Keywords
    fixed: Keywords


class FittingSettings(TypedDict):
    """What is fitted, and to which flows. `RunSettings` explains the keys; None stands for a flag that is not given."""

    reference: str | None
    reference_read: Keywords
    period: str | None
    exclude: str | None
    months: str | None
    warmup: str | None
    score_step: str | None
    seed: int | None
    criterion: Keywords


class MethodSettings(TypedDict):
    """The name and the options of the `method`, and the periods to `validate` its result on."""

    method: Keywords
    validate: str | None


def model_flags(
    model_option: Annotated[
        Repeated,
        option(
            help="An option of the model, such as n_quick=2. Repeat it for more. `hydrojax list MODEL` shows them "
            "with their defaults.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    snow: Annotated[
        str | None,
        option(help="Add a snow routine to the model: cemaneige, cemaneige_layers or degree_day. Default: none."),
    ] = None,
    bands: Annotated[
        str | None,
        option(
            help="Elevation bands for the snow routine or for gsm_socont: a CSV file with the columns elevation_m, "
            "area_km2 and, if there is ice, glacier_area_km2.",
            metavar="FILE",
        ),
    ] = None,
) -> Keywords:
    """Return the model's options. Elevation bands go to CemaNeige if that is named, and otherwise to the model."""
    options = parse_pairs("--model-option", model_option)
    if bands and snow in ("cemaneige", "cemaneige_layers"):
        return options | {"snow": {"name": "cemaneige_layers", "bands": bands}}
    return options | only_given(snow=snow, bands=bands)


def _parse_prior(text: str) -> object:
    """Read the value of --prior: the bounds LOW:HIGH, a name such as jeffreys, or a distribution as a JSON table."""
    parts = [parse_value(part) for part in text.split(":")]
    is_bounds = len(parts) == 2 and not text.startswith("{")
    return parts if is_bounds else parse_value(text)


def parameter_flags(
    prior: Annotated[
        Repeated,
        option(
            help="A uniform prior of a parameter, in its own unit, such as cmax=50:800; or NAME=jeffreys. Repeat it "
            "for more. Default: the bounds that `hydrojax list` shows, or the priors of a calibration that the run "
            "starts from.",
            metavar="NAME=LOW:HIGH",
        ),
    ] = None,
    fix: Annotated[
        Repeated,
        option(
            help="Hold a parameter at a value in its own unit, such as ks=0.01. Repeat it for more.",
            metavar="NAME=VALUE",
        ),
    ] = None,
) -> ParameterSettings:
    """Return the priors and the fixed values that these flags give."""
    return ParameterSettings(priors=parse_pairs("--prior", prior, _parse_prior), fixed=parse_pairs("--fix", fix))


def _joined_periods(periods: Repeated) -> str | None:
    """Join the periods of a repeated flag with commas, which is how the library reads several from one text."""
    return ",".join(periods) if periods else None


def _reference_read_options(texts: Repeated) -> Keywords:
    """Turn --reference-option into options of `read`. A reference is a flow, so `unit` and `column` mean its own."""
    options = parse_pairs("--reference-option", texts)
    if "unit" in options:
        options["units"] = {"flow": str(options.pop("unit"))}
    if "column" in options:
        options["columns"] = {"flow": str(options.pop("column"))}
    return options


def fitting_flags(
    period: Annotated[
        Repeated,
        option(
            help="A period whose flow is fitted, with both ends included, such as 1990:1999 or 1952-10:1962-09. "
            "Repeat it for more. Default: all after the warm-up.",
            metavar="A:B",
        ),
    ] = None,
    exclude: Annotated[
        Repeated,
        option(help="A period whose flow is never scored, not even in validation. Repeat it for more.", metavar="A:B"),
    ] = None,
    months: Annotated[
        str | None, option(help="Score only these months, such as 6,7,8 or 11-3. Default: all twelve.", metavar="LIST")
    ] = None,
    warmup: Warmup = None,
    score_step: Annotated[
        str | None,
        option(
            help="Score totals of flow over this duration, such as 1D or month. Default: the step of the flows.",
            metavar="SPAN",
        ),
    ] = None,
    transform: Annotated[
        str | None,
        option(
            help="How flows are transformed before they are compared: none, sqrt, log:OFFSET, boxcox:LAMBDA, "
            "boxcox:fit or inverse:OFFSET. Default: the criterion's own, which `hydrojax list` shows."
        ),
    ] = None,
    criterion_option: Annotated[
        Repeated,
        option(
            help="An option of the criterion. Repeat it for more. `hydrojax list CRITERION` shows them with their "
            "defaults.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        option(
            help="A file with flows of another period, for the criterion whittle_indirect or signatures to aim at. "
            "Default: the record's own flows.",
            metavar="FILE",
        ),
    ] = None,
    reference_option: Annotated[
        Repeated,
        option(
            help="An option for reading --reference, such as unit=m3/s, column=Q or end=1958. Repeat it for more. "
            "Default: the record's area, and any --unit of its flow.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    signatures: Annotated[
        str | None,
        option(
            help="The signatures that the criterion signatures matches, with commas between them. Default: those of "
            "--target, or else fdc,flashiness."
        ),
    ] = None,
    target: Annotated[
        Repeated,
        option(
            help="The value of a signature to aim at, for an ungauged river, such as runoff_ratio=0.55. Flows are in "
            "mm per scored step. Repeat it for more.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    seed: Seed = None,
) -> FittingSettings:
    """Return the scored steps, the criterion's options, its reference and the seed that these flags give."""
    criterion = parse_pairs("--criterion-option", criterion_option)
    criterion |= only_given(transform=transform, signatures=signatures, targets=parse_pairs("--target", target))
    return FittingSettings(
        reference=reference,
        reference_read=_reference_read_options(reference_option),
        period=_joined_periods(period),
        exclude=_joined_periods(exclude),
        months=months,
        warmup=warmup,
        score_step=score_step,
        seed=seed,
        criterion=criterion,
    )


def method_flags(
    method: Annotated[
        str | None,
        option(
            help="The optimiser or sampler, such as de or dream. `hydrojax list methods` shows them all. Default: the "
            "one that serves the criterion best."
        ),
    ] = None,
    method_option: Annotated[
        Repeated,
        option(
            help="An option of the method, such as max_evaluations=100000. Repeat it for more. `hydrojax list METHOD` "
            "shows them with their defaults.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    validate: Annotated[
        Repeated,
        option(
            help="A period that is scored but not fitted, with both ends included. Repeat it for more. Default: none.",
            metavar="A:B",
        ),
    ] = None,
) -> MethodSettings:
    """Return the method and the periods of validation that these flags give."""
    return MethodSettings(
        method=parse_pairs("--method-option", method_option) | only_given(name=method),
        validate=_joined_periods(validate),
    )
