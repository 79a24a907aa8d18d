"""The groups of options that commands share. Each is declared once, as a dataclass."""

import dataclasses
import enum
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer


def option(*names: str, help: str, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, show_default=False, **more)


_reading = functools.partial(option, panel="Reading")
_points = functools.partial(option, panel="Which points")
_long = functools.partial(option, panel="Long runs")
_output = functools.partial(option, panel="Output")


class Decimal(enum.StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclasses.dataclass(frozen=True)
class Reading:
    decimal: Annotated[
        Decimal | None, _reading(help="The decimal mark, where a file leaves it open.")
    ] = None
    encoding: Annotated[
        str | None, _reading(help="The code page of text that is not Unicode.", metavar="NAME")
    ] = None


@dataclasses.dataclass(frozen=True)
class Search:
    p: Annotated[
        int | None,
        _points("-p", help="How many best points: 1 by default, or 2 for a and Q.", metavar="N"),
    ] = None
    lower: Annotated[
        str | None,
        _points(
            "--lower",
            "-l",
            help="Lower bounds on z: one number, a list such as 0,0,-inf, or a file.",
            metavar="BOUND",
        ),
    ] = None
    upper: Annotated[
        str | None, _points("--upper", "-u", help="Upper bounds on z, likewise.", metavar="BOUND")
    ] = None
    max_rss: Annotated[
        float | None,
        _points(help="The squared radius: only points with rss up to this.", metavar="RSS"),
    ] = None
    every: Annotated[bool, _points("--all", help="Every point within --max-rss.")] = False
    gap: Annotated[
        float | None, _long(help="Stop within this part of the least rss, as 0.01.", metavar="PART")
    ] = None
    abs_gap: Annotated[
        float | None, _long(help="Stop within this amount of the least rss.", metavar="RSS")
    ] = None
    start: Annotated[
        str | None,
        _long(help="A z to begin from: a list, or a file with a row for each.", metavar="POINT"),
    ] = None
    time_limit: Annotated[
        float | None, _long(help="Stop then, with the best points so far.", metavar="SECONDS")
    ] = None
    node_limit: Annotated[int | None, _long(help="Stop after so many nodes.", metavar="N")] = None
    workers: Annotated[
        int | None, _long(help="Threads. A long search takes all cores by default.", metavar="N")
    ] = None
    checkpoint: Annotated[
        Path | None, _long(help="Save the search here, and resume from here.", metavar="FILE")
    ] = None
    scheduler: Annotated[
        str | None, _long(help="Search on this Dask cluster: tcp://HOST:PORT.", metavar="ADDRESS")
    ] = None
    progress: Annotated[
        bool | None, _long("--progress/--no-progress", help="A bar. By default, in a terminal.")
    ] = None


@dataclasses.dataclass(frozen=True)
class Output:
    as_json: Annotated[bool, _output("--json", help="Print one JSON object, and nothing else.")] = (
        False
    )
    output: Annotated[
        Path | None,
        _output("--output", "-o", help="Also save as .json, .csv, .npz or .mat.", metavar="FILE"),
    ] = None
    plot: Annotated[
        Path | None, _output(help="Save a picture as .png, .svg or .pdf.", metavar="FILE")
    ] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass that a command takes, and pack them up again."""
    declared = inspect.signature(command).parameters.values()
    groups = {p.name: p.annotation for p in declared if p.annotation in (Reading, Search, Output)}
    flat = [p for p in declared if p.name not in groups]
    for group in groups.values():
        fields = inspect.signature(group).parameters.values()
        flat += [field.replace(kind=field.KEYWORD_ONLY) for field in fields]

    def packing(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    packing.__name__, packing.__doc__ = command.__name__, command.__doc__
    packing.__annotations__ = {p.name: p.annotation for p in flat}
    packing.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return packing
