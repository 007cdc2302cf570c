"""Tell what a column holds from the sentences that a source has about it, above its table or in its attributes.

Unless a comment shows otherwise, the patterns here are applied to `plain_text`: lower case, without accents.
"""

import re

from hydrojax.data.reading.names import BRACKETS, KNOWN_NAMES, USUAL_RANK, ColumnMeaning, words_of
from hydrojax.data.reading.sheet import word_set
from hydrojax.data.units import Unit, parse_unit, plain_text

# The variable of a column that is known to hold none of ours.
OTHER_QUANTITY = "other"

_EXTREME_WORDS = {"tmax": word_set("max maximum highest"), "tmin": word_set("min minimum lowest")}
_MODELLED_WORDS = word_set("simulated modelled modeled")

# Matches a line that explains a name, such as "# RH = Daily precipitation". The name may also be followed by ":",
# " - ", several spaces or a tab.
_NAME_AND_DESCRIPTION = re.compile(r"""[\s#;*"']*(?P<name>[^\s=:,;]+)(?: *[=:] *| - |\s\s+|\t)(?P<description>.+)""")
# Matches one word of letters: "in", "mm" and "day" in "in 0.1 mm/day".
_WORD_OF_LETTERS = re.compile(r"[a-z]+")
# Matches one word of four letters or more: only "flow" in "the flow in mm".
_LONG_WORD = re.compile(r"[a-z]{4,}")
# Captures what follows "in", which may be a unit: "0.1 mm" from "precipitation in 0.1 mm; daily".
_AFTER_IN = re.compile(r"\bin ([^,;()]+)")
# Matches a phrase that only qualifies the subject of a description: "from radiation" in "evaporation from radiation".
# It ends at a slash, after which the description may go on in another language.
_QUALIFIER = re.compile(r"(,|\b(from|at|by|with|using|above|based)\b)[^/]*")
# Matches a quantity that is none of ours, as in "global radiation" or "gauge height".
_OTHER_QUANTITIES = re.compile(
    r"\b(radiation|irradiance|humidity|wind|windspeed|pressure|sunshine|visibility|cloud|stage|direction|conductivity"
    r"|turbidity|rayonnement|(global)?strahlung|radiacion|pression|luftdruck|presion|water level|gau?ge height)\b"
)
# Matches a word that makes something other than an amount of a variable, as in "precipitation duration".
_NOT_AN_AMOUNT = re.compile(r"\b(duration|probability|number of|frequency|flag)\b")
# Matches a temperature that is not that of the air: "point temp" in "dew point temperature", or "temperature of soil".
_NOT_OF_THE_AIR = re.compile(
    r"(water|soil|ground|point|wet.?bulb|skin|sea surface) temp|temperature,? (of )?(the )?(water|soil)"
)
# Captures a negative code for a trace of precipitation: "-1" from "-1 for <0.05 mm" or from "-1 means a trace".
_TRACE_CODE = re.compile(r"(-[0-9.]*[0-9]) ?(?:=|:|for|means|indicates|is) ?(?:a )?(?:<|trace|less than)")
# Captures a unit that is called one, in one group or the other: "m3/s" from "unit of measure: m3/s" or "einheit;m3/s".
_LABELLED_UNIT = re.compile(r"unit[a-z ]*[:=,;\t ]+([^\n,;]+)|einheit[:=,;\t ]+([^\n,;]+)")
# This follows the first word of a column's name, and captures its unit in one of three groups. After "q", it gives
# "m3/s" from "q: discharge [m3/s]", from "q is the discharge in m3/s", and from "q = m3/s".
_REST_OF_NAME_AND_UNIT = (
    r"[a-z]*\b[^,;\n(\[]{0,40}?"  # The rest of the word, and up to 40 characters of its phrase.
    r"(?:[(\[]([^)\]]+)[)\]]"  # A unit in brackets,
    r"|\bin ([^,;\n]+)"  # or after "in",
    r"|[:=] *([^,;\n]+)$)"  # or after ":" or "=" at the end of the line.
)


