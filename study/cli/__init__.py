"""The `closure-study` command. A new one is a function in this folder, and a line here."""

import gc
import sys

import typer

from ...closures.common.errors import ServiceError
from . import data_import, doctor, export, models, reports, services, studies

app = typer.Typer(
    help="Train, compare and track neural closure models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Plain help is several times quicker to show.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    studies.run,
    studies.plan,
    studies.presets,
    studies.status,
    studies.resume,
    services.submit,
    services.logs,
    services.stop,
    reports.report,
    reports.diagnose,
    services.ui,
    services.pull,
    models.predict,
    models.evaluate,
    export.export,
    services.delete,
    doctor.doctor,
):
    app.command()(command)
app.command("run-plan", hidden=True)(studies.run_plan)
app.command(hidden=True)(studies.estimate_plan)
app.command(hidden=True)(doctor.examine)

data = typer.Typer(help="Generate, import and look at data sets.", no_args_is_help=True)
data.command("generate")(models.data_generate)
data.command("import")(data_import.import_data)
data.command("show")(reports.data_show)
app.add_typer(data, name="data")


def main() -> None:
    """Exit status: 0 done, 1 a trial or a service failed, 2 bad input, 130 interrupted."""
    gc.set_threshold(50_000)  # Imports make many objects and no garbage, so collect less often.
    try:
        app(prog_name="closure-study")
    except Exception as error:
        status = _exit_status(error)
        if status is None:
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(status)
    finally:
        gc.freeze()  # Else Python would search every imported module for garbage as it exits.


def _exit_status(error: Exception) -> int | None:
    from ...closures.common.errors import InputError, is_storage_fault

    if isinstance(error, InputError):
        return 2
    return 1 if isinstance(error, ServiceError) or is_storage_fault(error) else None
