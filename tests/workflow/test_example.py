"""The worked example, from its config to a table that LaTeX sets."""

import re
import shlex
import shutil
import sys

import pandas as pd
import yaml

from tests.latex import typeset
from tests.pipeline.support import snakemake
from tests.support import ROOT

# It stands in for ridge.R where R is not installed: each draw is a training row's responses.
STAND_IN = """
import sys
import pandas as pd

train, test = map(pd.read_csv, sys.argv[1:3])
draws = train.drop(columns=test.columns[1:]).sample(20 * len(test), replace=True, random_state=0)
draws.assign(row=list(test["row"]) * 20).to_csv(sys.argv[3], index=False)
"""


def test_the_example_gives_a_manuscripts_table_and_a_new_metric_refits_nothing(tmp_path):
    ignored = shutil.ignore_patterns("results", ".snakemake")
    folder = shutil.copytree(
        ROOT / "examples" / "own_study", tmp_path / "it's mine", ignore=ignored
    )
    config = yaml.safe_load((folder / "study.yaml").read_text())
    config["seeds"] = [0]
    del config["datasets"]["few_waves"]
    if not shutil.which("Rscript"):
        (folder / "ridge.R").write_text(STAND_IN)
        method = config["methods"]["r_ridge"]
        method["command"] = method["command"].replace("Rscript", shlex.quote(sys.executable))

    def run(*arguments):
        (folder / "study.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        return snakemake(folder, *arguments, "--cores", "2", "--configfile", "study.yaml")

    run()
    scores = pd.read_csv(folder / "results/tables/metrics.csv").query("response == 'mean'")
    by_method = scores.pivot(index="metric", columns="method", values="value")
    assert list(by_method) == ["forest", "r_ridge"]
    for name in "crps", "shortfall":
        assert 0 < by_method.loc[name, "forest"] < by_method.loc[name, "r_ridge"]
    table = (folder / "results/tables/leaderboard.tex").read_text()
    assert all(text in table for text in ("Ridge in R", "Waves (simulated)", "shortfall"))

    config["metrics"]["again"] = "my_metrics:shortfall"
    rules = set(re.findall(r"(?m)^(?:local)?rule (\w+):", run("--dry-run")))
    assert "score" in rules
    assert rules.isdisjoint(
        {"split", "fit_estimator", "export_split", "run_command", "read_command"}
    )

    done = typeset([table], tmp_path)
    assert done.returncode == 0, done.stdout
