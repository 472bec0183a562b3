"""Read measurement files as engineers save them.

file -> Grid (`delimited`, `workbook`) -> Table (`header`, `table`) -> entries (`layouts`)
-> `readings` or `lifetimes`
"""

from optplan.tables.files import LifetimesFile, ReadingsFile
from optplan.tables.lifetimes import read_lifetimes
from optplan.tables.readings import read_paths, read_specimens
from optplan.tables.source import Source

__all__ = [
    "LifetimesFile",
    "ReadingsFile",
    "Source",
    "read_lifetimes",
    "read_paths",
    "read_specimens",
]
