"""What the rules ask a scheduler for."""

import json
import subprocess
import sys

import pytest

from densreg.pipeline.planning.jobs import Cost, fit_cost, needs, study_cost
from densreg.pipeline.planning.plan import Study
from tests.pipeline.support import resolved
from tests.support import ROOT

# In a process of its own, as parsing a Snakefile changes Snakemake's global state.
LIST_RULES = """
import json, pathlib, sys
from snakemake.api import SnakemakeApi
from snakemake.settings.types import ConfigSettings, ResourceSettings

with SnakemakeApi() as api:
    offline = ConfigSettings(config={"offline": True})
    parsed = api.workflow(ResourceSettings(cores=1), offline, snakefile=pathlib.Path(sys.argv[1]))
    rules = parsed._workflow.rules
    print(json.dumps({rule.name: (len(rule.log), list(rule.resources.keys())) for rule in rules}))
    print(json.dumps(list(parsed._workflow._localrules)))
"""


def gibbs_cost(dataset, **overrides):
    config = resolved(**overrides)
    return fit_cost(Study(dataset, config), "gibbs")


def test_every_rule_has_a_log_memory_and_a_run_time_and_only_light_ones_are_local(tmp_path):
    command = [sys.executable, "-c", LIST_RULES, ROOT / "Snakefile"]
    rules, local = map(json.loads, subprocess.check_output(command, cwd=tmp_path).splitlines())
    assert {"download", "join_folds", "tables", "bioassay_gather", "report"} <= set(local)
    assert {"split", "fit", "sample_chain", "prior_score", "bioassay_fit"}.isdisjoint(local)
    del rules["all"], rules["priors"]  # targets, which run no job
    assert {"fit", "bioassay_fit", "prior_score", "report"} <= set(rules)
    for name, (logs, resources) in rules.items():
        assert logs == 1, name
        assert {"mem_mb", "runtime"} <= set(resources), name


@pytest.mark.parametrize(("name", "measured"), [("mem_mb", 500), ("runtime", 10)])
def test_a_request_exceeds_the_cost_and_doubles_on_each_retry(name, measured):
    request = needs(Cost(mb=500, seconds=600))[name]
    first, second, third = (request(None, attempt) for attempt in (1, 2, 3))
    assert first > measured
    assert (second, third) == (2 * first, 4 * first)


def test_a_longer_chain_needs_more_time_and_more_memory_unless_it_is_thinned():
    usual = gibbs_cost("sarcos")
    longer = gibbs_cost("sarcos", model={"n_sweeps": 250_000})
    thinned = gibbs_cost("sarcos", model={"n_sweeps": 250_000, "thin": 235})
    assert longer.seconds > 8 * usual.seconds
    assert longer.mb > 8 * usual.mb
    assert thinned.mb == pytest.approx(usual.mb)


def test_a_users_table_is_sized_from_its_file(tmp_path):
    def cost(rows):
        path = tmp_path / "table.csv"
        path.write_text("x,y\n" + "0.123,4.567\n" * rows)
        config = resolved(datasets={"mine": {"path": str(path), "targets": ["y"], "n_test": 5}})
        return study_cost(Study("mine", config), mb=100, seconds=10)

    assert cost(100) == (100, 10)
    assert cost(10 * (44484 + 4449)) == pytest.approx((1000, 100), rel=0.01)
