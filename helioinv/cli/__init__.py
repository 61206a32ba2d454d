"""The ``helioinv`` command. Commands import their machinery when they run, so help is quick."""

import sys

import typer

from helioinv.errors import HelioinvError

app = typer.Typer(
    help="Flows and sound speed inside the Sun from the coupling of its normal modes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    """Run the command, and turn what the user can mend into one line."""
    try:
        app()
    except HelioinvError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)
