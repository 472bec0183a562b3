"""What the text of one header cell means."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from optplan.tables.grid import Stored
from optplan.tables.measures import fold, quantity_of, same_unit
from optplan.tables.numbers import is_number

# Names are written without spaces. An earlier group is preferred to a later one.
_NAMES = {
    "unit": (
        "unit",
        "unitid unitnumber unitno unitnr unitname specimen specimenid specimennumber specimenno "
        "serial serialnumber serialno sn dut dutid",
        "sample sampleid samplenumber sampleno device deviceid devicenumber item part id units",
        "cellid lampid ledid",
    ),
    "time": (
        "time",
        "elapsed elapsedtime testtime exposure exposuretime agingtime ageingtime age duration "
        "inspectiontime readingtime life lifetime failuretime timetofailure ttf zeit temps",
    ),
    "value": (
        "value",
        "values reading readings measurement measured measuredvalue degradation response "
        "outputperformance wert messwert",
        "performance output result",
    ),
    "failed": (
        "failed",
        "fail failure event censored suspended survived",
        "status state censor censoring fors fs",
    ),
    "count": ("count", "counts quantity qty frequency freq numberinstate numberofunits", "n"),
    "time_lower": ("timelower", "lower lowertime start starttime from left lastinspected"),
    "time_upper": ("timeupper", "upper uppertime end endtime to right"),
}
_STRESS_NAMES = {
    "temperature": "temperature temp temperatur testtemperature oventemperature oventemp",
    "voltage": "voltage volt volts spannung",
    "current": "current strom",
    "humidity": "humidity rh relativehumidity relhumidity",
}
_REMARKS = "point note notes remark remarks comment comments date operator chamber batch lot index"
_SUMMARY = re.compile(
    r"(?i)(?:mean|average|avg|median|total|sum|sd|std|std?\.? ?dev|min|max|minimum|maximum)[.:]?"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIX = re.compile(r"(.+?)(?: in |[ _/,.-]+|(?=°))((?:deg(?:rees?)?[ _]?|° ?)?[^ _/,.-]+)")
_TIME = re.compile(
    r"([^0-9+-]*?)[ _=:@]*([+-]?[0-9](?:[0-9., ]*[0-9])?(?:e[+-]?[0-9]+)?)[ _]*(\D*)"
)


@dataclass(frozen=True)
class Label:
    """A header, reduced to letters and digits."""

    whole: str  # all of it
    bare: str  # without what is in brackets
    name: str  # without its unit, in brackets or not
    unit: str


def squeeze(text: str) -> str:
    """Return only the letters and digits of a name, in lower case."""
    return "".join(filter(str.isalnum, fold(text)))


@lru_cache(maxsize=4096)
def label(text: str) -> Label:
    """Split "Time (hours)", "temp_c" or "Voltage / kV" into a name and a unit."""
    folded = fold(text[:200])
    bare = _BRACKETS.sub(" ", folded).strip()
    units = [unit.strip() for unit in _BRACKETS.findall(folded) if unit.strip(" -–")]
    name, unit = bare, next(filter(quantity_of, units), units[-1] if units else "")
    if not quantity_of(unit):
        if (suffix := _SUFFIX.fullmatch(bare)) and quantity_of(suffix[2]):
            name, unit = suffix[1], suffix[2]
        elif quantity_of(bare) and len(bare) > 1 and not unit:  # a lone C may name a test unit
            name, unit = "", bare
        elif joined := re.fullmatch(r"(temp|temperature)([cfk])", bare):
            name, unit = joined[1], joined[2]
    return Label(squeeze(folded), squeeze(bare), squeeze(name), unit)


def rank_as_role(header: Label, role: str) -> int | None:
    """Return how well a header names a role, 0 being best, or None if it does not."""
    timed = role.startswith("time")
    for rank, names in enumerate(_NAMES[role]):
        if (header.name if timed else header.bare) in names.split():
            return rank
    if role == "value" and header.name == "value":
        return 1
    if role == "time" and header.name in ("", "t") and quantity_of(header.unit) == "time":
        return 2 if header.bare != "min" else None  # which may be a minimum
    return 3 if role == "time" and header.whole == "t" else None


def rank_as_stress(header: Label, stress: str, unit: str) -> int | None:
    """Return how well a header names a stress, 0 being best, or None if it does not."""
    name = squeeze(stress)
    if name and name in (header.bare, header.name):
        return 0
    measured = quantity_of(unit)
    for quantity, names in _STRESS_NAMES.items():
        # A percentage may be a load as well as a humidity.
        if name in names.split() or (quantity == measured and quantity != "humidity"):
            if header.name in names.split() or header.bare in names.split():
                return 1
            if header.name in ("", "t", "u", "i") and quantity_of(header.unit) == quantity:
                return 2
    return 3 if unit and not header.name and same_unit(header.unit, unit) else None


def is_remark(text: str) -> bool:
    """Say whether a header names a column that never holds readings."""
    return label(text).bare in _REMARKS.split()


def is_summary(text: str) -> bool:
    """Say whether a unit's name is that of a statistic, such as "Mean"."""
    return bool(_SUMMARY.fullmatch(text))


def time_in(text: str) -> tuple[str, str] | None:
    """Return the number and the unit in a header such as "569 (hr)", "t=100" or "Week 2"."""
    if isinstance(text, Stored):
        return text, ""
    folded = fold(text[:200])
    if folded in ("initial", "baseline"):
        return "0", ""
    if not (match := _TIME.fullmatch(folded)) or not is_number(match[2]):
        return None
    before, after = match[1].strip(" (["), match[3].strip(" ()[]")
    if quantity_of(before) == "time" and len(before) > 1 and not after:
        return match[2], before
    if re.fullmatch(r"t|x|(time|value|reading)?( ?(at|after))?", before) and (
        not after or quantity_of(after) == "time"
    ):
        return match[2], after
    return None
