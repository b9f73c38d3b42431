"""One name means one thing, and the architecture's page names files that exist."""

import ast
import re
from collections import Counter

from tests.support import ROOT

PACKAGE = ROOT / "src" / "densreg"


def classes_and_constants(path):
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names = (each for each in ast.walk(node) if isinstance(each, ast.Name))
            yield from (n.id for n in names if isinstance(n.ctx, ast.Store) and n.id.isupper())


def test_each_class_and_constant_is_defined_once():
    counts = Counter(name for path in PACKAGE.rglob("*.py") for name in classes_and_constants(path))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    named = re.findall(r"`(\w+/[\w/]+\.py)`", page)
    assert len(named) > 20
    assert [name for name in named if not (PACKAGE / name).exists()] == []
