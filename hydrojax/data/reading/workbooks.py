"""Make a sheet of an xlsx workbook. Its worksheets are written as text, in which a table is found as in any file."""

import csv
import io
import warnings
from dataclasses import replace

from hydrojax.data.reading.frames import cell_text
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.reading.text import text_sheet
from hydrojax.errors import InputError, check_choice
from hydrojax.limits import MAX_COLUMNS


def _worksheet_texts(content: bytes, wanted: str | None) -> dict[str, str]:
    """Return each worksheet, or only the one that is `wanted`, as tab-separated text under its title."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if wanted is not None:
        check_choice("sheet", wanted, book.sheetnames)
    texts = {}
    for worksheet in book.worksheets:
        if wanted not in (None, worksheet.title):
            continue
        worksheet.reset_dimensions()  # Some programs state them wrongly, which would cut off rows.
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for row in worksheet.iter_rows(values_only=True):
            writer.writerow([cell_text(cell) for cell in row[:MAX_COLUMNS]])
        texts[worksheet.title] = text.getvalue()
    return texts


def workbook_sheet(content: bytes, options: ReadOptions) -> Sheet:
    """Make a sheet of the one worksheet that holds a table with dates, or else of the first that holds any table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which do not bear on the values.
            texts = _worksheet_texts(content, options.sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(f"It cannot be read as an xlsx workbook ({error}). Save it again as xlsx or CSV.") from error

    sheets = []
    errors = []
    for title, text in texts.items():
        try:
            sheets.append(text_sheet(text, replace(options, separator="tab"), {"format": "xlsx", "sheet": title}))
        except InputError as error:
            errors.append(InputError(f"sheet {title!r}, {error}"))
    if not sheets:
        raise errors[0] if errors else InputError("It has no worksheet. Check the file.")

    dated = [sheet for sheet in sheets if sheet.date_columns]
    if len(dated) > 1:
        titles = ", ".join(repr(sheet.facts["sheet"]) for sheet in dated)
        raise InputError(f"Several sheets hold a table: {titles}. Choose one with --sheet.")
    chosen = dated[0] if dated else sheets[0]
    if len(texts) > 1:
        chosen.notes.append(f"The table is that of sheet {chosen.facts['sheet']!r}.")
    return chosen
