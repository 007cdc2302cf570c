"""`hydrojax inspect`."""

from pathlib import Path
from typing import Annotated

from hydrojax.cli.decorators import with_options
from hydrojax.cli.options import AsJson, argument
from hydrojax.cli.output import print_result
from hydrojax.cli.parsing import Keywords
from hydrojax.cli.reading import reading_flags


@with_options(read_options=reading_flags)
def inspect(
    *,
    file: Annotated[Path, argument(help="A data file: text, xlsx or netCDF. It need not hold a whole record.")],
    as_json: AsJson = False,
    read_options: Keywords,
) -> None:
    """Show what is read from a file, in its own units, and what is assumed about it.

    Use it to try out the flags for reading, which the other commands take too.
    """
    import pandas as pd

    from hydrojax.data import reading

    facts = reading.inspect(file, **read_options)
    lines = [f"{file}: {facts['rows']:,} rows from {facts['first']} to {facts['last']}, step {facts['step']}"]
    if facts.get("area_km2") is not None:
        lines.append(f"area_km2: {facts['area_km2']:g}")
    if facts.get("latitude") is not None:
        lines.append(f"latitude: {facts['latitude']:g}")
    if "time_zone" in facts:
        lines.append(f"time zone: {facts['time_zone']}")

    # A column that is not itself taken for a variable is shown in parentheses.
    rows = [{"variable": variable, **column} for variable, column in facts["variables"].items()]
    rows += [{**column, "variable": f"({column['variable']})"} for column in facts["other_columns"]]
    if rows:
        table = pd.DataFrame(rows).fillna({"unit": "unknown"})
        table["mean"] = table["sum"] / (facts["rows"] - table["missing"])
        lines += ["", table.to_string(index=False, float_format="{:.8g}".format), ""]

    lines += facts["notes"]
    if facts["not_found"]:
        lines.append(f"Not found: {', '.join(facts['not_found'])}.")
    lines += [f"Warning: {text}" for text in facts["warnings"]]
    print_result("\n".join(lines), facts, as_json)
