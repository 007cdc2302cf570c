"""Options that several commands share. Each group is a function whose parameters are spliced into a command."""

import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from hydrojax.errors import InputError


def option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Files = Annotated[list[Path], typer.Argument(help="Data files, joined on time.", show_default=False)]
Force = Annotated[bool, option("--force", help="Replace earlier outputs.")]
Json = Annotated[bool, option("--json", help="Print the summary as JSON.")]
Quiet = Annotated[bool, option("--quiet", help="Show no progress bar.")]
Seed = Annotated[int | None, option(help="Seed of the random numbers [0].", metavar="N")]
Period = Annotated[str | None, option(help="The scored period, both ends included.", metavar="A:B")]
Validate = Annotated[str | None, option(help="A period that is scored but not fitted.", metavar="A:B")]
Warmup = Annotated[str | None, option(help="Steps or duration run before the period [365D].", metavar="SPAN")]
ScoreStep = Annotated[str | None, option(help="Score totals over this duration, such as 1D or month.", metavar="SPAN")]
Transform = Annotated[str | None, option(help="none, sqrt, log:OFFSET, boxcox:LAMBDA, boxcox:fit or inverse:OFFSET.")]
Report = Annotated[Path | None, option(help="Write this HTML page.", metavar="FILE")]
Pairs = list[str] | None
Ensembles = Annotated[
    Pairs, option(help="Dates, and a column a member: of rain in mm, or temp=FILE or pet=FILE.", metavar="FILE")
]


def plain_value(text: str) -> Any:
    """A number, true, false, none, or a JSON list or table; anything else stays text."""
    words = {"true": True, "false": False}
    for parse in (int, float, json.loads):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return words.get(text.lower(), text)


def pairs(flag: str, given: Pairs, parse: Callable[[str], Any] = plain_value) -> dict[str, Any]:
    found = {}
    for pair in given or ():
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or not value or name in found:
            raise InputError(f"{flag} got {pair!r}. Write NAME=VALUE, once for each name.")
        found[name] = parse(value)
    return found


def ensemble_files(given: Pairs) -> dict[str, Path]:
    """The files of --ensemble by variable. One with no VARIABLE= before it holds precipitation."""
    named = [text if "=" in text and not Path(text).exists() else f"precip={text}" for text in given or ()]
    return pairs("--ensemble", named, Path)


def check_outputs(outputs: list[Path | None], force: bool, state: Path | None = None) -> None:
    """Refuse, before any work, `outputs` that would replace a file, each other, or the `state` of a forecast."""
    from hydrojax.files import check_new

    used = [state.resolve()] if state else []
    for path in filter(None, outputs):
        check_new(path, force)
        if path.resolve() in used:
            raise InputError(f"{path} is named twice, and would be written over. Give each file a name of its own.")
        used.append(path.resolve())


def stated(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None and value not in ({}, [])}


def _prior(text: str) -> Any:
    parts = [plain_value(part) for part in text.split(":")]
    return parts if len(parts) == 2 and not text.startswith("{") else plain_value(text)


def _columns(text: str) -> Any:
    if " + " in text:
        return [part.strip() for part in text.split(" + ")]
    return plain_value(text) if text.startswith("[") else text


def _for_all_or_by_variable(flag: str, given: Pairs) -> str | dict[str, str]:
    return given[0] if given and len(given) == 1 and "=" not in given[0] else pairs(flag, given, str)