def descriptions_in(preamble: str, names: list[str]) -> dict[int, str]:
    """Return, by column, the rest of a line above the table that starts with the column's name.

    An example of such a line is "RH = Daily precipitation (in 0.1 mm)".
    """
    by_name = {}
    for line in preamble.splitlines():
        if found := _NAME_AND_DESCRIPTION.match(line):
            by_name[found["name"]] = found["description"]
    return {column: by_name[name] for column, name in enumerate(names) if name in by_name}


def _variables_named(words: set[str]) -> set[str]:
    """Return the variables whose usual names are among the words of a sentence.

    In a sentence, words of one or two letters count for nothing, and nor does "map" (mean areal precipitation).
    """
    meanings = [KNOWN_NAMES[word] for word in words if word in KNOWN_NAMES and len(word) > 2 and word != "map"]
    variables = {meaning.variable for meaning in meanings if meaning.variable and meaning.rank == USUAL_RANK}
    if words & {"potential", "reference"} and any(word.startswith("evapo") for word in words):
        variables.add("pet")
    return variables


def meaning_of_description(description: str) -> ColumnMeaning:
    """Tell what the description of one column says of its variable and its unit.

    The variable is `OTHER_QUANTITY` if the column surely holds none of ours, and None if that is left open.
    """
    text = plain_text(description)
    words = set(_WORD_OF_LETTERS.findall(text))
    unit_texts = [*BRACKETS.findall(text), *_AFTER_IN.findall(text)]
    units = (parse_unit(unit_text.strip(' ."')) for unit_text in unit_texts)
    unit = next(filter(None, units), None)
    variables = _variables_named(words)
    subject = _QUALIFIER.sub("", BRACKETS.sub("", text))
    if not variables:
        return ColumnMeaning(OTHER_QUANTITY if _OTHER_QUANTITIES.search(subject) else None, unit=unit)
    is_temperature = variables == {"temp"}
    if _NOT_AN_AMOUNT.search(subject) or (is_temperature and _NOT_OF_THE_AIR.search(text)):
        return ColumnMeaning(OTHER_QUANTITY)
    extremes = [extreme for extreme, extreme_words in _EXTREME_WORDS.items() if words & extreme_words]
    if len(variables) > 1 or words & _MODELLED_WORDS or (extremes and not is_temperature):
        return ColumnMeaning(None, unit=unit)
    return ColumnMeaning(extremes[0] if len(extremes) == 1 else variables.pop(), unit=unit)


def stated_traces(description: str) -> list[str]:
    """Return the codes for a trace of precipitation that a description states, as in "(-1 for <0.05 mm)"."""
    return _TRACE_CODE.findall(description.lower())


def meaning_of_preamble(preamble: str) -> ColumnMeaning:
    """Tell what the whole text above a table says of its one column of values.

    A unit of discharge makes it a flow. Otherwise the text must name exactly one variable.
    """
    text = plain_text(preamble)
    labelled = ["".join(groups) for groups in _LABELLED_UNIT.findall(text)]
    parsed = [parse_unit(unit_text.strip('"')) for unit_text in (*labelled, *BRACKETS.findall(text))]
    units = [unit for unit in parsed if unit]
    for unit in units:
        if unit.is_volume and not unit.is_total:
            return ColumnMeaning("flow", unit=unit)
    variables = _variables_named(set(_LONG_WORD.findall(text))) - {"snow"}
    if len(variables) != 1:
        return ColumnMeaning(None)
    variable = variables.pop()
    # Metres above a table may well be those of an elevation.
    suitable = (unit for unit in units if unit.suits(variable) and unit.amount != "m")
    return ColumnMeaning(variable, unit=next(suitable, None))


def unit_in_preamble(preamble: str, name: str, variable: str) -> Unit | None:
    """Find the unit of the column `name`, which holds this `variable`, in the text above the table.

    A line that speaks of the column counts first, as in "# Q: discharge [m3/s]". Otherwise it is the unit of the text
    as a whole, if that is about the same variable.
    """
    if words := words_of(name):
        pattern = rf"\b{re.escape(words[0])}{_REST_OF_NAME_AND_UNIT}"
        for line in plain_text(preamble).splitlines():
            if found := re.search(pattern, line):
                unit = parse_unit("".join(found.groups(default="")).strip(' ."'))
                if unit and unit.suits(variable):
                    return unit
    meaning = meaning_of_preamble(preamble)
    return meaning.unit if meaning.variable == variable else None
