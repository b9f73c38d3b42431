"""A fingerprint of the code that a job runs, so that an edit reruns exactly the jobs it can affect.

It covers the syntax trees of everything that the job imports, at any depth and also inside
functions, so comments, docstrings and layout do not count. Of installed packages it covers the
versions. Nothing is imported to find them.
"""

import ast
import hashlib
import platform
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

PACKAGE_FOLDER = Path(__file__).parents[2]


@dataclass(frozen=True)
class _Module:
    digest: str
    imports: list[tuple[str, str]]  # (module, name); a plain import may use any name, "*"
    lazy_exports: dict[str, str]  # name: module


@cache
def code_hash(step: str | None = None, address: str | None = None, *, conda: bool = False) -> str:
    """The fingerprint of a step, of the code at an address such as `module:name`, or of both.

    A job under `conda` sees nothing that is installed here, and Snakemake watches its environment.
    """
    files = closure(step, address, libraries=not conda)
    parts = {name: _parse(name, path).digest for name, path in files.items()}
    if not conda:
        versions = _versions(_imported_packages(files, address))
        parts |= {f"version of {name}": version for name, version in versions.items()}
    for folder in {path.parent for path in files.values() if path.is_relative_to(PACKAGE_FOLDER)}:
        for path in _package_data(folder):
            parts[path.relative_to(PACKAGE_FOLDER).as_posix()] = _digest(path.read_bytes())
    return _digest(repr(sorted(parts.items())).encode())


@cache
def own_modules(address: str) -> list[str]:
    """The files of a user's own code at an address: neither a library's nor this package's."""
    files = closure(address=address, libraries=False).values()
    here = Path.cwd()
    return sorted(
        str(path.relative_to(here) if path.is_relative_to(here) else path)
        for path in files
        if not path.is_relative_to(PACKAGE_FOLDER)
    )


def closure(
    step: str | None = None, address: str | None = None, *, libraries: bool = True
) -> dict[str, Path]:
    """The modules that a job runs. Of installed `libraries`, only the one that `address` names."""
    named, _, attribute = (address or "").partition(":")
    wanted = [(named, attribute)] if address else []
    if step:
        wanted += [(f"densreg.pipeline.{own}", "") for own in ("__main__", step.partition(":")[0])]
    files: dict[str, Path] = {}
    seen = set()
    while wanted:
        name, attribute = item = wanted.pop()
        if item in seen:
            continue
        seen.add(item)
        if parent := name.rpartition(".")[0]:
            wanted.append((parent, ""))
        if attribute:
            wanted.append((f"{name}.{attribute}", ""))  # it may be a submodule
        path = _source(name)
        if path is None or (_is_library(path) and not (libraries and name == named)):
            continue
        files[name] = path
        module = _parse(name, path)
        wanted += module.imports
        wanted += [
            (home, export)
            for export, home in module.lazy_exports.items()
            if attribute in (export, "*")
        ]
    return files


def _imported_packages(files: dict[str, Path], address: str | None) -> set[str]:
    """The installed distributions that an address names, or that these modules import."""
    sources = {name: path for name, path in files.items() if not _is_library(path)}
    imported = {origin for item in sources.items() for origin, _ in _parse(*item).imports}
    imported.add((address or "").partition(":")[0])
    tops = _top_level(imported) - _top_level(sources)
    return {package for top in tops for package in _providers().get(top, ())}


def _top_level(modules: Iterable[str]) -> set[str]:
    return {module.partition(".")[0] for module in modules}


def _versions(packages: Iterable[str]) -> dict[str, str]:
    """Of Python, of these distributions, and of all that they require."""
    versions = {"python": platform.python_version()}
    wanted, seen = [(package, "") for package in packages], set()
    while wanted:
        package, extra = item = wanted.pop()
        if item not in seen:
            seen.add(item)
            with suppress(metadata.PackageNotFoundError):  # it was installed without that one
                versions[canonicalize_name(package)], required = _installed(package, extra)
                wanted += required
    return versions


@cache
def _providers() -> dict[str, list[str]]:
    return dict(metadata.packages_distributions())


@cache
def _installed(package: str, extra: str) -> tuple[str, list[tuple[str, str]]]:
    """A distribution's version, and each (distribution, extra) that it requires on this system."""
    distribution = metadata.distribution(package)
    required = []
    for line in distribution.requires or ():
        with suppress(InvalidRequirement):  # old packages have lines that no standard allows
            needed = Requirement(line)
            if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                required += [(needed.name, each) for each in ("", *needed.extras)]
    return distribution.version, required


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _is_library(path: Path) -> bool:
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(installed) and not path.is_relative_to(PACKAGE_FOLDER)


@cache
def _locations(top: str) -> list[Path]:
    """A top-level module's path without its suffix, looked for as a job will look for it."""
    if top == PACKAGE_FOLDER.name:
        return [PACKAGE_FOLDER]
    if top in sys.stdlib_module_names:
        return []
    spec = PathFinder.find_spec(top, [str(Path.cwd()), *sys.path]) or find_spec(top)
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin).with_suffix("")] if spec.origin else []


def _source(name: str) -> Path | None:
    top, *rest = name.split(".")
    for location in _locations(top):
        stem = location.joinpath(*rest)
        for path in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
            if path.is_file():
                return path
    return None


def _package_data(folder: Path) -> Iterator[Path]:
    """Templates, tables and the like in a package's folder, without those of its subpackages."""
    for path in folder.iterdir():
        if path.name.startswith((".", "__")) or path.name.endswith((".py", ".pyi", "~")):
            continue
        if path.is_file():
            yield path
        elif not (path / "__init__.py").exists():
            yield from _package_data(path)


class _WhatRuns(ast.NodeTransformer):
    """Drops docstrings, and the imports that only a type checker follows."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        guard = getattr(node.test, "id", None) or getattr(node.test, "attr", None)
        return node.orelse if guard == "TYPE_CHECKING" else node


@cache
def _parse(name: str, path: Path) -> _Module:
    try:
        tree = _WhatRuns().visit(ast.parse(path.read_bytes(), path))
    except (SyntaxError, ValueError):  # only the jobs that import it should fail
        return _Module(_digest(path.read_bytes()), [], {})
    package = name if path.name == "__init__.py" else name.rpartition(".")[0]
    stub = path.with_suffix(".pyi")  # lazy_loader reads a package's exports from its stub
    exports = _imports(ast.parse(stub.read_bytes()), package) if stub.is_file() else []
    lazy_exports = {export: home for home, export in exports}
    return _Module(_digest(ast.dump(tree).encode()), _imports(tree, package), lazy_exports)


def _imports(tree: ast.AST, package: str) -> list[tuple[str, str]]:
    imports = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [(alias.name, "*") for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            imports += [(origin, alias.name) for alias in node.names]
    return imports
