"""The ``helioinv`` command. Commands import their machinery when they run, so help is quick."""

import atexit
import gc
import re
import sys
from typing import Annotated

import typer

from helioinv import __version__
from helioinv.cli import cache, fetch, forecast, info, run, splittings, star
from helioinv.errors import HelioinvError
from helioinv.io.files import as_path

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"helioinv {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Flows and sound speed inside the Sun from the coupling of its normal modes."""


for _command in (run.demo, run.init, run.run):
    app.command()(_command)
for _stage, _help in run.STAGE_HELP.items():
    app.command(_stage, help=_help)(run.stage_command(_stage))
app.command()(forecast.forecast)
app.command()(run.recover)
app.command()(run.calibrate)
app.command()(splittings.rotation)
app.command()(splittings.asphericity)
app.command()(star.modes)
app.command()(star.kernels)
app.command()(fetch.fetch)
app.command()(info.info)
app.command()(cache.cache)


def main() -> None:
    """Run the command, and turn what the user can mend into one line."""
    # The libraries make a million lasting objects, which Python would often search for garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app([_with_home(word) for word in sys.argv[1:]], prog_name="helioinv")
    except HelioinvError as error:
        _fail(str(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"{where}{error.strerror or error}; check the path, its permissions and the disk")
    except MemoryError:
        _fail("out of memory; lower compute.workers, s_max or sigma_max (see run --dry-run)")


def _with_home(word: str) -> str:
    """A shell leaves the ~ in ``--out=~/run``, and in quotes."""
    return re.sub(r"^(--[\w-]+=)?(~(?:/.*)?)$", lambda x: f"{x[1] or ''}{as_path(x[2])}", word)


def _fail(message: str) -> None:
    typer.echo(f"error: {message}", err=True)
    sys.exit(2)
