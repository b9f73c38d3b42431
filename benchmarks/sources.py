"""Where the benchmarks' files are. None is downloaded, so a missing one stops the run."""

import os
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def locate(file: str) -> Path:
    """Find one of data/'s files, in the folder that DENSREG_DATA names or else in data/ itself."""
    paths = [Path(folder, file) for folder in (os.getenv("DENSREG_DATA"), ROOT / "data") if folder]
    for path in filter(Path.is_file, paths):
        return path
    # The last cell of the file's line in a table of sources.
    sources = (ROOT / "data" / "README.md").read_text("utf-8")
    origin = re.findall(rf"(?m)^\|[^|]*`{re.escape(file)}`.*\| (.+) \|$", sources)[0]
    sys.exit(
        f"Error: {file} is missing. data/README.md describes it, and the other tables.\n"
        f"    get it from  {origin}\n    save it as   {paths[0]}"
    )
