"""What the instance says about its data file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Source:
    """A data file and how to read it."""

    path: Path
    time_unit: str
    stresses: Mapping[str, str]  # name -> unit label, "" if none; levels come in this order
    sheet: str | int | None = None  # a name, or a position counted from 1
    columns: Mapping[str, str] = field(default_factory=dict)  # role or stress -> header
    transform: Literal["none", "log"] = "none"
    direction: Literal["rising", "falling"] = "rising"
    initial: float | None = None  # untransformed
    levels: Mapping[str, float] = field(default_factory=dict)  # for stresses with no column
    layout: Literal["auto", "long", "unit-rows", "unit-columns"] = "auto"
    decimal: Literal["auto", ".", ","] = "auto"
