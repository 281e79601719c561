"""The `greenup` command."""

import signal
import sys
from pathlib import Path
from types import FrameType
from typing import Annotated

import typer

from greenup.cli import points
from greenup.errors import GreenupError
from greenup.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's YAML file.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"greenup {__version__}")
        raise typer.Exit


@app.callback()
def _greenup(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Satellite phenology: season dates, trends and climate sensitivities."""


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="A new or empty folder.")] = Path(
        "greenup-demo"
    ),
) -> None:
    """Simulate a small archive, run it, and check the results."""
    from greenup.demo.study import compiling_ahead, planted_and_recovered, write_demo
    from greenup.job import run_study

    print(f"Simulating a landscape in {folder}", file=sys.stderr)
    with compiling_ahead():
        path = write_demo(folder)
        run_study(path, "ingest")
    study = run_study(path)
    print(f"\n{'Simulated landscape':<40}{'planted':>9}{'recovered':>11}")
    for cover, quantity, planted, recovered in planted_and_recovered(study.output):
        print(f"{cover:<8}{quantity:<32}{planted:9.2f}{recovered:11.2f}")
    print(f"\nOpen {study.output / 'report.html'}")


@app.command()
def run(
    study: StudyFile,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="STAGE",
            help="Stop after ingest, phenology, trends, panels, summaries, forcing or maps.",
        ),
    ] = None,
) -> None:
    """Do what is not yet done of a study."""
    from greenup.job import run_study

    run_study(study, until)


@app.command()
def inspect(
    study: StudyFile,
    lat: Annotated[float, typer.Option(min=-90, max=90, help="Degrees north.")],
    lon: Annotated[float, typer.Option(min=-180, max=180, help="Degrees east.")],
    out: Annotated[
        Path | None, typer.Option(help="A PNG or PDF file; by default under the study's output.")
    ] = None,
) -> None:
    """Plot the observations, fit and dates at one pixel of a run."""
    from greenup.points.inspect import inspect_pixel

    table, path = inspect_pixel(study, lon, lat, out)
    print(table.to_string(index=False, float_format="{:.1f}".format, na_rep="-"))
    print(f"plot: {path}")


app.command()(points.sites)
app.command()(points.validate)


class _Terminated(KeyboardInterrupt):
    pass


def _terminate(number: int, frame: FrameType | None) -> None:
    raise _Terminated


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    try:
        app(prog_name="greenup")
    except (GreenupError, OSError) as error:
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        sys.exit(1)
