"""The flags of each command, with their help. Like all that `--help` needs, it loads no NumPy."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from functools import wraps
from inspect import Parameter
from typing import Annotated, Any, Literal

from typer import Argument, Option

from densreg.cli.console import InputError, reported
from densreg.io.tables import ReadOptions

Names = list[str] | None
ModelPath = Annotated[str, Argument(metavar="MODEL", help="A file that `fit` wrote.")]
TablePath = Annotated[
    str,
    Argument(
        metavar="TABLE", help="A CSV, TSV, xlsx, Parquet or ARFF file, or - for standard input."
    ),
]
Keep = Annotated[
    Names, Option(metavar="COLUMNS", help="Columns to copy to the output, such as an ID.")
]
CsvPath = Annotated[
    str,
    Option(metavar="FILE", help="Write here, not to standard output.", show_default=False),
]

FLAGS_OF_EVERY_MODEL = "targets", "out", "ignore", "method", "seed"
"""The other flags of `fit` are for the recommended model alone."""


@dataclass(frozen=True, kw_only=True)
class FitFlags:
    targets: Annotated[
        list[str],
        Option(metavar="COLUMNS", help="The responses to predict, by name or position from 1."),
    ]
    out: Annotated[str, Option(metavar="MODEL", help="Where to save the model.")]
    ignore: Annotated[
        Names, Option(metavar="COLUMNS", help="Columns that are no inputs, such as an ID.")
    ] = None
    categorical: Annotated[
        Names, Option(metavar="COLUMNS", help="Inputs whose numbers are only labels.")
    ] = None
    log_targets: Annotated[
        Names, Option(metavar="COLUMNS", help="Positive responses to model on the log scale.")
    ] = None
    type: Annotated[
        Names,
        Option(
            metavar="TYPES",
            help="What values responses take, as in `'visits=count,share=0:1'`: real, positive, "
            "count, amount (0 or more, with exact zeros), LOW:HIGH, or words in their order, as in "
            "`'grade=low<mid<high'`. The others are learnt.",
        ),
    ] = None
    event: Annotated[
        Names,
        Option(
            metavar="TIME=STATUS",
            help="The response TIME is only a lower limit where the column STATUS is 0, no or "
            "false. Cells such as `<5` need no flag.",
        ),
    ] = None
    group: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Labels the rows that belong together, such as a patient's. The model then "
            "describes new groups.",
        ),
    ] = None
    weight: Annotated[
        str | None, Option(metavar="COLUMN", help="How much each row matters; 0 leaves it out.")
    ] = None
    keep_outliers: Annotated[
        bool, Option("--keep-outliers", help="Learn even a lone response far from all others.")
    ] = False
    half_life: Annotated[
        float | None, Option(metavar="N", help="Forget: a row counts half after N more rows.")
    ] = None
    memory: Annotated[
        int | None, Option(metavar="N", min=10, help="The most rows to store; 20,000 if not given.")
    ] = None
    jobs: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Threads to learn on, also in updates; 1 if not given."),
    ] = None
    method: Annotated[
        Literal["vsugs", "polya", "stick", "gibbs"] | None,
        Option(
            metavar="NAME",
            help="Fit the paper's model, by vsugs, polya, stick or gibbs, in place of the "
            "recommended one. It takes only numbers without gaps.",
        ),
    ] = None
    seed: Annotated[int, Option(metavar="N", min=0, help="Fixes the random choices.")] = 0

    def __post_init__(self) -> None:
        if self.half_life is not None and not 0 < self.half_life < math.inf:
            raise InputError(f"--half-life takes a positive number of rows, not {self.half_life}.")
        for name, value in vars(self).items():
            if self.method and value and name not in FLAGS_OF_EVERY_MODEL:
                raise InputError(
                    f"--{name.replace('_', '-')} does not apply to the paper's model, which "
                    f"--method {self.method} chooses. Leave out one of the two."
                )


@dataclass(frozen=True, kw_only=True)
class UpdateFlags:
    out: Annotated[
        str | None, Option(metavar="MODEL", help="Save here, and leave MODEL as it is.")
    ] = None
    scores: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Write each row's log density and p-value from before it was learnt, as CSV.",
        ),
    ] = None
    skip_below: Annotated[
        float | None, Option(metavar="P", help="Do not learn rows whose p-value is below P.")
    ] = None
    keep: Keep = None

    def __post_init__(self) -> None:
        if (level := self.skip_below) is not None and not 0 < level < 1:
            raise InputError(f"--skip-below takes a p-value such as 0.001, not {level:g}.")
        if self.keep and self.scores is None:
            raise InputError(
                "--keep copies columns to the scores. Add --scores FILE, or leave it out."
            )


@dataclass(frozen=True, kw_only=True)
class PredictFlags:
    quantiles: Annotated[
        str, Option(metavar="LEVELS", help="Levels between 0 and 1, or '' for none.")
    ] = "0.05,0.95"
    probability: Annotated[
        list[str] | None,
        Option(
            metavar="LIMITS",
            help="The chance that all these limits hold at once, as in `'A<20,10<=B<25'`. "
            "A count, a zero or a word takes `=` too, as in `'passed=yes'`. "
            "Repeat for more questions.",
        ),
    ] = None
    given: Annotated[
        Names,
        Option(
            metavar="COLUMNS",
            help="Responses that TABLE holds. The others, and their own gaps, are predicted "
            "given them.",
        ),
    ] = None
    keep: Keep = None
    out: CsvPath = "-"


@dataclass(frozen=True, kw_only=True)
class SampleFlags:
    draws: Annotated[int, Option(metavar="N", min=1, help="The draws for each row.")] = 100
    seed: Annotated[int | None, Option(metavar="N", min=0, help="Makes the draws repeatable.")] = (
        None
    )
    keep: Keep = None
    out: CsvPath = "-"


@dataclass(frozen=True, kw_only=True)
class EvaluateFlags:
    as_json: Annotated[bool, Option("--json", help="Print JSON, for another program.")] = False
    by: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Also score each group of rows that this column makes."),
    ] = None
    weight: Annotated[
        str | None, Option(metavar="COLUMN", help="Weight each row's scores by this column.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class ExplainFlags:
    out: Annotated[
        str | None, Option(metavar="FIGURE", help="A .png, .pdf or .svg file to write.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PlotFlags:
    out: Annotated[str, Option(metavar="FILE", help="A .png, .pdf or .svg file to write.")]
    kind: Annotated[
        Literal["bands", "density", "calibration"] | None,
        Option(metavar="NAME", help="Draw only bands, density or calibration."),
    ] = None
    against: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The input of the bands; if not given, the most telling."),
    ] = None
    row: Annotated[
        int | None, Option(metavar="N", min=1, help="The row of the density; if not given, 1.")
    ] = None
    targets: Annotated[
        Names,
        Option(metavar="COLUMNS", help="The responses to draw. The density shows the first two."),
    ] = None

    def __post_init__(self) -> None:
        for flag, kind in ("against", "bands"), ("row", "density"):
            if getattr(self, flag) is not None and not self.wants(kind):
                raise InputError(f"--{flag} does not apply to --kind {self.kind}. Leave it out.")

    def wants(self, kind: str) -> bool:
        return self.kind in (None, kind)


def _reading(name: str, kind: Any, metavar: str, help: str, **settings: Any) -> Parameter:
    panel = "Reading TABLE (worked out unless you say)"
    option = Option(metavar=metavar, help=help, rich_help_panel=panel, **settings)
    annotation = Annotated[kind | None, option]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


READING_FLAGS = (
    _reading("sheet", str, "NAME", "A workbook's sheet, by name or position from 1."),
    _reading("separator", str, "CHAR", "What stands between cells, such as ';' or tab."),
    _reading("decimal", str, "CHAR", "The decimal mark: '.' or ','."),
    _reading("encoding", str, "NAME", "Such as utf-8, utf-16 or windows-1252."),
    _reading("header_line", int, "N", "The line of column names, from 1; 0 for none.", min=0),
    _reading("date_order", Literal["dmy", "mdy", "ymd"], "dmy|mdy|ymd", "How to read 03/04/05."),
    _reading("first_year", int, "YEAR", "The earliest year that two digits stand for."),
    _reading("na", list[str], "TEXT", "A further spelling of an empty cell. Repeat for more."),
)


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass that a command takes as its flags, and report the failures."""
    parameters = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(**given: Any) -> None:
        with reported():
            command(*(_gathered(parameter, given) for parameter in parameters))

    flags = [flag for parameter in parameters for flag in _spread(parameter)]
    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    return run


def _spread(parameter: Parameter) -> list[Parameter]:
    kind = parameter.annotation
    if kind is ReadOptions:
        return list(READING_FLAGS)
    if isinstance(kind, type) and is_dataclass(kind):
        return list(inspect.signature(kind).parameters.values())
    return [parameter]


def _gathered(parameter: Parameter, given: Mapping[str, Any]) -> Any:
    if parameter.name in given:
        return given[parameter.name]
    values = {flag.name: given[flag.name] for flag in _spread(parameter)}
    if parameter.annotation is ReadOptions:
        values["na"] = tuple(values["na"] or ())
    return parameter.annotation(**values)
