"""The commands and their help. Each imports its work late, so that help is quick."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand, TyperGroup

from densreg import __version__
from densreg.cli.flags import (
    EvaluateFlags,
    ExplainFlags,
    FitFlags,
    ModelPath,
    PlotFlags,
    PredictFlags,
    SampleFlags,
    TablePath,
    UpdateFlags,
    with_flags,
)
from densreg.io.tables import ReadOptions

WORKFLOW_HOMES = Path(__file__).parents[1] / "paper", Path(__file__).parents[3]
"""In a wheel, and in a checkout."""
NAMED_FILES = (
    "workflow/quick.yaml",
    "workflow/sweeps.yaml",
    "workflow/readings.yaml",
    "workflow/profiles/slurm",
)


class _Command(TyperCommand):
    """Its help shows TABLE for {TABLE}, and no <bool> beside a flag that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]


class _PassingOn(_Command):
    """It gets its arguments as they were typed. The parser would drop a `--`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        super().parse_args(ctx, args.copy())
        ctx.args = args
        return args


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


def _bare_flags(params: list[Any]) -> list[Any]:
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
    return params


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    context_settings={"help_option_names": ["--help", "-h"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"densreg {__version__}")
        raise typer.Exit


@app.callback()
def densreg(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Learn from a table, and predict the joint distribution of some of its columns.

    Example:

    `densreg fit houses.xlsx --targets Heat,Cool --out m.densreg`

    `densreg predict m.densreg plans.csv --probability 'Heat<20,Cool<25'`
    """


@app.command(cls=_Command)
@with_flags
def fit(table: TablePath, flags: FitFlags, reading: ReadOptions) -> None:
    """Learn a new model from a table.

    Every column that is given no other use is an input: numbers, categories or dates.
    The model file holds training rows, so a new one can be read by its owner alone.

    Example:

    `densreg fit houses.xlsx --targets Heat,Cool --ignore ID --out m.densreg`
    """
    from densreg.cli.learning import run_fit

    run_fit(table, flags, reading)


@app.command(cls=_Command)
@with_flags
def update(model: ModelPath, table: TablePath, flags: UpdateFlags, reading: ReadOptions) -> None:
    """Teach a model more rows.

    If anything goes wrong, the model stays as it was.

    Example:

    `densreg update m.densreg may.csv --scores s.csv --skip-below 0.001`
    """
    from densreg.cli.learning import run_update

    run_update(model, table, flags, reading)


@app.command(cls=_Command)
@with_flags
def predict(model: ModelPath, table: TablePath, flags: PredictFlags, reading: ReadOptions) -> None:
    """Write each row's means, spreads, quantiles and probabilities, as CSV.

    Example:

    `densreg predict m.densreg plans.csv --probability 'Heat<20,Cool<25'`
    """
    from densreg.cli.predict import run_predict

    run_predict(model, table, flags, reading)


@app.command(cls=_Command)
@with_flags
def sample(model: ModelPath, table: TablePath, flags: SampleFlags, reading: ReadOptions) -> None:
    """Draw each row's responses at random, as CSV.

    Example:

    `densreg sample m.densreg plans.csv --draws 1000 --seed 1 --out d.csv`
    """
    from densreg.cli.predict import run_sample

    run_sample(model, table, flags, reading)


@app.command(cls=_Command)
@with_flags
def evaluate(
    model: ModelPath, table: TablePath, flags: EvaluateFlags, reading: ReadOptions
) -> None:
    """Score a model on rows whose responses are known.

    It prints RMSE, CRPS, the coverage of intervals and the log score. Use rows that the model
    has not learnt.

    Example:

    `densreg evaluate m.densreg june.csv --by Region`
    """
    from densreg.cli.reports import run_evaluate

    run_evaluate(model, table, flags, reading)


@app.command(cls=_Command)
@with_flags
def explain(model: ModelPath, table: TablePath, flags: ExplainFlags, reading: ReadOptions) -> None:
    """Rank the inputs by how much they matter, and draw their effects.

    Use rows whose responses are known, and that the model has not learnt.

    Example:

    `densreg explain m.densreg june.csv --out why.png`
    """
    from densreg.cli.figures import run_explain

    run_explain(model, table, flags, reading)


@app.command(cls=_Command)
@with_flags
def plot(model: ModelPath, table: TablePath, flags: PlotFlags, reading: ReadOptions) -> None:
    """Draw prediction bands, one row's joint density, and calibration.

    Example:

    `densreg plot m.densreg june.csv --against Area --row 3 --out june.png`
    """
    from densreg.cli.figures import run_plot

    run_plot(model, table, flags, reading)


@app.command(cls=_Command)
@with_flags
def info(model: ModelPath) -> None:
    """Describe a model: its columns, settings and held-out accuracy.

    Example:

    `densreg info m.densreg`
    """
    from densreg.cli.reports import run_info

    run_info(model)


@app.command(
    cls=_PassingOn, context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
)
def reproduce(ctx: typer.Context) -> None:
    """Reproduce the paper into ./results. Further arguments go to Snakemake.

    The workflow's own files keep the names that they have in a checkout: workflow/quick.yaml,
    workflow/sweeps.yaml, workflow/readings.yaml and workflow/profiles/slurm. To run only a file's
    sweeps, start with the target `sweeps`.

    Example: densreg reproduce --cores 2 --configfile workflow/quick.yaml
    """
    if find_spec("snakemake") is None:
        typer.echo(
            "Error: this needs Snakemake. Install densreg again with its `workflow` extra, as in "
            "`pip install '.[workflow]'` in a clone.",
            err=True,
        )
        raise typer.Exit(2)
    home = next(folder for folder in WORKFLOW_HOMES if (folder / "Snakefile").is_file())
    arguments = [_located(argument, home) for argument in ctx.args]
    # A later --cores replaces this one, but a profile's would not.
    cores = [] if any(a.startswith("--profile") for a in arguments) else ["--cores", "all"]
    command = [sys.executable, "-m", "snakemake", *cores, "--snakefile", str(home / "Snakefile")]
    os.execv(sys.executable, [*command, *arguments])


def _located(argument: str, home: Path) -> str:
    """The shipped file for one of NAMED_FILES, unless the user has a file of that name."""
    flag, equals, name = argument.rpartition("=")
    shipped = name in NAMED_FILES and not Path(name).exists()
    return f"{flag}{equals}{home / name}" if shipped else argument
