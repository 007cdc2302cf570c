"""The flags that say how data files are read. They are a group for `with_options`."""

from typing import Annotated

from hydrojax.cli.options import Repeated, option
from hydrojax.cli.parsing import Keywords, only_given, parse_pairs, parse_value


def _parse_column(text: str) -> object:
    """Read the value of --column: several columns as "A + B" or as a JSON list, or else one as it is written."""
    if " + " in text:
        return [part.strip() for part in text.split(" + ")]
    return parse_value(text) if text.startswith("[") else text


def _for_all_or_by_variable(flag: str, texts: Repeated) -> str | dict[str, str]:
    """Read a flag that is given either once for all variables, or as VARIABLE=VALUE for any of them."""
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return parse_pairs(flag, texts, str)


def reading_flags(
    column: Annotated[
        Repeated,
        option(
            help="The column of date, precip, pet, temp or flow: its name, its position from 0, 'A + B' to combine "
            "two, or none to leave the variable out. Repeat it for more. Default: columns are known by their names.",
            metavar="VARIABLE=NAME",
        ),
    ] = None,
    unit: Annotated[
        Repeated,
        option(
            help="The unit of a variable in the file, such as flow=m3/s. Repeat it for more. Default: the unit that "
            "the file states; forcing without one is taken as mm and °C.",
            metavar="VARIABLE=UNIT",
        ),
    ] = None,
    area: Annotated[
        float | None,
        option(
            "--area",
            "--area-km2",
            help="The catchment's area in km². A flow in a unit such as m3/s needs it, unless the file states it.",
            metavar="KM2",
        ),
    ] = None,
    name: Annotated[
        str | None, option(help="The catchment's name, for its pages. Default: the name of the first file.")
    ] = None,
    latitude: Annotated[
        float | None,
        option(help="The latitude in degrees north, to estimate a missing PET from temperature.", metavar="DEG"),
    ] = None,
    pet: Annotated[
        str | None,
        option(
            help="Estimate PET from temperature by this formula, even if the file has PET: oudin, hargreaves or "
            "doorenbos. Default: oudin, and only if PET is missing."
        ),
    ] = None,
    step: Annotated[
        str | None,
        option(
            help="Aggregate a finer or irregular record to this step, such as 1D or 6h. Default: the file's step.",
            metavar="SPAN",
        ),
    ] = None,
    start: Annotated[
        str | None, option(help="Read only from this date on. Default: the start of the record.", metavar="DATE")
    ] = None,
    end: Annotated[
        str | None, option(help="Read only up to this date. Default: the end of the record.", metavar="DATE")
    ] = None,
    dayfirst: Annotated[
        bool | None,
        option(
            "--dayfirst/--monthfirst",
            help="Whether 03/04/2001 is 3 April or 4 March. It is needed only if the file's dates do not settle that.",
        ),
    ] = None,
    date_format: Annotated[
        str | None, option(help="The format of the dates, such as %d.%m.%y. Default: found from the file.")
    ] = None,
    missing: Annotated[
        Repeated,
        option(
            help="A code for missing values, beside the usual ones such as NA and -999. Repeat it for more.",
            metavar="CODE",
        ),
    ] = None,
    decimal: Annotated[str | None, option(help="The decimal mark, '.' or ','. Default: found from the file.")] = None,
    separator: Annotated[
        str | None,
        option(help="What separates the columns: one character, tab or space. Default: found from the file."),
    ] = None,
    encoding: Annotated[
        str | None, option(help="The encoding of a text file, such as cp1250. Default: found from the file.")
    ] = None,
    sheet: Annotated[str | None, option(help="The worksheet to read, if an xlsx file has several.")] = None,
    entry: Annotated[str | None, option(help="The file to read, if a zip archive has several.", metavar="NAME")] = None,
    basin: Annotated[
        str | None, option(help="The id of the basin or station to read, if a file has several.", metavar="ID")
    ] = None,
    where: Annotated[
        Repeated,
        option(
            help="Keep only the rows that have this value in this column. Repeat it for more columns.",
            metavar="COLUMN=VALUE",
        ),
    ] = None,
    scale: Annotated[
        Repeated,
        option(
            help="Multiply a variable's values by a factor, such as pet=-1 to turn a sign. Repeat it for more. "
            "Default: 1.",
            metavar="VARIABLE=FACTOR",
        ),
    ] = None,
    offset: Annotated[
        Repeated,
        option(
            help="Add an amount to a variable after any --scale, in its unit in the file. Repeat it for more. "
            "Default: 0.",
            metavar="VARIABLE=AMOUNT",
        ),
    ] = None,
    trace: Annotated[
        Repeated,
        option(help="A code for a trace of precipitation, which counts as 0. Repeat it for more.", metavar="CODE"),
    ] = None,
    timezone: Annotated[
        Repeated,
        option(
            help="The time zone, such as UTC, +01:00 or Europe/Paris. Times without a zone are taken to be in it, and "
            "others are converted. flow=ZONE holds only for the file with that variable. Default: the file's own.",
            metavar="ZONE",
        ),
    ] = None,
    stamps: Annotated[
        Repeated,
        option(
            help="Whether a time marks the start, the middle or the end of its step. precip=end holds for one "
            "variable. Default: start, unless the file shows otherwise.",
            metavar="WHERE",
        ),
    ] = None,
    calendar: Annotated[
        str | None,
        option(
            help="The calendar of a text file from a climate model: 365_day, 366_day or 360_day. Default: the real one."
        ),
    ] = None,
    first_date: Annotated[
        str | None,
        option(help="The date of the first row, for a table without dates. Give its --step too.", metavar="DATE"),
    ] = None,
    fill: Annotated[
        str | None,
        option(
            help="Fill gaps in the forcing up to this many steps, or this duration: precipitation with 0, and PET and "
            "temperature on a straight line. Default: a gap is refused.",
            metavar="SPAN",
        ),
    ] = None,
) -> Keywords:
    """Return the options of `hydrojax.read` that these flags give."""
    return only_given(
        columns=parse_pairs("--column", column, _parse_column),
        units=parse_pairs("--unit", unit, str),
        area_km2=area,
        name=name,
        latitude=latitude,
        pet=pet,
        step=step,
        start=start,
        end=end,
        dayfirst=dayfirst,
        date_format=date_format,
        missing=missing,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        entry=entry,
        basin=basin,
        scale=parse_pairs("--scale", scale),
        offset=parse_pairs("--offset", offset),
        trace=trace,
        fill=fill,
        timezone=_for_all_or_by_variable("--timezone", timezone),
        calendar=calendar,
        first_date=first_date,
        stamps=_for_all_or_by_variable("--stamps", stamps),
        where=parse_pairs("--where", where, str),
    )
