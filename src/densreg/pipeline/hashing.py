"""What must be the same on every machine: a file's checksum, a job's seed, a folder's name."""

import hashlib
import json
import re
import unicodedata
from pathlib import Path


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def mismatch(path: Path, sha256: str) -> str | None:
    """How a file differs from the expected one, or None if it does not."""
    found = file_sha256(path)
    if found == sha256:
        return None
    return f"its {path.stat().st_size:,} bytes have the SHA-256 {found}, not {sha256}"


def job_seed(seed: int, *name: str | int) -> int:
    """A 32-bit seed for the job called `name`, such as `job_seed(0, "fit", "energy", "gibbs")`."""
    digest = hashlib.sha256(json.dumps([seed, *name]).encode()).digest()
    return int.from_bytes(digest[:4], "big")


def slug(name: str) -> str:
    """A file name that is safe everywhere, and differs for different names.

    A plain lower-case name stays as it is. Any other gets a hash, so that "A b" and "a/b" differ.
    """
    if re.fullmatch(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,39}", name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    words = "_".join(re.findall("[a-z0-9]+", letters))[:40] or "name"
    return f"{words}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
