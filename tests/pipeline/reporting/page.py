"""The report on made-up results, and its page as a reader sees it."""

import json
from html.parser import HTMLParser

from densreg.io.files import write_csv
from densreg.pipeline.hashing import slug
from densreg.pipeline.reporting import figures, report
from densreg.pipeline.reporting.results import ScoreKey
from tests.pipeline.reporting.fabricated import AWKWARD, write_inputs


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append({"tag": tag, **dict(attrs)})

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text += data + " "

    def attributes(self, name):
        return [tag[name] for tag in self.tags if name in tag]


def finished(
    folder, studies, bioassay=None, skipped=(), departures=(), centres=(), paper=True, **options
):
    """The arguments that the report and the manual share."""
    provenance = {"commit": None, "versions": {"numpy": "9.8.7"}}
    provenance |= {"own_commit": None, "code": {}, "unrecorded": []}
    provenance |= {"hardware": {"processor": "Abacus"}}
    provenance |= {"data": {AWKWARD: "00ff"}, "splits": [], "config": {"results_dir": AWKWARD}}
    (folder / "provenance.json").write_text(json.dumps(provenance))
    (folder / "summary.json").write_text(json.dumps(bioassay))
    lines = (["energy", "test", method, "rmse", "mean", 0, *rest] for method, *rest in centres)
    write_csv(folder / "centres.csv", [*ScoreKey._fields, "value", "centres"], lines)
    return write_inputs(folder, studies, **options) | {
        "provenance": folder / "provenance.json",
        "paper": paper,
        "skipped": list(skipped),
        "departures": list(departures),
        "bioassay": folder / "summary.json" if bioassay else None,
        "centres": [folder / "centres.csv"],
    }


def write_page(folder, studies, bioassay=None, priors=None, leaderboard=None, **options):
    names = [name for name in figures.FIGURES if name not in ("predictive", "printed")]
    names += [f"predictive_{slug(dataset)}" for dataset in studies]
    names += ["printed"] * ("energy" in studies and options.get("paper", True))
    if bioassay:
        names += ["bioassay", "bioassay_maps", "bioassay_accuracy", "bioassay_bandwidth"]
        names += ["bioassay_default"] if bioassay["default"] else []
    images = [folder / f"{name}.png" for name in names]
    for image in images:
        image.write_text(image.stem)
    report.run(
        **finished(folder, studies, bioassay, **options),
        sweep_tables=[],
        prior_files=list(folder.glob("priors/*/*.json")),
        priors=priors or {},
        leaderboard=leaderboard,
        images=images,
        page=folder / "report.html",
    )
    return Page((folder / "report.html").read_text(encoding="utf-8"))
