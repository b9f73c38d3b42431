"""Snakemake's own options, and the workflow as a module of another."""

import json
import re
import shutil

from tests.cluster.support import ENERGY, mirrored
from tests.pipeline.support import SNAKEFILE, snakemake
from tests.support import ROOT

# Its wildcard and its pipe would both fail under the settings of densreg's rules.
HOST = """
shell.prefix("")

rule own:
    input: "a.b.txt"

module densreg:
    snakefile: {snakefile!r}
    {config}

use rule * from densreg {renamed}

rule copy:
    input: "data/{file}"
    output: "{{dataset}}.txt"
    shell: "false | cat {{input}} >{{output}}; printf %s $DENSREG_PYTHON >>{{output}}"

rule summary:
    input: rules.{metrics}.output
    output: "summary.csv"
    shell: "cp {{input}} {{output}}"
"""


def planned_rules(output):
    return set(re.findall(r"(?m)^(?:local)?rule (\w+):", output))


def test_a_module_with_its_own_config_runs_and_leaves_the_hosts_rules_alone(tmp_path):
    shipped = tmp_path / "site-packages" / "densreg" / "paper"  # as in a wheel, without src/
    for name in ("workflow", "envs"):
        shutil.copytree(ROOT / name, shipped / name)
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(ROOT / name, shipped)
    host = HOST.format(
        snakefile=str(shipped / "Snakefile"),
        config=f"config: {mirrored(tmp_path)!r}",
        renamed="as densreg_*",
        metrics="densreg_metrics",
        file=ENERGY,
    )
    (tmp_path / "Snakefile").write_text(host)
    output = snakemake(tmp_path, "--cores", "1", snakefile="Snakefile")
    assert planned_rules(output) == {"densreg_download", "copy", "own"}
    assert (tmp_path / "a.b.txt").read_text() == "rows"


def test_a_module_takes_its_share_of_the_options_and_a_hosts_rule_reads_its_results(tmp_path):
    host = HOST.format(
        snakefile=str(SNAKEFILE), config="", renamed="", metrics="metrics", file=ENERGY
    )
    (tmp_path / "Snakefile").write_text(host)
    (tmp_path / "mine.json").write_text(json.dumps(mirrored(tmp_path) | {"hosts_key": 1}))
    arguments = "summary.csv", "--dry-run", "--configfile", "mine.json"
    output = snakemake(tmp_path, *arguments, snakefile="Snakefile")
    assert planned_rules(output) == {
        "download",
        "split",
        "basis",
        "fit",
        "score",
        "metrics",
        "summary",
    }


def test_a_job_runs_with_more_settings_than_one_argument_may_hold(tmp_path):
    config = mirrored(tmp_path)
    config["downloads"][ENERGY]["addresses"] = ["https://example.org/" + "a" * 150_000]
    (tmp_path / "mine.json").write_text(json.dumps(config))
    snakemake(tmp_path, f"data/{ENERGY}", "--cores", "1", "--configfile", "mine.json")
    assert (tmp_path / "data" / ENERGY).read_text() == "rows"


def test_deleting_all_output_leaves_the_data(tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps(mirrored(tmp_path)))
    (tmp_path / "mirror").rename(tmp_path / "data")
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "report.html").touch()
    snakemake(tmp_path, "--delete-all-output", "--cores", "1", "--configfile", "mine.json")
    assert not (tmp_path / "results" / "report.html").exists()
    assert (tmp_path / "data" / ENERGY).read_text() == "rows"


def test_remote_storage_holds_the_results_but_not_the_data(tmp_path):
    config = mirrored(tmp_path)
    del config["bioassay"]
    config["datasets"]["energy"] = {"folds": 2, "methods": ["gibbs"]}
    (tmp_path / "mine.json").write_text(json.dumps(config))
    output = snakemake(
        tmp_path,
        *("--dry-run", "--configfile", ROOT / "workflow" / "quick.yaml", "mine.json"),
        *("--default-storage-provider", "fs", "--default-storage-prefix", "stored"),
    )
    assert f"input: data/{ENERGY}\n" in output
    joined = re.search(r"rule join_folds:\n +input: (.*)", output)[1]
    for name in ("split.npz", "gibbs/forecast.npz"):
        assert f"stored/results/quick/studies/energy/seed0/fold2/{name}" in joined
