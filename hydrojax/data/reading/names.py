"""Tell from a column's name which variable it holds, and in which unit.

Beside the four variables of a `Catchment`, a name may stand for "snow", "tmax" or "tmin". Those are parts from which
precipitation and temperature can be put together.
"""

import re
from typing import NamedTuple

from hydrojax.data.reading.sheet import word_set
from hydrojax.data.units import MM, Unit, parse_unit, plain_text

# A rank says how surely a column holds its variable. Of several columns, the one with the lowest rank is preferred.
USUAL_RANK = 0
# The name is less sure, such as "runoff".
UNSURE_RANK = 1
# The name is one of evaporation, and does not say that it is the potential one.
EVAPORATION_RANK = 2
# Only a part of the name is known, as in "Rain at Collins".
PARTIAL_RANK = 3
# The name says nothing, but the column's description does.
DESCRIBED_RANK = 3.5
# This is added for a rate that does not say for what time, which puts it behind all others.
_RATE_PENALTY = 4

# By variable and rank, its names in English, French, German, Spanish and a few other languages. They are written in
# lower case, without accents and without spaces.
_NAMES = {
    "precip": {
        USUAL_RANK: (
            "p pr pp ppt prcp prec precip precipitation precipitations rain rainfall ptot tp rr map pluie pluies "
            "pluviometrie niederschlag niederschlagshoehe niederschlagshohe regen precipitacion lluvia prectot "
            "prectotcorr chuva precipitacao neerslag"
        ),
    },
    "pet": {
        USUAL_RANK: (
            "pet pe pev evspsblpot etp eto et0 etpot epot ep petsim potevap potet potentialevaporation "
            "potentialevapotranspiration referenceevapotranspiration potentialet evapotranspirationpotentielle "
            "potentielleverdunstung potenzielleverdunstung evapotranspiracionpotencial "
            "potentialevaporationfaopenmanmonteith"
        ),
        UNSURE_RANK: "peti turc oudin penman makkink hargreaves",
        EVAPORATION_RANK: "e et evap evaporation evapotranspiration verdunstung evaporacion evapotranspiracion",
    },
    "temp": {
        USUAL_RANK: (
            "t ta tas tair tg tm t2m temp tmean tavg tmoy tmed temperature temperatur lufttemperatur temperatura"
        ),
    },
    "snow": {USUAL_RANK: "snow snowfall prsn neige schnee schneefall nieve"},
    "tmax": {USUAL_RANK: "tmax t2mmax tx tasmax tempmax maxtemp temperaturemax maxtemperature maximumtemperature"},
    "tmin": {USUAL_RANK: "tmin t2mmin tn tasmin tempmin mintemp temperaturemin mintemperature minimumtemperature"},
    "flow": {
        USUAL_RANK: (
            "q qobs flow streamflow riverflow discharge debit debits abfluss durchfluss caudal vazao qspec obsrun"
        ),
        UNSURE_RANK: "runoff ecoulement escorrentia",
    },
}
# Words that do not change what a name means, so that "observed daily flow" is "flow".
_FILLER_WORDS = word_set(
    "obs observed observe gauged measured mean avg average daily hourly total sum air 2m spec specific vol en in "
    "de moyen moyenne journalier journaliere mittel mittlerer media medio diario diaria totale amount depth rate"
)
# Words that make a name stand for something else, as in "simulated flow", "flow quality" or "soil temperature".
_EXCLUDING_WORDS = word_set(
    "sim simulated model modelled fit pred flag code cd qc quality status max min maximum minimum error sd std "
    "dewpoint dew soil water actual base snow lower upper eau wasser agua sol boden suelo bulb skin ground grass lake "
    "sea logger battery sensor internal panel duration probability days count anomaly cumulative "
    "apparent chill range dp act"
)
# With one of these, a name says rain as against all precipitation.
_RAIN_WORDS = word_set("rain rainfall pluie pluies regen lluvia chuva liquid liq")
# With one of these, a name says the snowpack as against snowfall.
_SNOWPACK_WORDS = word_set("depth swe cover pack hauteur")
_GENERIC_NAMES = word_set("value values valeur wert mittelwert messwert valor mean data")
# In FLUXNET's names for air temperature, F is for "filled" and not for Fahrenheit.
_FLUXNET_TEMPERATURES = ("ta_f", "ta_f_mds")
# The variable and the unit of each parameter code of the USGS.
_USGS_PARAMETERS = {
    "00060": ("flow", Unit("ft3", "s")),
    "00045": ("precip", Unit("in")),
    "00020": ("temp", Unit("degC")),
}
# The USGS's statistics that stand for a whole step: none, the mean and the sum.
_USGS_USUAL_STATISTICS = (None, "_00003", "_00006")
_LONGEST_NAME = 200