def reading(
    column: Annotated[
        Pairs, option(help="A variable's column: a name, a position, 'A + B' or none.", metavar="VARIABLE=NAME")
    ] = None,
    unit: Annotated[Pairs, option(help="A variable's unit, such as flow=m3/s.", metavar="VARIABLE=UNIT")] = None,
    area: Annotated[float | None, option("--area", "--area-km2", help="Catchment area in km².", metavar="KM2")] = None,
    name: Annotated[str | None, option(help="Of the catchment, for its pages [that of the first file].")] = None,
    latitude: Annotated[float | None, option(help="Degrees north, to estimate a missing PET.", metavar="DEG")] = None,
    pet: Annotated[str | None, option(help="Estimate PET by oudin, hargreaves or doorenbos.")] = None,
    step: Annotated[str | None, option(help="Aggregate the record to this step, such as 1D.", metavar="SPAN")] = None,
    start: Annotated[str | None, option(help="Read from this date.", metavar="DATE")] = None,
    end: Annotated[str | None, option(help="Read up to this date.", metavar="DATE")] = None,
    dayfirst: Annotated[bool | None, option("--dayfirst/--monthfirst", help="How to read 03/04/2001.")] = None,
    date_format: Annotated[str | None, option(help="Such as %d.%m.%y.")] = None,
    missing: Annotated[Pairs, option(help="A code for missing values.", metavar="CODE")] = None,
    decimal: Annotated[str | None, option(help="The decimal mark.")] = None,
    separator: Annotated[str | None, option(help="One character, tab or space.")] = None,
    encoding: Annotated[str | None, option(help="Such as cp1250.")] = None,
    sheet: Annotated[str | None, option(help="The worksheet of an xlsx file.")] = None,
    entry: Annotated[str | None, option(help="The file inside a zip archive.", metavar="NAME")] = None,
    basin: Annotated[str | None, option(help="One of several basins or stations.", metavar="ID")] = None,
    where: Annotated[Pairs, option(help="Keep the rows with this value.", metavar="COLUMN=VALUE")] = None,
    scale: Annotated[Pairs, option(help="Multiply a variable, such as pet=-1.", metavar="VARIABLE=FACTOR")] = None,
    offset: Annotated[Pairs, option(help="Then add this, in its own unit.", metavar="VARIABLE=AMOUNT")] = None,
    trace: Annotated[Pairs, option(help="A code for a trace of rain, which counts as 0.", metavar="CODE")] = None,
    timezone: Annotated[
        Pairs, option(help="Such as UTC, +01:00 or Europe/Paris; or flow=ZONE for one file.", metavar="ZONE")
    ] = None,
    stamps: Annotated[
        Pairs, option(help="Times mark a step's start, middle or end; or precip=end.", metavar="WHERE")
    ] = None,
    calendar: Annotated[str | None, option(help="A climate model's: 365_day, 366_day or 360_day.")] = None,
    first_date: Annotated[str | None, option(help="Of a table with no dates; give --step.", metavar="DATE")] = None,
    fill: Annotated[str | None, option(help="Fill gaps in the forcing up to this long.", metavar="SPAN")] = None,
) -> dict[str, Any]:
    return (
        stated(columns=pairs("--column", column, _columns), units=pairs("--unit", unit, str), area_km2=area)
        | stated(name=name, latitude=latitude, pet=pet, step=step, start=start, end=end)
        | stated(dayfirst=dayfirst, date_format=date_format, missing=missing)
        | stated(decimal=decimal, separator=separator, encoding=encoding, sheet=sheet, entry=entry, basin=basin)
        | stated(scale=pairs("--scale", scale), offset=pairs("--offset", offset), trace=trace, fill=fill)
        | stated(timezone=_for_all_or_by_variable("--timezone", timezone), calendar=calendar, first_date=first_date)
        | stated(stamps=_for_all_or_by_variable("--stamps", stamps), where=pairs("--where", where, str))
    )


def model_options(
    model_option: Annotated[Pairs, option(help="An option of the model.", metavar="NAME=VALUE")] = None,
    snow: Annotated[str | None, option(help="A snow routine: cemaneige, cemaneige_layers or degree_day.")] = None,
    bands: Annotated[
        str | None, option(help="Elevation bands, for the snow or for gsm_socont.", metavar="FILE")
    ] = None,
) -> dict[str, Any]:
    options = pairs("--model-option", model_option)
    if bands and snow in ("cemaneige", "cemaneige_layers"):
        return options | {"snow": {"name": "cemaneige_layers", "bands": bands}}
    return options | stated(snow=snow, bands=bands)


