"""`hydrojax inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from hydrojax.cli import options
from hydrojax.cli.options import Json, with_options
from hydrojax.cli.output import answer


@with_options(read=options.reading)
def inspect(*, file: Annotated[Path, typer.Argument(help="A data file.")], as_json: Json = False, read: dict) -> None:
    """Show what is read from a file, in its own units, and what is assumed about it."""
    import pandas as pd

    from hydrojax.data import reading

    found = reading.inspect(file, **read)
    lines = [f"{file}: {found['rows']:,} rows from {found['first']} to {found['last']}, step {found['step']}"]
    lines += [f"{name}: {found[name]:g}" for name in ("area_km2", "latitude") if found.get(name) is not None]
    lines += [f"time zone: {found['time_zone']}"] if "time_zone" in found else []
    found_none = [f"Not found: {', '.join(found['not_found'])}."] if found["not_found"] else []
    rows = [{"variable": name, **entry} for name, entry in found["variables"].items()]
    if rows := rows + [entry | {"variable": f"({entry['variable']})"} for entry in found["other_columns"]]:
        table = pd.DataFrame(rows).fillna({"unit": "unknown"})
        table["mean"] = table["sum"] / (found["rows"] - table["missing"])
        lines += ["", table.to_string(index=False, float_format="{:.8g}".format), ""]
    answer(
        "\n".join([*lines, *found["notes"], *found_none, *(f"Warning: {text}" for text in found["warnings"])]),
        found,
        as_json,
    )