# Matches brackets of any kind, and captures what is inside: "mm/d" from "Rain [mm/d]".
BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
# Matches one word of letters and digits in lower case: "t2m" and "max" in "t2m_max".
WORD = re.compile(r"[a-z0-9]+")
# Matches a name of the USGS, such as "01_00060_00003". The series' number, or R's "x", and the statistic are optional.
_USGS_NAME = re.compile(r"(?:[0-9]+_|x_)?(?P<parameter>[0-9]{5})(?P<statistic>_[0-9]{5})?")
# Matches a place where a unit may start: the "_" of "flow_m3s", the space of "rain mm/d", or after the "q" of "qmm".
_BEFORE_A_UNIT = re.compile(r"[\s_,.]+|(?<=^[qp])(?=mm|ls|m3)")


class ColumnMeaning(NamedTuple):
    """What a column holds, as far as its name or its description tells.

    Attributes:
        variable: such as "precip" or "tmax", or None if it is not told.
        rank: how sure the variable is. Lower is surer.
        unit: the unit, if one is stated and known.
        unknown_unit: the text of a unit that is stated, but is not known for this variable.
        is_generic: whether the name is one such as "value", which could stand for any variable.
        is_bare_rate: whether the name says that it is a rate, but not for what time.
    """

    variable: str | None
    rank: float = USUAL_RANK
    unit: Unit | None = None
    unknown_unit: str = ""
    is_generic: bool = False
    is_bare_rate: bool = False


# The variable and the rank of each known name.
KNOWN_NAMES = {
    name: ColumnMeaning(variable, rank)
    for variable, names_by_rank in _NAMES.items()
    for rank, names in names_by_rank.items()
    for name in names.split()
}


def words_of(name: str) -> list[str]:
    """Return the words of a name that are outside any brackets, in lower case and without accents."""
    return WORD.findall(BRACKETS.sub(" ", plain_text(name)))


def compact_name(name: str) -> str:
    """Run the words of a name together, so that "Day of year (1-366)" gives "dayofyear"."""
    return "".join(words_of(name))


def is_rain_alone(name: str) -> bool:
    """Tell whether a name stands for liquid precipitation only, so that snowfall may have to be added to it."""
    words = set(words_of(name))
    return bool(words & _RAIN_WORDS) and not words & {"snow", "melt", "snowmelt"}


def _usgs_meaning(name: str) -> ColumnMeaning | None:
    """Return the meaning of a name that is made of the USGS's codes, and None for any other name."""
    codes = _USGS_NAME.fullmatch(name)
    if not codes or "_" not in name or codes["parameter"] not in _USGS_PARAMETERS:
        return None
    variable, unit = _USGS_PARAMETERS[codes["parameter"]]
    rank = USUAL_RANK if codes["statistic"] in _USGS_USUAL_STATISTICS else UNSURE_RANK
    return ColumnMeaning(variable, rank, unit)


