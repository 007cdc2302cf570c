"""Read the files that hydrologists have, in whatever layout, and make a `Catchment` of them.

Two rules hold throughout. Whatever is assumed is written in the record's notes, and whatever could be read in two ways
is refused, with a message that names the option that settles it.

`catchments.read` checks its options (`options`), and then takes each source through stages 1 to 5, which
`survey.survey_of` runs in order. Stages 6 and 7 work on all the sources together.

1. **Open the source** (`sources`). It becomes a `Sheet` (`sheet`): columns of cells that are not yet interpreted, with
   their names and the text above them. There is a module for each kind of source: `text` (with `decoding`,
   `table_search` and `header`), `workbooks`, `netcdf`, and `frames` for pandas.
2. **Bring the sheet to one row for each step.** `rows` keeps the rows of one station, `layouts` recognises published
   formats, and `unfolding` rearranges tables that have a month or a year to a row.
3. **Read the time of each row** (`timing`). `dates` finds and reads the columns of dates, with `date_patterns`,
   `date_order` and `time_of_day`.
4. **Choose a column for each variable** (`choosing`). `meanings` tells what each column holds, from its name (`names`)
   and from what the source says of it (`descriptions`). `columns` reads its unit and its values (`numbers`) as a
   `SourceSeries`, and `series` checks that the values bear out the unit.
5. **Put the rows on one clock** (`timing`) **and in order of time.** The result is a `Survey` (`survey`) of the
   source, still in its own units and at its own step. `preamble` adds any area and latitude that the source states.
6. **Join the surveys** (`joining`). `regular` converts each variable to mm per step or °C at a common step, and
   `filling` fills short gaps in the forcing if the user allows it.
7. **Build the `Catchment`** (`assembly`), and estimate PET if there is none. `plausibility` warns of unlikely values,
   and `tracing` finds the line of the file that holds a refused one.

`inspection.inspect` stops after stage 5 and reports the survey. Two modules serve studies of many basins:
`attributes` reads their table of attributes, and `multi_basin` splits a dataset that holds all their records.
"""

from hydrojax.data.reading.catchments import read, read_ensemble, read_flow, read_reference
from hydrojax.data.reading.inspection import inspect

__all__ = ["inspect", "read", "read_ensemble", "read_flow", "read_reference"]
