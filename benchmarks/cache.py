"""Results kept as small files, each valid for as long as its code and its data stay the same."""

import hashlib
import json
from pathlib import Path
from typing import Any

from densreg.io.files import replacing
from densreg.pipeline.planning.fingerprint import _parse, closure


def code_digest(modules: list[str]) -> str:
    """Covers the modules and all that they import of this project, less comments and layout."""
    files: dict[str, Path] = {}
    for module in modules:
        files |= closure("__main__", f"{module}:*")
    # `closure` also starts from the pipeline's entry point, whose edits must not rerun a peer.
    names = files.keys() - closure("__main__").keys()
    return "".join(_parse(name, files[name]).digest for name in sorted(names))


def fingerprint(code: str, data: bytes) -> str:
    return hashlib.sha256(code.encode() + data).hexdigest()[:16]


def read(path: Path, expected: str) -> dict[str, Any] | None:
    """The result in `path`, unless it is absent, damaged or has another fingerprint."""
    try:
        entry = json.loads(path.read_text())
    except (FileNotFoundError, ValueError):
        return None
    return entry["result"] if entry["fingerprint"] == expected else None


def write(path: Path, fingerprint: str, result: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_text(json.dumps({"fingerprint": fingerprint, "result": result}, indent=1))