def _split_off_unit(name: str) -> tuple[str, Unit | None]:
    """Split a name such as "flow_m3s", "rain mm/d" or "qmm" into what comes before its unit, and that unit."""
    for cut in _BEFORE_A_UNIT.finditer(name):
        if cut.start() > 0 and (unit := parse_unit(name[cut.end() :])):
            return name[: cut.start()], unit
    return name, None


def _remarks(name: str, unit_text: str) -> list[str]:
    """Return the texts that may give a column's unit: its cell in a row of units, and the brackets in its name.

    Those that say nothing, such as "-" or "(observed)", are left out.
    """
    texts = [unit_text, *BRACKETS.findall(name)]
    return [text for text in texts if parse_unit(text) or set(words_of(text.strip("()[]"))) - _FILLER_WORDS]


def _look_up(words: list[str]) -> ColumnMeaning:
    """Find the variable and the rank of a name, by all its `words` together, or else by one of them."""
    essential = "".join(word for word in words if word not in _FILLER_WORDS)
    if essential in KNOWN_NAMES:
        return KNOWN_NAMES[essential]
    if set(words) & _EXCLUDING_WORDS:
        return ColumnMeaning(None)
    for word in words:
        # A word as short as "p" counts only in a name of two words.
        if word in KNOWN_NAMES and (len(word) > 2 or len(words) == 2):
            return ColumnMeaning(KNOWN_NAMES[word].variable, PARTIAL_RANK)
    is_pet = "potential" in words and "evaporation" in words
    return ColumnMeaning("pet" if is_pet else None, PARTIAL_RANK)


def _implied_flow_unit(words: set[str]) -> Unit | None:
    """Return the unit that a word in a flow's name implies, as in "discharge_spec" and "discharge_vol"."""
    if words & {"spec", "specific", "qspec"}:
        return MM
    return Unit("m3", "s") if "vol" in words else None


def meaning_of(name: str, unit_text: str = "") -> ColumnMeaning:
    """Tell what a column holds from its `name`, and from its cell `unit_text` in any row of units."""
    name = plain_text(name[:_LONGEST_NAME]).strip()
    if usgs_meaning := _usgs_meaning(name):
        return usgs_meaning
    if name in _FLUXNET_TEMPERATURES:
        name = "ta"

    remarks = _remarks(name, unit_text)
    bare_name, trailing_unit = _split_off_unit(BRACKETS.sub(" ", name).strip())
    unit = next(filter(None, map(parse_unit, remarks)), trailing_unit)
    unknown_unit = remarks[0] if remarks and not unit else ""
    if set(words_of(unknown_unit)) & _EXCLUDING_WORDS:  # It is no unit, but a remark as in "flow (simulated)".
        return ColumnMeaning(None)

    ordered_words = words_of(bare_name)
    words = set(ordered_words)
    known = _look_up(ordered_words)
    variable = known.variable
    is_unsure = known.rank > USUAL_RANK
    if variable == "precip" and "solid" in words:
        return ColumnMeaning("snow", USUAL_RANK, unit, unknown_unit)
    if variable == "snow" and (is_unsure or words & _SNOWPACK_WORDS):
        return ColumnMeaning(None)
    if variable == "temp" and is_unsure and words & {"river", "stream", "surface"}:
        return ColumnMeaning(None)
    if variable in ("precip", "pet") and unit is None and words & {"rate", "intensity"}:
        return ColumnMeaning(variable, known.rank + _RATE_PENALTY, None, unknown_unit, is_bare_rate=True)
    if variable == "flow" and unit is None and not unknown_unit:
        unit = _implied_flow_unit(words)
    if variable and unit and not unit.suits(variable):
        # Such a unit overrules a short or unsure name. Under a sure name it is kept, and the user is asked about it.
        if is_unsure or len(bare_name) < 3:
            return ColumnMeaning(None)
        return ColumnMeaning(variable, known.rank, None, unknown_unit=unit.show())
    return ColumnMeaning(variable, known.rank, unit, unknown_unit, is_generic="".join(ordered_words) in _GENERIC_NAMES)
