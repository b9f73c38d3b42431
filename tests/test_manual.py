"""The manual's examples run as they are printed, it has every public name, and its links work."""

import inspect
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import get_args

import pytest
import yaml
from typer.main import get_command

from densreg import DataWarning
from densreg.cli.commands import app
from densreg.io.tables import Table
from tests.pipeline.support import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("[dr]*/README.md")]
LINKING_PAGES = [*PAGES, ROOT / "CHANGELOG.md"]
PACKAGES = [
    "densreg.features",
    *sorted(".".join(p.parent.relative_to(ROOT / "src").parts) for p in ROOT.glob("src/**/*.pyi")),
]
RESULTS = "densreg.evaluation", "densreg.priorcheck"


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))


def run_python(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    return names


@pytest.fixture(autouse=True)
def in_a_scratch_clone(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)


def test_the_readmes_commands_answer_its_question():
    (commands,) = (block for block in blocks("README.md", "sh") if block.startswith("densreg"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output = subprocess.check_output(["sh", "-ec", commands], env=os.environ | {"PATH": path})
    chances = [float(line.split(",")[-1]) for line in output.decode().splitlines()[-3:]]
    assert 0 < chances[0] < 0.5 < chances[2] < 1


def test_the_readmes_python_runs():
    with pytest.warns(DataWarning):
        names = run_python("README.md")
    assert names["lower"].shape == (3, 2)
    assert Path("loads.densreg").is_file()


def test_the_guides_examples_give_what_it_says():
    with pytest.warns(DataWarning, match="9000") as warned:
        names = run_python("docs/density.md")
    assert len(warned) == 1

    cold, hot = names["both_fine"]
    assert cold > 0.95
    assert 0.35 < hot < 0.65  # the truth is 0.5; independent faults would give 0.32

    assert names["insurer"].target_types_ == {"claims": "count", "cost": "amount"}
    assert names["no_cost"] == pytest.approx([0.82, 0.17], abs=0.1)
    assert not any(names["most_claims"] % 1)

    assert names["ahead"].mean()[:, 0] == pytest.approx([20, 50, 80], rel=0.05)
    within, near, far = names["ahead"].std()[:, 0]
    assert 0.8 < within < 1.3 < near < far

    assert [each.row for each in names["careful"].findings_.gross] == [7]
    assert names["now"] == pytest.approx([5.5], abs=0.3)
    assert names["in_pieces"].held_out_["log_score"] == names["trend"].held_out_["log_score"]


def test_the_librarys_example_runs():
    assert run_python("docs/library.md")["draws"].shape == (1000, 3, 2)


def test_the_evaluation_page_finds_the_faulty_reading():
    names = run_python("docs/evaluation.md")
    assert names["skipped"].index.tolist() == [330]
    assert names["replay"].n_rows == 100 and Path("calibration.png").is_file()


@pytest.mark.slow
def test_the_posteriors_example_is_close_to_the_exact_answer_and_passes_its_check():
    names = run_python("docs/posterior.md")
    assert names["pvalues"][0] < 0.05 < names["pvalues"][1]
    lower, upper = names["dist"].interval(0.9)
    assert [*lower[0], *upper[0]] == pytest.approx([415, 0.92, 772, 1.76], rel=0.1)
    assert set(names["check"].table["verdict"]) == {"passes"}


def test_the_tables_page_reads_the_survey_whole_and_in_chunks():
    names = run_python("docs/tables.md")
    assert len(names["survey"]) == names["n_rows"] == 400


def written_as_code(pattern):
    """The words in the manual's code, as a name such as `table` is also an ordinary word."""
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    return set(re.findall(pattern, " ".join(re.findall(r"(?s)```.*?```|`.*?`", text))))


def names_within(thing):
    """A function's arguments, or a class's members and theirs, and those of what they return."""
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        yield from signature.parameters.keys() - {"self", "cls"}
        for result in get_args(signature.return_annotation) or [signature.return_annotation]:
            if getattr(result, "__module__", "").startswith(RESULTS):
                yield from members(result)
    elif not issubclass(thing, Exception):
        if thing is not Table:  # only `open_table` builds one
            yield from (name for name in inspect.signature(thing).parameters if name[0] != "_")
        for name, member in members(thing).items():
            yield name
            if inspect.isfunction(member):
                yield from names_within(member)


def members(kind):
    return {
        name: inspect.unwrap(vars(base).get(name))
        for base in kind.__mro__
        if base.__module__.startswith("densreg")
        for name in [*vars(base), *inspect.get_annotations(base)]
        if not name.startswith("_") and not re.fullmatch(r"set_\w+_request", name)
    }


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_member_and_argument_is_in_the_manual(package):
    module = import_module(package)
    inner = {name for each in module.__all__ for name in names_within(getattr(module, each))}
    assert {*module.__all__, *inner} - written_as_code(r"\w+") == set()


def test_every_command_and_flag_is_in_the_manual():
    group = get_command(app)
    params = [param for each in [group, *group.commands.values()] for param in each.params]
    flags = {flag for param in params for flag in param.opts if flag.startswith("--")}
    assert {*group.commands, *flags} - written_as_code(r"[\w-]+") == set()


def config_keys(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
        for part in schema.values():
            yield from config_keys(part)


def test_every_config_key_is_in_the_manual():
    schema = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text("utf-8"))
    words = {word for key in config_keys(schema) for word in re.findall(r"\w+", key)}
    assert words - written_as_code(r"\w+") == set()


@pytest.mark.parametrize("page", LINKING_PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_finds_its_file_and_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8")))
    assert linked == {page.name for page in ROOT.glob("docs/*.md")}