def parameters(
    prior: Annotated[Pairs, option(help="A uniform prior, or NAME=jeffreys.", metavar="NAME=LOW:HIGH")] = None,
    fix: Annotated[Pairs, option(help="Hold a parameter at a value.", metavar="NAME=VALUE")] = None,
) -> dict[str, Any]:
    return {"priors": pairs("--prior", prior, _prior), "fixed": pairs("--fix", fix)}


def _one_or_several(periods: list[str] | None) -> str | None:
    return ",".join(periods) if periods else None


def fitting(
    period: Annotated[
        Pairs, option(help="A scored period, both ends included. Repeat it for more.", metavar="A:B")
    ] = None,
    exclude: Annotated[Pairs, option(help="A period that is never scored. Repeat it for more.", metavar="A:B")] = None,
    months: Annotated[str | None, option(help="Score only these, such as 6,7,8 or 11-3.", metavar="LIST")] = None,
    warmup: Warmup = None,
    score_step: ScoreStep = None,
    transform: Transform = None,
    criterion_option: Annotated[Pairs, option(help="An option of the criterion.", metavar="NAME=VALUE")] = None,
    reference: Annotated[str | None, option(help="Flows of another period to aim at.", metavar="FILE")] = None,
    reference_option: Annotated[
        Pairs, option(help="How to read it, such as unit=m3/s or end=1958.", metavar="NAME=VALUE")
    ] = None,
    signatures: Annotated[str | None, option(help="Signatures to match, such as fdc,flashiness.")] = None,
    target: Annotated[Pairs, option(help="A signature's value, for an ungauged river.", metavar="NAME=VALUE")] = None,
    seed: Seed = None,
) -> dict[str, Any]:
    criterion = pairs("--criterion-option", criterion_option)
    criterion |= stated(transform=transform, signatures=signatures, targets=pairs("--target", target))
    how = pairs("--reference-option", reference_option)
    how |= {f"{name}s": {"flow": str(how.pop(name))} for name in ("unit", "column") if name in how}
    return {
        "reference": reference,
        "reference_read": how,
        "period": _one_or_several(period),
        "exclude": _one_or_several(exclude),
        "months": months,
        "warmup": warmup,
        "score_step": score_step,
        "seed": seed,
        "criterion": criterion,
    }


def solving(
    method: Annotated[str | None, option(help="The algorithm [the best for the criterion].")] = None,
    method_option: Annotated[Pairs, option(help="An option of the method.", metavar="NAME=VALUE")] = None,
    validate: Annotated[
        Pairs, option(help="A period that is scored but not fitted. Repeat it for more.", metavar="A:B")
    ] = None,
) -> dict[str, Any]:
    return {
        "method": pairs("--method-option", method_option) | stated(name=method),
        "validate": _one_or_several(validate),
    }


def hardware(
    device: Annotated[str | None, option(help="cpu or gpu; cpu:2 takes two cores [all that JAX finds].")] = None,
) -> str | None:
    return device


def with_options(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter of a command by the options of its group, and pass it their value."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        spliced = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = [
            p
            for p in inspect.signature(command).parameters.values()
            if p.name not in groups and p.kind != p.VAR_KEYWORD
        ]
        everything = own + [p for group in spliced.values() for p in group.values()]

        @functools.wraps(command)
        def wrapped(**given: Any) -> None:
            values = {name: groups[name](**{key: given.pop(key) for key in keys}) for name, keys in spliced.items()}
            command(**given, **values)

        signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in everything])
        wrapped.__signature__ = signature  # type: ignore[attr-defined]
        wrapped.__annotations__ = {p.name: p.annotation for p in everything}
        return wrapped

    return decorate


def computing(command: Callable[..., None]) -> Callable[..., None]:
    """Add --device to a command, and give it the compilation cache."""

    @functools.wraps(command)
    def wrapped(device: str | None, **given: Any) -> None:
        from hydrojax.engine.cache import keep_compilations
        from hydrojax.engine.hardware import use_device

        keep_compilations()
        if given.get("scheduler"):  # Then the device is the workers', and this machine may lack it.
            given["remote_device"], device = device, None
        with use_device(device):
            command(**given)

    return with_options(device=hardware)(wrapped)
