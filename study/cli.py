"""The `closure-study` command."""

import sys

import typer

from ..closures.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
data = typer.Typer(no_args_is_help=True, help="Generate, import and look at data sets.")
app.add_typer(data, name="data")


def main() -> None:
    try:
        app(prog_name="closure-study")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
