"""The command's entry point. Commands import what they need when they run."""

import gc
import signal
import sys
import warnings
from typing import Any

import typer

from .. import __version__
from ..common.errors import InputError, StoreWarning
from ..common.interrupts import INTERRUPTED, STOP_SIGNALS, exit_soon_after_interrupt
from ..harness.launch import allow_forking
from . import instances, listing, solving, studies, tracking
from .output import note
from .own_flags import as_settings

app = typer.Typer(
    help="Place pressure control valves in water networks, and benchmark the methods that do.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(solving.solve)
app.command()(solving.check)
app.command()(studies.run)
app.command()(studies.report)
app.command()(tracking.compare)
app.command()(tracking.history)
app.command()(studies.tune)
app.command()(solving.write)
app.command()(solving.verify)
app.command("list")(listing.show)
app.add_typer(instances.app, name="instances")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"valvebench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def invoke(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        if arguments[:1] in (["solve"], ["write"], ["verify"]):
            group: Any = typer.main.get_command(app)
            flags = {flag for each in group.commands[arguments[0]].params for flag in each.opts}
            arguments = as_settings(arguments, {*flags, "--help", "--"})
        with warnings.catch_warnings():
            warnings.simplefilter("always", StoreWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            return app(arguments or ["--help"], prog_name="valvebench", standalone_mode=False) or 0
    except InputError as error:
        message = str(error)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        # Usage errors: their base class has moved between Typer's releases, but not this method.
        if not hasattr(error, "format_message"):
            raise
        message = error.format_message()
    note(f"error: {' '.join(message.split())}")
    return 2


def _invoke_stoppably(arguments: list[str]) -> int:
    interrupted = exit_soon_after_interrupt()
    try:
        return invoke(arguments)
    except Exception:
        # A library that is interrupted as it loads may raise an error of its own instead.
        if interrupted.wait(0.1):
            return INTERRUPTED
        raise


def main() -> None:
    # A shell starts a background job with SIGINT ignored, and `kill -INT` should still stop it.
    for stop in STOP_SIGNALS:
        signal.signal(stop, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # for consoles without α or ρ
    if sys.argv[1:2] != ["solve"]:
        sys.exit(_invoke_stoppably(sys.argv[1:]))
    # Most of a small solve's wait is imports, and a fifth of those is collecting no garbage.
    allow_forking()
    gc.disable()
    status = invoke(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
