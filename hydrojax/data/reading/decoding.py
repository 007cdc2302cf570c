"""Turn the bytes of a file into text, and guess the encoding if the user names none."""

import codecs
import re
from typing import NamedTuple

from hydrojax.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The code pages that are tried on what is not UTF-8: the name that is reported, and that of Python's codec.
_LEGACY_CODECS = {"latin-1": "latin-1", "cp1252": "cp1252", "cp850": "cp850", "mac-roman": "mac_roman"}
# Matches one character beyond ASCII that is usual in a header, such as the "é" of "Débit" or the "³" of "m³/s".
_USUAL_CHARACTER = re.compile("[àâäáçéèêëíîïñóôöúùûüßÄÖÜÉÁ°º²³µ–\xa0]")
_UTF16_SAMPLE_BYTES = 2000
_LEGACY_SAMPLE_BYTES = 100_000
_BYTE_ORDER_CHARACTER = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


class DecodedText(NamedTuple):
    """The `text` of a file, and the name of the `encoding` in which it was read."""

    text: str
    encoding: str


def _evident_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte order mark names, or UTF-16 if many bytes are 0. Otherwise return None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 a digit or a Latin letter has a zero byte, which comes second in the little-endian order.
    sample = content[:_UTF16_SAMPLE_BYTES]
    if sample.count(0) > len(sample) // 3:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    return None


def _likeliest_legacy_encoding(content: bytes) -> str:
    """Return the code page that yields the most usual characters.

    A wrong guess does little harm: these code pages differ only in how names are spelled, and never in numbers.
    """

    def count_usual_characters(encoding: str) -> int:
        sample = content[:_LEGACY_SAMPLE_BYTES].decode(_LEGACY_CODECS[encoding], "replace")
        return len(_USUAL_CHARACTER.findall(sample))

    return max(_LEGACY_CODECS, key=count_usual_characters)


def decode(content: bytes, encoding: str | None) -> DecodedText:
    """Decode a file in the given `encoding`, or if that is None in the one that its bytes suggest."""
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
        encoding = encoding or ("ascii" if content.isascii() else "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"It is not text in {encoding} ({error}). Give the right --encoding.") from None
        encoding = _likeliest_legacy_encoding(content)
        text = content.decode(_LEGACY_CODECS[encoding], "replace")
    text = text.lstrip(_BYTE_ORDER_CHARACTER).rstrip(_DOS_END_OF_FILE)
    if "\0" in text:
        raise InputError("It is not a text file, or is damaged. Give text, an xlsx workbook or netCDF.")
    return DecodedText(text, encoding)
