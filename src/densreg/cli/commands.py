"""The commands, their flags and their help. Each imports its work late, so that help is quick."""

import inspect
import os
import sys
from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option
from typer.core import TyperCommand, TyperGroup

from densreg import __version__
from densreg.cli.console import reported
from densreg.io.tables import ReadOptions

Names = list[str] | None
ModelPath = Annotated[str, typer.Argument(metavar="MODEL", help="A file that `fit` wrote.")]
TablePath = Annotated[
    str,
    typer.Argument(
        metavar="TABLE", help="A CSV, TSV, xlsx, Parquet or ARFF file, or - for standard input."
    ),
]
Keep = Annotated[
    Names, typer.Option(metavar="COLUMNS", help="Columns to copy to the output, such as an ID.")
]
CsvPath = Annotated[
    str,
    typer.Option(metavar="FILE", help="Write here, not to standard output.", show_default=False),
]


class Command(TyperCommand):
    """Its help shows TABLE for {TABLE}, and no <bool> beside a flag that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


def _bare_flags(params: list[Any]) -> list[Any]:
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
    return params


def _reading(kind: Any, metavar: str, help: str, **settings: Any) -> Any:
    panel = "Reading TABLE (worked out unless you say)"
    option = typer.Option(metavar=metavar, help=help, rich_help_panel=panel, **settings)
    return Annotated[kind | None, option]


READING = {
    "sheet": _reading(str, "NAME", "A workbook's sheet, by name or position from 1."),
    "separator": _reading(str, "CHAR", "What stands between cells, such as ';' or tab."),
    "decimal": _reading(str, "CHAR", "The decimal mark: '.' or ','."),
    "encoding": _reading(str, "NAME", "Such as utf-8, utf-16 or windows-1252."),
    "header_line": _reading(int, "N", "The line of column names, from 1; 0 for none.", min=0),
    "date_order": _reading(Literal["dmy", "mdy", "ymd"], "dmy|mdy|ymd", "How to read 03/04/05."),
    "na": _reading(list[str], "TEXT", "A further spelling of an empty cell. Repeat for more."),
}


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Put the READING flags in the place of a command's `reading`, and report its failures."""

    @wraps(command)
    def run(**given: Any) -> None:
        options = {name: given.pop(name) for name in READING}
        options["na"] = tuple(options["na"] or ())
        with reported():
            command(**given, reading=ReadOptions(**options))

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in READING.items()
    ]
    run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    return run


PACKAGE_FOLDER = Path(__file__).parents[1]
WORKFLOW_HOMES = (
    PACKAGE_FOLDER / "paper",
    PACKAGE_FOLDER.parents[1],
)  # in a wheel, and in a checkout
NAMED_FILES = (
    "workflow/quick.yaml",
    "workflow/replicates.yaml",
    "workflow/sweeps.yaml",
    "workflow/readings.yaml",
    "workflow/profiles/slurm",
)


