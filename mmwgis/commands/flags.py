"""The arguments that commands share. The options come from their one declaration."""

import inspect
import tomllib
from collections.abc import Callable, Collection, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter, Token

from mmwgis.commands.terminal import ask
from mmwgis.errors import SettingError, TwoEditsError
from mmwgis.scenario.options import GROUPS, Option, flag, options_of

Command = Callable[..., None]

ScenarioName = Annotated[
    str | None, Parameter(help="A TOML file, a run's folder, or a shipped site such as helsinki")
]
RunFolder = Annotated[Path, Parameter(name="DIR", help="The folder of a finished run")]
Force = Annotated[
    bool, Parameter(help="Overwrite files that mmwgis did not write, or that have changed")
]

_REPEATABLE = ("buildings", "mac")
_ON_UNASKED = ("aim",)
_GROUPS = {title: Group(title, sort_key=(1, place)) for place, title in enumerate(GROUPS)}
_SET = Parameter(
    name="--set",
    metavar="SECTION.KEY=VALUE",
    help="Any setting that `mmwgis init` lists; repeatable. No value unsets it",
    group=_GROUPS["Other"],
)


def output(metavar: str, help_text: str) -> Parameter:
    """Return the annotation of `-o`."""
    return Parameter(name=("--output", "-o"), metavar=metavar, help=help_text, converter=_path)


def with_options(without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command `--set`, and a flag for each option of its `**options: Unpack[...]`.

    The command receives the flags that were given, as keywords for `load_scenario`.
    """

    def decorate(command: Command) -> Command:
        hints = {
            name: _hint(name, option)
            for name, option in options_of(command).items()
            if name not in without
        } | {"settings": Annotated[list[str] | None, _SET]}

        @wraps(command)
        def parsed(*arguments: Any, settings: Collection[str] = (), **options: Any) -> None:
            assigned = dict(map(_assignment, settings))
            try:
                command(*arguments, settings=assigned, **options)
            except TwoEditsError as error:
                edits = {f"{file}: {words}": file for file, words in error.changes.items()}
                answer = ask(
                    "The stations were changed in two places. Which should be used?", edits
                )
                if answer is None:
                    raise
                command(*arguments, settings=assigned | {"stations.file": edits[answer]}, **options)

        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        keyword = inspect.Parameter.KEYWORD_ONLY
        shared = [inspect.Parameter(name, keyword, default=None) for name in hints]
        parsed.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
        parsed.__annotations__ = {item.name: item.annotation for item in own} | hints
        return parsed

    return decorate


def _path(_: Any, tokens: Sequence[Token]) -> Path:
    # An unset shell variable must not turn into the current folder.
    if not tokens[0].value.strip():
        raise SettingError("--output is empty. Give it a name.")
    return Path(tokens[0].value)


def _hint(name: str, option: Option) -> Any:
    """Take every value as text, so that the settings' own validation words all refusals."""
    group = _GROUPS[option.group]
    if not option.metavar:
        off = [flag(f"no_{name}")] * (name in _ON_UNASKED)
        switch = Parameter(name=flag(name), negative=off, help=option.help, group=group)
        return Annotated[bool | None, switch]
    kind, more = (list[str], "; repeatable") if name in _REPEATABLE else (str, "")
    text = option.help + more
    parameter = Parameter(name=flag(name), metavar=option.metavar, help=text, group=group)
    return Annotated[kind | None, parameter]


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise SettingError(f"--set {text}: write section.key=value, as in radio.frequency_ghz=28.")
    if value.lower() in ("none", "null"):
        return key, ""
    if not value.startswith(("[", '"', "'")):
        return key, value
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        # A shell strips the quotes from ["su", "tdma"].
        is_list = key.endswith((".macs", ".files", ".classes")) and value[0] + value[-1] == "[]"
        return key, [item.strip() for item in value[1:-1].split(",")] if is_list else value
