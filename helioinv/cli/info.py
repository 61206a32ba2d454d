"""``helioinv info``."""

from pathlib import Path
from typing import Annotated

import typer

from helioinv.cli.terminal import say
from helioinv.errors import InputError


def info(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", show_default=False)],
) -> None:
    """Say what a file holds, or why it cannot be used.

    Takes a time series, window, mode table, leakage folder, stellar model, eigenfunction file,
    configuration or result. The kind is told from the content.
    """
    from helioinv.cli.descriptions import describe

    refusals = []
    for path in files:
        try:
            kind, facts = describe(path)
        except InputError as error:
            refusals.append(error)
            continue
        say(f"{path}: {kind}")
        width = max(map(len, facts))
        for label, value in facts.items():
            line = f"  {label:{width}}  {value}"
            say("".join(c if c.isprintable() else " " for c in line))
    for refusal in refusals[:-1]:
        typer.echo(f"error: {refusal}", err=True)
    if refusals:
        raise refusals[-1]
