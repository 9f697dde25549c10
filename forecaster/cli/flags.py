"""The flags that several commands share. Those that name a setting are made from the setting itself."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer

from forecaster.config import FIELDS
from forecaster.sources.options import ReadOptions

Command = TypeVar("Command", bound=Callable[..., Any])
Source = Annotated[
    str | None,
    typer.Argument(
        help="The sales: a file, folder, glob, SQL query or database URL. By default, the setting `source`."
    ),
]
Config = Annotated[Path | None, typer.Option(help="A TOML file of settings.")]
AsOf = Annotated[
    str | None, typer.Option(metavar="DATE", help="The last day of known sales, as YYYY-MM-DD. By default, the latest.")
]
READING = tuple(ReadOptions.model_fields)
MODELLING = ("horizon", "quantiles", "lead_times", "models", "rule", "plan", "country", "missing", "threads")


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Gives a command a flag for each setting. They arrive in its ** argument, None where they were not given."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        command.__signature__ = inspect.Signature([*own, *map(_flag, names)])  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in inspect.signature(command).parameters.values()}
        return command

    return decorate


def _flag(name: str) -> inspect.Parameter:
    kind: Any = FIELDS[name].annotation
    text = FIELDS[name].description or ""
    if choices := get_args(kind) if get_origin(kind) is Literal else ():
        kind = str
        text = f"{text} One of: {', '.join(choices)}."
    elif get_origin(kind) is not list and kind not in (bool, int, float):
        kind = str
    panel = "Reading the source" if name in READING else "Settings"
    option = typer.Option(f"--{name.replace('_', '-')}", help=text, rich_help_panel=panel, show_default=False)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
