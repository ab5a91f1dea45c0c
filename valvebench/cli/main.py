"""The command's entry point. Commands import what they need when they run.

Results go to standard output, and progress and warnings to standard error. The exit status is:

- 0 for success;
- 1 if no design holds or is verified, a frozen export fails its replay, `compare` finds a
  regression or cannot compare, or no trial of `tune` meets its `delta`;
- 2 for bad input;
- 130 after an interrupt.
"""

import signal
import sys
import warnings
from functools import partial, wraps

import typer

from .. import __version__
from ..common.errors import InputError, StoreWarning
from ..common.interrupts import INTERRUPTED, STOP_SIGNALS, exit_soon_after_interrupt
from . import instances, listing, solving, studies, tracking
from .flags import GROUPS, with_flags
from .output import note, warn
from .own_flags import as_settings, own_flags

_HELP = ["-h", "--help"]
_OWN = "Settings of some methods and backends"


def command_line(with_own_flags: bool) -> typer.Typer:
    """The parts' own settings are slow to load, so they are flags only in the help."""
    app = typer.Typer(
        help="Place pressure control valves in water networks, and benchmark the methods that do.",
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP},
    )
    app.callback()(_options)
    groups = dict(GROUPS)
    if with_own_flags:
        groups[_OWN] = {key: x for key, x in own_flags().items() if key not in solving.FLAGS}
    app.command()(with_flags(groups, groups)(wraps(solving.solve)(partial(solving.solve))))
    for command in (
        *(solving.check, studies.run, studies.report, tracking.compare, tracking.history),
        *(studies.tune, solving.write, solving.verify),
    ):
        app.command()(command)
    app.command("list")(listing.show)
    app.add_typer(instances.app, name="instances")
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"valvebench {__version__}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def invoke(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        app = command_line(
            with_own_flags=arguments[:1] == ["solve"] and bool({*_HELP} & {*arguments})
        )
        if arguments[:1] in (["solve"], ["write"], ["verify"]):
            arguments = as_settings(arguments, {*solving.FLAGS, "help", ""})
        with warnings.catch_warnings():
            warnings.simplefilter("always", StoreWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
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
    sys.exit(_invoke_stoppably(sys.argv[1:]))
