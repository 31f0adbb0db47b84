"""Options that several commands share."""

from typing import Annotated

import typer

DEFAULT_STORAGE = "closure-studies"

StorageOption = Annotated[
    str,
    typer.Option(
        "--storage",
        envvar="CLOSURE_STUDY_STORAGE",
        metavar="FOLDER",
        help="Where studies and data are kept: a folder or s3://bucket/prefix.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override an entry, as train.epochs=50. Repeatable."
    ),
]
SetProblemOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change the problem, as length=22."),
]
StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or the name of a preset.")
]
NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="The study's name.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
TrustOption = Annotated[
    bool, typer.Option("--trust-code", help="Run the Python code that the model carries.")
]
