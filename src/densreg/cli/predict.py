"""`densreg predict`."""

import numpy as np

from densreg.cli.csv_output import CsvWriter, text_cells
from densreg.cli.matching import matched, reading_for
from densreg.cli.outputs import check_csv_output, writing
from densreg.cli.questions import box_in, levels_in
from densreg.cli.rows import opened
from densreg.cli.saved import Saved
from densreg.evaluation.held_out import rows_at_once
from densreg.io.tables import ReadOptions


def run(
    model: str,
    path: str,
    reading: ReadOptions,
    quantiles: str,
    limits: list[str],
    keep: list[str],
    out: str,
) -> None:
    levels, saved = levels_in(quantiles), Saved.read(model)
    check_csv_output(out, path)
    responses = saved.columns.responses
    boxes = {f"P({text.strip()})": box_in(text, responses) for text in limits}
    answers = ["mean", "std", *(f"q{level}" for level in levels)]
    names = [f"{response}_{answer}" for response in responses for answer in answers]
    with opened(path, reading_for(saved, reading)) as table:
        rows = matched(saved, table, reading, responses=False, keep=keep)
        with writing(out) as file:
            writer = CsvWriter(file, [*rows.kept, *names, *boxes])
            for chunk in rows.chunks(
                "" if file.isatty() else "Predicting", rows_at_once(saved.model)
            ):
                dist = saved.model.predict_dist(chunk.X)
                values = [dist.mean(), dist.std(), *(dist.quantile(levels) if levels else [])]
                by_response = np.stack(values, axis=-1).reshape(len(chunk), -1)
                chances = [dist.probability(box.lower, box.upper) for box in boxes.values()]
                writer.write([*text_cells(chunk.kept), *by_response.T, *chances])
        rows.report()
