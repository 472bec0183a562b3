"""The spellings of physical units, to compare a file's with the instance's."""

from __future__ import annotations

import re
import unicodedata

_SPELLINGS = {
    "time": (
        "h hr hrs hour hours std stunden heures horas",
        "s sec secs second seconds",
        "ms millisecond milliseconds",
        "min mins minute minutes",
        "d day days tage jours",
        "wk wks week weeks",
        "mo month months",
        "y yr yrs year years",
        "kh khr khrs khours kilohours 1000h 1000hr 1000hrs 1000hours",
        "cycle cycles cyc",
        "kcycle kcycles kilocycles 1000cycles",
    ),
    "temperature": (
        "c degc oc celsius degcelsius centigrade",
        "k degk kelvin kelvins degkelvin",
        "f degf of fahrenheit degfahrenheit",
    ),
    "voltage": ("v volt volts vdc vac", "kv kilovolt kilovolts", "mv millivolt millivolts"),
    "current": ("a amp amps ampere amperes", "ma milliamp milliamps", "ua microamp microamps"),
    "humidity": ("% %rh rh% rh percent pct",),
    "other": ("pa", "kpa", "mpa", "bar", "psi", "ksi", "n", "kn", "kg", "w", "mw", "hz", "m", "mm"),
}
_UNITS = {
    spelling: (quantity, group.split()[0])
    for quantity, groups in _SPELLINGS.items()
    for group in groups
    for spelling in group.split()
}


def fold(text: str) -> str:
    """Return text without differences of case, width or spacing."""
    return " ".join(unicodedata.normalize("NFKC", text.replace("˚", "°")).casefold().split())


def _spelling(label: str) -> str:
    text = re.sub(r"^in |[\s._^\ufffd]", "", fold(label).strip("()[]{}"))
    return re.sub(r"°|^degrees?", "deg", text).replace("μ", "u")


def quantity_of(label: str) -> str | None:
    """Return what a unit measures ("time", "temperature"...), or None for an unknown unit."""
    return _UNITS.get(_spelling(label), (None, ""))[0]


def same_unit(first: str, second: str) -> bool:
    """Say whether two labels spell the same unit."""
    first, second = _spelling(first), _spelling(second)
    return _UNITS.get(first, first) == _UNITS.get(second, second)


def contradicts(label: str, expected: str) -> bool:
    """Say whether `label` is another unit than `expected`, and not a remark such as "oven"."""
    if not label or not expected or same_unit(label, expected):
        return False
    if quantity_of(label) or not quantity_of(expected):
        return True
    words = re.split(r"[\s,;]+", label)
    return not all(
        same_unit(word, expected) or (word.isalpha() and len(word) > 2 and not quantity_of(word))
        for word in words
    )