def reproduce(ctx: typer.Context) -> None:
    """Reproduce the paper into ./results. Further arguments go to Snakemake.

    The workflow's own files keep the names that they have in a checkout: workflow/quick.yaml,
    workflow/replicates.yaml, workflow/sweeps.yaml, workflow/readings.yaml and
    workflow/profiles/slurm. To run only a file's sweeps, start with the target `sweeps`.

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


app = typer.Typer(
    cls=Group,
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


@app.command(cls=Command)
@reads_table
def fit(
    table: TablePath,
    *,
    targets: Annotated[
        list[str],
        Option(metavar="COLUMNS", help="The responses to predict, by name or position from 1."),
    ],
    out: Annotated[str, Option(metavar="MODEL", help="Where to save the model.")],
    ignore: Annotated[
        Names, Option(metavar="COLUMNS", help="Columns that are no inputs, such as an ID.")
    ] = None,
    categorical: Annotated[
        Names, Option(metavar="COLUMNS", help="Inputs whose numbers are only labels.")
    ] = None,
    log_targets: Annotated[
        Names, Option(metavar="COLUMNS", help="Positive responses to model on the log scale.")
    ] = None,
    types: Annotated[
        Names,
        Option(
            "--type",
            metavar="TYPES",
            help="What values responses take, as in `'visits=count,share=0:1'`: real, positive, "
            "count, amount (0 or more, with exact zeros) or LOW:HIGH. The others are inferred.",
        ),
    ] = None,
    group: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Labels the rows that belong together, such as a patient's. The model then "
            "describes new groups.",
        ),
    ] = None,
    weight: Annotated[
        str | None, Option(metavar="COLUMN", help="How much each row matters; 0 leaves it out.")
    ] = None,
    keep_outliers: Annotated[
        bool, Option("--keep-outliers", help="Learn even a lone response far from all others.")
    ] = False,
    half_life: Annotated[
        float | None, Option(metavar="N", help="Forget: a row counts half after N more rows.")
    ] = None,
    memory: Annotated[
        int | None, Option(metavar="N", min=10, help="The most rows to store; 20,000 if not given.")
    ] = None,
    jobs: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Threads to learn on, also in updates; 1 if not given."),
    ] = None,
    method: Annotated[
        Literal["vsugs", "polya", "stick", "gibbs"] | None,
        Option(
            metavar="NAME",
            help="Fit the paper's model, by vsugs, polya, stick or gibbs, in place of the "
            "recommended one. It takes only numbers without gaps.",
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Fixes the random choices.")] = 0,
    reading: ReadOptions,
) -> None:
    """Learn a new model from a table.

    Every column that is given no other use is an input: numbers, categories or dates.

    Example:

    `densreg fit houses.xlsx --targets Heat,Cool --ignore ID --out m.densreg`
    """
    from densreg.cli.fit import FitFlags, run_fit

    choices = FitFlags(
        targets=targets,
        ignore=ignore or [],
        categorical=categorical or [],
        log_targets=log_targets or [],
        type=types or [],
        group=group,
        weight=weight,
        keep_outliers=keep_outliers,
        half_life=half_life,
        memory=memory,
        jobs=jobs,
        method=method,
        seed=seed,
    )
    run_fit(table, reading, choices, out)


@app.command(cls=Command)
@reads_table
def update(
    model: ModelPath,
    table: TablePath,
    *,
    out: Annotated[
        str | None, Option(metavar="MODEL", help="Save here, and leave MODEL as it is.")
    ] = None,
    scores: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Write each row's log density and p-value from before it was learnt, as CSV.",
        ),
    ] = None,
    skip_below: Annotated[
        float | None, Option(metavar="P", help="Do not learn rows whose p-value is below P.")
    ] = None,
    keep: Keep = None,
    reading: ReadOptions,
) -> None:
    """Teach a model more rows.

    If anything goes wrong, the model stays as it was.

    Example:

    `densreg update m.densreg may.csv --scores s.csv --skip-below 0.001`
    """
    from densreg.cli.update import run_update

    run_update(model, table, reading, out, scores, skip_below, keep or [])


@app.command(cls=Command)
@reads_table
def predict(
    model: ModelPath,
    table: TablePath,
    *,
    quantiles: Annotated[
        str, Option(metavar="LEVELS", help="Levels between 0 and 1, or '' for none.")
    ] = "0.05,0.95",
    probability: Annotated[
        list[str] | None,
        Option(
            metavar="LIMITS",
            help="The chance that all these limits hold at once, as in `'A<20,10<=B<25'`. "
            "A count or a zero takes `=` too. Repeat for more questions.",
        ),
    ] = None,
    given: Annotated[
        Names,
        Option(
            metavar="COLUMNS",
            help="Responses that TABLE holds. The others, and their own gaps, are predicted "
            "given them.",
        ),
    ] = None,
    keep: Keep = None,
    out: CsvPath = "-",
    reading: ReadOptions,
) -> None:
    """Write each row's means, spreads, quantiles and probabilities, as CSV.

    Example:

    `densreg predict m.densreg plans.csv --probability 'Heat<20,Cool<25'`
    """
    from densreg.cli.predict import run_predict

    run_predict(model, table, reading, quantiles, probability or [], given or [], keep or [], out)


@app.command(cls=Command)
@reads_table
def sample(
    model: ModelPath,
    table: TablePath,
    *,
    draws: Annotated[int, Option(metavar="N", min=1, help="The draws for each row.")] = 100,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Makes the draws repeatable.")
    ] = None,
    keep: Keep = None,
    out: CsvPath = "-",
    reading: ReadOptions,
) -> None:
    """Draw each row's responses at random, as CSV.

    Example:

    `densreg sample m.densreg plans.csv --draws 1000 --seed 1 --out d.csv`
    """
    from densreg.cli.predict import run_sample

    run_sample(model, table, reading, draws, seed, keep or [], out)


@app.command(cls=Command)
@reads_table
def evaluate(
    model: ModelPath,
    table: TablePath,
    *,
    as_json: Annotated[bool, Option("--json", help="Print JSON, for another program.")] = False,
    by: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Also score each group of rows that this column makes."),
    ] = None,
    reading: ReadOptions,
) -> None:
    """Score a model on rows whose responses are known.

    It prints RMSE, CRPS, the coverage of intervals and the log score. Use rows that the model
    has not learnt.

    Example:

    `densreg evaluate m.densreg june.csv --by Region`
    """
    from densreg.cli.reports import run_evaluate

    run_evaluate(model, table, reading, as_json, by)


@app.command(cls=Command)
@reads_table
def explain(
    model: ModelPath,
    table: TablePath,
    *,
    out: Annotated[
        str | None, Option(metavar="FIGURE", help="A .png, .pdf or .svg file to write.")
    ] = None,
    reading: ReadOptions,
) -> None:
    """Rank the inputs by how much they matter, and draw their effects.

    Use rows whose responses are known, and that the model has not learnt.

    Example:

    `densreg explain m.densreg june.csv --out why.png`
    """
    from densreg.cli.figures import run_explain

    run_explain(model, table, reading, out)


@app.command(cls=Command)
@reads_table
def plot(
    model: ModelPath,
    table: TablePath,
    *,
    out: Annotated[str, Option(metavar="FILE", help="A .png, .pdf or .svg file to write.")],
    kind: Annotated[
        Literal["bands", "density", "calibration"] | None,
        Option(metavar="NAME", help="Draw only bands, density or calibration."),
    ] = None,
    against: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The input of the bands; if not given, the most telling."),
    ] = None,
    row: Annotated[
        int | None, Option(metavar="N", min=1, help="The row of the density; if not given, 1.")
    ] = None,
    targets: Annotated[
        Names,
        Option(metavar="COLUMNS", help="The responses to draw. The density shows the first two."),
    ] = None,
    reading: ReadOptions,
) -> None:
    """Draw prediction bands, one row's joint density, and calibration.

    Example:

    `densreg plot m.densreg june.csv --against Area --row 3 --out june.png`
    """
    from densreg.cli.figures import PlotFlags, run_plot

    run_plot(model, table, reading, PlotFlags(kind, against, row, targets or []), out)


@app.command(cls=Command)
def info(model: ModelPath) -> None:
    """Describe a model: its columns, settings and held-out accuracy.

    Example:

    `densreg info m.densreg`
    """
    with reported():
        from densreg.cli.reports import run_info

        run_info(model)


app.command(
    cls=Command, context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
)(reproduce)
