"""An edit reruns only what it can affect: what each step must not import."""

import re

import pytest

from densreg.pipeline.planning.fingerprint import closure
from tests.support import ROOT

RULES = "".join(path.read_text() for path in (ROOT / "workflow" / "rules").glob("*.smk"))
STEPS = sorted(set(re.findall(r'job\(\s*"([\w.:]+)"', RULES)))

MODELS = ("density", "mdp", "estimators.base", "priorcheck")
SCORES = ("evaluation", "pipeline.forecast")


def imported(step, *parts):
    """The step's modules that lie in these parts of the package."""
    prefixes = tuple(f"densreg.{part}." for part in parts)
    return [name for name in closure(step) if f"{name}.".startswith(prefixes)]


def test_every_step_of_the_rules_exists_and_none_depends_on_the_planner():
    assert {"steps.download", "steps.split", "steps.fit_estimator"} <= set(STEPS)
    for step in STEPS:
        assert f"densreg.pipeline.{step.partition(':')[0]}" in closure(step)
        assert imported(step, "pipeline.planning") == [], step


@pytest.mark.parametrize(
    ("step", "apart"),
    [
        ("download", (*MODELS, *SCORES, "pipeline.split_file", "io.tables", "distributions")),
        ("split", (*MODELS, *SCORES, "pipeline.measure", "distributions.mixture")),
        ("simulate", (*MODELS, *SCORES, "pipeline.measure", "io.tables")),
        ("fit_estimator", (*MODELS, "evaluation", "io.tables")),
        ("command", (*MODELS, "evaluation", "io.tables")),
        ("score", (*MODELS, "io.tables")),
        ("provenance", (*MODELS, *SCORES, "io.tables")),
    ],
)
def test_a_general_step_depends_on_no_other_step_no_figure_and_no_model(step, apart):
    own = f"steps.{step}"
    assert imported(own, "plots", "cli", "pipeline.reporting", *apart) == []
    steps = {"densreg.pipeline.steps", f"densreg.pipeline.{own}"}
    assert set(imported(own, "pipeline.steps")) == steps


def test_no_fit_imports_the_code_of_the_scores():
    for step in "fit_batch", "fit_vsugs", "postprocess", "sample_chains":
        assert imported(f"steps.{step}", "evaluation", "pipeline.steps.score") == []
    assert not [
        name for name in closure(address="densreg:DensityRegressor") if "evaluation" in name
    ]


def test_an_estimators_job_depends_on_the_model_that_it_names_and_on_no_other():
    modules = closure("steps.fit_estimator", "densreg:DensityRegressor")
    assert "densreg.density.estimator" in modules
    assert not [name for name in modules if name.startswith(("densreg.mdp", "densreg.priorcheck"))]
