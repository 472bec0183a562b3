"""The command update."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import optplan
from optplan.cli.options import File, Json, Report, Seed, Set, finish


def update(
    file: File,
    data: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Take the field readings from this file.")
    ] = None,
    seed: Seed = 0,
    report: Report = None,
    overrides: Set = None,
    as_json: Json = False,
) -> None:
    """Update priors with field readings, and give each unit's remaining life."""
    finish(optplan.update(file, data=data, seed=seed, report=report, overrides=overrides), as_json)
