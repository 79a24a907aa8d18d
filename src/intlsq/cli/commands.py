"""The commands and their help. Each imports its work only when it runs."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from .exits import SUMMARY
from .options import Output, Reading, Search, option, with_groups
from .terminal import reporting, say, waiting

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=SUMMARY,
)


class Method(enum.StrEnum):
    LLL = "lll"
    BKZ = "bkz"
    MILES = "miles"


def _file(flag: str, what: str) -> Any:
    return option(flag, help=f"{what}, in a file of its own.", panel="Reading", metavar="FILE")


def _argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


Names = Annotated[
    list[str] | None,
    option(
        "--var",
        help="Take a variable of another name, as in --var B=H. Repeat it for more.",
        panel="Reading",
        metavar="ROLE=NAME",
    ),
]
Target = Annotated[Path | None, _file("-y", "The vector y")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"intlsq {__version__}")
        raise typer.Exit


@app.callback()
def intlsq(
    version: Annotated[
        bool, option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Find the best integers z and reals x for y = Ax + Bz, and prove them best."""


@app.command(epilog=SUMMARY)
@with_groups
def solve(
    file: Annotated[Path | None, _argument("FILE", "A .mat, .npz, .json or .xlsx file.")] = None,
    *,
    real: Annotated[Path | None, _file("-A", "The matrix of the real unknowns")] = None,
    integer: Annotated[Path | None, _file("-B", "The matrix of the integer unknowns")] = None,
    target: Target = None,
    ambiguities: Annotated[Path | None, _file("-a", "The float ambiguities")] = None,
    covariance: Annotated[Path | None, _file("-Q", "Their covariance")] = None,
    names: Names = None,
    reading: Reading,
    search: Search,
    output: Output,
) -> None:
    """Solve the problem in a file.

    FILE holds B, y and perhaps A, l and u; or ambiguities a (or ahat) and Q (or Qahat); or a
    quadratic objective P (or H) and q (or f). Constraints are A_ub and b_ub, or A_eq and b_eq.

    A matrix or vector of its own may be CSV or other text, .npy, Matrix Market or fplll's.
    """
    with reporting():
        from .inputs import request
        from .solving import solve_files

        files = {"A": real, "B": integer, "y": target, "a": ambiguities, "Q": covariance}
        raise typer.Exit(solve_files(request(file, files, names, reading), search, output))


@app.command(epilog=SUMMARY)
@with_groups
def fit(
    table: Annotated[Path, _argument("TABLE", "A CSV or .xlsx table with named columns.")],
    *,
    target: Annotated[str, option(help="The column to explain.", metavar="COLUMN")],
    columns: Annotated[
        list[str] | None,
        option(help="The columns to use, in place of all the others.", metavar="A,B,..."),
    ] = None,
    real: Annotated[
        list[str] | None,
        option(help="A column whose coefficient is real. Repeat it for more.", metavar="COLUMN"),
    ] = None,
    intercept: Annotated[bool, option("--intercept", help="Add a real constant.")] = False,
    weights: Annotated[
        str | None, option(help="The weights of the squared residuals.", metavar="COLUMN")
    ] = None,
    sheet: Annotated[
        str | None, option(help="The sheet, if several have the target.", metavar="NAME")
    ] = None,
    reading: Reading,
    search: Search,
    output: Output,
) -> None:
    """Fit whole-number coefficients to the columns of a table."""
    with reporting():
        from ..files.table import Model
        from .inputs import hints
        from .solving import fit_table

        model = Model(target, columns or (), real or (), weights, intercept)
        raise typer.Exit(fit_table(table, sheet, model, hints(reading), search, output))


@app.command()
@with_groups
def reduce(
    file: Annotated[Path, _argument("FILE", "A matrix, or a file that holds B or Q.")],
    *,
    method: Annotated[Method, typer.Option(help="How to reduce.")] = Method.LLL,
    delta: Annotated[
        float | None, option(help="Lovász's parameter, above 1/4; 1 by default.", metavar="NUMBER")
    ] = None,
    block: Annotated[
        int | None, option(help="BKZ's block size; 20 by default.", metavar="N")
    ] = None,
    target: Target = None,
    names: Names = None,
    reading: Reading,
    output: Output,
) -> None:
    """Reduce a basis to R and Z, and measure it before and after."""
    with reporting():
        from .inputs import request
        from .reducing import reduce_file

        given = {"method": method.value, "delta": delta, "block": block}
        settings = {name: value for name, value in given.items() if value is not None}
        reduce_file(request(file, {"y": target}, names, reading), settings, output)


@app.command()
def warmup() -> None:
    """Compile the solver now, so that no later run waits for it."""
    with reporting(), waiting("Compiling"):
        from ..kernels import warm_up

        warm_up()
    say("the solver is compiled")
