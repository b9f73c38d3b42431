"""The results, as Markdown tables."""

from scipy.stats import sem

from benchmarks.accuracy.runs import Results
from benchmarks.accuracy.simulated import CHUNK_SIZE, HALF_LIFE, N_ROWS
from benchmarks.accuracy.studies import METHODS, OURS
from benchmarks.accuracy.targets import PUBLISHED, PUBLISHED_SOURCES, verdicts
from benchmarks.markup import number_table, text_table
from benchmarks.tables import TABLES
from densreg.pipeline.reporting.markup import ReportRow, ReportTable, as_markdown

SCORES = {
    "nll": ("Joint negative log likelihood (NLL)", ".3f"),
    "rmse": ("RMSE, averaged over the responses", ".3f"),
    "coverage": ("Coverage of the marginal 90% intervals", ".1%"),
    "seconds": ("CPU seconds of a fit on one thread, with its tuning", ".1f"),
}
STREAMS = {
    "stream": "clean, in random order",
    "stream_sorted": "sorted by an input",
    "stream_gross": "one response of −9999",
    "stream_changed": f"after {N_ROWS:,} rows of another law, with a half-life of {HALF_LIFE}",
}
HEADINGS = ["NLL", "RMSE", "coverage", "seconds"]


def report(results: Results, skipped: dict[str, str]) -> str:
    tables = [_real_tables(results, score) for score in SCORES]
    tables += [_heating_load(results), _fork(results), _streams(results)]
    tables.append(text_table("Targets", ["target", "measured", "verdict"], verdicts(results)))
    if skipped:
        tables.append(text_table("Skipped", ["study", "reason"], skipped.items()))
    return "\n".join(map(as_markdown, tables))


def _cell(results: Results, study: str, method: str, score: str, form: str) -> str:
    if (study, method) not in results.by_seed:
        return "not run"
    return format(results.mean(study, method, score), form).replace("-", "−")


def _cells(results: Results, study: str, method: str) -> list[str]:
    return [_cell(results, study, method, score, form) for score, (_, form) in SCORES.items()]


def _real_tables(results: Results, score: str) -> ReportTable:
    title, form = SCORES[score]
    rows = [
        ReportRow([table, *(_cell(results, table, method, score, form) for method in METHODS)])
        for table in TABLES
    ]
    note = "Means of three random splits. Responses are standardised by the training rows."
    return number_table(title, ["table", *METHODS], rows, note)


def _heating_load(results: Results) -> ReportTable:
    ours = _cells(results, "heating_load", OURS)
    if ("heating_load", OURS) in results.by_seed:
        for column, score in enumerate(["nll", "rmse"]):
            ours[column] += f" ± {sem(results.values('heating_load', OURS, score)):.3f}"
    quoted = [
        ReportRow(
            [f"{name} (quoted)", f"{at['nll']:.2f}", f"{at['rmse']:.2f}", "", ""], quoted=True
        )
        for name, at in PUBLISHED.items()
    ]
    return number_table(
        "Energy's heating load, in original units",
        ["method", *HEADINGS],
        [ReportRow([OURS, *ours]), *quoted],
        f"Mean ± standard error of the twenty standard splits. Quoted: {PUBLISHED_SOURCES}.",
    )


def _fork(results: Results) -> ReportTable:
    rows = [
        ReportRow(
            [name, _cell(results, "fork", name, "gap", ".3f"), *_cells(results, "fork", name)]
        )
        for name in METHODS
    ]
    return number_table(
        "Simulated: one mode splits into two as the noise grows",
        ["method", "NLL above the truth's", *HEADINGS],
        rows,
        f"Means of three tables, each of {N_ROWS:,} training rows and as many test rows.",
    )


def _streams(results: Results) -> ReportTable:
    return number_table(
        "Simulated: densreg on rough streams",
        ["stream", *HEADINGS],
        [ReportRow([label, *_cells(results, study, OURS)]) for study, label in STREAMS.items()],
        f"Means of three seeds. Each stream ends with the same {N_ROWS:,} rows, learnt in chunks "
        f"of {CHUNK_SIZE}, and has the same {N_ROWS:,} clean test rows.",
    )
