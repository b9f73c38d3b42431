"""A temporary copy of the project with a tiny config, and Snakemake to run in it."""

import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from densreg.pipeline.planning.config import PAPER_METHODS, merge
from tests.pipeline.support import resolved, snakemake
from tests.support import ROOT

# Each would run, or turn into markup, if anything took it for more than text.
ODD_DATASET = "it's $(touch hacked) {0}"
ODD_METHOD = "a/b; `touch hacked`"
ODD_RESPONSE = "=y_1 <i>%"
ODD_LABEL = r"<script>x</script> *b* | $\bad{ & #1$"
ODD_TABLE = "my data/a table.csv"

SMALL_SEARCH = {"n_simulations": 2000, "n_base_draws": 2000, "grid": 3}

ESTIMATOR = """
import numpy as np
from scipy.stats import norm

class StandardNormal:
    def fit(self, X, y): pass
    def predict(self, X): return np.zeros(len(X))
    def predict_dist(self, X): return Rows(len(X))

class Rows:
    def __init__(self, n): self.shape = (n, 1)
    def logpdf(self, Y): return norm.logpdf(Y).sum(axis=1)
    def interval(self, level): return norm.interval(level, np.zeros(self.shape))
    def rvs(self, size, random_state):
        return norm.rvs(size=(size, *self.shape), random_state=random_state)
"""


def documented(language, holding=""):
    names = "workflow.md", "own-data.md", "own-prior.md"
    page = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in names)
    return [
        block for block in re.findall(rf"(?s)```{language}\n(.*?)```", page) if holding in block
    ]


def documented_configs():
    """All but that of a prior, which has a run of its own."""
    return [yaml.safe_load(block) for block in documented("yaml") if "priors:" not in block]


def tiny_config():
    """The manual's own dataset and method, an awkward one of each, and the bioassay."""
    defaults = resolved()
    tiny = {
        "model": {"n_basis": 5, "n_components": 2, "warm_up": 20, "max_iter": 3}
        | {"n_sweeps": 600, "burn_in": 100, "n_chains": 2},
        "alpha_run": {"n_sweeps": 20, "burn_in": 10},
        "datasets": dict.fromkeys(defaults["datasets"])
        | {
            "mine": {"methods": [*PAPER_METHODS, "forest"]},
            ODD_DATASET: {
                "path": ODD_TABLE,
                "targets": [ODD_RESPONSE],
                "ignore": ["ID"],
                "n_test": 10,
                "methods": [ODD_METHOD],
            },
        },
        "methods": dict.fromkeys(defaults["methods"].keys() - PAPER_METHODS)
        | {ODD_METHOD: {"estimator": "own:StandardNormal", "label": ODD_LABEL}},
        "bioassay": {
            "n_simulations": 1000,
            "n_base_draws": 200,
            "n_check_draws": 100,
            "grid": 2,
            "n_neighbors": 100,
            "n_pieces": 1,
            "model": {"n_basis": 5, "warm_up": 50},
            "coarse_grid": 1,
            "accuracy": {"n_simulations": [200], "n_neighbors": [], "n_reference_draws": 200}
            | {"n_repeats": 1},
            "bandwidth": {"factors": [1], "n_repeats": 1},
        },
    }
    return merge(documented_configs()[-1], tiny)


@dataclass(frozen=True)
class Project:
    folder: Path

    def copy_workflow(self):
        """The sources are linked, so that jobs share Numba's cache with the other tests."""
        self.folder.mkdir(exist_ok=True)
        for name in ("Snakefile", "config.yaml"):
            shutil.copy2(ROOT / name, self.folder)
        for name in ("workflow", "profiles", "envs"):
            shutil.copytree(ROOT / name, self.folder / name)
        (self.folder / "src").symlink_to(ROOT / "src")

    def create(self):
        self.copy_workflow()
        (self.folder / ODD_TABLE).parent.mkdir()
        (self.folder / "own.py").write_text(ESTIMATOR)
        (self.folder / "mine.yaml").write_text(yaml.safe_dump(tiny_config(), sort_keys=False))

        x, z, noise = np.random.default_rng(0).normal(size=(3, 180))
        table = pd.DataFrame({"x": x, "z": z, "A": x + noise / 5, "B": x * z})
        table.to_csv(self.folder / "my.csv", index=False)
        odd = pd.DataFrame({"ID": range(40), "town": ["Oslo", "<b>"] * 20, "x": x[:40]})
        odd[ODD_RESPONSE] = z[:40]
        odd.loc[:1, ODD_RESPONSE] = odd.loc[5:7, "x"] = np.nan
        odd.to_csv(self.folder / ODD_TABLE, index=False)

    def create_with_a_prior(self):
        """The manual's example and nothing else, at small sizes."""
        self.copy_workflow()
        (self.folder / "my_model.py").write_text(*documented("python", "def simulate"))
        (self.folder / "observed.csv").write_text(*documented("csv"))
        (self.folder / "mine.yaml").write_text(*documented("yaml", "priors:"))
        self.configure(priors={"lifetimes": SMALL_SEARCH | {"n_pieces": 2}})

    def configure(self, **changes):
        path = self.folder / "mine.yaml"
        config = merge(yaml.safe_load(path.read_text()), changes)
        path.write_text(yaml.safe_dump(config, sort_keys=False))

    def edit(self, name, addition="\nEDITED = True\n"):
        sources = self.folder / "src"
        if sources.is_symlink():
            sources.unlink()
            # Other processes add and rename files in the caches meanwhile.
            shutil.copytree(ROOT / "src", sources, ignore=shutil.ignore_patterns("__pycache__"))
        with (self.folder / name).open("a", encoding="utf-8") as file:
            file.write(addition)

    def copied_to(self, folder):
        """A copy to change, with its dates and Snakemake's records."""
        return Project(shutil.copytree(self.folder, folder, symlinks=True))

    def snakemake(self, *arguments, cores=2, **options):
        arguments += ("--cores", str(cores), "--configfile", "mine.yaml")
        return snakemake(self.folder, *arguments, snakefile="Snakefile", **options)

    def pending(self, *arguments, **variables):
        """A dry run's jobs: a study's as DATASET/seedN/STEP, and the others by their rule.

        A prior's and a sweep's go by their logs too. The bioassay's count as "bioassay", but for
        its "bioassay summary": those that only gather and draw.
        """
        output = self.snakemake(*arguments, "--dry-run", **variables)
        jobs = set()
        for rule, lines in re.findall(r"(?m)^ *(?:local)?rule (\w+):\n((?: +\w+: .*\n)+)", output):
            if log := re.search(
                r"log: results/logs/(?:studies/|priors/|(?=sweeps/))(.*)\.log", lines
            ):
                jobs.add(re.sub(r"(?<=vsugs-)[0-9a-f]+", "HASH", log[1]))
            elif rule.startswith("bioassay_") or "logs/bioassay/" in lines:
                is_summary = rule.endswith("_figure") or rule == "bioassay_gather"
                jobs.add("bioassay summary" if is_summary else "bioassay")
            else:
                jobs.add(rule)
        assert jobs or "Nothing to be done" in output, output
        return jobs - {"all"}

    def read(self, name):
        return (self.folder / "results" / name).read_text(encoding="utf-8")

    def read_json(self, name):
        return json.loads(self.read(name))

    def scores(self, name="tables/metrics.csv"):
        """Every score but the timings."""
        table = pd.read_csv(self.folder / "results" / name, float_precision="round_trip")
        return table[table["metric"] != "minutes"]
