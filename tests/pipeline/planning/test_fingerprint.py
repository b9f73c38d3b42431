"""The hash of a job's code, which decides what an edit reruns."""

import shutil
import subprocess
import sys

import pytest

from densreg.pipeline.planning import fingerprint
from tests.pipeline.support import install

SOURCES = {
    "densreg/__init__.py": (
        "from typing import TYPE_CHECKING\n"
        "if TYPE_CHECKING:\n    from densreg.unused import Unused\n"
    ),
    "densreg/__init__.pyi": "from .model import Model\nfrom .unused import Unused\n",
    "densreg/model.py": '"""A model."""\nfrom . import maths\nsize = 1\n',
    "densreg/maths.py": "import numpy\nsize = 1\n",
    "densreg/late.py": "size = 1\n",
    "densreg/unused.py": "size = 1\n",
    "densreg/pipeline/__init__.py": "",
    "densreg/pipeline/__main__.py": "size = 1\n",
    "densreg/pipeline/fit.py": (
        "from densreg import Model\ndef run():\n    from densreg.late import size\n"
    ),
    "densreg/pipeline/pages/__init__.py": "",
    "densreg/pipeline/pages/report.py": "size = 1\n",
    "densreg/pipeline/pages/templates/page.html": "size = 1\n",
    "mine.py": "import my_helper\nsize = 1\n",
    "my_helper.py": "size = 1\n",
    "my.csv": "size = 1\n",
}


def forget():
    for function in vars(fingerprint).values():
        if hasattr(function, "cache_clear"):
            function.cache_clear()


@pytest.fixture
def changed_by(tmp_path, monkeypatch):
    """Which of three jobs in a small made-up package an edit would rerun."""
    for name, text in SOURCES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(fingerprint, "PACKAGE_FOLDER", tmp_path / "densreg")

    def hashes():
        forget()
        return {
            "fit": fingerprint.code_hash("fit"),
            "report": fingerprint.code_hash("pages.report"),
            "mine": fingerprint.code_hash("fit", "mine:Estimator"),
        }

    def edit(name, old, new):
        before = hashes()
        (tmp_path / name).write_text(SOURCES[name].replace(old, new))
        return {job for job, digest in hashes().items() if digest != before[job]}

    yield edit
    forget()


@pytest.mark.parametrize(
    ("name", "jobs"),
    [
        ("densreg/model.py", {"fit", "mine"}),
        ("densreg/maths.py", {"fit", "mine"}),
        ("densreg/late.py", {"fit", "mine"}),
        ("densreg/unused.py", set()),
        ("densreg/pipeline/__main__.py", {"fit", "report", "mine"}),
        ("densreg/pipeline/pages/templates/page.html", {"report"}),
        ("mine.py", {"mine"}),
        ("my_helper.py", {"mine"}),
        ("my.csv", set()),
    ],
)
def test_an_edit_changes_the_jobs_that_use_the_file(changed_by, name, jobs):
    assert changed_by(name, "size = 1", "size = 2") == jobs


def test_comments_docstrings_and_layout_change_nothing(changed_by):
    assert changed_by("densreg/model.py", '"""A model."""', '# Note\n\n\n"""New."""') == set()


@pytest.mark.parametrize(
    ("upgraded", "addresses"),
    [
        ("peer", {"peer:Model", "mine:Model"}),
        ("required", {"peer:Model", "mine:Model"}),
        ("wanted_extra", {"peer:Model", "mine:Model"}),
        ("optional", set()),
        ("of_another_system", set()),
    ],
)
def test_an_upgrade_changes_the_code_that_imports_or_requires_the_package_but_not_under_conda(
    upgraded, addresses, tmp_path, monkeypatch
):
    site = tmp_path / "site-packages"
    requires = {
        "peer": [
            *("required[fast]>=1", "never_installed", "an old >= line (of no standard"),
            *("optional; extra == 'plots'", "of_another_system; sys_platform == 'none'"),
        ],
        "required": ["wanted_extra; extra == 'fast'", "peer"],
    }
    for name in ("peer", "required", "wanted_extra", "optional", "of_another_system"):
        install(site, name, "1", *requires.get(name, ()))
    monkeypatch.syspath_prepend(site)
    (tmp_path / "mine.py").write_text("def fit():\n    import peer.models\n")
    (tmp_path / "plain.py").write_text("import json\n")

    def hashes():
        forget()
        return {
            (address, conda): fingerprint.code_hash(address=address, conda=conda)
            for address in ("peer:Model", "mine:Model", "plain:Model")
            for conda in (False, True)
        }

    before = hashes()
    install(site, upgraded, "2", *requires.get(upgraded, ()))
    (site / upgraded / "__init__.py").write_text("new = True")
    changed = {job for job, digest in hashes().items() if digest != before[job]}
    forget()
    assert changed == {(address, False) for address in addresses}


def test_the_hash_does_not_depend_on_where_the_package_lies(tmp_path, monkeypatch):
    here = fingerprint.code_hash("reporting.report")
    copy = tmp_path / "site-packages" / "densreg"
    shutil.copytree(fingerprint.PACKAGE_FOLDER, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(fingerprint, "PACKAGE_FOLDER", copy)
    forget()
    there = fingerprint.code_hash("reporting.report")
    forget()
    assert there == here


def test_a_real_step_covers_every_module_that_python_loads_for_it_and_no_other_study():
    script = "import sys, densreg.pipeline.steps.postprocess; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    closure = fingerprint.closure("steps.postprocess:adjust")
    assert {name for name in loaded if name.startswith("densreg")} <= closure.keys()
    assert "densreg.mdp.estimator" in closure
    assert not [name for name in closure if "bioassay" in name or "reporting" in name]
