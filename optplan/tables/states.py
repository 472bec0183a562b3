"""Read the column that says whether a unit failed."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from optplan.tables.findings import quoted
from optplan.tables.labels import is_remark, label
from optplan.tables.measures import fold
from optplan.tables.table import Table

_FAILED = "f fail failed failure dead broken exact"
_WORKING = (
    "s c censored right rightcensored suspended suspension survived survivor running working "
    "alive ok pass passed removed unfailed notfailed"
)
_WORDS = dict.fromkeys(_FAILED.split(), 1.0) | dict.fromkeys(_WORKING.split(), 0.0)
_ANSWERS = dict.fromkeys(("1", "true", "t", "yes", "y"), 1.0) | dict.fromkeys(
    ("0", "false", "no", "n"), 0.0
)


def _word(text: str) -> str:
    return re.sub(r"(?<=[a-z])[ _-]|(?<=[01])[.,]0*$", "", fold(text))


def read_states(table: Table) -> NDArray[np.float64]:
    """Return 1 for a failure, 0 for a survivor, and NaN for an empty or a faulty cell."""
    cells = table.column("failed")
    header = table.headers[table.columns["failed"]]
    name = label(header).bare
    words = {text: _word(text) for text in set(cells.texts)}
    answers = dict(_ANSWERS)
    if "t" in words.values():
        answers["f"] = 0.0  # beside T, F means false
    meanings = _WORDS | answers
    if name in ("censored", "suspended", "survived"):
        meanings = _WORDS | {answer: 1 - truth for answer, truth in answers.items()}
    if name != "failed" and any(word in answers for word in words.values()):
        if name in ("censor", "censoring") and "failed" not in table.source.columns:
            table.findings.fault(
                table.header_row,
                table.columns["failed"],
                f"programs disagree on whether 1 under {quoted(header)} marks a failure",
                "Rename the column to 'failed' or 'censored', whichever 1 means",
            )
        meaning = "a failure" if meanings["1"] else "a unit that had not failed"
        table.findings.notes.append(f"Read 1, yes or true under {quoted(header)} as {meaning}")
    states = np.array([meanings.get(words[text], np.nan) for text in cells.texts], dtype=float)
    cells.fault(
        table.findings,
        np.isnan(states) & ~cells.empty(),
        "{} does not say whether the unit failed",
        "Write 'failed' or 'censored'",
    )
    return states


def may_hold_states(table: Table) -> bool:
    """Say whether a column with no role looks as if it tells failures from survivors."""
    for column in table.spare():
        words = set(map(_word, set(table.texts(table.body, [column])))) - {""}
        known = words <= _WORDS.keys() | _ANSWERS.keys()
        if words and known and not (is_remark(table.headers[column]) and words <= {"0", "1"}):
            return True
    return False
