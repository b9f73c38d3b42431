"""The package as a user installs it: outside the checkout, and where nothing can be written."""

import json
import os
import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pandas as pd
import pytest
import yaml

import densreg
from tests.samples import smooth
from tests.support import GIT, ROOT, output_of

SHIPPED = ("src", "workflow", "profiles", "envs", "Snakefile", "config.yaml", "CITATION.cff")
OFFLINE = "--no-deps", "--no-index", "--no-build-isolation", "--quiet"


def run(*command, cwd, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "NUMBA"))}
    return output_of(command, cwd, env=inherited | variables)


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    folder.mkdir()
    for name in (*SHIPPED, "pyproject.toml", "README.md", "LICENSE"):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def install(requirement, source):
    """Into a new environment that borrows this one's libraries, but not its densreg."""
    home = source.parent / "environment"
    venv.create(home, symlinks=True)
    site = next(home.glob("lib/python*/site-packages"))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = home / "bin" / "python", "-m", "pip"
    run(*pip, "install", *OFFLINE, "--ignore-installed", requirement, cwd=home)
    shutil.rmtree(source)
    return home / "bin", site / "densreg"


def test_a_wheel_works_where_no_cache_can_be_written(source, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, source, cwd=tmp_path)
    commands, package = install(next(tmp_path.glob("*.whl")), source)
    assert (package / "py.typed").is_file()
    (licence,) = package.parent.glob("densreg-*.dist-info/licenses/LICENSE")
    assert licence.read_text().startswith("MIT License")
    assert yaml.safe_load((package / "CITATION.cff").read_text())["version"] == densreg.__version__
    # Permissions do not stop root, but a file in the place of a folder stops everyone.
    for cache in list(package.rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    homeless = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}

    X, Y = smooth(40)
    pd.DataFrame({"x": X[:, 0], "A": Y[:, 0]}).to_csv(tmp_path / "table.csv", index=False)
    fit = "fit", "table.csv", "--targets", "A", "--out", "model"
    run(commands / "densreg", *fit, cwd=tmp_path, **homeless)
    script = "import densreg; print(densreg.__file__, densreg.load('model').predict([[0.5]]).shape)"
    printed = run(commands / "python", "-c", script, cwd=tmp_path, **homeless)
    assert printed == f"{package / '__init__.py'} (1, 1)\n"


def test_an_install_from_git_reproduces_in_any_folder(source, tmp_path):
    for arguments in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]:
        run(*GIT, *arguments, cwd=source)
    commit = run(*GIT, "rev-parse", "HEAD", cwd=source).strip()
    commands, _ = install(f"git+{source.as_uri()}", source)
    folder = tmp_path / "any folder"
    folder.mkdir()
    reproduce = commands / "densreg", "reproduce", "--cores", "1"
    quick = "--configfile", "workflow/quick.yaml"
    basis = Path("results/quick/studies/simulated/seed0/basis.npz")
    run(*reproduce, basis, *quick, cwd=folder, DENSREG_OFFLINE="1")
    assert (folder / basis).is_file()
    records = folder.glob("results/quick/records/[!.]*.json")
    assert {json.loads(record.read_text())["commit"] for record in records} == {commit}
    assert "rule report:" in run(*reproduce, "--dry-run", *quick, cwd=folder, DENSREG_OFFLINE="1")
