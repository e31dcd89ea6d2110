"""The command line: a thin layer over the Python interface. Commands import what they need only when they run."""

import os

import typer

from eqmodel.cli import browse, design, exploring, fitting, studies

app = typer.Typer(
    help="Design, simulate, calibrate and optimise biological nitrogen removal.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (browse, studies, design, fitting, exploring):
    app.add_typer(_module.commands)


def _show_version(asked: bool) -> None:
    if asked:
        from eqmodel.version import __version__

        print(f"eqmodel {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    """Exit status: 0 solved, 1 infeasible or not converged, 2 bad input."""


def main() -> None:
    # The matrices are small, and threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app()
