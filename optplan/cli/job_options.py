"""The options of the commands that run many jobs."""

from __future__ import annotations

from typing import Annotated

import typer

Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Processes to run at once. Default: as many as pay."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, which you must trust."),
]
