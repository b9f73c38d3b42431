"""Whether a data file can be had, settled before any job so that a dry run shows the whole plan."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from densreg.pipeline.planning.config import Config
from densreg.pipeline.web import requested


def mirror_folder(config: Config) -> Path | None:
    folder = config.get("data_mirror") or os.environ.get("DENSREG_DATA")
    return Path(folder).expanduser() if folder else None


def is_offline(config: Config) -> bool:
    return config["offline"] or os.environ.get("DENSREG_OFFLINE", "") not in ("", "0")


def unavailable(files: Iterable[str], config: Config) -> dict[str, list[str]]:
    """Find the files that no folder holds and no address offers, each with the reasons."""
    folders = [folder for folder in (Path(config["data_dir"]), mirror_folder(config)) if folder]
    absent = {file for file in files if not any((folder / file).is_file() for folder in folders)}
    if is_offline(config):
        return {file: ["offline mode forbids a download"] for file in absent}
    addresses = {file: config["downloads"][file]["addresses"] for file in absent}
    with ThreadPoolExecutor(sum(map(len, addresses.values())) or 1) as pool:
        asked = {file: pool.map(_failure, addresses[file]) for file in absent}
    failures = {file: list(answers) for file, answers in asked.items()}
    return {file: reasons for file, reasons in failures.items() if all(reasons)}


def _failure(address: str) -> str:
    """Say why an address offers no file, or nothing if it does."""
    # Some servers refuse HEAD, so start a GET and read none of its body.
    try:
        with requested(address):
            return ""
    except OSError as error:
        return f"{address}: {error}"
