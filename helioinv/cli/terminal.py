"""Progress bars and messages. Users' text is never read as markup."""

from collections.abc import Iterable
from typing import TypeVar

import typer

T = TypeVar("T")


def progress_bar(items: Iterable[T], description: str, total: int, /) -> Iterable[T]:
    """A ``Progress`` that draws a bar on standard error."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    return track(items, escape(description), total=total, console=Console(stderr=True))


def say(message: str) -> None:
    """Print a line of results."""
    typer.echo(message)


def warn(message: str) -> None:
    """Print a warning on standard error."""
    typer.echo(f"warning: {message}", err=True)
