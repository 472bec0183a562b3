"""The `optplan` command. Each subcommand imports what it needs only when it runs."""

from __future__ import annotations

import contextlib
import gc
import io
import os
import sys
from typing import Annotated

import typer

import optplan
from formulations.errors import InputError
from optplan.cli import auditing, fitting, planning, simulation, studies, updating
from optplan.presentation.blocks import printable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    planning.solve,
    planning.evaluate,
    planning.verify,
    fitting.fit,
    updating.update,
    simulation.simulate,
    studies.sweep,
    studies.bench,
    auditing.derive,
    auditing.audit,
    planning.example,
):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"optplan {optplan.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Plan accelerated life and degradation tests, with proof.

    Start with `optplan example`. Exit codes: 0 done; 1 no plan, or something was refuted;
    2 bad input.
    """


def main() -> None:
    # The matrices are tiny: more BLAS threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports and graphs make many objects and almost no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="optplan")
    except InputError as error:
        with contextlib.suppress(OSError):
            for fault in error.faults:
                print("error:", printable(str(fault)), file=sys.stderr)
        sys.exit(2)
