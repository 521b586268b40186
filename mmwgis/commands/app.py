"""The list of commands, and the one place where a failure becomes a message and a status."""

import errno
import re
import warnings
from collections.abc import Sequence
from importlib import import_module

from cyclopts import App, CycloptsError, MissingArgumentError, Parameter, UnusedCliTokensError
from cyclopts.help import ColumnSpec, DefaultFormatter, HelpEntry

from mmwgis import __version__, _report
from mmwgis.commands.terminal import TerminalListener, prepare_streams, tell
from mmwgis.errors import MmwgisError

COMMANDS = {
    "run": "simulate",
    "trace": "simulate",
    "probe": "results",
    "plan": "simulate",
    "edit": "editing",
    "diff": "editing",
    "calibrate": "simulate",
    "study": "simulate",
    "check": "checking",
    "fetch": "inputs",
    "view": "results",
    "export": "results",
    "init": "inputs",
    "qgis-plugin": "inputs",
}
"""Each command, in the order of the help, and its module in this folder.

The command is the function of that name there, with `_` for `-`. The module must import nothing
slow at its top, since every start loads it.
"""

USER_ERROR = 2

_OUT_OF_MEMORY = re.compile(
    r"bad_alloc|failed to map segment|can't start new thread|cannot allocate|out of memory",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?\.?\d[\d.]*")


def execute(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    prepare_streams()
    listener = TerminalListener()
    try:
        with _report.listening(listener), listener.never_silent(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: listener.warn(str(message))
            _app()(_whole_positions(arguments))
    except BrokenPipeError:
        pass  # The reader of the help has gone, as `head` does.
    except SystemExit as error:
        if not isinstance(error.__context__, BrokenPipeError):  # Rich exits on a closed pipe.
            raise
    except Exception as error:
        message = _explanation(error, arguments)
        if message is None:
            raise
        tell(f"error: {message}")
        return USER_ERROR
    return 0


def _explanation(error: Exception, arguments: Sequence[str]) -> str | None:
    """Return what the user can do about an error; None if it is a bug of ours."""
    if isinstance(error, MmwgisError):
        return str(error)
    if isinstance(error, CycloptsError):
        if isinstance(error.__cause__, MmwgisError):  # Cyclopts wraps a converter's ValueError.
            return str(error.__cause__)
        command = f"{arguments[0]} " if arguments and arguments[0] in COMMANDS else ""
        return f"{_usage_problem(error)} See `mmwgis {command}--help`."
    if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error)):
        return (
            "Out of memory. Try a smaller --size, fewer --threads, or larger cells with "
            "--set site.cell_m=2."
        )
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Free some space" if full else "Check the path and its permissions"
        return f"{place}{error.strerror or error}. {remedy} and try again."
    return None


def _usage_problem(error: CycloptsError) -> str:
    if isinstance(error, UnusedCliTokensError):
        extra = " ".join(error.unused_tokens or ()).strip()
        return (
            f"Unexpected: {extra}. Repeat an option for each value, and quote a value with spaces."
        )
    if isinstance(error, MissingArgumentError) and error.argument:
        return f"{error.argument.name} needs a value."
    return str(error)


def _app() -> App:
    columns = (
        ColumnSpec(renderer=_spelling, style="cyan", no_wrap=True),
        ColumnSpec(renderer="description", overflow="fold"),
    )
    app = App(
        name="mmwgis",
        help="Plan millimetre-wave cellular networks on real cities.\n\nTry: mmwgis run helsinki",
        version=__version__,
        help_format="plaintext",
        help_formatter=DefaultFormatter(column_specs=columns),
        default_parameter=Parameter(negative=(), show_default=False),
        exit_on_error=False,
        print_error=False,
        suppress_keyboard_interrupt=False,
        result_action="return_none",
    )
    for place, (name, module) in enumerate(COMMANDS.items()):
        function = getattr(import_module(f"mmwgis.commands.{module}"), name.replace("-", "_"))
        app.command(function, name=name, sort_key=place)
    return app


def _spelling(entry: HelpEntry) -> str:
    return ", ".join(entry.display_labels_with_metavar)


def _whole_positions(arguments: Sequence[str]) -> list[str]:
    """Make one plain argument of `-33.86,151.2`, `60.17, 24.94` and `--center 60.17 24.94`."""
    joined: list[str] = []
    for argument in arguments:
        before = joined[-1].removeprefix("--center=") if joined else ""
        at_spot = len(joined) == 3 and joined[0] == "probe"
        open_ended = before.endswith(",") or joined[-2:-1] == ["--center"] or at_spot
        if open_ended and _NUMBER.fullmatch(before.rstrip(",")) and _NUMBER.fullmatch(argument):
            joined[-1] = f"{joined[-1].rstrip(',')},{argument}"
        else:
            joined.append(argument)
    # The space keeps a southern latitude from being taken for an option.
    return [f" {item}" if re.match(r"-[\d.]+°?[,; ]", item) else item for item in joined]
